"""Tables of text as spreadsheets, stage controllers and `savetxt` write them: from lines to cells to numbers."""

import csv
import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.exposures.text.numbers import decimal_sign, plain_text, reads_either_way, to_float
from recon.io.exposures.text.units import LENGTHS, QUANTITY, TIMES, unit_name
from recon.io.text import read_text

UNITS = {**LENGTHS, **TIMES, "pixels": 1.0}
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SUMMARY = re.compile(
    r"(?i)((grand|sub)[- ]?)?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|count)\b[^\d.]*"
)
_RULE = re.compile(r"[-=_+:|,;\s]{3,}|\s*```\w*\s*")
_REMARK = r"#(?!DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!|#{3,}[,;\t])"
"""A spreadsheet's errors start like a comment, and must not make their line vanish."""


@frozen
class Line:
    number: int
    cells: list[str]
    comment: bool

    @property
    def numbers(self) -> int:
        """How many cells hold a number."""
        return 0 if self.comment else sum(map(is_number, self.cells))

    @property
    def is_summary(self) -> bool:
        """Whether its first filled cell calls it a total, a mean or the like."""
        return bool(_SUMMARY.fullmatch(next(filter(None, self.cells))))


def is_number(cell: str) -> bool:
    """With or without a unit."""
    match = QUANTITY.fullmatch(cell)
    return match is not None and (not match[2] or unit_name(match[2]) in UNITS)


def read_lines(path: Path, is_header: Callable[[list[str]], bool], numbers: int = 2) -> list[Line]:
    """The lines that are not empty, split so that most of them have so many `numbers`."""
    text = plain_text(read_text(path))

    def tidiness(lines: list[Line]) -> tuple[int, int, int]:
        data = [line for line in lines if line.numbers >= numbers]
        headed = any(is_header(line.cells) for line in lines)
        return bool(data) and headed, len(data), -sum(len(line.cells) - line.numbers for line in data)

    return max((_split(text, separator) for separator in _SEPARATORS), key=tidiness)


def _split(text: str, separator: str) -> list[Line]:
    """Without the empty cells at each line's end."""
    lines = []
    for number, line in enumerate(_records(text), 1):
        comment = re.match(rf'\s*"?({_REMARK}|%|//)+', line)
        line = line[comment.end() :] if comment else re.sub(rf"\s{_REMARK}.*", "", line)
        if separator == " ":
            line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", " ".join(line.split()))  # "x (mm)" is one name
            line = re.sub(r"(?<=\d) ([^\W\d]+)(?= |$)", _join_unit, line)
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:  # a cell too long to be a number
            cells = [line[:40]]
        cells = [re.sub(r'^="(.*)"$', r"\1", cell.strip().strip("'")) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _RULE.fullmatch(line):
            lines.append(Line(number, cells, bool(comment)))
    return lines


def _records(text: str) -> list[str]:
    """The lines. One that a break inside a quoted cell has cut is joined, and leaves empty ones behind."""
    quoted = re.compile(r'(?:^|(?<=[,;\t]))"(?:[^"]|"")*+"(?=[,;\t]|$)', re.MULTILINE)
    joined = quoted.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    return [
        part for line in joined.split("\n") for part in (line.replace("\0", " "), *[""] * line.count("\0"))
    ]


def _join_unit(match: re.Match[str]) -> str:
    return match[1] if unit_name(match[1]) in UNITS else match[0]


def read_columns(
    rows: list[Line], columns: list[int], path: Path, unit: str | None = None
) -> tuple[np.ndarray, str | None]:
    """(row, column), and their unit: `unit`, or else the first that a cell has."""
    cells = [(row, row.cells[column]) for row in rows for column in columns]
    for row, cell in cells:
        if not is_number(cell):
            raise _refusal(row, cell, "where a plain number is expected", path)
    numbers, written = zip(*(QUANTITY.findall(cell)[0] for _, cell in cells))
    decimal = _decimal_sign(numbers, cells, path)
    units = [unit_name(name) if name else unit for name in written]
    unit = unit or next(filter(None, units), None)
    values = []
    for (row, cell), number, own in zip(cells, numbers, units):
        value = to_float(number, decimal)
        if not math.isfinite(value):
            raise _refusal(row, cell, "where a plain number is expected", path)
        if own != unit and value:
            if not any(own in kind and unit in kind for kind in (LENGTHS, TIMES)):
                raise _refusal(row, cell, f"among values in {unit}; give all the same unit", path)
            value *= UNITS[str(own)] / UNITS[str(unit)]
        values.append(value)
    return np.reshape(values, (len(rows), len(columns))), unit


def _decimal_sign(numbers: tuple[str, ...], cells: list[tuple[Line, str]], path: Path) -> str:
    """A point or a comma, and the same throughout. A number that could be read in two ways is refused."""
    signs = [decimal_sign(number) for number in numbers]
    open_cases = [index for index, number in enumerate(numbers) if reads_either_way(number)]
    proven = max(".,", key=signs.count) if any(signs) else ""
    decimal = proven or ("," if open_cases and "," in numbers[open_cases[0]] else ".")
    grouped = any(len(re.findall("[.,]", number)) > 1 for number in numbers)
    whole = [abs(to_float(number, ".")) for number in numbers if not re.search("[.,]", number)]
    for index, (number, sign) in enumerate(zip(numbers, signs)):
        if sign not in ("", decimal):
            raise _refusal(*cells[index], f"beside numbers with {decimal!r}; use one decimal sign", path)
        if not reads_either_way(number):
            continue
        if decimal in number:  # thousands are grouped beside whole numbers that are too small for it
            padded = decimal == "," and number.endswith("0") and len(whole) > 0
            unclear = not proven and (padded or max(whole, default=0) >= 100)
        else:
            unclear = not grouped
        if unclear:
            readings = f"{re.sub('[.,]', '', number)} or {number.replace(',', '.')}"
            advice = "save the table without thousands separators, or with four decimals"
            raise _refusal(*cells[index], f"which may mean {readings}; {advice}", path)
    return decimal


def _refusal(row: Line, cell: str, complaint: str, path: Path) -> InputError:
    return InputError(f"line {row.number} has {cell!r:.40} {complaint}", path)
