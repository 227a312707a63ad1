"""Give each exposure its position and its frame, from the file, a table or a grid."""

from dataclasses import replace

import numpy as np

from recon.io.exposures.lighting import add_patterns, check_patterns
from recon.io.exposures.optics_file import Optics
from recon.io.exposures.recording import Recording
from recon.io.exposures.side_files import SideFiles
from recon.io.exposures.table_lines import apply_table
from recon.io.exposures.text.position_table import read_position_table
from recon.optics.grids import grid_order
from recon.optics.scanning.geometry import Turn

_REVERSED = {None: (1, 1), "y": (-1, 1), "x": (1, -1), "both": (-1, -1)}


def place_exposures(recording: Recording, files: SideFiles) -> None:
    """Set `recording.positions` to (exposure, 2), in metres unless `optics.unit` is then `pixels`."""
    add_patterns(recording, files)
    points = _points(recording, files)
    optics = recording.optics
    if not np.isfinite(points).all():
        raise recording.error(
            f"position {np.isfinite(points).all(axis=1).argmin() + 1} is not a finite number"
        )
    if recording.patterns is None:
        points = recording.for_each_exposure(points, "positions")
    else:
        recording.patterns = check_patterns(recording, len(points))
    turned = Turn(optics.rotation or 0).apply(points * _REVERSED[optics.reverse])
    recording.positions = turned + (optics.offset or 0)


def frame_indices(recording: Recording) -> np.ndarray:
    """(exposure,): from 0, and without gaps."""
    count, each = len(recording.exposures), recording.optics.exposures_per_frame
    if each is not None:
        if count % each:
            raise recording.error(f"has {count} exposures, no multiple of exposures_per_frame = {each}")
        return np.arange(count) // each
    if recording.frame is None:
        return np.zeros(count, int)
    frame = recording.frame.ravel().astype(float)
    if len(frame) != count:
        raise recording.error(f"has {count} exposures but {len(frame)} values in frame; each needs one")
    if not np.isfinite(frame).all() or (frame < 0).any() or (frame != np.rint(frame)).any():
        raise recording.error("frame must hold whole numbers from 0: the time index of each exposure")
    present, indices = np.unique(frame, return_inverse=True)
    if len(gaps := np.flatnonzero(np.diff(present) > 1)):
        raise recording.error(
            f"frame {present[gaps[0]] + 1:.0f} has no exposures; number frames without gaps"
        )
    return indices


def _points(recording: Recording, files: SideFiles) -> np.ndarray:
    optics = recording.optics
    unlisted = optics.positions is None and recording.positions is None
    if optics.grid is not None or (unlisted and len(recording.layout) > 1 and optics.pitch):
        return _grid(recording)
    if table := files.text_file(optics.positions):
        points = apply_table(recording, read_position_table(table, optics.columns), table)
    elif optics.positions is not None:
        points = _pairs(files.array(optics.positions), optics, recording)
    elif recording.positions is not None:
        points = _pairs(recording.positions, optics, recording)
    else:
        raise recording.missing(
            "pitch" if len(recording.layout) > 1 and not optics.exposures_per_frame else "positions"
        )
    unit = recording.optics.unit
    return points * unit if isinstance(unit, float) else points


def _grid(recording: Recording) -> np.ndarray:
    """Exposures that are stored along two axes lie as the grid does: its rows along the first."""
    optics, stored = recording.optics, recording.layout[-2:]
    rows, columns = shape = optics.grid or (stored[::-1] if recording.column_major else stored)
    as_stored = sorted(shape) == sorted(stored)
    pitch, order = recording.require("pitch", *([] if as_stored else ["order"]))[0], optics.order or "raster"
    if rows * columns > len(recording.exposures) and recording.patterns is None:
        sizes = f"{rows * columns} positions in a grid of {rows} × {columns}"
        raise recording.error(f"has {len(recording.exposures)} exposures but {sizes}; each needs one")
    if isinstance(optics.unit, float):
        raise recording.error('unit is for tables of positions; give the pitch its own, as in pitch = "4 mm"')
    if as_stored and len(recording.layout) > 2 and not optics.exposures_per_frame:
        recording.optics = replace(optics, exposures_per_frame=rows * columns)
    recording.details["positions"] = f"{order} over a grid of {rows} × {columns}"
    points = grid_order((rows, columns), order, optics.directions or ("right", "down")) * pitch
    columns_first = recording.column_major if rows == columns else stored != shape
    if as_stored and columns_first and order != "spiral" and optics.directions is None:
        return points.reshape(rows, columns, 2).swapaxes(0, 1).reshape(-1, 2)
    return points


def _pairs(array: np.ndarray, optics: Optics, recording: Recording) -> np.ndarray:
    """(point, 2) from (..., 2), or from MATLAB's (2, point)."""
    if array.ndim == 2 and array.shape[0] == 2 != array.shape[1]:
        array = array.T
    if array.ndim < 2 or array.shape[-1] != 2 or array.dtype.kind not in "iuf":
        raise recording.error(
            f"positions must be real, of shape (exposure, 2), not {array.dtype} {array.shape}"
        )
    columns = tuple(name.lower() for name in optics.columns or ("y", "x"))
    if columns not in (("y", "x"), ("row", "column"), ("x", "y"), ("column", "row")):
        raise recording.error('for an array of positions, columns must be ["y", "x"] or ["x", "y"]')
    array = recording.in_order(array) if array.ndim == 3 else array
    return array.reshape(-1, 2).astype(float)[:, :: -1 if columns[0] in ("x", "column") else 1]
