"""Division of complex arrays by a real number, which NumPy would turn into a slow division by a complex one."""

import numpy as np


def divided(array: np.ndarray, number: float) -> np.ndarray:
    """`array` / `number` in the array's precision, even where 1 / `number` would overflow it."""
    array = np.ascontiguousarray(array)
    parts = array.view(array.real.dtype)
    return (parts / parts.dtype.type(number)).view(array.dtype)
