"""What the file path's preparation learns from some frames, in a form that serves the frames to come."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from recon.compute.fft import fftc, ifftc
from recon.containers.kspace import KSpace
from recon.errors import InputError
from recon.frozen import frozen
from recon.mri.coils.columns import column_coils
from recon.mri.coils.mixing import compression, mix, mix_frames, whitening
from recon.mri.encoding import Encoding, encode
from recon.mri.heights import on_convenient_grid, on_grid_of
from recon.mri.noise import noise_level
from recon.mri.oversampling import remove_readout_oversampling
from recon.mri.prepare import Prepared, prepare
from recon.mri.trajectories.calibration import calibrate_trajectory, on_grid
from recon.mri.trajectories.delays import GradientErrors, corrected, estimate_errors
from recon.mri.trajectories.spokes import find_spokes
from recon.operators.fourier.cartesian import as_sets, as_tall
from recon.options.mri import MriOptions
from recon.pipelines.mri.attempt import Attempt, best_attempt

_SUSPECT_PEAK, _BETTER = 1.25, 0.85
"""The misfit where it is worst, above which two sets are tried, and the share of it that they must get below."""


@frozen(kw_only=True)
class Calibration:
    """Coil maps, virtual coils, gradient errors and the noise of one slice."""

    prepared: Prepared
    layout: KSpace
    """One prepared frame, for its grid and its maps."""
    read_grid: tuple[int, ...]
    """The grid of the frames as they were read."""
    errors: GradientErrors | None
    columns: tuple[np.ndarray, np.ndarray] | None
    """What `column_coils` gives, on the solver's grid."""
    noise: float
    """In the data's units."""
    peak: float
    """The largest sample."""

    def fits(self, kspace: KSpace) -> bool:
        """Whether `kspace` is of the kind that was calibrated."""
        return kspace.grid == self.read_grid and (kspace.lines is None) == (self.layout.lines is None)

    def encode(self, kspace: KSpace) -> tuple[Encoding, np.ndarray]:
        """The operator and measurements of frames as they were read."""
        if self.prepared.mixing is not None:
            kspace = replace(kspace, data=mix_frames(self.prepared.mixing, kspace.data))
        if kspace.lines is None:
            kspace = on_grid(corrected(kspace, self.errors) if self.errors else kspace, self.layout.grid)
        elif self.layout.grid != kspace.grid:
            kspace = remove_readout_oversampling(kspace)
        kspace = on_convenient_grid(replace(kspace, maps=self.layout.maps))
        if self.columns and _has_whole_lines(kspace):
            mixing, maps = self.columns
            by_column = mixing @ ifftc(kspace.data, (-1,)).transpose(0, 3, 1, 2)
            kspace = replace(kspace, data=fftc(by_column.transpose(0, 2, 3, 1), (-1,)), maps=maps)
        return encode(kspace)

    def magnitudes(self, images: np.ndarray) -> np.ndarray:
        """The solver's `images` on the output's grid."""
        return np.abs(self.prepared.output(on_grid_of(self.layout, images))).astype(np.float32, copy=False)

    def from_other(self, other: "Calibration", images: np.ndarray) -> np.ndarray:
        """The images that show the coils, under these maps, what `images` did under the `other`'s on this grid."""
        grid, mixing = self.layout.grid, self.prepared.mixing
        assert self.layout.maps is not None
        theirs = other.prepared.maps.reshape(len(other.prepared.gain), -1, *grid)
        seen = np.sum(theirs[:, None] * other.prepared.gain[:, :, None], 0)
        seen = seen if mixing is None else np.stack([mix(mixing, one) for one in seen])
        ours = self.layout.maps.reshape(len(self.prepared.gain), -1, *grid)
        overlaps = np.sum(ours.conj()[:, None] * seen, 2)
        overlaps = on_convenient_grid(replace(self.layout, maps=overlaps)).maps
        return as_tall(np.sum(overlaps * as_sets(images, len(seen))[:, None], 2)).astype(
            np.complex64, order="C"
        )


def calibrate(kspace: KSpace, map_sets: int | None, thorough: bool = False) -> Calibration:
    """Learn from `kspace` as it was read. To be `thorough` is to do all that the file path does, in some seconds."""
    read_grid, errors = kspace.grid, None
    if kspace.trajectory is not None:
        spokes = find_spokes(kspace)
        errors = None if spokes is None else estimate_errors(kspace, spokes)
        grid = calibrate_trajectory(kspace, "off")[0].grid
        kspace = on_grid(corrected(kspace, errors) if errors else kspace, grid)
    kspace = remove_readout_oversampling(kspace)
    if thorough:
        best = _thorough_attempt(kspace, map_sets)
        kspace, prepared = best.kspace, best.prepared
    else:  # the fast preset takes maps from the time average alone; its few coils would cost 4 dB
        kspace, prepared = prepare(kspace, max(_virtual_coils(kspace), map_sets or 1), "fast", map_sets)
    by_column = kspace.lines is not None and _has_whole_lines(kspace)
    return Calibration(
        prepared=prepared,
        layout=kspace.frames(np.array([0])),
        read_grid=read_grid,
        errors=errors,
        columns=column_coils(on_convenient_grid(kspace), "default") if by_column else None,
        noise=noise_level(kspace),
        peak=float(np.abs(kspace.data).max()),
    )


def _thorough_attempt(kspace: KSpace, map_sets: int | None) -> Attempt:
    """A fit of few frames absorbs most of a fold, so a second set is tried on less evidence than a file needs."""
    options = MriOptions(map_sets=map_sets, gradient_delays="off")
    first = best_attempt(kspace, options)
    may_fold = map_sets is None and kspace.lines is not None and len(first.prepared.gain) == 1
    if not (may_fold and first.diagnosis and first.diagnosis.misfit.peak > _SUSPECT_PEAK):
        return first
    with suppress(InputError):  # too few coils or neighbouring lines
        second = best_attempt(kspace, replace(options, map_sets=2)) if kspace.data.shape[1] > 2 else first
        if second.diagnosis and second.diagnosis.misfit.peak < _BETTER * first.diagnosis.misfit.peak:
            return second
    return first


def _virtual_coils(kspace: KSpace) -> int:
    """As many as the default preset keeps."""
    signal = np.moveaxis(kspace.data, 1, 0)[:, kspace.mask]
    white = None if kspace.noise is None else whitening(kspace.noise)
    kept = compression(signal if white is None else mix(white, signal), None, "default")
    return len(signal if kept is None else kept)


def _has_whole_lines(kspace: KSpace) -> bool:
    return np.array_equal(kspace.mask.any(-1), kspace.mask.all(-1))
