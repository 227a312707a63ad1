"""Order statistics for the way of a plain scan. NumPy's own load `numpy.ma`, which adds 10 ms to a run."""

import math

import numpy as np
from numpy.typing import ArrayLike


def quantile(values: ArrayLike, share: float) -> float:
    """As `np.quantile` of all `values`: linear between neighbours, and NaN if there is a NaN or no value."""
    flat = np.ravel(values)
    if not flat.size:
        return math.nan
    place = share * (flat.size - 1)
    ranks = [math.floor(place), math.ceil(place), flat.size - 1]
    low, high, last = np.partition(flat, ranks)[ranks].astype(float).tolist()
    if math.isnan(last):
        return math.nan
    return low if low == high else low + (high - low) * (place - ranks[0])


def median(values: ArrayLike) -> float:
    """As `np.median` of all `values`."""
    return quantile(values, 0.5)


def distinct(values: ArrayLike) -> np.ndarray:
    """As `np.unique`, which does without `numpy.ma` when it is asked to count."""
    return np.unique(np.asarray(values), return_counts=True)[0]
