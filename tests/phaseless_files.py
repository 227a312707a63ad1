"""Small files of exposures, written without the project's own writers."""

import h5py
import numpy as np

from recon.io.exposures.opening import open_phaseless
from recon.options.phaseless import StackOptions

MICROSCOPE = """
wavelength = "520 nm"
numerical_aperture = 0.1
magnification = 4
camera_pixel = "6.5 um"
led_height = "70 mm"
"""
GRID = 'grid = [3, 4]\npitch = "4 mm"\norder = "raster"\n'
LEDS = np.array([(row, column) for row in (-4, 0, 4) for column in (-6, -2, 2, 6)]) * 1e-3
SCAN = LEDS * 1e-4


def exposures(count=12, shape=(16, 20)):
    return np.random.default_rng(0).integers(1, 1000, (count, *shape)).astype(np.uint16)


def write_hdf5(path, datasets):
    with h5py.File(path, "w") as file:
        file.update({name: value for name, value in datasets.items() if value is not None})
    return path


def ptylab_microscope(path, **changes):
    optics = {"wavelength": 520e-9, "NA": 0.1, "magnification": 4.0, "dxd": 6.5e-6, "zled": 0.07}
    return write_hdf5(path, {"ptychogram": exposures(), "encoder": LEDS, **optics, **changes})


def ptylab_scan(path, **changes):
    optics = {"wavelength": 1e-10, "zo": 2.0, "dxd": 1e-4}
    return write_hdf5(path, {"ptychogram": exposures(), "encoder": SCAN, **optics, **changes})


def cxi(path, **changes):
    """The sample moves along +x and +y where the probe, seen on the detector's axes, moves right and down."""
    detector = {"data": exposures(), "distance": 2.0, "x_pixel_size": 1e-4, "y_pixel_size": 1e-4}
    values = {**detector, "wavelength": 1e-10, "translation": np.c_[SCAN[:, ::-1], np.zeros(12)], **changes}
    source = "instrument_1/source_1"
    groups = {"wavelength": source, "energy": source, "translation": "sample_1/geometry_1"}
    names = (f"entry_1/{groups.get(name, 'instrument_1/detector_1')}/{name}" for name in values)
    return write_hdf5(path, dict(zip(names, values.values())))


def opened(path, optics=None, **options):
    """Open `path` with `optics` as the text of a TOML file beside it."""
    toml = None if optics is None else path.parent / "optics.toml"
    if toml:
        toml.write_text(optics, encoding="utf-8")
    return open_phaseless(path, StackOptions(optics=toml, **options))
