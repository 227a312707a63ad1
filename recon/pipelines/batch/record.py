"""What became of an item: enough to fill its row, and to tell whether it must be done again."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, field
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.batch_summary import SWEEP
from recon.options.batch import OPTIONS_BY_KIND, options_for
from recon.pipelines.batch.plan import Item


@frozen(kw_only=True)
class Record:
    """An item and its outcome."""

    item: Item
    error: str = ""
    """Empty if the item is done."""
    kind: str = ""
    stamps: Mapping[str, str] = field(default_factory=dict)
    """For each file that was read, its `stamp` at that time."""
    outputs: Mapping[str, int] = field(default_factory=dict)
    """The name and size of each file written, the main one first. A folder has the size of its files."""
    cells: Mapping[str, Any] = field(default_factory=dict)
    """Scores, choices, seconds and memory, by their columns in the summary."""
    staging: str = ""
    """The folder in which the outputs wait until they are moved into place."""

    def to_json(self) -> str:
        """One line."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Record":
        """The inverse of `to_json`."""
        values = json.loads(text)
        return cls(**{**values, "item": Item(**values["item"])})

    def answers(self, item: Item, folder: Path) -> bool:
        """Whether the outputs in `folder` are whole, and are what running `item` now would give."""
        if self.error or item.problem or self.kind not in OPTIONS_BY_KIND or item.input != self.item.input:
            return False
        try:
            same_options = options_for(self.kind, item.options) == options_for(self.kind, self.item.options)
            return (
                same_options
                and set(item.formats) <= set(self.item.formats)
                and all(size_of(folder / name) == size for name, size in self.outputs.items())
                and stamps(map(Path, self.stamps)) == self.stamps
            )
        except (InputError, OSError):
            return False

    def row(self) -> dict[str, Any]:
        """The item's line in the summary."""
        item = self.item
        outputs = [] if self.error else list(self.outputs)
        return {
            "name": item.name,
            "status": "failed" if self.error else "done",
            "kind": self.kind,
            **{
                SWEEP + key: str(value) if isinstance(value, bool) else value
                for key, value in item.sweep.items()
            },
            **self.cells,
            "error": self.error,
            "input": item.input,
            "output": "".join(outputs[:1]),
            "other_outputs": "; ".join(outputs[1:]),
            "options": "; ".join(f"{key}={value}" for key, value in item.options.items()),
        }


def stamps(paths: Iterable[Path]) -> dict[str, str]:
    """For each path, a text that changes when the file does: its size and time of change."""
    return {str(path): _stamp(path) for path in paths}


def size_of(path: Path) -> int:
    """Bytes in a file, or in the files of a folder."""
    return sum(one.stat().st_size for one in files_in(path))


def files_in(path: Path) -> list[Path]:
    """The files below a folder, or the file itself."""
    return sorted(one for one in path.rglob("*") if one.is_file()) if path.is_dir() else [path]


def _stamp(path: Path) -> str:
    if os.path.isdir(path):
        return hashlib.sha256(json.dumps(stamps(files_in(path))).encode()).hexdigest()
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_size} bytes at {status.st_mtime_ns} ns"
