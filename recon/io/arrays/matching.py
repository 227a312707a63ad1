"""Find the axes of an array that accompanies another: maps, a mask, a trajectory, a reference."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations

from recon.frozen import frozen
from recon.io.arrays.axes import MATLAB_ORDER, ORDER, Names, axis_sizes, padded_axes, spread_names
from recon.io.arrays.stored import StoredArray

Sizes = Mapping[str, Collection[int] | None]
"""The sizes that each axis may have; `None` allows any. An axis that is not listed must have size 1."""

_LIKELIEST_FIRST = ("x", "y", "z", "time", "coil", "slice")


@frozen
class Rule:
    """How the k-space was turned. What accompanies it is turned in the same way."""

    names: Names
    column_major: bool
    overrides_file: bool = False
    """Whether --axes replaced names that the k-space file states. It then does so for its like, too."""


def match_axes(stored: StoredArray, sizes: Sizes, rule: Rule | None = None) -> Names | None:
    """The first naming of the axes that gives them the wanted `sizes`, or `None`."""
    return next((names for names in _namings(stored, rule) if _fits(stored, names, sizes)), None)


def _namings(stored: StoredArray, rule: Rule | None) -> Iterator[Names]:
    """What the file states; else the k-space's order and the format's own, the nearer of them first."""
    alike = rule is not None and rule.column_major == stored.column_major
    if stored.axes is not None:
        if rule and alike and rule.overrides_file:
            yield from _selections(stored, rule.names)
        yield padded_axes(stored)
        return
    own = (
        [MATLAB_ORDER, ORDER[::-1], ("x", "y", "z", "coil", "slice", "time")]
        if stored.column_major
        else [ORDER]
    )
    theirs = [rule.names] if rule else []
    for order in theirs + own if alike else own + theirs:
        yield from _selections(stored, order)


def _selections(stored: StoredArray, order: Names) -> Iterator[Names]:
    """Every way to name all axes, or else the long ones, in this order."""
    order = tuple(name for name in order if name in ORDER)
    for count in (len(stored.shape), sum(size > 1 for size in stored.shape)):
        for names in sorted(
            combinations(order, count), key=lambda one: sorted(map(_LIKELIEST_FIRST.index, one))
        ):
            yield spread_names(stored, names) or ()


def _fits(stored: StoredArray, names: Names, sizes: Sizes) -> bool:
    long_names = [name for name, size in zip(names, stored.shape) if size > 1]
    if len(set(long_names)) < len(long_names):
        return False
    allowed = {name: (sizes.get(name, (1,)), size) for name, size in axis_sizes(stored, names).items()}
    return all(choices is None or size in choices for choices, size in allowed.values())
