"""Fewer virtual coils for the iterations off the grid, where each coil costs four times what it does on it."""

import numpy as np

_FEWEST_COILS = {"default": 8, "fast": 6}
_KEPT_POWER = {"default": 0.83, "fast": 0.7}
"""Of the maps, in the mean over the pixels. What is lost lies under the skin, where the signal is strongest."""
_PLACES = 48


def strongest_coils(maps: np.ndarray, preset: str = "default") -> np.ndarray | None:
    """Orthonormal rows (virtual coil, coil) that see the inside of the body as well as `maps` (coil, y, x) do.

    Once the maps of all coils are known, dropping some costs noise alone, and no shading. `None`: keep all.
    """
    columns = maps[:, :: maps.shape[1] // _PLACES + 1, :: maps.shape[2] // _PLACES + 1].reshape(len(maps), -1)
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30)
    powers, vectors = np.linalg.eigh(columns @ columns.conj().T)
    enough = np.cumsum(powers[::-1]) >= _KEPT_POWER[preset] * powers.sum()
    count = max(_FEWEST_COILS[preset], 1 + int(np.argmax(enough)))
    return vectors[:, ::-1][:, :count].conj().T if count < len(maps) else None
