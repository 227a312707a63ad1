"""Which lines of a table of positions belong to which exposure."""

from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from recon.errors import InputError, warn
from recon.io.exposures.recording import Recording
from recon.io.exposures.text.position_table import PositionTable
from recon.io.exposures.text.units import LENGTHS


def apply_table(recording: Recording, table: PositionTable, path: Path) -> np.ndarray:
    """Note in `recording` what the table says of each exposure, and return the positions.

    An exposure that has several lines was lit by all their LEDs. The positions are then those of `patterns`.
    """
    _take_unit(recording, table, path)
    recording.details["positions"] = f"from {path.name}"
    if recording.patterns is not None:  # the table only lists the LEDs
        return table.positions
    owner = _owners(recording, table, path)
    lines = np.unique(owner, return_index=True)[1]
    for name, column in ({"frame": table.frame} | table.doses).items():
        if column is None:
            continue
        if (column[: len(owner)] != column[lines][owner]).any():
            raise InputError(f"gives one exposure several values of {name}; its lines must agree", path)
        if name == "frame":
            recording.frame = column[lines]
        else:
            recording.doses[name] = column[lines]
    if len(lines) == len(owner) and table.weight is None:
        return table.positions[lines]
    leds, led = np.unique(table.positions[: len(owner)], axis=0, return_inverse=True)
    led = led.ravel()  # NumPy 2.0.0 gives it a second axis
    if len(np.unique([owner, led], axis=1).T) < len(owner):
        raise InputError("lists one position twice for the same exposure; remove the repeated line", path)
    recording.patterns = np.zeros((len(lines), len(leds)), np.float32)
    recording.patterns[owner, led] = 1 if table.weight is None else table.weight[: len(owner)]
    return leds


def _take_unit(recording: Recording, table: PositionTable, path: Path) -> None:
    if table.unit is not None:
        unit = LENGTHS.get(table.unit, table.unit)
        if recording.optics.unit not in (None, unit):
            raise InputError(
                f"its header says {table.unit}, and the optics file another unit; remove one", path
            )
        recording.optics = replace(recording.optics, unit=unit)
    elif table.strange_unit and recording.optics.unit is None:
        warn(
            f"{path} gives its positions in {table.strange_unit!r}, which is no known unit, and they are read as "
            'metres; set the length of one in the optics file, as in unit = "4 mm"'
        )


def _owners(recording: Recording, table: PositionTable, path: Path) -> np.ndarray:
    """(line,): the exposure of each line, without a last line that holds totals."""
    if (by_name := _owners_by_file_name(recording, table)) is not None:
        return by_name
    lines, count = len(table.positions), len(recording.exposures)
    if table.picture is not None:
        labels = list(dict.fromkeys(table.picture))
        labels = sorted(labels, key=int) if all(map(str.isdecimal, labels)) else labels
        one_each = len(labels) == lines and count % lines == 0
        repeated = 1 < len(labels) < lines and count % lines and count % len(labels) == 0
        if len(labels) == count or one_each or repeated:
            places = {label: index for index, label in enumerate(labels)}
            return np.array([places[label] for label in table.picture])
    rounding = 1e-3 * np.abs(table.positions[:-1]).sum(axis=0)
    if lines == count + 1 and (abs(table.positions[:-1].sum(axis=0) - table.positions[-1]) <= rounding).all():
        if abs(table.positions[-1]).max() > abs(table.positions[:-1]).max():  # else it may be a position too
            return np.arange(count)
        raise InputError(
            f"has {lines} lines for {count} exposures; if the last is a row of totals, start it with #", path
        )
    return np.arange(lines)


def _owners_by_file_name(recording: Recording, table: PositionTable) -> np.ndarray | None:
    """Where a column names the files of a folder, it decides. Case and a missing suffix do not matter."""
    files = {Path(name).stem.lower(): index for index, name in enumerate(recording.names)}
    files = files if len(files) == len(recording.names) else {}
    files = {stem: index for stem, index in files.items() if not stem.isdecimal()}  # any counter has those
    for spell in (str.lower, str):
        files |= {spell(name): index for index, name in enumerate(recording.names)}
    for column in table.labels:
        names = [PureWindowsPath(label).name for label in column]
        found = [files.get(name, files.get(name.lower())) for name in names]
        if all(index is None for index in found):
            continue
        unlisted = [recording.names[index] for index in sorted({*range(len(recording.names))} - {*found})]
        for name in [name for name, index in zip(names, found) if index is None] + unlisted:
            raise recording.error(
                f"{name or 'a line without a name'} is not in both the folder and the table of positions"
            )
        return np.array(found)
    return None
