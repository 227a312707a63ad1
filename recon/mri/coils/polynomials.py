"""Smooth pictures as sums of Legendre polynomials, with a price on their degree."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from recon.mri.coils.separable import separable


class Polynomials:
    """Those of a total degree up to `order` + 2 on `grid`. Coefficients are (any, term)."""

    def __init__(self, grid: tuple[int, ...], order: int) -> None:
        self._degrees = tuple(min(order + 1, length) for length in grid)
        self._bases = [legendre(length, count) for length, count in zip(grid, self._degrees)]
        self._terms: Any = np.nonzero(np.indices(self._degrees).sum(0) <= order + 2)
        self.prices = np.maximum(3.0 ** (sum(self._terms) - order), 1e-7)
        """(term,): at 1, a fit halves the term. That is at the total degree `order`."""

    def by_degree(self, coefficients: np.ndarray) -> np.ndarray:
        """(any, *degrees), with zeros for the terms that are left out."""
        table = np.zeros((len(coefficients), *self._degrees), np.complex64)
        table[:, *self._terms] = coefficients
        return table

    def pictures(self, coefficients: np.ndarray) -> np.ndarray:
        """(any, *grid)."""
        return on_grid(self.by_degree(coefficients), [len(basis) for basis in self._bases])

    def moments(self, pictures: np.ndarray) -> np.ndarray:
        """The adjoint of `pictures`."""
        return separable(pictures, [basis.T for basis in self._bases])[:, *self._terms]

    def normal_matrix(self, weights: np.ndarray) -> np.ndarray:
        """(term, term) of a fit whose pixels count by `weights` (*grid), with the prices on its diagonal."""
        gram = weights = weights.astype(float)
        products, places = self._pairs
        for along in products:
            gram = np.tensordot(gram, along, (0, 0))
        return gram.take(places) + np.diag(weights.sum() * self.prices + 1e-30)

    @cached_property
    def _pairs(self) -> tuple[list[np.ndarray], np.ndarray]:
        """For each axis, the products (pixel, pair) of two polynomials; and where each two terms lie among them."""
        products, places = [], np.zeros((), int)
        for basis, degrees in zip(self._bases, self._terms):
            high, low = np.tril_indices(basis.shape[1])
            products.append(basis[:, high] * basis[:, low])
            larger, smaller = np.maximum.outer(degrees, degrees), np.minimum.outer(degrees, degrees)
            places = places * len(high) + larger * (larger + 1) // 2 + smaller
        return products, places

    def regress(self, coil_images: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The coefficients a that minimise ‖image · polynomials(a) − coil_images‖² plus their price."""
        columns = np.ascontiguousarray(self.moments(coil_images * image.conj()).T, complex).view(float)
        solved = np.linalg.solve(self.normal_matrix(np.abs(image).astype(float) ** 2), columns)
        return solved.view(complex).T.astype(np.complex64)


def on_grid(table: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """The pictures (any, *grid) of coefficients (any, *degrees)."""
    return separable(table, list(map(legendre, grid, table.shape[1:])))


@lru_cache(maxsize=32)
def legendre(length: int, count: int) -> np.ndarray:
    """(pixel, degree): Legendre polynomials of unit mean square across the field of view."""
    places = 2 * (np.arange(length) - length // 2) / length
    return legvander(places, count - 1) * np.sqrt(2 * np.arange(count) + 1)
