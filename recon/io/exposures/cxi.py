"""CXI and NeXus files of scanning ptychography: in SI units unless `units` says otherwise, in the laboratory frame."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from recon.errors import InputError, warn
from recon.io.arrays.hdf5 import as_text, open_hdf5
from recon.io.exposures.optics_file import Optics, wavelength_of
from recon.io.exposures.plain_files import join_parts, numbered_parts
from recon.io.exposures.recording import Recording, dataset_numbers, one_number, read_numbers
from recon.io.exposures.text.units import (
    ELECTRON_VOLT,
    ENERGIES,
    LENGTHS,
    electron_wavelength,
    photon_wavelength,
    unit_name,
)
from recon.io.listing import list_arrays

_PARENTS = {
    "instrument": ("entry",),
    "sample": ("entry", "root"),
    "data": ("entry", "root"),
    "detector": ("instrument",),
    "source": ("instrument",),
    "monochromator": ("instrument",),
    "beam": ("instrument", "sample"),
    "monitor": ("instrument", "entry"),
    "geometry": ("sample",),
}
_FIELDS = {
    "data": ("detector/data", "data/data"),
    "translation": ("geometry/translation", "data/translation", "detector/translation"),
    "distance": ("detector/distance", "detector/detector_distance"),
    "wavelength": (
        *("beam/incident_wavelength", "beam/wavelength"),
        *("monochromator/wavelength", "source/wavelength"),
    ),
    "energy": (
        *("beam/energy", "beam/incident_energy", "beam/incident_beam_energy"),
        *("monochromator/energy", "source/energy"),
    ),
    "mask": ("detector/mask", "detector/pixel_mask", "detector/detectorSpecific/pixel_mask"),
    "flux": ("monitor/data", "source/pulse_energy", "detector/count_time"),
}
"""Where each may stand, the best place first. Anything else is the detector's."""
_FILE_ENERGIES = ENERGIES | {"mev": 1e6 * ELECTRON_VOLT, "gev": 1e9 * ELECTRON_VOLT}
_RING = 2e6 * ELECTRON_VOLT
"""An energy above this is that of the storage ring, which is what NeXus means by the source's."""
_HAS_SIGNAL = 0x1000
"""The one bit of the mask that does not mark a fault."""
_DEFAULT_AXES = np.array([[0.0, -1, 0], [-1, 0, 0]])
"""Seen from the source, x points left and y up; rows run down and columns to the right."""


class _Entry:
    """A file's first entry. Groups are known by CXI's names, `detector_1`, or by their NeXus class."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self.file, self.path = file, path
        self.entries = _groups(file, "entry")
        self.groups = {"root": file, "entry": self.entries[0] if self.entries else file}
        for role, parents in _PARENTS.items():
            around = (self.groups[parent] for parent in parents if parent in self.groups)
            if found := [group for parent in around for group in _groups(parent, role)]:
                self.groups[role] = found[0]

    def datasets(self, field: str) -> list[h5py.Dataset]:
        places = (place.split("/", 1) for place in _FIELDS.get(field, (f"detector/{field}",)))
        found = (self.groups[role].get(name) for role, name in places if role in self.groups)
        return [item for item in found if item is not None]

    def numbers(self, field: str) -> np.ndarray | None:
        return next((self.read(dataset) for dataset in self.datasets(field)), None)

    def read(self, dataset: h5py.Dataset) -> np.ndarray:
        return dataset_numbers(dataset, self.path)

    def lengths(self, field: str) -> np.ndarray | None:
        return next((self.read(one) * self.scale(one, LENGTHS) for one in self.datasets(field)), None)

    def length(self, field: str) -> float | None:
        """Writers put 0 for what they do not know."""
        values = (
            one_number(self.read(one), one.name, self.path) * self.scale(one, LENGTHS)
            for one in self.datasets(field)
        )
        return next(filter(None, values), None)

    def scale(self, dataset: h5py.Dataset, units: dict[str, float]) -> float:
        """From the dataset's `units` to SI."""
        written = as_text(dataset.attrs.get("units", dataset.attrs.get("unit", ""))).strip()
        if written and unit_name(written) not in units:
            known = f"which is none of {', '.join(units)}; give this quantity in the optics file"
            raise InputError(f"{dataset.name} is in {written!r}, {known}", self.path)
        return units[unit_name(written)] if written else 1.0


def read_cxi(path: Path, given: Optics) -> Recording:
    """The first entry's first detector. What the user has `given` is not looked for."""
    with open_hdf5(path) as file:
        entry = _Entry(file, path)
        if len(entry.entries) > 1:
            warn(f"{path} has several entries; only {entry.entries[0].name.lstrip('/')} is read")
        if given.key is None:
            exposures = entry.numbers("data")
        else:
            exposures = (
                None if isinstance(file.get(given.key), h5py.Group) else read_numbers(file, given.key, path)
            )
        if exposures is None and (parts := numbered_parts(list_arrays(path), given.key)):
            exposures = join_parts(parts)
        if exposures is None:
            usual = given.key or "entry_1/instrument_1/detector_1/data"
            raise InputError(f"has no {usual}; name the exposures with --key", path)
        recording = Recording(
            format="cxi", sources=[path], exposures=exposures, optics=Optics(kind="scanning")
        )
        _describe(recording, entry, given)
    return recording


def add_nexus(recording: Recording, given: Optics) -> None:
    """Add what a detector's master file, or any other NeXus file, says of the patterns that were read from it."""
    with open_hdf5(recording.sources[0]) as file:
        entry = _Entry(file, recording.sources[0])
        if "detector" in entry.groups:
            _describe(recording, entry, given)


def _describe(recording: Recording, entry: _Entry, given: Optics) -> None:
    axes, pixel = _detector_axes(entry, given)
    recording.optics = replace(
        recording.optics,
        wavelength=given.wavelength or _wavelength(entry),
        distance=given.distance or entry.length("distance") or _distance_of_corner(entry, axes),
        camera_pixel=pixel,
    )
    if given.positions is None and given.grid is None:
        translation = entry.lengths("translation") if given.unit is None else entry.numbers("translation")
        recording.positions = _probe_positions(translation, axes, entry.path)
    if (flags := entry.numbers("mask")) is not None:
        recording.mask = (flags == 0) | (flags.astype(float) == _HAS_SIGNAL)
    recording.dark = entry.numbers("data_dark")
    count = int(np.prod(recording.exposures.shape[:-2]))
    for dataset in entry.datasets("flux"):  # a monitor that was not connected reads 0
        if getattr(dataset, "size", 0) == count and np.mean((values := entry.read(dataset)) > 0) > 0.5:
            recording.doses["flux"], recording.details["flux"] = values, f"from {dataset.name}"
            break


def _groups(parent: h5py.Group, role: str) -> list[h5py.Group]:
    """By name first, the lowest number first."""
    members = ((as_text(name), parent.get(name)) for name in parent)
    groups = [(name, item) for name, item in members if isinstance(item, h5py.Group)]
    named = [(name, item) for name, item in groups if re.fullmatch(rf"{role}_?\d*", name)]
    classed = [
        (name, item) for name, item in groups if as_text(item.attrs.get("NX_class", "")) == f"NX{role}"
    ]
    ordered = sorted(named or classed, key=lambda one: (one[0] != f"{role}_1", len(one[0]), one[0]))
    return list(dict.fromkeys(item for _, item in ordered))


def _wavelength(entry: _Entry) -> float | None:
    if wavelength := entry.length("wavelength"):
        return wavelength
    probe = entry.groups["source"].get("probe") if "source" in entry.groups else None
    particle = as_text(probe[()]).lower() if isinstance(probe, h5py.Dataset) else ""
    for dataset in entry.datasets("energy"):
        joules = one_number(entry.read(dataset), dataset.name, entry.path) * entry.scale(
            dataset, _FILE_ENERGIES
        )
        if not 0 < joules < _RING:  # also one that lacks its unit, and is then asked for
            continue
        if "electron" in particle:
            return electron_wavelength(joules)
        return photon_wavelength(joules) if "ray" in particle else wavelength_of(joules)
    return None


def _distance_of_corner(entry: _Entry, axes: np.ndarray) -> float | None:
    """From the sample to the plane in which the first pixel's corner lies."""
    corner = entry.lengths("corner_position")
    if corner is None:
        return None
    if not corner.size or corner.size % 3 or not np.isfinite(corner).all():
        raise InputError("corner_position must be three finite numbers", entry.path)
    normal = np.cross(*axes)
    return abs(float(corner.ravel()[:3] @ normal / np.linalg.norm(normal))) or None


def _detector_axes(entry: _Entry, given: Optics) -> tuple[np.ndarray, tuple[float, float] | None]:
    """Unit vectors (2, 3) from one row and from one column to the next, and the pixel's (height, width)."""
    height, width = given.camera_pixel or (entry.length(f"{axis}_pixel_size") for axis in "yx")
    pixel = (height, width) if height and width else None
    basis = entry.numbers("basis_vectors") if pixel else entry.lengths("basis_vectors")
    if basis is None:
        return _DEFAULT_AXES, pixel
    basis = basis[0] if basis.ndim == 3 and len(basis) else basis  # some writers repeat it for each exposure
    basis = (basis.T if basis.shape == (3, 2) else basis).astype(float)
    if basis.shape != (2, 3) or not np.isfinite(basis).all() or not np.cross(*basis).any():
        raise InputError(
            "basis_vectors must be two vectors of three numbers that span the detector", entry.path
        )
    lengths = np.linalg.norm(basis, axis=1)
    return basis / lengths[:, None], pixel or (float(lengths[0]), float(lengths[1]))


def _probe_positions(translation: np.ndarray | None, axes: np.ndarray, path: Path) -> np.ndarray | None:
    """The file records how the sample moved; the probe moves over it the opposite way."""
    if translation is None:
        return None
    if translation.ndim == 2 and translation.shape[0] == 3 != translation.shape[1]:
        translation = translation.T
    if translation.ndim < 2 or translation.shape[-1] != 3:
        raise InputError(f"translation must have shape (exposure, 3), not {translation.shape}", path)
    return -translation.reshape(-1, 3) @ axes.T
