"""How an option is declared and checked, and the options that every reconstruction has."""

import dataclasses
import math
import numbers
import os
import types
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from recon.errors import InputError, warn
from recon.frozen import frozen

_KINDS: dict[type, tuple[Any, str]] = {
    bool: (bool, "true or false"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
    Path: ((str, os.PathLike), "a path"),
}


def option(
    default: Any,
    help: str,
    *,
    minimum: float | None = None,
    metavar: str | None = None,
    group: str | None = None,
    methods: tuple[str, ...] | None = None,
    needs: str | None = None,
) -> Any:
    """Declare a field of an `Options` class: a bool, int, float, str, Path or Literal, perhaps `| None`.

    `group` is its heading in `--help`; by default, that of its class. `methods` are those that use it, if not
    all do, and `needs` is another option without which it does nothing. `Options.unused` goes by these two.
    """
    metadata = {"minimum": minimum, "metavar": metavar, "group": group, "methods": methods, "needs": needs}
    return dataclasses.field(default=default, metadata={"help": help, **metadata})


def takes_list(field: dataclasses.Field[Any]) -> bool:
    """Whether the option's text is a list with commas, which Python and recipes may give as a list."""
    metavar = field.metadata["metavar"] or ""
    return metavar == "NAMES" or metavar.endswith(",...")


def alternatives(kind: Any) -> tuple[Any, ...]:
    """The types in a union, or the one type."""
    return typing.get_args(kind) if typing.get_origin(kind) in (types.UnionType, typing.Union) else (kind,)


def flag(name: str) -> str:
    """How the command line spells the option `name`."""
    return "--" + name.replace("_", "-")


@frozen(kw_only=True)
class Options:
    """A set of options. Field `spokes_per_frame` is the flag `--spokes-per-frame` and the same recipe key.

    `class Gating(Options, group="Gating")` puts the options that the class declares under that heading.
    """

    def __init_subclass__(cls, group: str | None = None) -> None:
        for field in vars(cls).values():
            if isinstance(field, dataclasses.Field) and not field.metadata["group"]:
                field.metadata = types.MappingProxyType({**field.metadata, "group": group})

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if takes_list(field) and isinstance(value, Iterable) and not isinstance(value, str):
                value = ",".join(map(str, value))
            value = _checked(field.name, value, field.type, field.metadata["minimum"])
            object.__setattr__(self, field.name, value)

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        """Build from keywords or recipe keys; an unknown one is an error that suggests the nearest."""
        known = [field.name for field in dataclasses.fields(cls)]
        values = {key.replace("-", "_"): value for key, value in values.items()}
        for key in values:
            if key not in known:
                raise InputError(f"unknown option {key!r}; {suggestion(key, known)}")
        return cls(**values)

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in values if value != field.default}

    def as_dict(self) -> dict[str, Any]:
        """The options that differ from their defaults, as JSON values."""
        return {
            name: str(value) if isinstance(value, Path) else value for name, value in self.changed().items()
        }

    def unused(self) -> dict[str, str]:
        """For each option that is set and will have no effect, a warning that says why."""
        fields, found = {field.name: field for field in dataclasses.fields(self)}, {}
        for name in self.changed():
            methods, needs = fields[name].metadata["methods"], fields[name].metadata["needs"]
            method = getattr(self, "method", None)
            if methods and method and method not in methods:
                users = [one for one in typing.get_args(fields["method"].type) if one in methods]
                found[name] = (
                    f"{flag(name)} has no effect on the method {method}; it is for {', '.join(users)}"
                )
            elif needs and needs not in self.changed():
                found[name] = f"{flag(name)} has no effect without {flag(needs)}"
        return found

    def warn_of_unused(self) -> None:
        """Issue the warnings of `unused`."""
        for message in self.unused().values():
            warn(message)


@frozen(kw_only=True)
class RunOptions(Options):
    """What MRI, phaseless and sketch reconstructions have in common."""

    rank: int | None = option(
        None,
        "Rank of the shared subspace. Default: from the data.",
        minimum=1,
        group="Method",
        methods=("default", "altgdmin", "altgdmin-lrpr", "procrustes-flow"),
    )
    strength: float = option(
        1.0,
        "Scale the automatic regularisation: above 1 is smoother.",
        minimum=0,
        group="Method",
        methods=("default", "sense", "l+s"),
    )
    reference: Path | None = option(None, "Score the result against this file.", group="Scores")
    roi: Path | None = option(None, "Score only where this image is non-zero.", group="Scores")
    threads: int | None = option(None, "Threads to use. Default: all cores.", minimum=1)
    seed: int = option(0, "Seed of every random choice.", minimum=0)


def suggestion(word: str, known: list[str]) -> str:
    """The end of an error message about an unknown `word`."""
    import difflib

    nearest = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"


def _checked(name: str, value: Any, kind: Any, minimum: float | None) -> Any:
    kind, *or_none = alternatives(kind)
    if or_none and value is None:
        return None
    if typing.get_origin(kind) is Literal:
        choices = list(typing.get_args(kind))
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"unknown {name} {value!r}; {suggestion(str(value), choices)}")
        return value
    accepted, description = _KINDS[kind]
    if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
        raise InputError(f"{name} must be {description}, not {value!r:.60}")
    if kind is float and not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}")
    if minimum is not None and value < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, not {value}")
    return value if kind is Path and isinstance(value, Path) else kind(value)
