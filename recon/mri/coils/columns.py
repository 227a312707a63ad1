"""Coil compression for each column of the image, where whole lines are sampled (after Zhang and others, 2013).

Each column is then a problem of its own, and only the few coils near it see it differently. Half as many virtual coils
as a whole slice needs will often do, and every iteration costs in proportion.
"""

from dataclasses import replace

import numpy as np

from recon.compute.fft import ifftc
from recon.compute.scaling import divided
from recon.containers.kspace import KSpace
from recon.operators.fourier.cartesian import CartesianSampling

_DROPPED = {"default": 5e-3, "fast": 2e-2}
"""The share of the maps' energy within the body that may be lost, where the prior over time helps to unfold."""
_FEW_FRAMES, _DROPPED_WITH_FEW_FRAMES = 8, 2e-4
_FEWEST_COILS = 4
_COARSENESS = 4
"""Along x, of the picture that tells the body from the air."""
_AIR = 0.02
"""What a pixel without signal counts, against one in the body."""


def compress_columns(
    kspace: KSpace, operator: CartesianSampling, measurements: np.ndarray, preset: str
) -> tuple[CartesianSampling, np.ndarray]:
    """The `operator` of prepared `kspace` and its `measurements`, with as few coils as each column needs."""
    found = column_coils(kspace, preset) if operator.whole_lines else None
    if found is None:
        return operator, measurements
    mixing, smaller = found[0], operator.with_maps(found[1])
    mixed = np.zeros(smaller.measurement_shape, np.complex64)
    points = min(mixed.shape[-1], measurements.shape[-1])  # the rest is padding
    np.matmul(mixing, measurements.swapaxes(1, 2)[..., :points], out=mixed.swapaxes(1, 2)[..., :points])
    return smaller, mixed


def column_coils(kspace: KSpace, preset: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The mixing (x, virtual coil, coil) for prepared `kspace`, and the virtual coils' maps. `None`: no gain."""
    assert kspace.maps is not None
    coils, width = kspace.data.shape[1], kspace.grid[-1]
    if coils <= _FEWEST_COILS:
        return None
    sets = kspace.maps.reshape(-1, coils, *kspace.grid)
    weighted = np.ascontiguousarray(
        (sets * _importance(kspace)).swapaxes(0, 1).reshape(coils, -1, width).T
    ).mT
    energies, vectors = np.linalg.eigh(weighted @ weighted.conj().mT)
    lost = np.cumsum(energies.sum(0, dtype=float))
    dropped = _DROPPED[preset] if len(kspace.data) >= _FEW_FRAMES else _DROPPED_WITH_FEW_FRAMES
    count = max(coils - int(np.searchsorted(lost, dropped * lost[-1])), _FEWEST_COILS)
    count += count % 2  # the kernel takes coils in pairs
    if count >= coils:
        return None
    mixing = np.ascontiguousarray(vectors[..., -count:].conj().mT)
    by_column = np.ascontiguousarray(np.moveaxis(sets, (-1, 1), (0, 1))).reshape(width, coils, -1)
    maps = np.moveaxis(
        (mixing @ by_column).reshape(width, count, len(sets), *kspace.grid[:-1]), (0, 1), (-1, 1)
    )
    return mixing, maps.reshape(*kspace.maps.shape[: -1 - len(kspace.grid)], count, *kspace.grid)


def _importance(kspace: KSpace) -> np.ndarray:
    """([z,] y, x): the root of how much each pixel's maps count. Dark tissue counts nearly as much as bright."""
    width = kspace.grid[-1]
    narrow = -(-width // _COARSENESS)
    middle = np.s_[..., width // 2 - narrow // 2 : width // 2 - narrow // 2 + narrow]
    coarse = replace(kspace, grid=(*kspace.grid[:-1], narrow))
    average = coarse.summed(kspace.data[middle])
    average *= 1 / np.maximum(coarse.summed(kspace.mask[middle].astype(np.float32)), 1)
    average = divided(average, np.abs(average).max() or 1)
    level = np.linalg.norm(ifftc(average, range(1, average.ndim)), axis=0)
    level = level[..., (np.arange(width) * narrow + width // 2) // width % narrow]
    return np.sqrt(np.clip(level / (level.mean() or 1), _AIR, 1))
