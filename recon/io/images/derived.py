"""What is written beside a series' magnitudes: its parameter maps and its phase, each as a real series."""

from typing import Literal

import numpy as np

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries, Result
from recon.frozen import frozen

Unit = Literal["ms", "rad", "1", "arbitrary"]

_MAPS: dict[str, tuple[str, Unit, str]] = {
    "t1": ("T1map", "ms", "Longitudinal relaxation time"),
    "t2": ("T2map", "ms", "Transverse relaxation time"),
    "t2*": ("T2starmap", "ms", "Observed transverse relaxation time"),
    "m0": ("M0map", "arbitrary", "Relaxed signal in the units of the raw data"),
    "error": ("desc-fit_error", "1", "Residual of the fit over the peak of its curve"),
    "mask": ("desc-fit_mask", "1", "1 where there was signal to fit"),
}
LABELS = (*(label for label, _, _ in _MAPS.values()), "part-phase")


@frozen
class Derived:
    """A real series, and what its values mean."""

    label: str
    """What its file's name gains, as BIDS spells it."""
    unit: Unit
    meaning: str
    series: ImageSeries
    source: Geometry
    """Of the series that it comes from."""
    model: str = ""
    """What was fitted, if it is a map."""


def maps_of(result: Result) -> list[Derived]:
    """Each parameter map of `result`, as a series of one frame."""
    model, source = str(result.choices.get("fit", "")), result.geometry
    place = ("voxel_size", "directions", "centres", "slice_thickness", "dicom_fields")
    geometry = Geometry(**{name: getattr(source, name) for name in place})
    found = []
    for name in filter(result.parameters.__contains__, _MAPS):
        images = np.expand_dims(result.parameters[name].astype(np.float32), int(result.sliced))
        series = ImageSeries(images=images, sliced=result.sliced, geometry=geometry)
        starred = name == "t2" and model.startswith("T2*")
        found.append(Derived(*_MAPS["t2*" if starred else name], series, source, model))
    return found


def phase_of(series: ImageSeries) -> Derived:
    """The phase of every frame, from −π to π."""
    phase = ImageSeries(images=np.angle(series.images), sliced=series.sliced, geometry=series.geometry)
    return Derived("part-phase", "rad", "Phase", phase, series.geometry)


def stated_delays(geometry: Geometry) -> dict[str, tuple[float, ...]]:
    """The sequence's times in seconds, by the names that DICOM and BIDS share."""
    times = {
        "EchoTime": geometry.echo_times,
        "InversionTime": geometry.inversion_times,
        "RepetitionTime": geometry.repetition_times,
    }
    if len(set(geometry.inversion_times or ())) < 2:  # converters state one even where there was no pulse
        del times["InversionTime"]
    return {name: values for name, values in times.items() if values}


def frame_delays(geometry: Geometry, frames: int) -> dict[str, tuple[float, ...]]:
    """Those of `stated_delays` that give each of `frames` a value: its own, or one for all."""
    stated = stated_delays(geometry).items()
    return {name: values * (frames // len(values)) for name, values in stated if len(values) in (1, frames)}


def usual_peak(values: np.ndarray) -> float:
    """Where a map's window ends. Faint voxels at a rim take wild values, which must not flatten the rest."""
    if not values.size:
        return 1.0
    most, nearly_all = np.percentile(values, (90, 99))
    return float(min(1.3 * most, nearly_all)) or 1.0
