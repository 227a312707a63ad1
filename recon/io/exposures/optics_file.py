"""The quantities that describe an instrument, and the TOML file or dictionary in which users give them."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.io.exposures.text import optics_values as parse
from recon.io.exposures.text.optics_values import Source, choice, pair, positive
from recon.io.exposures.text.units import (
    DEGREES,
    ELECTRON_VOLT,
    ENERGIES,
    LENGTHS,
    TIMES,
    VOLTAGES,
    electron_wavelength,
    format_length,
    photon_wavelength,
    quantity,
)
from recon.io.text import read_toml
from recon.options.base import suggestion

FORMAT_VERSION = 1
DOSES = ("exposure_time", "flux")

_OTHER_NAMES = {
    "na": "numerical_aperture",
    "dxd": "camera_pixel",
    "detector_pixel": "camera_pixel",
    "zled": "led_height",
    "height": "led_height",
    "zo": "distance",
    "camera_length": "distance",
    "units": "unit",
    "step": "pitch",
    "exposure_times": "exposure_time",
    "incident_flux": "flux",
}
_EITHER_OR = (("wavelength", "energy", "voltage"), ("positions", "grid"), ("pixel_size", "magnification"))
_ELECTRONS_FROM = 60e3 * ELECTRON_VOLT
"""Electron microscopes work at 60 to 300 keV, where X-ray sources have next to no coherent light left."""


def _key(parser: parse.Parser) -> Any:
    return dataclasses.field(default=None, metadata={"parse": parser})


def _voltage(value: Any) -> float:
    volts = positive(VOLTAGES)(value)
    parse.require(volts > 1000 or isinstance(value, str), 'in volts, or text such as "300 kV"')
    return volts


@frozen(kw_only=True)
class Optics:
    """What is known of an experiment, in SI units; pairs are (row, column). See docs/phaseless.md."""

    kind: str | None = _key(choice("fourier", "scanning", "coded"))
    wavelength: float | None = _key(positive(LENGTHS))
    energy: float | None = _key(positive(ENERGIES, ENERGIES["ev"]))
    voltage: float | None = _key(_voltage)
    camera_pixel: tuple[float, float] | None = _key(pair(positive(LENGTHS)))
    # The exposures
    key: str | None = _key(parse.name)
    values: str | None = _key(choice("intensities", "amplitudes"))
    exposure_axis: str | None = _key(choice("first", "last"))
    orientation: int | None = _key(parse.orientation)
    exposures_per_frame: int | None = _key(parse.count)
    frame_time: float | None = _key(positive(TIMES))
    exposure_time: Source | None = _key(parse.times)
    flux: Source | None = _key(parse.source_or_number)
    dark: Source | None = _key(parse.source_or_number)
    mask: Source | None = _key(parse.source)
    saturation: float | None = _key(positive({}))
    # Where the LEDs or the probe were
    positions: Source | None = _key(parse.points)
    columns: tuple[str, ...] | None = _key(parse.names)
    unit: float | str | None = _key(parse.unit)
    grid: tuple[int, int] | None = _key(pair(parse.count))
    pitch: tuple[float, float] | None = _key(pair(positive(LENGTHS)))
    order: str | None = _key(choice("raster", "snake", "spiral"))
    directions: tuple[str, str] | None = _key(parse.directions)
    reverse: str | None = _key(choice("x", "y", "both"))
    rotation: float | None = _key(lambda value: quantity(value, DEGREES))
    offset: tuple[float, float] | None = _key(pair(parse.length))
    # Fourier ptychography
    numerical_aperture: float | None = _key(parse.labelled(r"n\.?a\.?\s*=?"))
    magnification: float | None = _key(parse.labelled("[x×]"))
    pixel_size: float | None = _key(positive(LENGTHS))
    led_height: float | None = _key(positive(LENGTHS))
    patterns: Source | None = _key(parse.source)
    # Scanning ptychography
    distance: float | None = _key(positive(LENGTHS))
    focus_distance: float | None = _key(parse.length)
    propagation: str | None = _key(choice("far", "near"))
    dc: str | None = _key(choice("centre", "corner"))
    probe: Source | None = _key(parse.source)
    probe_diameter: float | None = _key(positive(LENGTHS))
    # Coded diffraction
    codes: Source | None = _key(parse.source)

    def given(self) -> dict[str, Any]:
        """The quantities that are known."""
        return {name: value for name, value in vars(self).items() if value is not None}


def read_optics(path: Path) -> Optics:
    """Tables only group the keys, except that `[leds]` and `[scan]` also tell the kind of instrument."""
    document = read_toml(path)
    parsers = {field.name: field.metadata["parse"] for field in dataclasses.fields(Optics)}
    version = document.get("format_version", FORMAT_VERSION)
    if str(version) not in ("1", "1.0"):
        raise InputError(f"has format_version {version!r}, and this recon reads 1; upgrade recon", path)
    values: dict[str, Any] = {}
    for written, value in _entries(document):
        name = _key_name(written, value)
        if name not in parsers:
            raise InputError(f"unknown key {written!r}; {suggestion(name, list(parsers))}", path)
        if name in values:
            raise InputError(f"gives {name} twice; keep one", path)
        try:
            values[name] = parsers[name](value)
        except ValueError as error:
            found = f"{value.dtype} {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
            raise InputError(f"{written} must be {error}, not {found}", path) from error
    for rivals in _EITHER_OR:
        if len(both := [name for name in rivals if name in values]) > 1:
            raise InputError(f"gives both {both[0]} and {both[1]}; keep one", path)
    if "energy" in values:
        values["wavelength"] = wavelength_of(values.pop("energy"))
    if "voltage" in values:
        values["wavelength"] = electron_wavelength(values.pop("voltage") * ELECTRON_VOLT)
    for table, kind in (("leds", "fourier"), ("scan", "scanning")):
        if table in (str(name).lower() for name in document):
            values.setdefault("kind", kind)
    return Optics(**values)


def wavelength_of(joules: float) -> float:
    """For an energy of which nobody has said whose it is."""
    photon, electron = photon_wavelength(joules), electron_wavelength(joules)
    if joules < _ELECTRONS_FROM * (1 - 1e-6):
        return photon
    kilovolts = f"{joules / ELECTRON_VOLT / 1e3:.4g}"
    warn(
        f"an energy of {kilovolts} keV is taken for an electron's, with a wavelength of {format_length(electron)}; "
        f'in the optics, say voltage = "{kilovolts} kV" if so, or wavelength = "{format_length(photon)}" for photons'
    )
    return electron


def _key_name(written: str, value: Any) -> str:
    name = re.sub(r"[-\s]", "_", written.strip().lower())
    if name == "energy" and isinstance(value, str) and re.search(r"(?i)[\d\s]k?v(olts?)?\s*$", value):
        return "voltage"
    return _OTHER_NAMES.get(name, name)


def _entries(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _entries(value)
        elif value is not None and name != "format_version":
            yield str(name), parse.in_place(value)
