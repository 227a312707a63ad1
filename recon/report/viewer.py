"""What the report's script needs to play a series: the layers, packed small, and their colours."""

import base64
import math
import zlib
from typing import Any

import numpy as np
from matplotlib import colormaps

from recon.containers.result import Result
from recon.report.layers import COLOUR_MAPS, Layer, as_stack, default_window, layer_rows, pixel_aspect

LEVELS = 4095
"""Values are stored to 12 bits of their range, which leaves room for windowing."""
MAX_VALUES = 6_000_000
"""Of one layer: a report stays below about 30 MB."""
_MAX_SIDE = 768
_AXES = ("slice", "frame", "row", "column")


def viewer_data(result: Result) -> dict[str, Any]:
    """JSON for templates/viewer.js."""
    shape = as_stack(result.images, result.sliced).shape
    steps = thinning(shape)
    rows = layer_rows(result, tuple(slice(None, None, step) for step in steps))
    roles = dict.fromkeys(layer.role for row in rows for layer in row)
    skipped = [f"one {axis} in {step}" for axis, step in zip(_AXES, steps) if step > 1]
    return {
        "shape": rows[0][0].values.shape,
        "fullShape": shape,
        "steps": steps,
        "note": f"To keep this file small, it shows {', '.join(skipped)}." if skipped else "",
        "aspect": pixel_aspect(result),
        "frameTime": result.geometry.frame_time,
        "levels": LEVELS,
        "windows": {role: default_window(rows, role) for role in roles},
        "colours": {
            role: colormaps[COLOUR_MAPS[role]].resampled(256)(range(256), bytes=True).tolist()
            for role in roles
        },
        "rows": [[_packed(layer) for layer in row] for row in rows],
    }


def thinning(shape: tuple[int, ...]) -> list[int]:
    """The step along each axis of a stack (slice, frame, y, x) that brings it within `MAX_VALUES`."""
    pixel_step = math.ceil(max(shape[2:]) / _MAX_SIDE)
    steps = [1, 1, pixel_step, pixel_step]
    while math.prod(kept := [math.ceil(size / step) for size, step in zip(shape, steps)]) > MAX_VALUES:
        steps[0 if 6 * kept[0] > kept[1] and kept[0] > 1 else 1] += 1  # motion matters more than slices
    return steps


def _packed(layer: Layer) -> dict[str, Any]:
    """Differences of neighbouring levels as 16 bits, all low bytes and then all high bytes, deflated."""
    values = np.nan_to_num(layer.values, posinf=0, neginf=0)
    low, high = float(values.min()), float(values.max())
    levels = np.rint((values - low) / (high - low or 1) * LEVELS).astype(np.uint16).ravel()
    differences = np.diff(levels, prepend=np.uint16(0)).astype("<u2")
    packed = zlib.compress(differences.view(np.uint8).reshape(-1, 2).T.tobytes(), level=1)
    data = base64.b64encode(packed).decode()
    return {"title": layer.title, "role": layer.role, "low": low, "high": high, "data": data}
