"""Live reconstruction as a Python generator."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Literal

from recon.compute.threads import use_threads
from recon.containers.frame import Frame
from recon.errors import InputError
from recon.io.scanner.mrd_stream import Readable, read_messages
from recon.options.reading import KSpaceOptions
from recon.options.stream import LiveOptions
from recon.pipelines.send.replay import open_replay
from recon.pipelines.stream.channels import Incoming
from recon.pipelines.stream.session import Arrival, reconstruct_live


def stream(
    source: str | os.PathLike[str] | Readable,
    *,
    lag: int = 8,
    strength: float = 1.0,
    map_sets: int | None = None,
    spokes_per_frame: int | None = None,
    time_counter: Literal["contrast", "set"] | None = None,
    threads: int | None = None,
    seed: int = 0,
) -> Iterator[Frame]:
    """Reconstruct MRI frame by frame, reading no further ahead than the next frame needs.

    Args:
        source: A binary file object that gives ISMRMRD messages, such as a pipe or a socket's `makefile("rb")`;
            or the path of any scan, which is replayed.
        lag: A frame comes at most this many frames after its own last readout. 0 answers at once.
        strength: Scales the automatic regularisation: above 1 is smoother.
        map_sets: Sets of coil maps; two hold a body that folds over. Default: from the data.
        spokes_per_frame: Bins a continuous non-Cartesian scan into frames.
        time_counter: A counter that is time, beside phase and repetition.
        threads: Threads to use. Default: all cores.
        seed: Of every random choice.

    Returns:
        A generator of frames, each with its magnitudes `.image`, `.index`, `.series`, `.counters`, `.geometry`
        and `.time`.

    Raises:
        InputError: If the stream breaks, after the frames that were finished.
    """
    options = LiveOptions(
        lag=lag,
        strength=strength,
        map_sets=map_sets,
        spokes_per_frame=spokes_per_frame,
        time_counter=time_counter,
        threads=threads,
        seed=seed,
    )
    if isinstance(source, str | os.PathLike):
        pieces = open_replay(Path(source), KSpaceOptions()).messages()
        return _frames(Incoming(partial(_next_piece, pieces)), Path(source), options)
    if not hasattr(source, "read") or not isinstance(source.read(0), bytes):
        raise InputError(f"source must be a path or a binary file object, not {type(source).__name__}")
    name = getattr(source, "name", None)
    return _frames(source, Path(name if isinstance(name, str) else "stream"), options)


def _frames(file: Readable, name: Path, options: LiveOptions) -> Iterator[Frame]:
    frames = reconstruct_live(map(Arrival, read_messages(file, name)), name, options)
    while True:
        with use_threads(options.threads):  # not across a yield, where it would limit the caller
            frame = next(frames, None)
        if frame is None:
            return
        yield frame


def _next_piece(pieces: Iterator[bytes], _: int) -> bytes:
    return next(pieces, b"")
