"""Multi-coil Fourier samples on a grid, with a mask for each frame."""

import numpy as np

from recon.errors import InputError
from recon.operators.coil_fourier import CoilFourier, checked_maps
from recon.operators.fft import Plan, fftc, ifftc
from recon.operators.threads import parallel


class CartesianSampling(CoilFourier):
    """yₖ = Mₖ F S xₖ for a bool `mask` (frame, [z,] y, x) and coil `maps` (coil, [z,] y, x).

    F is centred at N // 2 and orthonormal. Measurements are kept packed, as (frame, coil, point, column), in the
    basis where the operator is cheapest: `pack` makes them from k-space, and `unpack` turns them back.
    """

    def __init__(self, mask: np.ndarray, maps: np.ndarray | None = None) -> None:
        mask = np.asarray(mask, bool)
        if mask.ndim not in (3, 4) or mask.size == 0:
            raise InputError(f"the mask must be (frame, [z,] y, x), not {mask.shape}")
        maps = checked_maps(maps, mask.shape[1:])
        self.counts = len(maps) * np.array([np.count_nonzero(frame) for frame in mask])
        if mask.shape[-1] * np.count_nonzero(lines := mask.any(-1, keepdims=True)) == np.count_nonzero(mask):
            mask = lines
        super().__init__(maps, np.fft.ifftshift(mask, range(1, mask.ndim)))

        # For each frame: where its points lie in centred k-space, and in the plain FFT's output.
        grid = np.array(mask.shape[1:])[:, None]
        self._centred = [np.flatnonzero(frame) for frame in mask]
        frequencies = [
            np.array(np.unravel_index(points, mask.shape[1:])) - grid // 2 for points in self._centred
        ]
        self._plain = [np.ravel_multi_index(tuple(k), mask.shape[1:], mode="wrap") for k in frequencies]
        self._turns = [np.exp(-2j * np.pi * (k * (grid // 2) / grid).sum(0))[:, None] for k in frequencies]
        self._columns = self.shape[-1] if self.whole_lines else 1
        self.measurement_shape = (len(mask), len(maps), max(map(len, self._plain)), self._columns)

    def pack(self, kspace: np.ndarray) -> np.ndarray:
        """The measurements in centred `kspace` (frame, coil, [z,] y, x)."""
        expected = (self.shape[0], *self.maps.shape)
        if kspace.shape != expected:
            raise InputError(f"k-space must have the shape {expected}, not {kspace.shape}")
        packed = np.zeros(self.measurement_shape, np.complex64)

        def task(frame: int) -> None:
            samples = kspace[frame].reshape(len(self.maps), -1, self._columns)[:, self._centred[frame]]
            samples = ifftc(samples, (-1,)) if self.whole_lines else samples
            packed[frame, :, : samples.shape[1]] = samples * self._turns[frame].astype(np.complex64)

        parallel(task, range(len(packed)))
        return packed

    def unpack(self, measurements: np.ndarray) -> np.ndarray:
        """Centred k-space (frame, coil, [z,] y, x), zero where unmeasured."""
        kspace = np.zeros((self.shape[0], len(self.maps), self._points, self._columns), np.complex64)
        for frame, points in enumerate(self._centred):
            samples = measurements[frame, :, : len(points)] * self._turns[frame].conj()
            kspace[frame][:, points] = fftc(samples, (-1,)) if self.whole_lines else samples
        return kspace.reshape(self.shape[0], *self.maps.shape)

    def forward(self, series: np.ndarray) -> np.ndarray:
        packed = np.zeros(self.measurement_shape, np.complex64)

        def task(frame: int, strip: slice, transform: Plan) -> None:
            points = self._plain[frame]
            for number, coil in enumerate(self.maps[..., strip]):
                self._transform(transform, series[frame, ..., strip], coil)
                packed[frame, number, : len(points), strip] = transform.buffer.reshape(self._points, -1)[
                    points
                ]

        self._each_strip(task, len(packed))
        packed *= self._points**-0.5
        return packed

    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        series = np.zeros(self.shape, np.complex64)

        def task(frame: int, strip: slice, transform: Plan) -> None:
            points = self._plain[frame]
            for number, coil in enumerate(self.maps[..., strip]):
                transform.buffer.fill(0)
                transform.buffer.reshape(self._points, -1)[points] = measurements[
                    frame, number, : len(points), strip
                ]
                self._add_back(transform, series[frame, ..., strip], coil)

        self._each_strip(task, len(series))
        series *= self._points**-0.5
        return series
