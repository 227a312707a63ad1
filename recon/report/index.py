"""The index of a batch: thumbnails, a sortable table with the failures first, and plots of the sweeps."""

import io
import os
import statistics
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np
from PIL import Image

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.arrays.hdf5 import open_hdf5
from recon.io.batch_summary import CHOSEN, SWEEP, read_summary
from recon.report.drawing import data_uri
from recon.report.layers import robust_range
from recon.report.page import write_page
from recon.report.sweeps import Row, number, sweep_charts

INDEX_NAME = "index.html"
_THUMBNAIL = (128, 128)
_FIXED_COLUMNS = {
    "kind": ("kind", ""),
    "psnr": ("PSNR (dB)", ".2f"),
    "ssim": ("SSIM", ".4f"),
    "nrmse": ("NRMSE", ".4f"),
    f"{CHOSEN}method": ("method", ""),
    f"{CHOSEN}rank": ("rank", "g"),
    f"{CHOSEN}iterations": ("iterations", "g"),
    "seconds": ("seconds", ".1f"),
    "memory_mb": ("memory (MB)", ".0f"),
}
"""The title and number format of the columns of summary.csv that are shown beside the swept options."""


@frozen
class _Column:
    name: str
    title: str
    number_format: str

    @property
    def numeric(self) -> bool:
        return bool(self.number_format)

    def text(self, row: Row) -> str:
        value = number(row[self.name]) if self.numeric else None
        return row[self.name] if value is None else format(value, self.number_format)


def write_index(folder: Path) -> None:
    """Write index.html into a batch's `folder`, from its summary.csv and result files."""
    rows = sorted(read_summary(folder), key=lambda row: not row["error"])
    done = [row for row in rows if not row["error"]]
    scores = [score for row in done if (score := number(row["psnr"])) is not None]
    write_page(
        folder / INDEX_NAME,
        "index.html",
        title=folder.resolve().name,
        kind="Batch",
        failures=len(rows) - len(done),
        median_psnr=statistics.median(scores) if scores else None,
        columns=_columns(done),
        items=[
            {"row": row, "thumbnail": _thumbnail(folder, row), "link": _link(folder, row)} for row in rows
        ],
        charts=list(sweep_charts(done)),
    )


def _columns(rows: Sequence[Row]) -> list[_Column]:
    """Those that any row fills. A choice that was swept is shown once."""
    filled = dict.fromkeys(name for row in rows for name, cell in row.items() if cell)
    swept = [
        _Column(
            name, name.removeprefix(SWEEP), "g" if all(number(row[name]) is not None for row in rows) else ""
        )
        for name in filled
        if name.startswith(SWEEP)
    ]
    return swept + [
        _Column(name, title, number_format)
        for name, (title, number_format) in _FIXED_COLUMNS.items()
        if name in filled and f"{SWEEP}{title}" not in filled
    ]


def _link(folder: Path, row: Row) -> str:
    """The address of the item's report, if it has one."""
    name = f"{row['name']}.html"
    return quote(name, errors="replace") if not row["error"] and os.path.isfile(folder / name) else ""


def _thumbnail(folder: Path, row: Row) -> str:
    """The middle image of the item's result, which is all that is read of it."""
    if row["error"]:
        return ""
    try:
        with open_hdf5(folder / row["output"]) as file:
            images = file["images"]
            plane = np.abs(images[tuple(size // 2 for size in images.shape[:-2])])
    except (InputError, KeyError):  # taken away since
        return ""
    picture = Image.fromarray(np.interp(np.nan_to_num(plane), robust_range(plane), (0, 255)).astype(np.uint8))
    picture.thumbnail(_THUMBNAIL)
    stream = io.BytesIO()
    picture.save(stream, "jpeg", quality=88)
    return data_uri(stream.getvalue(), "image/jpeg")
