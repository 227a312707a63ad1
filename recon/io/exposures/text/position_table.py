"""Tables of LED or scan positions: which column is which, and in what unit."""

import re
from pathlib import Path

import numpy as np

from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.io.exposures.text.table_cells import Line, is_number, read_columns, read_lines
from recon.io.exposures.text.units import LENGTHS, TIMES, unit_name

_ROLES = {
    "y": {"y", "row", "rows", "vertical", "ver"},
    "x": {"x", "col", "cols", "column", "columns", "horizontal", "hor"},
    "frame": {"frame"},
}
_TITLES = {
    "exposure_time": "(exposure|exp|integration|dwell|count) ?(times?|duration)|t ?exp|dwell|shutter time",
    "flux": "(incident )?flux|i ?0|monitor( counts)?",
    "weight": "(led )?weight",
    "picture": "(file ?(name)?|image|picture|page|pattern|exposure)( (index|number|no|id|name))?",
}
"""Whole titles, without their units. A column called `time` is a clock's, and is not among them."""
_NAME_THEM = 'name them in the optics file, as in columns = ["index", "x", "y"]'


@frozen
class PositionTable:
    """The columns that matter, in the order of the file's lines."""

    positions: np.ndarray
    """(point, 2) as (row, column), in `unit`."""
    unit: str | None
    """What the header or the cells say: a key of `LENGTHS`, or `pixels`."""
    strange_unit: str | None
    """What stands in brackets after x or y, if it is no known unit."""
    frame: np.ndarray | None
    doses: dict[str, np.ndarray]
    """The columns `exposure_time` and `flux`, where there are such."""
    weight: np.ndarray | None
    """How brightly each line's LED shone."""
    picture: list[str] | None
    """The name or number of the exposure that each line belongs to."""
    labels: list[list[str]]
    """All other columns, among which there may be the exposures' file names."""


def read_position_table(path: Path, columns: tuple[str, ...] | None = None) -> PositionTable:
    """Read the table. `columns` stands in for a header that is absent or unclear."""
    lines = read_lines(path, _names_both)
    if not any(line.numbers >= 2 for line in lines):
        raise InputError("holds no positions; each line needs two numbers", path)
    header, rows = _header_and_rows(lines, path)
    names = list(columns or header or _unnamed_columns(rows, path))
    if len(names) != len(rows[0].cells):
        counts = f"has {len(rows[0].cells)} columns, but {len(names)} names ({', '.join(names)})"
        raise InputError(f"{counts}; {_NAME_THEM}", path)
    y, x, frame = (_find(role, names, path) for role in _ROLES)
    if y is None or x is None:
        raise InputError(f"has no x and y among its columns ({', '.join(names)}); {_NAME_THEM}", path)
    titles = header if len(header) == len(names) else names
    units = {_unit(names[index]) or _unit(titles[index]) for index in (y, x)} - {None}
    if len(units) > 1:
        raise InputError("gives x and y in different units; convert one of them", path)
    positions, unit = read_columns(rows, [y, x], path, next(iter(units), None))
    if unit in TIMES:
        raise InputError(f"gives x and y in {unit}, which is no length; {_NAME_THEM}", path)
    others = _other_columns(names, rows, path)
    numbers = {
        role: read_columns(rows, [index], path, _time_unit(titles[index]))[0][:, 0]
        for role, index in (others | {"frame": frame}).items()
        if index is not None and role != "picture"
    }
    strange = re.search(r"[(\[]\s*([^\d)\]]+)[)\]]", f"{titles[x]} {titles[y]}")
    times = numbers.pop("frame", None)
    return PositionTable(
        positions=positions,
        unit=unit,
        strange_unit=strange[1] if strange and not unit else None,
        frame=None if times is None or len(set(times)) == len(times) else times,  # that one counts exposures
        weight=numbers.pop("weight", None),
        doses=numbers,
        picture=[row.cells[others["picture"]] for row in rows] if "picture" in others else None,
        labels=[[row.cells[index] for row in rows] for index in range(len(names)) if index not in (y, x)],
    )


def read_series_table(path: Path, role: str) -> np.ndarray:
    """One number for each exposure: a table's only column or row, or its column that is titled as `role`."""

    def titled(cells: list[str]) -> list[int]:
        return [index for index, cell in enumerate(cells) if _has_title(cell, role)]

    lines = read_lines(path, lambda cells: bool(titled(cells)), numbers=1)
    header = next((line for line in lines if titled(line.cells)), None)
    first = header.number + 1 if header else next((line.number for line in lines if line.numbers), np.inf)
    rows = [line for line in lines if line.number >= first and not line.comment and not line.is_summary]
    rows = rows[1:] if rows and _is_line_of_units(rows[0]) else rows
    if not rows:
        raise InputError(f"holds no numbers for {role}", path)
    width = max(len(line.cells) for line in (*rows, header or rows[0]))
    if not header and width > 1 and len(rows) > 1:
        raise InputError(f"has {width} columns, and none is called {role}; give that one this title", path)
    columns = titled(header.cells)[:1] if header else list(range(width))
    unit = _time_unit(header.cells[columns[0]]) if header else None
    return read_columns(_filled(rows, width), columns, path, unit)[0].ravel()


def _header_and_rows(lines: list[Line], path: Path) -> tuple[list[str], list[Line]]:
    """Titles may come before the header, and comments and totals anywhere; any other line must be a full row."""
    first = next(index for index, line in enumerate(lines) if line.numbers >= 2)
    headers = (index for index, line in enumerate(lines) if _names_both(line.cells))
    named = next((index for index in headers if index < first or not lines[index].comment), None)
    if named is None:
        above = lines[first - 1] if first else None
        fits = above and not above.comment and len(above.cells) == len(lines[first].cells)
        header, body = (above.cells if above and fits else []), lines[first:]
    else:
        header, body = lines[named].cells, lines[named + 1 :]
    rows = [line for line in body if not line.comment and line.cells != header and not line.is_summary]
    if rows and len(rows[0].cells) <= len(header) and _is_line_of_units(rows[0]):
        units = [unit.strip("()[] -") for unit in _filled([rows.pop(0)], len(header))[0].cells]
        header = [f"{name} ({unit})" if unit else name for name, unit in zip(header, units)]
    while rows and len(rows[-1].cells) == 1 and len(re.findall(r"[^\W\d]{3,}", rows[-1].cells[0])) > 1:
        rows.pop()  # a sentence below the table
    if not rows:
        raise InputError("holds no positions below its header", path)
    width = len(header) if named is not None and not lines[named].comment else len(rows[0].cells)
    for row in rows:
        if len(row.cells) > width or len(row.cells) < 2:
            found = f"line {row.number} has {len(row.cells)} values where {width} are expected"
            raise InputError(f"{found}; mend it, or start it with # to leave it out", path)
    return header, _filled(rows, width)


def _filled(rows: list[Line], width: int) -> list[Line]:
    return [Line(row.number, row.cells + [""] * (width - len(row.cells)), row.comment) for row in rows]


def _is_line_of_units(line: Line) -> bool:
    bracketed = (f"({cell.strip('()[] ')})" for cell in line.cells)
    return not line.numbers and any(_unit(cell) or _time_unit(cell) for cell in bracketed)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _has_role(name: str, role: str) -> bool:
    words = {re.sub("^(pos|led|scan|stage|sam)|(pos|position)$", "", word) for word in _words(name)}
    return bool(words & _ROLES[role]) and not (role == "frame" and words & {"time", "rate"})


def _has_title(name: str, role: str) -> bool:
    bare = re.sub(r"[(\[/].*", "", re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).lower()
    words = [word for word in re.findall(r"[^\W_]+", bare) if word != "in" and unit_name(word) not in TIMES]
    if words in (["exposure"], ["exp"]) and _time_unit(name):
        return role == "exposure_time"
    return bool(re.fullmatch(_TITLES[role], " ".join(words)))


def _names_both(cells: list[str]) -> bool:
    """Whether this is a header with x and y, and not a sentence that mentions them."""
    roles = [{role for role in "xy" if _has_role(cell, role)} for cell in cells]
    return {"x"} in roles and {"y"} in roles and all(len(_words(cell)) < 7 for cell in cells)


def _find(role: str, names: list[str], path: Path) -> int | None:
    found = [index for index, name in enumerate(names) if _has_role(name, role)]
    found = [index for index in found if role in _words(names[index])] or found
    return _only(found, role, names, path)


def _only(found: list[int], role: str, names: list[str], path: Path) -> int | None:
    if len(found) > 1:
        raise InputError(
            f"both {names[found[0]]!r} and {names[found[1]]!r} could be {role}; {_NAME_THEM}", path
        )
    return found[0] if found else None


def _other_columns(names: list[str], rows: list[Line], path: Path) -> dict[str, int]:
    """By role. A column that is just called `exposure` holds times, unless it counts the exposures."""
    found = {role: [i for i, name in enumerate(names) if _has_title(name, role)] for role in _TITLES}
    for index in [index for index in found["picture"] if _words(names[index]) == ["exposure"]]:
        cells = [row.cells[index] for row in rows]
        counted = sorted({int(cell) for cell in cells}) if all(map(str.isdecimal, cells)) else []
        if all(map(is_number, cells)) and not (counted and counted[-1] - counted[0] < len(counted)):
            found["picture"].remove(index)
            found["exposure_time"] = found["exposure_time"] or [index]
    found["picture"] = found["picture"][:1]
    chosen = {role: _only(indices, role, names, path) for role, indices in found.items()}
    return {role: column for role, column in chosen.items() if column is not None}


def _unit(name: str) -> str | None:
    """A length or `pixels`. Of the words, `in` and `a` are units only at the end or in brackets."""
    last = re.search(r'(?i)[(\[_/ ]\s*(in\.?|"|å)\s*[)\]]?\s*$', name)
    words = [word for word in _words(name) if word not in ("in", "a")] + ([last[1]] if last else [])
    return next((unit for unit in map(unit_name, words) if unit in (*LENGTHS, "pixels")), None)


def _time_unit(name: str) -> str | None:
    return next((unit for unit in map(unit_name, _words(name)) if unit in TIMES), None)


def _unnamed_columns(rows: list[Line], path: Path) -> list[str]:
    if len(rows[0].cells) != 2:
        raise InputError(f"has {len(rows[0].cells)} columns and no header; {_NAME_THEM}", path)
    warn(f'{path} has no header and is read as (y, x); if x comes first, set columns = ["x", "y"]')
    return ["y", "x"]
