"""Options of a batch, whose files may be of any kind: each file takes those that its kind has."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.options.base import Options, RunOptions, option, suggestion
from recon.options.mri import MriOptions
from recon.options.phaseless import PhaselessOptions
from recon.options.sketch import UnsketchOptions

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


def _unset(field: dataclasses.Field[Any]) -> tuple[str, Any, Any]:
    """`field` with the default `None`, so that what was given can be told from what was not."""
    kind = str if field.name == "method" else field.type
    help = _HELP.get(field.name, field.metadata["help"])
    return field.name, kind | None, option(None, **{**field.metadata, "help": help})  # type: ignore[operator]


AnyOptions: Any = dataclasses.make_dataclass(
    "AnyOptions", map(_unset, _FIELDS.values()), bases=(Options,), frozen=True, kw_only=True
)
"""The options of all kinds together."""


def checked_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as JSON values under their field names. Each must suit at least one kind."""
    given = AnyOptions.from_mapping(values).as_dict()
    for name, value in given.items():
        errors = []
        kinds = [kind for kind in OPTIONS_BY_KIND if name in _NAMES[kind]]
        for kind in kinds:
            try:
                options_for(kind, {name: value})
            except InputError as error:
                errors.append(error)
        if len(errors) == len(kinds):
            raise _unknown_method(value) if name == "method" else errors[0]
    return given


def options_for(kind: str, values: Mapping[str, Any]) -> RunOptions:
    """The options of `kind`, from those of `values` that it has."""
    return OPTIONS_BY_KIND[kind](**{name: value for name, value in values.items() if has_option(kind, name)})


def has_option(kind: str, name: str) -> bool:
    """Whether files of `kind` take the option `name`."""
    return name in _NAMES[kind]


def _unknown_method(word: str) -> InputError:
    choices = (own.__annotations__["method"].__args__ for own in OPTIONS_BY_KIND.values())
    return InputError(f"unknown method {word!r}; {suggestion(word, sorted(set().union(*choices)))}")
