"""Steps on the data with momentum: the loop behind the baselines, the low-rank stage and coded stills."""

from collections.abc import Callable

import numpy as np

from recon.operators.series import energy
from recon.optics.model import Advance


def descend_with_momentum(
    descend: Callable[[np.ndarray], float],
    start: np.ndarray,
    iterations: int,
    momentum: float,
    advance: Advance,
    tolerance: float = 0.0,
) -> tuple[np.ndarray, tuple[float, ...]]:
    """The series after `iterations` or a relative change below `tolerance`, and each step's residual."""
    series, before, history = start, start, []
    for iteration in range(iterations):
        series, before = series + np.float32(momentum) * (series - before), series
        history.append(descend(series))
        advance((iteration + 1) / iterations)
        if tolerance and energy(series - before) < tolerance**2 * energy(series):
            break
    return series, tuple(history)
