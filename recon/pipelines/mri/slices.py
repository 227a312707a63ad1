"""The slices of one series, solved in turn: each whole or in windows, and perhaps under another series' coil maps."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from recon.containers.kspace import KSpaceSeries
from recon.errors import warn
from recon.frozen import frozen
from recon.mri.coils.sharing import SharedMaps
from recon.mri.mapping.model import Relaxation
from recon.options.mri import MriOptions
from recon.pipelines.mri.budget import windows
from recon.pipelines.mri.one_slice import SliceResult, finished, reconstruct_slice
from recon.pipelines.progress import Progress

_KEPT_ARRAY_BYTES = 200_000_000
"""Maps and factors are kept for a series only while they stay below this."""

Zeros = Callable[[tuple[int, ...]], np.ndarray]
"""Makes the complex64 array that the images of a windowed series go to."""


@frozen(kw_only=True)
class Slices:
    """How the slices of `series` are to be solved."""

    series: KSpaceSeries
    options: MriOptions
    shared: SharedMaps
    relaxation: Relaxation | None = None
    previews: bool = False

    def solve(
        self, progress: Progress | None, zeros: Zeros | None
    ) -> tuple[np.ndarray, dict[int, SliceResult]]:
        """The output's images, and the results of the slices that hold any signal, by index."""
        series, parts, results = self.series, windows(self.series, self.options), {}
        shape = series.output_shape
        images = zeros(shape) if zeros and len(parts) > 1 else np.zeros(shape, np.complex64)
        by_slice = images.swapaxes(0, 1) if series.stacked else images if series.sliced else images[None]
        for index, target in enumerate(by_slice):

            def report(stage: str, fraction: float, index: int = index) -> None:
                if progress is not None:
                    where = f" slice {index + 1} of {series.slices}" if series.slices > 1 else ""
                    progress(stage + where, (index + fraction) / series.slices)

            if one := self._slice(index, parts, target, report):
                one = finished(one, self.options)
                size = series.slices * sum(array.nbytes for array in one.arrays.values())
                results[index] = (
                    replace(one, arrays={}) if size > _KEPT_ARRAY_BYTES and series.slices > 1 else one
                )
        if 0 < len(results) < series.slices:
            empty = sorted(set(range(series.slices)) - set(results))
            warn(f"slices without signal are left at zero, counted from 0: {', '.join(map(str, empty))}")
        return images, results

    def _slice(
        self, index: int, parts: Sequence[slice], images: np.ndarray, progress: Progress
    ) -> SliceResult | None:
        """Fill `images`. Series that share coil maps use the first one's, of its first window, throughout."""
        read, frames = self.series.reader(index), self.series.shape[0]
        rng, maps = np.random.default_rng((self.options.seed, index)), None

        def solve(window: slice) -> SliceResult | None:
            nonlocal maps

            def report(stage: str, fraction: float) -> None:
                progress(stage, (window.start + fraction * (window.stop - window.start)) / frames)

            kspace = read(window)
            if maps is None and kspace.maps is None and self.series.maps_from:
                maps = self._donated(self.series.maps_from, index, report)
            kspace = kspace if maps is None else replace(kspace, maps=maps)
            one = reconstruct_slice(kspace, self.options, rng, report, self.previews, self.relaxation)
            if (
                one
                and one.maps is not None
                and maps is None
                and self.shared.keep(self.series, index, one.maps)
            ):
                maps = one.maps
            return one and replace(one, maps=None)

        if len(parts) > 1:
            from recon.pipelines.mri.windows import in_windows

            one = in_windows(solve, parts, images)
        elif one := solve(parts[0]):
            images[...] = one.images
            one = replace(one, images=images)
        if one and maps is not None and self.series.maps_from:
            one.choices["maps"] = "shared with the first series"
        return one

    def _donated(self, donor: KSpaceSeries, index: int, progress: Progress) -> np.ndarray | None:
        def find() -> np.ndarray | None:
            kspace = donor.reader(index)(windows(donor, self.options)[0])
            rng = np.random.default_rng((self.options.seed, index))
            first = reconstruct_slice(kspace, self.options, rng, progress, False)
            return first.maps if first else None

        return self.shared.of(donor, index, find)
