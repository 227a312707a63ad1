"""From k-space as it was read to the problem that the solvers see."""

from dataclasses import dataclass, replace

import numpy as np

from recon.containers.kspace import KSpace
from recon.errors import InputError
from recon.mri.coils import compression, mix, mix_frames, root_sum_of_squares, whitening
from recon.mri.oversampling import remove_readout_oversampling, to_output_grid
from recon.operators.fft import resize

_FAINTEST_MAP = 1e-3
"""Where given maps fall below this share of their peak, dividing by them would only magnify noise."""


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """The way back from the solver's images to the user's, and what was done on the way there."""

    gain: np.ndarray
    """([z,] y, x): the factor from the solver's units to the input's."""
    maps: np.ndarray
    """(coil, [z,] y, x) on the solver's grid, for the file's own coils and the output's units."""
    field_of_view: tuple[int, ...] | None
    matrix: tuple[int, ...] | None
    choices: dict[str, float | int | str]

    def output(self, images: np.ndarray) -> np.ndarray:
        """The solver's `images` (..., [z,] y, x) in the input's units and on the output's grid."""
        return to_output_grid(images * self.gain, self.field_of_view, self.matrix)


def prepare(
    kspace: KSpace, virtual_coils: int | None = None, preset: str = "default"
) -> tuple[KSpace, Prepared]:
    """Crop the readouts, whiten and compress the coils, and give them maps of unit root-sum-of-squares.

    Whitening and compression change the weights of the fit, never the units: the output times
    `Prepared.maps` gives the file's own coil images. If there is nothing to do, the data are not copied.
    """
    kspace = remove_readout_oversampling(replace(kspace, maps=_given_maps(kspace)))
    coils = kspace.data.shape[1]
    white = None if kspace.noise is None else whitening(kspace.noise)
    if kspace.maps is None:
        mixing, mixed_maps, source = _estimate_maps(kspace, white, virtual_coils, preset)
        maps = mixed_maps if mixing is None else mix(_unmixing(mixing, white), mixed_maps)
        scale = np.maximum(root_sum_of_squares(maps), _FAINTEST_MAP)
        # The phase that all coils share is free: the first coil's is zero at the centre.
        turn = np.exp(-1j * np.angle(resize(maps[0], [4] * scale.ndim).sum()))
        maps, mixed_maps = maps * (turn / scale), mixed_maps * (turn / scale)
    else:
        maps, source = kspace.maps, "given"
        mixing = _mixing(maps, white, virtual_coils, preset)
        mixed_maps = maps if mixing is None else mix(mixing, maps)
    strength = root_sum_of_squares(mixed_maps)
    gain = np.where(strength > 0, 1 / np.maximum(strength, _FAINTEST_MAP * strength.max()), 0)

    choices: dict[str, float | int | str] = {"maps": source} if coils > 1 or source == "given" else {}
    if white is not None:
        choices["whitening"] = "from the noise scan"
    if len(mixed_maps) < coils:
        choices["virtual_coils"] = len(mixed_maps)
    data = kspace.data if mixing is None else mix_frames(mixing, kspace.data, kspace.mask)
    noise = kspace.noise if mixing is None or kspace.noise is None else mix(mixing, kspace.noise)
    return replace(kspace, data=data, noise=noise, calibration=None, maps=mixed_maps * gain), Prepared(
        gain=gain, maps=maps, field_of_view=kspace.field_of_view, matrix=kspace.matrix, choices=choices
    )


def _given_maps(kspace: KSpace) -> np.ndarray | None:
    """The user's maps on the encoded grid. Maps of the field of view alone go on with their edge values."""
    maps, coils = kspace.maps, kspace.data.shape[1]
    if maps is None:
        return None
    shapes = dict.fromkeys([(coils, *kspace.grid), (coils, *(kspace.field_of_view or kspace.grid))])
    if maps.shape not in shapes:
        raise InputError(f"the coil maps have shape {maps.shape}; give {' or '.join(map(str, shapes))}")
    if not maps.any():
        raise InputError("the coil maps are zero everywhere; leave them out to have them estimated")
    ends = [(full // 2 - part // 2, full - part) for full, part in zip(kspace.grid, maps.shape[1:])]
    padding = [(0, 0), *((before, total - before) for before, total in ends)]
    maps = np.asarray(maps, np.complex64)
    return maps if maps.shape[1:] == kspace.grid else np.pad(maps, padding, "edge")


def _estimate_maps(
    kspace: KSpace, white: np.ndarray | None, virtual_coils: int | None, preset: str
) -> tuple[np.ndarray | None, np.ndarray, str]:
    """The mixing of the coils, the mixed coils' maps, and where they come from."""
    if kspace.data.shape[1] == 1:
        return None, np.ones((1, *kspace.grid), np.complex64), "uniform"
    from recon.mri.calibration import centre_of
    from recon.mri.maps import estimate_maps

    centre = centre_of(kspace)
    mixing = _mixing(np.moveaxis(centre.data, 1, 0)[:, centre.mask], white, virtual_coils, preset)
    if mixing is not None:
        lines = None if centre.calibration is None else mix(mixing, centre.calibration)
        centre = replace(centre, data=mix_frames(mixing, centre.data, centre.mask), calibration=lines)
    return mixing, *estimate_maps(centre, kspace.grid, preset)


def _mixing(
    signal: np.ndarray, white: np.ndarray | None, virtual_coils: int | None, preset: str
) -> np.ndarray | None:
    """Whitening, then the compression that suits `signal` (coil, ...), as one matrix. `None`: neither."""
    compress = compression(signal if white is None else mix(white, signal), virtual_coils, preset)
    if compress is None or white is None:
        return white if compress is None else compress
    return compress @ white


def _unmixing(mixing: np.ndarray, white: np.ndarray | None) -> np.ndarray:
    """Back to the file's coils, taking what compression dropped from the whitened ones to be zero."""
    colour = np.eye(mixing.shape[1]) if white is None else np.linalg.inv(white)
    return colour @ (mixing @ colour).conj().T
