"""A name for every item that is safe as a file name, unique, and the same in the next run."""

import dataclasses
import hashlib
import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.options.batch import PATH_OPTIONS
from recon.pipelines.batch.companions import stem_of, suffix_of
from recon.pipelines.batch.plan import Item

_UNSAFE = re.compile(r"[/\\\x00-\x1f\x7f\ud800-\udfff]|^\.")
_LONGEST = 180  # bytes; leaves room for a label, a suffix and `.part` within the usual 255
_RESERVED = ("index",)


def check_name(name: str) -> str:
    """`name`, if it can stand as it is inside the output folder."""
    if not name or _safe(name) != name or ":" in name or folded(name) in _RESERVED:
        raise InputError(f"{name!r} cannot name a result; use a short, plain file name with no folder in it")
    return name


def folded(name: str) -> str:
    """Equal for names that some file system takes for the same."""
    return unicodedata.normalize("NFC", name).casefold()


def name_items(
    items: list[Item], earlier: Mapping[str, Item], occupied: Callable[[str, Item], bool]
) -> list[Item]:
    """Name each item after its file, with as many of its folders as it takes to tell it from the others.

    `earlier` holds the items of former runs by name; `occupied` says if a name would cost a foreign file.
    """
    given = [_safe(item.name + _variant(item.sweep)) if item.name else "" for item in items]
    for name, count in Counter(folded(name) for name in given if name).items():
        if count > 1:
            raise InputError(f"two items are named {name!r}; give each its own name")
    recipe_names = {folded(name) for name in given}
    former = {_identity(item): name for name, item in earlier.items() if folded(name) not in recipe_names}
    taken = {*_RESERVED, *recipe_names}
    taken |= {folded(name) for name, item in earlier.items() if os.path.lexists(item.input)}
    wanted = Counter(folded(name) for item in items if not item.name for name in set(_candidates(item)))
    named = []
    for item, name in zip(items, given):
        free = (one for one in _candidates(item) if wanted[folded(one)] == 1 and folded(one) not in taken)
        name = name or former.get(_identity(item)) or next(one for one in free if not occupied(one, item))
        taken.add(folded(name))
        named.append(dataclasses.replace(item, name=name))
    return named


def _candidates(item: Item) -> list[str]:
    """From short to long: scan, day1_scan, anna_day1_scan, ..., then scan_npy and so on, then a digest."""
    path = Path(item.input)
    stem, folders = stem_of(path), path.parts[1:-1]
    stems = (stem, stem + suffix_of(path).replace(".", "_"))
    names = ["_".join((*folders[start:], one)) for one in stems for start in range(len(folders), -1, -1)]
    variant = _variant(item.sweep)
    return [_safe(name + variant) for name in (*names, f"{stem}_{_digest(_identity(item))}")]


def _variant(sweep: Mapping[str, Any]) -> str:
    values = {key: Path(value).name if key in PATH_OPTIONS else value for key, value in sweep.items()}
    return "".join(f"_{key}-" + re.sub(r"[^\w.+]+", "-", str(value)) for key, value in values.items())


def _identity(item: Item) -> str:
    return json.dumps([item.input, item.sweep], sort_keys=True)


def _safe(name: str) -> str:
    encoded = _UNSAFE.sub("_", name).encode()
    if len(encoded) <= _LONGEST:
        return encoded.decode()
    return f"{encoded[: _LONGEST - 11].decode(errors='ignore')}_{_digest(encoded.decode())}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]
