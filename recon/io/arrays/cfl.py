"""BART's pair of files: sizes as text in .hdr, column-major complex64 in .cfl."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from recon.errors import InputError
from recon.io.arrays.stored import StoredArray, damaged, map_array, require_stored
from recon.io.atomic import atomic_path
from recon.io.text import read_text

DIMENSIONS = {"x": 0, "y": 1, "z": 2, "coil": 3, "set": 4, "time": 10, "slice": 13}
TIME_DIMENSIONS = {5: "echo", 6: "cardiac phase", 7: "coefficient", 10: "time", 11: "second time"}
_DTYPE = np.dtype("<c8")


def cfl_pair(path: Path) -> tuple[Path, Path]:
    """The .cfl and the .hdr of a pair that is named with either suffix or none."""
    stem = path.with_suffix("") if path.suffix in (".cfl", ".hdr") else path
    return Path(f"{stem}.cfl"), Path(f"{stem}.hdr")


def read_sections(path: Path) -> dict[str, str]:
    """The header's sections: the text after each `# Title` line, by title."""
    data, header = cfl_pair(path)
    if not header.is_file():
        raise InputError(f"its header {header.name} is missing; keep the two files together", data)
    parts = "\n".join(["", *read_text(header).splitlines()]).split("\n#")[1:]
    return {title.strip(): body.strip() for title, _, body in (part.partition("\n") for part in parts)}


def list_cfl(path: Path) -> list[StoredArray]:
    """The pair's one array, in BART's order, without the trailing dimensions of size 1."""
    data, header = cfl_pair(path)
    words = read_sections(path).get("Dimensions", "").split()
    if not 0 < len(words) <= 32 or not all(word.isdecimal() and len(word) < 19 for word in words):
        raise damaged(header, "BART header", "`# Dimensions` and a line of sizes were expected")
    sizes = [*map(int, words), 1]
    while len(sizes) > 2 and sizes[-1] == 1:
        sizes.pop()
    shape = tuple(sizes)
    if not data.is_file():
        raise InputError(f"its data file {data.name} is missing; keep the two files together", header)
    claimed, held = math.prod(shape) * _DTYPE.itemsize, data.stat().st_size
    require_stored(claimed, held, data, "BART")
    if held > claimed:
        sizes_text = f"holds {held:,} bytes, but {header.name} describes {claimed:,}"
        raise InputError(f"{sizes_text}: the header is cut short or belongs to other data", data)
    stored = StoredArray(
        path=data,
        shape=shape,
        dtype=_DTYPE,
        read=lambda index: map_array(data, _DTYPE, shape, 0, fortran=True)[index],
        axes=_axis_names(shape),
        column_major=True,
    )
    return [stored]


def _axis_names(shape: tuple[int, ...]) -> tuple[str, ...]:
    """Time is whichever one of BART's time-like dimensions is in use."""
    names = {dimension: name for name, dimension in DIMENSIONS.items()}
    in_use = [dimension for dimension, size in enumerate(shape) if size > 1 and dimension in TIME_DIMENSIONS]
    if len(in_use) == 1:
        del names[DIMENSIONS["time"]]
        names[in_use[0]] = "time"
    return tuple(names.get(dimension, f"dim{dimension}") for dimension in range(len(shape)))


def write_cfl(
    array: np.ndarray, dimensions: Sequence[int], path: Path, sections: Mapping[str, str] | None = None
) -> None:
    """Write `array`, whose axes become BART's `dimensions` (descending), and further header `sections`."""
    data, header = cfl_pair(path)
    sizes = dict(zip(dimensions, array.shape, strict=True))
    text = {
        "Dimensions": " ".join(str(sizes.get(dimension, 1)) for dimension in range(16)),
        **(sections or {}),
    }
    with atomic_path(header) as new_header, atomic_path(data) as new_data:
        new_header.write_text("".join(f"# {title}\n{body}\n" for title, body in text.items()), "utf-8")
        new_data.write_bytes(np.ascontiguousarray(array, _DTYPE).data)
