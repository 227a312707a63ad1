"""Vet an HDF5 file's external links and virtual datasets before the library may follow them.

HDF5 would open any file on the machine, and reads a source that is missing as zeros. So each file is first
surveyed through a stream, which reaches no other file, and every link is followed here by name.
"""

import math
import os
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import h5py

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.arrays.hdf5_errors import missing_filter, require_written, true_errors
from recon.io.arrays.hdf5_heaps import HeapCheckingFile
from recon.io.links import link_target

_ITSELF = "."
_LONGEST_CHAIN = 16
"""Of links to links. It is HDF5's own limit."""


@frozen
class Link:
    file: str
    """As written; `_ITSELF` within one file."""
    name: str
    count: int = 0
    """For a virtual dataset's source: how many values it must hold at least."""
    bounds: tuple[int, ...] = ()
    """And the highest index that is taken from it."""


@dataclass
class Survey:
    """What one file holds, by names without a leading slash."""

    objects: dict[str, tuple[int, ...] | None] = field(default_factory=dict)
    """Each dataset's shape; `None` for a group."""
    links: dict[str, Link] = field(default_factory=dict)
    sources: dict[str, list[Link]] = field(default_factory=dict)
    """Of each virtual dataset."""
    lacking: list[str] = field(default_factory=list)
    """Filters that are not installed."""

    @property
    def is_self_contained(self) -> bool:
        return not self.sources and all(link.file == _ITSELF for link in self.links.values())


def survey(file: h5py.File, path: Path) -> Survey:
    """Look at every object and link of `file`, and follow none."""
    found, kinds = Survey(objects={"": None}), {}
    file.id.links.visit(lambda name, link: kinds.update({name: link.type}), info=True)
    first_names: dict[object, str] = {file["/"].id: ""}
    for raw, kind in kinds.items():
        name = os.fsdecode(raw)
        if kind == h5py.h5l.TYPE_SOFT:
            target = posixpath.join("/", posixpath.dirname(name), os.fsdecode(file.id.links.get_val(raw)))
            found.links[name] = Link(_ITSELF, target)
        elif kind == h5py.h5l.TYPE_EXTERNAL:
            other, target = map(os.fsdecode, file.id.links.get_val(raw))
            found.links[name] = Link(other if other != _ITSELF else "./", target)
        elif kind != h5py.h5l.TYPE_HARD:
            raise InputError(f"{name} is a link of a private kind, which is not followed", path)
        elif isinstance(item := file[raw], h5py.Dataset):
            _survey_dataset(found, name, item, path)
        elif (first := first_names.setdefault(item.id, name)) != name:  # its members are listed only once
            found.links[name] = Link(_ITSELF, f"/{first}")
        else:
            found.objects[name] = None
    return found


def _survey_dataset(found: Survey, name: str, dataset: h5py.Dataset, path: Path) -> None:
    if dataset.external:
        raise InputError(
            f"{name} has external storage in the raw file {dataset.external[0][0]!r}, which is not followed; "
            "copy the data into an HDF5 file",
            path,
        )
    if dataset.is_virtual:  # asking for its shape would open its sources
        properties = dataset.id.get_create_plist()
        found.sources[name] = [_source(properties, index) for index in range(properties.get_virtual_count())]
        found.objects[name] = ()
        return
    require_written(name, dataset, path)
    found.objects[name] = dataset.shape or ()
    found.lacking += filter(None, [missing_filter(name, dataset)])


def _source(properties: h5py.h5p.PropDCID, index: int) -> Link:
    count, bounds = 0, ()
    with suppress(RuntimeError, ValueError, OSError):  # a selection without an end has neither
        count = properties.get_virtual_vspace(index).get_select_npoints()
        if (taken := properties.get_virtual_srcspace(index)).get_select_type() == h5py.h5s.SEL_HYPERSLABS:
            bounds = taken.get_select_bounds()[1]
    return Link(properties.get_virtual_filename(index), properties.get_virtual_dsetname(index), count, bounds)


class Links:
    """The files that the input `path` reaches. Each is known by the path under which HDF5 will open it."""

    def __init__(self, path: Path, own: Survey) -> None:
        self.path, self.master = path, Path(os.path.realpath(path))
        self.surveys = {self.master: own}
        self._sound: set[tuple[Path, str]] = set()

    def vet(self) -> None:
        """Refuse, by name, any link that leaves the folder, loops or leads nowhere."""
        for file, name in self.each():
            self.check(file, name)

    def each(self) -> Iterator[tuple[Path, str]]:
        """Every link and virtual dataset, also of the files that are found on the way."""
        done: set[Path] = set()
        while waiting := [file for file in self.surveys if file not in done]:
            done.update(waiting)
            for file in waiting:
                yield from ((file, name) for name in (*self.surveys[file].links, *self.surveys[file].sources))

    def check(self, file: Path, name: str) -> None:
        place = self._find(file, name, ())
        if place is not None:
            self._check_sources(*place, ())

    def dataset_names(self, file: Path | None = None, group: str = "", above: tuple = ()) -> list[str]:
        """The datasets below `group`, with those in other files under the names of their links."""
        file = file or self.master
        own, prefix = self.surveys[file], f"{group}/" if group else ""
        names = [name for name, shape in own.objects.items() if name.startswith(prefix) and shape is not None]
        for name in [
            name for name, link in own.links.items() if name.startswith(prefix) and link.file != _ITSELF
        ]:
            other, target = self._find(file, name, ()) or (file, name)
            if self.surveys[other].objects[target] is not None:
                names.append(name)
            elif (file, name) in above or len(above) > _LONGEST_CHAIN:
                raise self._loop(file, name)
            else:
                names += [
                    f"{name}/{below}" for below in self.dataset_names(other, target, (*above, (file, name)))
                ]
        return [name.removeprefix(prefix) for name in names]

    def _find(self, file: Path, name: str, trail: tuple) -> tuple[Path, str] | None:
        """Where `name` leads: a file, and an object's own name in it. `None` if there is no such object."""
        here = ""
        for part in (part for part in name.split("/") if part not in ("", ".")):
            here = posixpath.join(here, part)
            if link := self.surveys[file].links.get(here):
                if (file, here) in trail or len(trail) >= _LONGEST_CHAIN:
                    raise self._loop(*trail[0])
                place = self._follow(file, here, link, (*trail, (file, here)))
                if place is None:
                    return None
                file, here = place
            elif here not in self.surveys[file].objects:
                return None
        return file, here

    def _follow(self, file: Path, name: str, link: Link, trail: tuple) -> tuple[Path, str] | None:
        if link.file == _ITSELF:
            return self._find(file, link.name, trail)
        target = link_target(link.file, self._label(file, name), file, self.path)
        other = Path(os.path.realpath(target.parent)) / target.name
        if other not in self.surveys:
            self.surveys[other] = self._survey(other, f"{self._label(file, name)} links to {link.file!r}")
        if (place := self._find(other, link.name, trail)) is None:
            missing = f"links to {link.name!r} in {link.file!r}, which has no such object"
            raise InputError(f"{self._label(file, name)} {missing}; mend the link", self.path)
        return place

    def _survey(self, file: Path, reached_by: str) -> Survey:
        try:
            with true_errors(file, []), HeapCheckingFile(file) as stream, h5py.File(stream, "r") as opened:
                found = survey(opened, file)
                read_heaps(opened, found)
        except InputError as error:
            raise type(error)(f"{reached_by}: {error}", self.path) from error
        return found

    def _check_sources(self, file: Path, name: str, above: tuple) -> None:
        """Every source of a virtual dataset is there, is large enough, and does not lead back to it."""
        if (file, name) in above or len(above) > _LONGEST_CHAIN:
            raise self._loop(*above[0])
        for link in () if (file, name) in self._sound else self.surveys[file].sources.get(name, ()):
            label = f"{self._label(file, name)} links to {link.name!r} in {link.file!r}"
            if "%" in (link.file + link.name).replace("%%", ""):
                raise InputError(f"{label}, a pattern, which is not followed; name each source", self.path)
            plain = Link(link.file.replace("%%", "%"), link.name.replace("%%", "%"))
            place = self._follow(file, name, plain, ())
            shape = None if place is None else self.surveys[place[0]].objects[place[1]]
            if place is None or shape is None:
                raise InputError(f"{label}, which has no such dataset; mend the link", self.path)
            if shape and _is_too_small(shape, link):
                raise InputError(
                    f"{label}, whose shape {shape} is too small; was the scan stopped?", self.path
                )
            self._check_sources(*place, (*above, (file, name)))
        self._sound.add((file, name))

    def _label(self, file: Path, name: str) -> str:
        return name if file == self.master else f"{name} in {file.name}"

    def _loop(self, file: Path, name: str) -> InputError:
        own = self.surveys[file]
        link = own.links.get(name) or own.sources[name][0]
        target = repr(link.name) + ("" if link.file == _ITSELF else f" in {link.file!r}")
        return InputError(f"{self._label(file, name)} links to {target}, in a loop; mend the link", self.path)


def _is_too_small(shape: tuple[int, ...], link: Link) -> bool:
    return math.prod(shape) < link.count or any(index >= size for index, size in zip(link.bounds, shape))


def read_heaps(file: h5py.File, found: Survey) -> None:
    """Read all text once through the stream that checks it, since HDF5's own file access will not."""
    for name in found.objects:
        item = file[os.fsencode(name) or "/"]
        for key in item.attrs:
            with suppress(TypeError):  # a type that NumPy lacks
                item.attrs[key]
        if isinstance(item, h5py.Dataset) and not item.is_virtual and not found.lacking:
            with suppress(TypeError):
                for part in (range(len(item)) if item.shape else [()]) if item.dtype.hasobject else ():
                    item[part]


def hdf5_parts(path: Path) -> list[Path]:
    """The files that the links of `path` may reach. A refused link does not hide the others."""
    if not h5py.is_hdf5(path):
        return []
    with true_errors(path, []), HeapCheckingFile(path) as stream, h5py.File(stream, "r") as file:
        links = Links(path, survey(file, path))
    for place in links.each():
        with suppress(InputError):
            links.check(*place)
    return list(links.surveys)
