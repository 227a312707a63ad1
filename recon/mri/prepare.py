"""From k-space as it was read to the problem that the solvers see."""

from dataclasses import replace
from functools import reduce

import numpy as np

from recon.compute.fft import continued, resize
from recon.containers.kspace import KSpace
from recon.errors import InputError
from recon.frozen import frozen
from recon.mri.coils.mixing import compression, mix, mix_frames, normalised, root_sum_of_squares, whitening
from recon.mri.oversampling import remove_readout_oversampling, to_output_grid
from recon.mri.trajectories.coils import strongest_coils
from recon.mri.trajectories.reach import reached, within
from recon.operators.fourier.cartesian import as_sets

_FAINTEST_MAP = 1e-3
"""Where given maps fall below this share of their peak, dividing by them would only magnify rounding."""
_CLEAR_SIGNAL = 3.0
"""Times the noise. Weaker signal is not divided by maps that are weaker than `_USUAL_MAP` of the typical one."""
_USUAL_MAP = 0.5


@frozen(kw_only=True)
class Prepared:
    """The way back from the solver's images to the user's, and what was done on the way there."""

    gain: np.ndarray
    """(set, set, [z,] y, x): at each pixel, the matrix from the solver's images to those that go with `maps`."""
    maps: np.ndarray
    """([set,] coil, [z,] y, x) on the solver's grid, for the file's own coils and the output's units."""
    field_of_view: tuple[int, ...] | None
    matrix: tuple[int, ...] | None
    choices: dict[str, float | int | str]
    frequencies: np.ndarray | None = None
    """Those that a trajectory reaches. The others stay empty."""
    mixing: np.ndarray | None = None
    """(virtual coil, coil): whitening and compression, for frames that come later. `None`: neither."""

    def output(self, images: np.ndarray, noise: float = 0.0) -> np.ndarray:
        """The solver's `images` (frame, [z,] y, x) in the input's units and on the output's grid.

        With several sets, the magnitude is the root-sum-of-squares of the coil images, and the phase that of the
        sets' sum. Given the `noise` of a sample, maps that fade out do not magnify it.
        """
        if len(self.gain) == 1:
            gain = self.gain[0, 0] * self._restraint(images, noise)
            return to_output_grid(within(images * gain, self.frequencies), self.field_of_view, self.matrix)
        sets = as_sets(images, len(self.gain))
        parts = [to_output_grid(np.sum(row * sets, 1), self.field_of_view, self.matrix) for row in self.gain]
        total = np.sum(parts, 0)
        magnitude, size = reduce(np.hypot, map(np.abs, parts)), np.abs(total)
        return np.divide(total, size, out=np.ones_like(total), where=size > 0) * magnitude

    def _restraint(self, images: np.ndarray, noise: float) -> np.ndarray | np.float32:
        """A factor of at most 1 for each pixel: below 1 only where both the maps and the signal are weak."""
        strength = root_sum_of_squares(self.maps)
        if not noise or strength.min() >= _USUAL_MAP * strength.max():
            return np.float32(1)
        from recon.mri.coils.calibration import blur

        power = blur(root_sum_of_squares(images).astype(float) ** 2 / len(images), strength.ndim)
        doubt = 1 / np.maximum(power / (_CLEAR_SIGNAL * noise) ** 2, 1) ** 2
        floor = _USUAL_MAP * doubt * np.average(strength, weights=power + 1e-6 * noise**2)
        return (strength / np.maximum(strength, floor + 1e-30)).astype(np.float32)


def prepare(
    kspace: KSpace, virtual_coils: int | None = None, preset: str = "default", map_sets: int | None = None
) -> tuple[KSpace, Prepared]:
    """Crop the readouts, whiten and compress the coils, and give them maps of unit root-sum-of-squares.

    Whitening and compression change the weights of the fit, never the units: the output times one set of
    `Prepared.maps` gives the file's own coil images. If there is nothing to do, the data are not copied.
    """
    _check_sets(kspace, map_sets, virtual_coils)
    kspace = remove_readout_oversampling(replace(kspace, maps=_given_maps(kspace, map_sets)))
    coils = kspace.data.shape[1]
    white = None if kspace.noise is None else whitening(kspace.noise)
    choices: dict[str, float | int | str] = {} if white is None else {"whitening": "from the noise scan"}
    if kspace.maps is not None:
        sets, choices["maps"] = kspace.maps, "given"
        mixing = _mixing(sets.swapaxes(0, 1), white, virtual_coils, preset)
    elif coils > 1:
        sets, mixing, choices["maps"] = _estimate_maps(kspace, white, virtual_coils, preset, map_sets)
        if kspace.trajectory is not None and virtual_coils is None:
            fewer = strongest_coils(sets[0] if mixing is None else mix(mixing, sets[0]), preset)
            mixing = mixing if fewer is None else fewer if mixing is None else fewer @ mixing
    else:
        sets, mixing = np.ones((1, 1, *kspace.grid), np.complex64), None
    kspace = _mixed(replace(kspace, maps=None, calibration=None), mixing)
    if kspace.data.shape[1] < coils:
        choices["virtual_coils"] = kspace.data.shape[1]
    if len(sets) > 1:
        choices["map_sets"] = len(sets)
    virtual = sets if mixing is None else np.stack([mix(mixing, own) for own in sets])
    solvers, maps, gain = (_one_set if len(sets) == 1 else _several_sets)(virtual, sets)
    prepared = Prepared(
        gain=gain,
        maps=maps,
        field_of_view=kspace.field_of_view,
        matrix=kspace.matrix,
        choices=choices,
        frequencies=reached(kspace),
        mixing=mixing,
    )
    return replace(kspace, maps=solvers), prepared


def _one_set(virtual: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The solver's maps, the output's, and `Prepared.gain`, from the maps of the `virtual` coils and the file's."""
    strength = root_sum_of_squares(virtual[0])
    gain = np.where(strength > 0, 1 / np.maximum(strength, _FAINTEST_MAP * strength.max()), 0)
    return virtual[0] * gain, sets[0], gain[None, None]


def _several_sets(virtual: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_one_set`. Both the solver's sets and the output's are orthonormal, each among its own coils."""
    from recon.mri.coils.sets import orthonormal_sets

    solvers, factors = orthonormal_sets(virtual)
    seen = np.zeros_like(sets)  # what the file's coils see of each of the solver's images
    for index, own in enumerate(sets):
        rest, length = own - np.sum(seen * factors[:, index, None], 0), factors[index, index].real
        seen[index] = rest * np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    return solvers, *orthonormal_sets(seen, faintest=0)


def _check_sets(kspace: KSpace, map_sets: int | None, virtual_coils: int | None) -> None:
    if map_sets is None or map_sets == 1:
        return
    if kspace.trajectory is not None:
        raise InputError("--map-sets is for Cartesian scans: off the grid, nothing folds over")
    if map_sets > (coils := min(kspace.data.shape[1], virtual_coils or map_sets)):
        raise InputError(
            f"{map_sets} sets of maps need as many coils, and there are {coils}; lower --map-sets"
        )


def _given_maps(kspace: KSpace, map_sets: int | None) -> np.ndarray | None:
    """The user's maps (set, coil, *grid). Maps of the field of view alone go on with their edge values."""
    maps, coils = kspace.maps, kspace.data.shape[1]
    if maps is None:
        return None
    shapes = dict.fromkeys([(coils, *kspace.grid), (coils, *(kspace.field_of_view or kspace.grid))])
    fitting = (
        *shapes,
        (coils, *kspace.grid[:-1], (kspace.field_of_view or kspace.grid)[-1]),
    )  # as in `Prepared`
    if maps.shape not in fitting and maps.shape[1:] not in fitting:
        raise InputError(f"the coil maps have shape {maps.shape}; give {' or '.join(map(str, shapes))}")
    maps = maps[None] if maps.shape in fitting else maps
    if map_sets is not None and map_sets > len(maps):
        raise InputError(f"--map-sets asks for {map_sets} sets, and the given maps hold {len(maps)}")
    maps = maps[: map_sets if kspace.trajectory is None else 1]
    maps = maps[[index for index, own in enumerate(maps) if own.any()]]
    if not maps.any():
        raise InputError("the coil maps are zero everywhere; leave them out to have them estimated")
    return continued(np.asarray(maps, np.complex64), kspace.grid)


def _estimate_maps(
    kspace: KSpace, white: np.ndarray | None, virtual_coils: int | None, preset: str, map_sets: int | None
) -> tuple[np.ndarray, np.ndarray | None, str]:
    """Maps (set, coil, *grid) of the file's own coils, the mixing under which they were estimated, and their source."""
    from recon.mri.coils.calibration import centre_of
    from recon.mri.coils.maps import estimate_maps

    centre = centre_of(kspace, quick=preset == "fast")
    # What is dropped here is missing from the magnitude too. Off the grid, coils are thinned once more afterwards.
    care = "thorough" if kspace.trajectory is not None and preset == "default" else preset
    mixing = _mixing(np.moveaxis(centre.data, 1, 0)[:, centre.mask], white, virtual_coils, care)
    maps, source = estimate_maps(_mixed(centre, mixing), kspace.grid, preset, map_sets)
    if not maps.any():
        raise InputError("the centre of k-space is sampled too thinly to estimate coil maps; give --maps")
    sets = maps.reshape(-1, *maps.shape[-1 - len(kspace.grid) :])
    if mixing is not None:
        sets = np.stack([normalised(mix(_unmixing(mixing, white), own)) for own in sets])
    # The phase that all coils share is free: let the first coil's be zero at the centre.
    sets *= np.exp(-1j * np.angle(resize(sets[0, 0], [4] * len(kspace.grid)).sum()))
    return sets, mixing, source


def _mixed(kspace: KSpace, mixing: np.ndarray | None) -> KSpace:
    """`kspace` with all that has a coil axis turned into the new coils."""
    if mixing is None:
        return kspace
    noise, calibration = (
        None if one is None else mix(mixing, one) for one in (kspace.noise, kspace.calibration)
    )
    data = mix_frames(mixing, kspace.data)
    return replace(kspace, data=data, noise=noise, calibration=calibration)


def _mixing(
    signal: np.ndarray, white: np.ndarray | None, virtual_coils: int | None, preset: str
) -> np.ndarray | None:
    """Whitening, then the compression that suits `signal` (coil, ...), as one matrix. `None`: neither."""
    compress = compression(signal, virtual_coils, preset, white)
    if compress is None or white is None:
        return white if compress is None else compress
    return compress @ white


def _unmixing(mixing: np.ndarray, white: np.ndarray | None) -> np.ndarray:
    """Back to the file's coils, taking what compression dropped from the whitened ones to be zero."""
    colour = np.eye(mixing.shape[1]) if white is None else np.linalg.inv(white)
    return colour @ (mixing @ colour).conj().T
