"""The work of a batch: inputs, options and sweeps, multiplied out into items."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import field
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import suggestion
from recon.options.batch import names_file
from recon.pipelines.batch.companions import absolute, files_named_in, stem_of
from recon.pipelines.batch.discovery import Found, Search

FORMATS = ("h5", "npy", "nii", "nii.gz", "mat", "cfl", "tif", "gif", "dicom", "html")
"""The suffixes of an item's outputs. `dicom` is a folder, and `html` the report."""
_MOST_ITEMS = 1_000_000


@frozen(kw_only=True)
class Source:
    """A file, folder or glob, with options of its own."""

    pattern: str
    name: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)


@frozen(kw_only=True)
class Plan:
    """What a command line or a recipe asks for. Paths in options are absolute."""

    sources: Sequence[Source]
    root: Path
    """The folder that patterns are relative to."""
    output: Path | None = None
    formats: tuple[str, ...] = ()
    time_limit: float | None = None
    """Seconds for each item."""
    options: Mapping[str, Any] = field(default_factory=dict)
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)


@frozen(kw_only=True)
class Item:
    """One reconstruction, and one row of the summary. It holds only JSON values, so it can travel."""

    input: str
    name: str = ""
    """Of its outputs; empty until it is assigned, unless a recipe gives it."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Those of `sweep` included."""
    sweep: Mapping[str, Any] = field(default_factory=dict)
    formats: Sequence[str] = ("h5",)
    problem: str = ""
    """Why it cannot run, if that shows before it is opened."""


def checked_formats(names: Sequence[str]) -> tuple[str, ...]:
    """`names`, each of which may be a list with commas, as members of `FORMATS`."""
    formats = tuple(name.strip().lower().lstrip(".") for text in names for name in re.split("[,;]", text))
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"unknown format {name!r}; {suggestion(name, list(FORMATS))}")
    return formats


def anchored(options: Mapping[str, Any], root: Path) -> dict[str, Any]:
    """`options` with their paths taken from `root`. One that starts with {folder} is absolute already."""
    return {
        name: str(root / Path(value).expanduser())
        if names_file(name, value, root) and not value.startswith("{folder}")
        else value
        for name, value in options.items()
    }


def plan_items(plan: Plan, output: Path) -> tuple[list[Item], list[Path]]:
    """The items, not yet named, and the files in folders that were left out as not being data."""
    given = (plan.options, plan.sweep, *(source.options for source in plan.sources))
    search = Search(plan.root, output, has_optics=any("optics" in options for options in given))
    inputs = _inputs(plan, search)
    formats = tuple(dict.fromkeys(("h5", *plan.formats)))
    if len(inputs) * math.prod(map(len, plan.sweep.values())) > _MOST_ITEMS:
        raise InputError(f"the batch has more than {_MOST_ITEMS:,} items; split it")
    variants = [dict(zip(plan.sweep, values)) for values in itertools.product(*plan.sweep.values())]
    items = [
        _item(found, source.name, {**plan.options, **source.options, **sweep}, sweep, formats)
        for found, source in inputs
        for sweep in variants
    ]
    serving = _serving(items, [found for found, _ in inputs])
    kept = [item for item in items if item.name or item.input not in serving]
    return kept, [path for path in search.ignored if str(path) not in serving]


def _inputs(plan: Plan, search: Search) -> list[tuple[Found, Source]]:
    """Each file once. A source with a name or options of its own takes the file from a plain one."""
    inputs: dict[tuple[Path, str], tuple[Found, Source]] = {}
    for source in plan.sources:
        matches = search.find(source.pattern)
        if source.name and len({found.path for found in matches}) > 1:
            raise InputError(f"the name {source.name!r} is for one file, and several match", source.pattern)
        for found in matches:
            if (
                source.name
                and (found.path, source.name) in inputs
                and inputs[found.path, source.name][1] is not source
            ):
                raise InputError(f"two items are named {source.name!r}; give each its own name")
            _, earlier = inputs.get((found.path, ""), (found, source))
            if not earlier.options and source.name:
                inputs.pop((found.path, ""), None)
            elif earlier.options and earlier is not source and not source.name:
                raise InputError("is in two [[item]] tables; give each a name", found.path)
            inputs[found.path, source.name] = found, source
    return list(inputs.values())


def _item(
    found: Found, name: str, options: Mapping[str, Any], sweep: Mapping[str, Any], formats: Sequence[str]
) -> Item:
    """Options that were given win over the files that lie beside the input."""
    merged: dict[str, Any] = {role: str(paths[0]) for role, paths in found.companions.items()}
    for key, value in options.items():
        if names_file(key, value):
            value = value.replace("{folder}", str(found.path.parent)).replace("{name}", stem_of(found.path))
            value = str(absolute(Path(value)))
        merged[key] = value
    if "roi" not in options and not {"reference", "undersample"} & merged.keys():
        merged.pop("roi", None)  # there are no scores for it to limit
    problem = found.problem
    for role, paths in found.companions.items():
        if len(paths) > 1 and role not in options:
            names = " and ".join(path.name for path in paths)
            problem = f"both {names} could be its {role}; keep one, or name it with the option `{role}`"
    return Item(
        input=str(found.path), name=name, options=merged, sweep=sweep, formats=formats, problem=problem
    )


def _serving(items: list[Item], inputs: list[Found]) -> set[str]:
    """The files that serve an item as its maps, mask, reference or optics, and so are no items themselves."""
    groups = (group for found in inputs for group in (found.parts, *found.companions.values()))
    paths = {str(path) for group in groups for path in group}
    for item in items:
        paths |= {value for key, value in item.options.items() if names_file(key, value)} - {item.input}
    for optics in {item.options["optics"] for item in items if "optics" in item.options}:
        paths |= set(map(str, files_named_in(Path(optics))))
    return paths | {f"{path.removesuffix('.hdr')}.cfl" for path in paths}
