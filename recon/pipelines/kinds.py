"""The three kinds of measurements, behind one face. Each kind's code is imported when it is asked for."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from recon.containers.result import Result
from recon.errors import InputError
from recon.frozen import frozen


@frozen
class Pipeline:
    """How one kind of measurements is opened and reconstructed."""

    open: Callable[[Path, Any], Any]
    """(path, options) -> the opened measurements."""
    reconstruct: Callable[..., Iterator[Result]]
    """(measurements, options, progress, previews=) -> a result for each series."""
    memory_needed: Callable[[Any, Any], int]
    """(measurements, options) -> bytes."""


def pipeline(kind: str) -> Pipeline:
    """The pipeline of "mri", "phaseless" or "sketch"."""
    if kind == "mri":
        from recon.io.kspace.opening import open_kspace
        from recon.pipelines.mri import run as mri
        from recon.pipelines.mri.budget import memory_needed

        return Pipeline(
            open_kspace,
            mri.reconstruct_mri,
            lambda scan, options: max(memory_needed(series, options, spooled=True) for series in scan.series),
        )
    if kind == "phaseless":
        from recon.io.exposures.opening import open_phaseless
        from recon.pipelines.phaseless import run as phaseless

        return Pipeline(open_phaseless, phaseless.reconstruct_phaseless, phaseless.memory_needed)
    from recon.io.sketch_file import open_sketch
    from recon.pipelines.sketch import run as sketch

    return Pipeline(lambda path, _: open_sketch(path), sketch.reconstruct_sketch, sketch.memory_needed)


def kind_of(path: Path, has_optics: bool) -> str:
    """What `path` holds, by its content. A bare array is k-space, unless optics describe it."""
    from recon.io.detect import detect

    kind = detect(path).kind
    if kind in ("array", "images") and has_optics:
        return "phaseless"
    if kind == "images":
        raise InputError(
            "holds images, not measurements; if they are exposures, describe them with the option `optics`",
            path,
        )
    return "mri" if kind == "array" else kind
