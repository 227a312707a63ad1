"""Local low-rank refinement, shared by MRI, phaseless imaging and sketches."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from recon.compute.kernels.loader import kernels, registers
from recon.compute.threads import chunks, parallel
from recon.frozen import frozen
from recon.operators.series import energy
from recon.solvers.series.motion.following import Follower
from recon.solvers.series.priors import Prior
from recon.solvers.series.shrinkage import single_precision
from recon.solvers.solution import Callback, Step

_FIRST_LEVEL = 3
"""Times the last level, unless the caller knows how far off the start is."""
_FAINTEST_LEVEL = 1e-5
"""Of the series' root mean square: single precision resolves nothing below it."""
_BASE_ITERATIONS, _ITERATIONS_FOR_EACH_HALVING = 26, 8
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 30, 72
_LOOKS = {11: (0.15,), 19: (0.12, 0.4), 38: (0.1, 0.3, 0.55)}
"""From so many iterations on, when motion is estimated, as shares of them. Each look costs several iterations."""
_EARLIEST_LOOK, _LARGE_IMAGE = 3, 200 * 200
_COARSE_SHARE, _MOST_COARSE = 0.3, 7
_UNSETTLED_ITERATIONS = 8
_AVERAGED_SHARE = 0.45
"""Of the iterations after the unsettled ones, whose images still improve too fast to be worth averaging."""
_NUMBERS_IN_A_TASK = 1 << 18


@frozen
class Refined:
    """A series (frame, [z,] y, x), and how it was reached."""

    images: np.ndarray
    history: tuple[Step, ...]
    status: str = "converged"
    """Or `max_iterations`, if the schedule was shortened to fit them."""


def refine(
    descend: Callable[[np.ndarray], float],
    start: np.ndarray,
    noise: float,
    *,
    strength: float = 1.0,
    iterations: int | None = None,
    first_level: float | None = None,
    max_iterations: int | None = None,
    tolerance: float = 0.0,
    momentum: float = 0.8,
    prior: Prior | None = None,
    seed: int = 0,
    callback: Callback | None = None,
) -> Refined:
    """Alternate steps on the data with shrinkage of small blocks, which follow the motion.

    The level of shrinkage falls from `first_level` to `strength × noise`. The iterates at that last level are
    averaged, which removes the trace of their blocks.

    Args:
        descend: Takes one gradient step in place, and returns the relative residual before it.
        start: (frame, [z,] y, x), real or complex. It is left as it is.
        noise: The noise that one step lets into a pixel, in the images' units.
        strength: Scales the last level.
        iterations: How many to take. By default, the further the level has to fall, the more.
        first_level: How far off the start is, in the images' units. By default 3 times the last level.
        max_iterations: A longer schedule is shortened to this.
        tolerance: The averaging ends early once an iterate moves the average by less than this share.
        momentum: The share of each move that is added to the next.
        prior: Takes the place of the shrinkage of blocks.
        seed: Of the blocks' offsets.
        callback: Called after each iteration.

    Returns:
        The series in single precision, and its history.
    """
    images, ahead = parallel(lambda _: single_precision(start, copy=True), range(2))
    shrunk, total = np.empty_like(images), np.zeros(images.shape, images.dtype)
    shrink = Follower(images, seed)
    last_level = max(strength * noise, _FAINTEST_LEVEL * math.sqrt(energy(images) / images.size))
    first_level = max(first_level or _FIRST_LEVEL * last_level, last_level)
    wanted = iterations or iterations_for(first_level, last_level)
    levels, falling = _schedule(first_level, last_level, min(wanted, max_iterations or wanted))

    history: list[Step] = []
    looks = _looks(len(levels), math.prod(images.shape[-2:]))
    averaged = 0
    descend(ahead)
    for index, level in enumerate(levels):
        if prior:
            shrunk[...] = prior(ahead, level)
        else:
            if index in looks:
                shrink.look(images, looks[index])
            shrink(ahead, shrunk, level, coarse=index < min(_COARSE_SHARE * len(levels), _MOST_COARSE))
        averaged += index >= falling
        change = _extrapolate(images, shrunk, momentum, total, adds=averaged > 0) / max(averaged, 1)
        images, ahead, shrunk = shrunk, images, ahead
        done = index + 1 == len(levels) or (averaged > 0 and change < tolerance)
        if done:  # the last residual is that of the result
            np.multiply(total, 1 / averaged, out=ahead)
        history.append(Step(index + 1, descend(ahead), change))
        if callback:
            callback(history[-1], partial(np.divide, total, averaged) if averaged else images.copy)
        if done:
            break
    total *= 1 / averaged
    complete = len(levels) == wanted or history[-1].change < tolerance
    return Refined(total, tuple(history), "converged" if complete else "max_iterations")


def iterations_for(first: float, last: float) -> int:
    """How many iterations take a start that is off by the level `first` down to the level `last`."""
    halvings = math.log2(first / last) if first > last > 0 else 0
    wanted = round(_BASE_ITERATIONS + _ITERATIONS_FOR_EACH_HALVING * halvings)
    return min(max(wanted, _FEWEST_ITERATIONS), _MOST_ITERATIONS)


def _looks(iterations: int, pixels: int) -> dict[int, int]:
    """Before which iterations motion is estimated, and how many pixels each way are merged for it."""
    shares = _LOOKS.get(max((least for least in _LOOKS if least <= iterations), default=0), ())
    merged = (2, 2 if pixels > _LARGE_IMAGE else 1, 1)
    return {max(round(share * iterations), _EARLIEST_LOOK): own for share, own in zip(shares, merged)}


def _schedule(first: float, last: float, iterations: int) -> tuple[list[float], int]:
    """Each iteration's level, and how many of them come before the last level."""
    averaged = max(round(_AVERAGED_SHARE * (iterations - _UNSETTLED_ITERATIONS)), 1)
    falling = last * np.geomspace(first / last if last else 1, 1, iterations - averaged, endpoint=False)
    return [*falling.tolist(), *[last] * averaged], len(falling)


def _extrapolate(old: np.ndarray, new: np.ndarray, momentum: float, total: np.ndarray, adds: bool) -> float:
    """Turn `old` into new + momentum (new − old), and add `new` to `total` if asked. Returns ‖new − old‖ / ‖new‖."""
    old, new, total = (series.reshape(-1).view(np.float32) for series in (old, new, total))

    def task(piece: slice) -> np.ndarray:
        sums = registers(2)
        kernels().extrapolate(old[piece], new[piece], len(new[piece]), momentum, total[piece], adds, sums)
        return sums

    moved, size = np.sum(parallel(task, chunks(len(new), _NUMBERS_IN_A_TASK)), axis=(0, 2), dtype=float)
    return math.sqrt(moved / size) if size else 0.0
