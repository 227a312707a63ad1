"""Small planted problems for the matrix solvers."""

import numpy as np

from recon.operators import DenseSensing
from recon.solvers import LeastSquares
from tests.operator_checks import random_array


def planted(psd, dtype=np.float64, size=12, rank=2, condition=2.0, seed=0):
    """A matrix with singular values from 1 to 1 / `condition`; if not PSD, it has 3 more columns than rows."""
    rng = np.random.default_rng(seed)
    left = np.linalg.qr(random_array(rng, (size, rank), dtype))[0]
    right = left if psd else np.linalg.qr(random_array(rng, (size + 3, rank), dtype))[0]
    return ((left * np.geomspace(1, 1 / condition, rank)) @ right.conj().T).astype(dtype)


def sensed(truth, count=160, gain=1.0, noise=0.0):
    """Least squares on Gaussian measurements of `truth`."""
    rng = np.random.default_rng(1)
    a = gain * random_array(rng, (count, *truth.shape), truth.dtype)
    y = np.einsum("mij,ij->m", a, truth)
    return LeastSquares(DenseSensing(a), y + noise * float(y.std()) * random_array(rng, y.shape, y.dtype))


class Huber:
    """A user's objective that is not quadratic: Σ √(1 + |X − target|²)."""

    def __init__(self, target):
        self.target = target

    def value(self, matrix):
        return np.sqrt(1 + abs(matrix - self.target) ** 2).sum()

    def gradient(self, matrix):
        return (matrix - self.target) / np.sqrt(1 + abs(matrix - self.target) ** 2)
