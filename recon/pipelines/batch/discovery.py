"""From a file, folder or glob to the inputs in it."""

import glob
import os
from collections.abc import Iterator, Mapping
from dataclasses import field
from pathlib import Path

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.detect import detect, is_bruker_scan
from recon.io.linked import linked_files
from recon.pipelines.batch.companions import (
    TIFF_SUFFIXES,
    Neighbours,
    absolute,
    files_named_in,
    own_mask,
    suffix_of,
    superseded,
)

STATE_FOLDER = ".batch"
"""What marks a folder as a batch's output."""


@frozen
class Found:
    """An input, with the files that go with it."""

    path: Path
    companions: Mapping[str, list[Path]] = field(default_factory=dict)
    """For each option, the files beside it that could fill it."""
    parts: tuple[Path, ...] = ()
    """Files that its reader takes in unasked or through links, or that its own arrays supersede. They are no items."""
    problem: str = ""


class Search:
    """Finds inputs, and remembers what it left out. Each folder is listed once, however many files it has."""

    def __init__(self, root: Path, output: Path, has_optics: bool = False) -> None:
        self.ignored: dict[Path, None] = {}
        """Files with neither the suffix nor the signature of data."""
        self._root = root
        self._output = output
        self._has_optics = has_optics
        self._linked: dict[Path, Path] = {}
        self._neighbours: dict[Path, Neighbours] = {}

    def find(self, pattern: str) -> list[Found]:
        """The inputs that a file, folder or glob stands for, in order."""
        pattern = os.path.expanduser(pattern)
        literal = self._root / pattern
        for path in map(absolute, (literal, Path(f"{literal}.cfl"))):
            if pattern and os.path.lexists(path):
                if os.path.realpath(path) == str(self._output):
                    raise InputError("is both input and output; choose another folder for the results", path)
                return list(self._folder(path, set())) if path.is_dir() else [self._found(path)]
        paths = [
            absolute(self._root / name) for name in glob.glob(pattern, root_dir=self._root, recursive=True)
        ]
        if not paths:
            cause = "no file matches" if glob.has_magic(pattern) else "no such file or folder"
            raise InputError(f"{cause}; check the name", literal)
        outside = [path for path in sorted(paths) if not _is_batch_folder(path.parent)]
        return list(self._among(outside, set()))

    def _folder(self, folder: Path, visited: set[Path]) -> Iterator[Found]:
        """Everything below `folder`, but for hidden entries and the outputs of batches."""
        real = folder.resolve()
        if real in visited or _is_batch_folder(folder) or real == self._output:
            return
        visited.add(real)
        try:
            entries = _entries(folder)
        except OSError as error:
            yield Found(folder, problem=f"cannot be listed: {error.strerror}")
            return
        inside = {"optics": [folder / "optics.toml"]} if folder / "optics.toml" in entries else {}
        if is_bruker_scan(folder):
            yield self._found(folder)
        elif _is_one_series(entries) or (
            _holds_pngs(entries)
            and (self._has_optics or inside or "optics" in self._found(folder).companions)
        ):
            yield Found(folder, inside or self._found(folder).companions)
        else:
            yield from self._among(entries, visited)

    def _among(self, paths: list[Path], visited: set[Path]) -> Iterator[Found]:
        for path in paths:
            if os.path.isdir(path):
                yield from self._folder(path, visited)
            elif suffix_of(path) or _has_signature(path):
                yield self._found(path)
            else:
                self.ignored[path] = None

    def _found(self, path: Path) -> Found:
        if os.path.isfile(path) and is_bruker_scan(path):
            path = path.parent  # a glob matches a scan's files beside its folder
        if path.suffix == ".hdr" and os.path.lexists(path.with_suffix(".cfl")):
            path = path.with_suffix(".cfl")
        if path.parent not in self._neighbours:
            self._neighbours[path.parent] = Neighbours(_entries(path.parent))
        companions = self._neighbours[path.parent].companions(path)
        unused = tuple(file for role in superseded(path, companions) for file in companions.pop(role))
        unused += self._parts_of(path)
        if (
            suffix_of(path) == ".mat"
            and ("mask" in companions or "_kus" in path.name)
            and (mask := own_mask(path))
        ):
            companions.pop("mask", None)
            return Found(path, companions, (*unused, mask))
        return Found(path, companions, unused)

    def _parts_of(self, path: Path) -> tuple[Path, ...]:
        """The files that a master links to. Those of an OME-TIFF all name one another, and the first is the item."""
        real = Path(os.path.realpath(path))
        parts = linked_files(path)
        if self._linked.get(real) in parts:
            return ()
        self._linked |= dict.fromkeys(parts, real)
        return parts


def _entries(folder: Path) -> list[Path]:
    """Without hidden and unfinished files."""
    return [
        folder / name for name in sorted(os.listdir(folder)) if name[0] != "." and not name.endswith(".part")
    ]


def _is_batch_folder(folder: Path) -> bool:
    return os.path.isdir(folder / STATE_FOLDER)


def _has_signature(path: Path) -> bool:
    """Whether the content of a file with an unknown suffix starts like data, damaged or not."""
    if not path.is_file():
        return False
    try:
        return detect(path).format != "npz" or not path.suffix  # .xlsx and .docx are ZIP files too
    except InputError:
        import h5py

        return not os.access(path, os.R_OK) or h5py.is_hdf5(path)


def _holds_pngs(entries: list[Path]) -> bool:
    """Whether a folder has PNGs and no other data. Without optics they are more likely figures than exposures."""
    if sum(path.suffix.lower() == ".png" for path in entries) < 2:
        return False
    optics = entries[0].with_name("optics.toml")
    named = files_named_in(optics) if optics in entries else []
    return not any(suffix_of(path) or os.path.isdir(path) for path in entries if path not in named)


def _is_one_series(entries: list[Path]) -> bool:
    """Whether a folder's data are single pictures, DICOM or TIFF, that make one series together."""
    suffixes = [suffix_of(path) for path in entries]
    pictures = [path for path, suffix in zip(entries, suffixes) if suffix in (".dcm", ".ima", *TIFF_SUFFIXES)]
    if len(pictures) < 2:
        return False
    if (folder_optics := pictures[0].with_name("optics.toml")) in entries:
        named = files_named_in(folder_optics)
        suffixes = [
            suffix for path, suffix in zip(entries, suffixes) if path not in named or path in pictures
        ]
    if sum(map(bool, suffixes)) > len(pictures):
        return False
    return suffix_of(pictures[0]) not in TIFF_SUFFIXES or any(map(_is_single_page, pictures))


def _is_single_page(path: Path) -> bool:
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            return len(file.pages) == 1
    except Exception:  # a damaged file has no say here; reading it later gives its own error
        return False
