"""Options of a batch, whose files may be of any kind: each file takes those that its kind has."""

import dataclasses
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import Options, RunOptions, alternatives, option, suggestion
from recon.options.mri import MriOptions
from recon.options.phaseless import PhaselessOptions
from recon.options.sketch import UnsketchOptions
from recon.options.trajectory import SPOKE_ORDERS

OPTIONS_BY_KIND: dict[str, type[RunOptions]] = {
    "mri": MriOptions,
    "phaseless": PhaselessOptions,
    "sketch": UnsketchOptions,
}
_NAMES = {kind: {field.name for field in dataclasses.fields(own)} for kind, own in OPTIONS_BY_KIND.items()}
_FIELDS = {
    field.name: field for own in reversed(OPTIONS_BY_KIND.values()) for field in dataclasses.fields(own)
}
PATH_OPTIONS = frozenset(name for name, field in _FIELDS.items() if field.type == Path | None)
_HELP = {
    "method": "How to reconstruct; see the help of `mri`, `phaseless` and `unsketch`.",
    "threads": "Threads for each job. Default: the jobs share the cores.",
}


def _any_options() -> Any:
    """Each field has the default `None`, so that what was given can be told from what was not."""
    kinds = {name: (str if name == "method" else field.type) | None for name, field in _FIELDS.items()}  # type: ignore[operator]
    unset = {
        name: option(None, **{**field.metadata, "help": _HELP.get(name, field.metadata["help"])})
        for name, field in _FIELDS.items()
    }
    members = {"__annotations__": kinds, "__module__": __name__, **unset}
    return frozen(kw_only=True)(type("AnyOptions", (Options,), members))


AnyOptions = _any_options()
"""The options of all kinds together."""


def checked_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as JSON values under their field names, each of the right type."""
    given = AnyOptions.from_mapping(values).as_dict()
    if "method" in given and given["method"] not in (methods := choices_of("method")):
        raise InputError(f"unknown method {given['method']!r}; {suggestion(given['method'], methods)}")
    return given


def check_together(values: Mapping[str, Any]) -> None:
    """Refuse an item's options if one of them suits no kind. One may need another, so they are tried together."""
    errors = {}
    for kind in OPTIONS_BY_KIND:
        try:
            options_for(kind, {name: value for name, value in values.items() if name != "method"})
        except InputError as error:
            errors[kind] = error
    for name in values:
        kinds = [kind for kind in OPTIONS_BY_KIND if has_option(kind, name)]
        if all(kind in errors for kind in kinds):
            raise errors[kinds[0]]


def options_for(kind: str, values: Mapping[str, Any]) -> RunOptions:
    """The options of `kind`, from those of `values` that it has."""
    return OPTIONS_BY_KIND[kind](**{name: value for name, value in values.items() if has_option(kind, name)})


def names_file(name: str, value: Any, root: Path = Path()) -> bool:
    """Whether this value of the option `name` is a path. A trajectory may be an order of spokes instead."""
    is_order = name == "trajectory" and value in SPOKE_ORDERS and not (root / value).is_file()
    return name in PATH_OPTIONS and not is_order


def has_option(kind: str, name: str) -> bool:
    """Whether files of `kind` take the option `name`."""
    return name in _NAMES[kind]


def choices_of(name: str) -> list[str]:
    """The words that the option `name` takes in any kind; none if its value is free."""
    fields = (
        field for own in OPTIONS_BY_KIND.values() for field in dataclasses.fields(own) if field.name == name
    )
    kinds = (kind for field in fields for kind in alternatives(field.type))
    return sorted({choice for kind in kinds for choice in typing.get_args(kind)})
