"""The angles of spokes that were stored without them: the usual orders, and the one that the data bear out.

The first spoke runs along +x, and later ones turn towards +y. Data cannot tell that: any other start or sense of
rotation gives the same image, turned or mirrored.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from recon.frozen import frozen

_GOLDEN = (1 + math.sqrt(5)) / 2
_TINY_NUMBERS = range(2, 17)
"""N of the angles π / (φ + N − 1) (Wundrak and others, 2015). N = 1 is the golden angle itself."""
_MOST_TURNS = 9
_PROBED, _SIDE, _HARMONICS = 256, 12, 8
_CLEARLY_BETTER = 0.6
"""The best order must leave less than this share of what the usual one leaves unexplained."""
_SIMPLER = 1.05
"""An order that is listed earlier wins if it leaves at most this much more."""


@frozen
class Counts:
    """How the spokes of a scan may have been counted. All arrays have one whole number for each spoke."""

    running: dict[str, np.ndarray]
    """The ways to count through the scan, the likeliest first, by the words that describe them."""
    in_frame: np.ndarray
    frame: np.ndarray


@frozen
class Order:
    """Angles in radians, one for each spoke, and words for the user."""

    angles: np.ndarray
    words: str


def probed(count: int) -> np.ndarray:
    """Which of `count` spokes to judge by: the first ones, and some from all through the scan."""
    spread = np.random.default_rng(0).permutation(count)[: _PROBED // 2]
    return np.union1d(np.arange(min(count, _PROBED // 2)), spread)


def orders(name: str, counts: Counts) -> Iterator[Order]:
    """The candidates that go by `name`, the most usual first. `radial` has all."""
    if name in ("radial", "golden-angle"):
        yield from _golden([1], counts)
    if name in ("radial", "uniform"):
        yield from _uniform(counts)
    if name != "uniform":
        yield from _golden(_TINY_NUMBERS, counts)


def _golden(numbers: Iterable[int], counts: Counts) -> Iterator[Order]:
    ways = {**counts.running, "restarting in each frame": counts.in_frame}
    for number in numbers:
        half = math.pi / (_GOLDEN + number - 1)
        for step in (half, min(2 * half, 2 * math.pi - 2 * half))[: 2 - (number == 1)]:
            kind = "golden angle" if step > math.pi / 3 else "tiny golden angle"
            for way, count in ways.items():
                yield Order(step * count, f"{kind} of {math.degrees(step):.2f}°, {way}")


def _uniform(counts: Counts) -> Iterator[Order]:
    for way, count in {"in each frame": counts.in_frame, **counts.running}.items():
        spokes = int(count.max()) + 1
        for turns in range(
            1, 1 + (min(_MOST_TURNS, counts.frame.max() + 1) if count is counts.in_frame else 1)
        ):
            shares = (count + counts.frame % turns / turns) / spokes
            words = f"uniform, {spokes} spokes {way}" + f", interleaved over {turns} frames" * (turns > 1)
            yield Order(math.pi * shares, f"{words}, over 180°")
            yield Order(2 * math.pi * shares, f"{words}, over 360°")
            yield Order(math.pi * (shares + count % 2), f"{words}, over 180° in alternating directions")


def choose_order(name: str, counts: Counts, chosen: np.ndarray, centres: np.ndarray) -> Order | None:
    """The order in which the body's shadows change smoothly with the angle, if one stands out.

    `centres` (spoke, coil, sample) holds the samples around k = 0 of the `chosen` spokes, an odd number of each.
    """
    shadows = _shadows(centres)
    misfits = np.array([_misfit(order.angles[chosen], shadows) for order in orders("radial", counts)])
    candidates = list(orders(name, counts))
    own = (
        misfits
        if name == "radial"
        else np.array([_misfit(one.angles[chosen], shadows) for one in candidates])
    )
    if not own.min() < _CLEARLY_BETTER * np.median(misfits) or _CLEARLY_BETTER * own.min() > misfits.min():
        return None
    return candidates[int(np.argmax(own <= _SIMPLER * own.min()))]


def around_centre(samples: np.ndarray, centre: int) -> np.ndarray:
    """What `choose_order` needs of `samples` (..., sample). Zeros stand for what an asymmetric echo lacks."""
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(_SIDE, _SIDE)])
    return padded[..., centre : centre + 2 * _SIDE + 1]


def passes_centre(centres: np.ndarray) -> bool:
    """Whether these readouts have their echo about where it is said to be."""
    power = np.square(np.abs(centres / (np.abs(centres).max() or 1))).sum((0, 1))
    return bool(max(power[:2].max(), power[-2:].max()) < power.max() / 2)


def _shadows(centres: np.ndarray) -> np.ndarray:
    """(2 × spoke, feature): coarse projections of unit size, forwards and then backwards. Delays leave them alone."""
    window = np.hanning(centres.shape[-1] + 2)[1:-1]
    shadows = np.abs(np.fft.fftshift(np.fft.ifft(centres * window), -1))
    shadows /= np.linalg.norm(shadows, axis=(1, 2), keepdims=True) + 1e-300
    both = np.concatenate([shadows, shadows[..., ::-1]]).reshape(2 * len(shadows), -1)
    left, sizes, _ = np.linalg.svd(both - both.mean(0), full_matrices=False)
    return left[:, : 2 * _HARMONICS] * sizes[: 2 * _HARMONICS]


def _misfit(angles: np.ndarray, shadows: np.ndarray) -> float:
    """What a few harmonics of the angle leave of the `shadows`, for each value that they leave free."""
    harmonics = np.arange(1, min(_HARMONICS, max(len(angles) // 4, 1)) + 1)
    phases = np.concatenate([angles, angles + math.pi])[:, None] * harmonics
    waves = np.hstack([np.cos(phases), np.sin(phases), np.ones_like(phases[:, :1])])
    fitted, _, rank, _ = np.linalg.lstsq(waves, shadows, rcond=1e-6)
    return float(np.square(waves @ fitted - shadows).sum() / max(len(waves) - rank, 1))
