"""Linear combinations of coils: noise whitening, and compression to virtual coils."""

import numpy as np

from recon.compute.threads import chunks, parallel
from recon.errors import warn

FEWEST_COILS_FOR_TWO_SETS = 3
"""Two sets explain anything that two coils see."""
_KEPT_ENERGY = {"default": 0.999, "fast": 0.993, "thorough": 0.9999}
_FEWEST_COILS = 8
"""Below this, compression loses more of the parallel-imaging information than it saves in time."""


def whitening(noise: np.ndarray) -> np.ndarray | None:
    """The matrix (coil, coil) that makes `noise` (coil, sample) white and keeps its mean power.

    The covariance is shrunk towards a multiple of the identity as far as its sampling error
    warrants (Ledoit and Wolf, 2004), so a short noise scan does no harm. `None`: nothing to do.
    """
    coils, samples = noise.shape
    noise = noise.astype(np.complex128)
    power = float(np.mean(np.abs(noise) ** 2)) if samples else 0.0
    if not np.isfinite(power):
        warn("the noise scan holds values that are not finite, so the coils are not whitened")
    if coils == 1 or not 0 < power < np.inf:
        return None
    covariance = noise @ noise.conj().T / (samples * power)
    spread = np.linalg.norm(covariance - np.eye(coils)) ** 2
    shrinkage = min(1.0, coils**2 / samples / max(float(spread), 1e-30))
    values, vectors = np.linalg.eigh((1 - shrinkage) * covariance + shrinkage * np.eye(coils))
    return (vectors / np.sqrt(np.maximum(values, 1e-4))) @ vectors.conj().T


def compression(
    samples: np.ndarray, count: int | None, preset: str, white: np.ndarray | None = None
) -> np.ndarray | None:
    """Orthonormal rows (virtual coil, coil) that hold the signal in `samples` (coil, ...), once they are made `white`.

    Without a `count`, as few are kept as hold nearly all the energy above the noise. `None`: keep all.
    """
    coils = len(samples)
    if coils <= (count or _FEWEST_COILS):
        return None
    columns = samples.reshape(coils, -1)

    def products(some: slice) -> np.ndarray:
        part = columns[:, some].astype(np.complex128)
        return part @ part.conj().T

    gram = np.sum(parallel(products, chunks(columns.shape[1], 4096)), axis=0)
    energies, vectors = np.linalg.eigh(gram if white is None else white @ gram @ white.conj().T)
    if count is None:
        # The smallest of many noise eigenvalues lies below their mean (Marchenko and Pastur).
        noise = max(energies[0], 0) / (1 - np.sqrt(coils / max(columns.shape[1], 16 * coils))) ** 2
        signal = np.cumsum(energies[::-1] - noise)
        count = max(_FEWEST_COILS, 1 + int(np.argmax(signal >= _KEPT_ENERGY[preset] * signal.max())))
    return vectors[:, ::-1][:, :count].conj().T if count < coils else None


def mix(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    """Apply `matrix` (new coil, coil) to an array (coil, ...)."""
    return np.tensordot(matrix.astype(np.complex64), coils, 1)


def mix_frames(matrix: np.ndarray, data: np.ndarray) -> np.ndarray:
    """`mix` each frame of `data` (frame, coil, ...)."""
    mixed = np.empty((len(data), len(matrix), *data.shape[2:]), np.complex64)

    def mix_frame(frame: int) -> None:
        mixed[frame] = mix(matrix, data[frame])

    parallel(mix_frame, range(len(data)))
    return mixed


def root_sum_of_squares(coils: np.ndarray) -> np.ndarray:
    """The norm over axis 0, safe from float32's overflow and underflow."""
    return np.sqrt(np.sum(np.square(np.abs(coils), dtype=np.float64), axis=0)).astype(np.float32)


def normalised(maps: np.ndarray) -> np.ndarray:
    """`maps` (coil, ...) with unit root-sum-of-squares."""
    return maps * (1 / np.maximum(root_sum_of_squares(maps), 1e-30))


def combine(maps: np.ndarray, coil_images: np.ndarray) -> np.ndarray:
    """The image that explains `coil_images` (coil, ...) best under `maps` of unit root-sum-of-squares."""
    return np.sum(maps.conj() * coil_images, axis=0)
