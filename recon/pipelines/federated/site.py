"""One shard on its worker. Only what `Site`'s methods return ever leaves that worker."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.compute.memory import require_memory
from recon.compute.threads import use_threads
from recon.containers.geometry import Geometry
from recon.containers.kspace import MriScan
from recon.containers.result import Result
from recon.containers.sketch import Sketch
from recon.errors import InputError
from recon.frozen import frozen
from recon.io.output import check_output, save
from recon.mri.encoding import encode
from recon.mri.oversampling import to_output_grid
from recon.mri.prepare import prepare
from recon.operators.sketch.design import checked_operator
from recon.operators.subspace import Fit, LocalProblem, Survey
from recon.options.mri import MriOptions
from recon.options.sketch import FederateOptions
from recon.pipelines.federated.cutting import without_delays
from recon.pipelines.job import open_measurements
from recon.pipelines.kinds import kind_of
from recon.pipelines.mri.budget import memory_needed_whole
from recon.pipelines.naming import naming

_opening = threading.Lock()
"""Recording warnings changes the whole process, so the shards of one worker open in turn."""


@frozen
class _Shard:
    problem: LocalProblem
    geometry: Geometry
    to_output: Callable[[np.ndarray], np.ndarray] = np.asarray


class Site:
    """A Dask actor: it stays on the worker where it was made, and answers for one shard."""

    def __init__(self, path: Path, output: Path, inputs: list[Path], options: FederateOptions, threads: int):
        self._path, self._output, self._options, self._threads = path, output, options, threads
        check_output(output, inputs)
        self._kind: Any = kind_of(path, has_optics=False)
        if self._kind not in ("mri", "sketch"):
            raise InputError("is neither a sketch nor k-space, so it cannot be a shard", path)
        reading = MriOptions.from_mapping(options.reading() | {"threads": threads})
        with _opening, naming(path), use_threads(threads):
            opened = open_measurements(self._kind, path, reading)
            content = opened.content
            self._shard = _mri_shard(content, reading) if self._kind == "mri" else _sketch_shard(content)
        self._warnings = opened.warnings

    def describe(self) -> tuple[str, tuple[int, ...], tuple[str, ...]]:
        """The kind of measurements, the shape of an image, and the warnings that opening gave."""
        return self._kind, self.survey().image_shape, self._warnings

    def survey(self) -> Survey:
        return self._shard.problem.survey()

    def start_product(self, basis: np.ndarray, cutoff: float) -> np.ndarray:
        with use_threads(self._threads):
            return self._shard.problem.start_product(basis, cutoff)

    def fit(self, basis: np.ndarray) -> Fit:
        with use_threads(self._threads):
            return self._shard.problem.fit(basis)

    def write(self, basis: np.ndarray, residuals: np.ndarray) -> None:
        """Fit this shard's frames in the final `basis` (r, *image), and save them on this worker."""
        with use_threads(self._threads):
            coefficients = self._shard.problem.coefficients(basis.reshape(len(basis), -1))
        result = Result(
            kind=self._kind,
            images=self._shard.to_output(np.tensordot(coefficients, basis, 1)),
            geometry=self._shard.geometry,
            sources=(self._path,),
            summary=f"{self._path.name}: a shard of {len(coefficients)} frames",
            options=self._options.as_dict(),
            choices={"method": "federated altgdmin", "rank": len(basis), "iterations": len(residuals)},
            arrays={"basis": basis, "coefficients": coefficients},
            history=tuple(residuals.tolist()),
            warnings=self._warnings,
        )
        save(result, self._output)


def _sketch_shard(sketch: Sketch) -> _Shard:
    _require_one_slice(len(sketch.measurements))
    operator = checked_operator(sketch)
    return _Shard(LocalProblem(operator, sketch.measurements[0]), sketch.geometry)


def _mri_shard(scan: MriScan, options: MriOptions) -> _Shard:
    """The coils are neither whitened nor rescaled: the images of all shards must be in the same units."""
    series = scan.series[0]
    _require_one_slice(sum(one.slices for one in scan.series))
    require_memory(memory_needed_whole(series, options), "this shard", "cut it into more shards")
    kspace, coils = without_delays(series.read_slice(0), options.gradient_delays), series.shape[1]
    if coils > 1 and kspace.maps is None:
        raise InputError(f"has {coils} coils and no maps; give --maps, or make the shards with `recon shard`")
    kspace, prepared = prepare(replace(kspace, noise=None), virtual_coils=coils, map_sets=1)
    return _Shard(
        LocalProblem(*encode(replace(kspace, maps=prepared.maps))),
        series.geometry,
        lambda images: to_output_grid(images, prepared.field_of_view, prepared.matrix),
    )


def _require_one_slice(slices: int) -> None:
    if slices > 1:
        raise InputError(f"holds {slices} slices, and a shard holds one; take it with `recon shard --slice`")
