"""Checks of what Python callers hand to operators and solvers, made before any work."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from recon.errors import InputError


def finite_array(values: Any, name: str, axes: tuple[str, ...] | None = None) -> np.ndarray:
    """`values` as finite floating-point numbers, single or double, with one dimension for each of `axes`."""
    if type(values) is not np.ndarray and np.ma.is_masked(values):  # `np.ma` is slow to import
        raise InputError(f"{name} has masked values; pass only those that were measured")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, and its parts differ in length") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__} of {array.dtype}")
    if axes is not None and array.ndim != len(axes):
        raise InputError(f"{name} must have shape ({', '.join(axes)}), not {array.shape}")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} has values that are not finite (NaN or infinity); remove or replace them")
    precision = np.float32 if array.dtype in (np.float16, np.float32, np.complex64) else np.float64
    return array.astype(np.result_type(precision, 1j if array.dtype.kind == "c" else 1), copy=False)


def whole_number(value: Any, name: str, lowest: int, highest: int | None = None) -> int:
    """`value` as an integer from `lowest` to `highest`, both included."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < lowest or (highest is not None and value > highest):
        bounds = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}")
    return int(value)


def positive_number(value: Any, name: str, or_zero: bool = False) -> float:
    """`value` as a finite float above zero."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (0 < number < np.inf or (or_zero and number == 0)):
        raise InputError(f"{name} must be a finite number above zero{', or zero' * or_zero}, not {value!r}")
    return number


def matrix_shape(shape: Any) -> tuple[int, int]:
    """`shape` as (rows, columns)."""
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be the matrix's (rows, columns), not {shape!r}")
    return whole_number(shape[0], "shape[0]", 1), whole_number(shape[1], "shape[1]", 1)
