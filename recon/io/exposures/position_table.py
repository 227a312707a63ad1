"""Tables of LED or scan positions, as spreadsheets, stage controllers and `savetxt` write them."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.errors import InputError, warn
from recon.io.exposures.units import LENGTHS, unit_name
from recon.io.text import read_text

_ROLES = {
    "y": {"y", "row", "rows", "vertical", "ver"},
    "x": {"x", "col", "cols", "column", "columns", "horizontal", "hor"},
    "frame": {"frame"},
}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NAME_THEM = 'name them in the optics file, as in columns = ["index", "x", "y"]'


@dataclass(frozen=True)
class PositionTable:
    """The columns that matter, in the order of the file's lines."""

    positions: np.ndarray
    """(point, 2) as (row, column), in `unit`."""
    unit: str | None
    """What the header says: a key of `LENGTHS`, or `pixels`."""
    frame: np.ndarray | None
    labels: list[list[str]]
    """The other columns, among which there may be the exposures' file names."""


@dataclass(frozen=True)
class _Line:
    number: int
    cells: list[str]
    comment: bool

    @property
    def is_data(self) -> bool:
        return not self.comment and sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells) >= 2


def read_position_table(path: Path, columns: tuple[str, ...] | None = None) -> PositionTable:
    """Read the table. `columns` stands in for a header that is absent or unclear."""
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")
    lines = max((_split(text, separator) for separator in _SEPARATORS), key=_tidiness)
    if not any(line.is_data for line in lines):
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
    times = None if frame is None else _numbers(rows, [frame], path)[:, 0]
    return PositionTable(
        positions=_numbers(rows, [y, x], path),
        unit=next(iter(units), None),
        frame=None if times is None or len(set(times)) == len(times) else times,  # that one counts exposures
        labels=[[row.cells[index] for row in rows] for index in range(len(names)) if index not in (y, x)],
    )


def _split(text: str, separator: str) -> list[_Line]:
    """The lines that are not empty, without the empty cells at their ends."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        comment = re.match(r'\s*"?(#|%|//)+', line)
        line = line[comment.end() :] if comment else re.sub(r"\s#.*", "", line)
        if separator == " ":
            line = re.sub(r"\s+(?=[(\[])", "", " ".join(line.split()))  # "x (mm)" is one name
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:  # a cell too long to be a number
            cells = [line[:40]]
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append(_Line(number, cells, bool(comment)))
    return lines


def _tidiness(lines: list[_Line]) -> tuple[int, int]:
    """The right separator gives the most lines of data, and leaves the fewest cells that are no numbers."""
    data = [line for line in lines if line.is_data]
    return len(data), -sum(not _NUMBER.fullmatch(cell) for line in data for cell in line.cells)


def _header_and_rows(lines: list[_Line], path: Path) -> tuple[list[str], list[_Line]]:
    """Titles may come before the header, and comments anywhere; any other line must be a full row."""
    first = next(index for index, line in enumerate(lines) if line.is_data)
    headers = (index for index, line in enumerate(lines) if _names_both(line.cells))
    named = next((index for index in headers if index < first or not lines[index].comment), None)
    if named is None:
        above = lines[first - 1] if first else None
        fits = above and not above.comment and len(above.cells) == len(lines[first].cells)
        header, body = (above.cells if above and fits else []), lines[first:]
    else:
        header, body = lines[named].cells, lines[named + 1 :]
    rows = [line for line in body if not line.comment and line.cells != header]
    if rows and len(rows[0].cells) == len(header) and all(map(_unit, rows[0].cells[-2:])):  # a line of units
        header = [f"{name} {unit}" for name, unit in zip(header, rows.pop(0).cells)]
    if not rows:
        raise InputError("holds no positions below its header", path)
    width = len(header) if named is not None and not lines[named].comment else len(rows[0].cells)
    for row in rows:
        if len(row.cells) > width or len(row.cells) < 2:
            found = f"line {row.number} has {len(row.cells)} values where {width} are expected"
            raise InputError(f"{found}; mend it, or start it with # to leave it out", path)
        row.cells.extend([""] * (width - len(row.cells)))
    return header, rows


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _has_role(name: str, role: str) -> bool:
    words = {re.sub("^(pos|led|scan|stage|sam)|(pos|position)$", "", word) for word in _words(name)}
    return bool(words & _ROLES[role])


def _names_both(cells: list[str]) -> bool:
    """Whether this is a header with x and y, and not a sentence that mentions them."""
    roles = [{role for role in "xy" if _has_role(cell, role)} for cell in cells]
    return {"x"} in roles and {"y"} in roles


def _find(role: str, names: list[str], path: Path) -> int | None:
    found = [index for index, name in enumerate(names) if _has_role(name, role)]
    found = [index for index in found if role in _words(names[index])] or found
    if len(found) > 1:
        raise InputError(
            f"both {names[found[0]]!r} and {names[found[1]]!r} could be {role}; {_NAME_THEM}", path
        )
    return found[0] if found else None


def _unit(name: str) -> str | None:
    return next((unit for unit in map(unit_name, _words(name)) if unit in (*LENGTHS, "pixels")), None)


def _unnamed_columns(rows: list[_Line], path: Path) -> list[str]:
    if len(rows[0].cells) != 2:
        raise InputError(f"has {len(rows[0].cells)} columns and no header; {_NAME_THEM}", path)
    warn(f'{path} has no header and is read as (y, x); if x comes first, set columns = ["x", "y"]')
    return ["y", "x"]


def _numbers(rows: list[_Line], columns: list[int], path: Path) -> np.ndarray:
    """(row, column). The decimal sign is a point or a comma, and the same throughout."""
    pointed = any("." in row.cells[column] for row in rows for column in columns)

    def number(row: _Line, cell: str) -> float:
        if _NUMBER.fullmatch(cell) and not (pointed and "," in cell):
            value = float(cell.lower().replace(",", ".").replace("d", "e"))
            if math.isfinite(value):
                return value
        raise InputError(f"line {row.number} has {cell!r:.40} where a plain number is expected", path)

    return np.array([[number(row, row.cells[column]) for column in columns] for row in rows])
