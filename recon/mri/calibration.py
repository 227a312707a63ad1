"""The small block of still k-space from which coil maps and virtual coils are learnt."""

from dataclasses import dataclass

import numpy as np

from recon.containers.kspace import KSpace
from recon.operators.fft import resize

_WIDTH = 32
_VOLUME_WIDTH = 20


@dataclass(frozen=True)
class Calibration:
    """k-space around its peak, on the Cartesian grid of the scan."""

    samples: np.ndarray
    """(coil, [z,] y, x), scaled to a peak of 1 and zero where not `known`."""
    known: np.ndarray
    """bool ([z,] y, x)."""
    source: str


def calibration_block(kspace: KSpace) -> Calibration:
    """The separate calibration lines where they cover more of the centre, else the average over time."""
    width = _WIDTH if len(kspace.grid) == 2 else _VOLUME_WIDTH
    search = tuple(min(length, 2 * width) for length in kspace.grid)
    if kspace.trajectory is not None:
        raise NotImplementedError
    counts = resize(kspace.mask, search).sum(0)
    total = sum(resize(frame, search).astype(np.complex128) for frame in kspace.data)
    candidates = [_around_peak(total / np.maximum(counts, 1), counts > 0, width, "time average")]
    if kspace.calibration is not None:
        lines = resize(kspace.calibration, search).astype(np.complex128)
        candidates.append(_around_peak(lines, lines.any(0), width, "calibration lines"))
    return max(candidates, key=lambda block: _unbroken(block.known))


def _around_peak(samples: np.ndarray, known: np.ndarray, width: int, source: str) -> Calibration:
    energy = np.sum(np.abs(samples) ** 2, axis=0)
    peak = np.unravel_index(energy.argmax(), energy.shape)
    starts = np.clip(np.array(peak) - width // 2, 0, np.maximum(np.array(energy.shape) - width, 0))
    block = tuple(slice(start, start + width) for start in starts)
    scale = np.sqrt(energy.max()) or 1
    return Calibration((samples[:, *block] / scale).astype(np.complex64), known[block], source)


def _unbroken(known: np.ndarray) -> int:
    """How many known samples have a known neighbour in the next line."""
    return int(np.sum(known[..., 1:, :] & known[..., :-1, :]))
