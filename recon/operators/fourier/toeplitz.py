"""The normal operator of samples off the grid: for each frame, a convolution on a doubled grid."""

import math
from collections.abc import Callable

import numpy as np

from recon.compute.fft import plan
from recon.compute.threads import chunks, parallel
from recon.operators.fourier.gridding import to_pixels
from recon.operators.fourier.off_resonance import Segments
from recon.operators.fourier.padded_transform import PaddedTransform
from recon.operators.series import energy

_LANCZOS_STEPS = 14
_LANCZOS_MARGIN = 1.04


class Toeplitz:
    """AₖᴴAₖx = Σₗ Σ_c c̄ₗ S̄_c F⁻¹ Wₖₗ F S_c cₗ x, with one term l for each of the `segments` and its phase cₗ.

    `positions` is (frame, sample, 2) in cycles per pixel, `weights` (frame, sample), and `maps` (coil, y, x).
    """

    def __init__(self, positions: np.ndarray, weights: np.ndarray, maps: np.ndarray, segments: Segments):
        self._transform = PaddedTransform(maps)
        self._phases = segments.phases
        frames, count = len(positions), len(segments.shares)
        filters = self._transform.new_filters(count * frames)
        self._filters = filters.reshape(count, frames, -1)

        def task(pair: slice) -> None:
            terms = [divmod(index, frames) for index in range(pair.start, pair.stop)]
            lists = [(positions[frame], weights[frame] * segments.shares[term]) for term, frame in terms]
            for row, gains in zip(filters[pair], self._spectra_of_spreads(lists)):
                row[...] = gains

        parallel(task, chunks(len(filters), 2))

    def apply(self, image: np.ndarray, frame: int) -> np.ndarray:
        """AₖᴴAₖ `image`."""
        return self._sum(self._transform, image, self._filters[:, frame])

    def apply_to_still(self, image: np.ndarray) -> np.ndarray:
        """Σₖ AₖᴴAₖ `image`, at the cost of one frame."""
        if not hasattr(self, "_total"):
            self._total = self._filters.sum(1, out=self._transform.new_filters(len(self._filters)))
        return self._sum(self._transform, image, self._total)

    def descent(self, back_projection: np.ndarray, length: float) -> Callable[[np.ndarray], float] | None:
        """A whole gradient step in the kernel, if there is one segment."""
        if len(self._filters) > 1:
            return None
        return self._transform.descent(self._filters[0], back_projection, length)

    def spectra(self, basis: np.ndarray) -> list[np.ndarray]:
        """Of the images of `basis` U (r, y, x), for the next two methods."""
        return [self._transform.spectra(basis * phase) for phase in self._phases]

    def grams(self, spectra: list[np.ndarray]) -> np.ndarray:
        """(frame, r, r): UᴴAₖᴴAₖU."""
        return np.sum([self._transform.grams(*pair) for pair in zip(spectra, self._filters)], axis=0)

    def in_subspace(self, spectra: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
        """(r, y, x): Σₖ AₖᴴAₖUbₖbₖᴴ for `coefficients` (frame, r). It uses the `spectra` up."""
        outer = coefficients.conj()[:, :, None] * coefficients[:, None]
        for own, filters in zip(spectra, self._filters):
            self._transform.mix(own, filters, outer)
        terms = [self._transform.images(own) * phase.conj() for own, phase in zip(spectra, self._phases)]
        return np.sum(terms, axis=0)

    def largest_norm(self) -> float:
        """The largest eigenvalue among the frames' convolutions, without the maps, rounded up."""
        plain = PaddedTransform(np.ones((1, *self._transform.image_shape), np.complex64))
        start = (1 + np.random.default_rng(0).standard_normal(plain.image_shape)).astype(np.complex64)
        norms = parallel(lambda filters: self._norm(plain, filters, start), self._filters.swapaxes(0, 1))
        return _LANCZOS_MARGIN * max(norms)

    def _sum(self, transform: PaddedTransform, image: np.ndarray, filters: np.ndarray) -> np.ndarray:
        if len(filters) == 1:  # one segment means one frequency or one time, whose phase cancels
            return transform.filtered(image, filters[0])
        terms = (p.conj() * transform.filtered(p * image, gains) for p, gains in zip(self._phases, filters))
        return sum(terms, np.zeros(image.shape, np.complex64))

    def _spectra_of_spreads(self, lists: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        """The filters of one or two lists of positions and weights. They are real, so two share a transform."""
        grid = self._transform.grid
        values = np.concatenate([weights * unit for (_, weights), unit in zip(lists, (1, 1j))])
        (spread,) = to_pixels(values[None], np.concatenate([positions for positions, _ in lists]), grid)
        spread[0] = spread[:, 0] = 0  # no two pixels are this far apart, and the lag has no opposite
        transform = plan(grid)
        transform.buffer[...] = np.fft.ifftshift(spread)
        transform.forward()
        both = self._transform.arranged(transform.buffer)
        both *= 1 / (math.prod(grid) * math.prod(self._transform.image_shape))
        # A frame without samples must not keep the other's rounding errors.
        return [part * weights.any() for part, (_, weights) in zip((both.real, both.imag), lists)]

    def _norm(self, transform: PaddedTransform, filters: np.ndarray, start: np.ndarray) -> float:
        """By Lanczos' method."""
        vector, previous = start, np.zeros_like(start)
        diagonal: list[float] = []
        beside = [math.sqrt(energy(vector))]
        while len(diagonal) < _LANCZOS_STEPS and beside[-1] > 1e-4:
            vector = vector * (1 / beside[-1])
            response = self._sum(transform, vector, filters)
            diagonal.append(float(np.vdot(vector, response).real))
            response -= diagonal[-1] * vector
            response -= beside[-1] * previous
            previous, vector = vector, response
            beside.append(math.sqrt(energy(vector)))
        return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])
