"""`--fit`: find each frame's delay before solving, and add the maps to the result after it."""

from dataclasses import replace

import numpy as np

from recon.containers.geometry import Geometry
from recon.containers.kspace import KSpaceSeries, MriScan
from recon.containers.result import Result
from recon.errors import InputError, warn
from recon.io.listing import list_arrays
from recon.mri.mapping.fit import POOR_FIT, Maps, fit_maps
from recon.mri.mapping.model import Relaxation
from recon.options.mapping import Preparation, parse_delays
from recon.options.mri import MriOptions

DELAYS_KEY = "delays_ms"

_MOST_DELAYS = 100_000
_SHORTEST_RECOVERY, _SHORTEST_DECAY = 20.0, 0.5
"""In milliseconds. If even the longest delay is shorter, they were probably given in seconds."""


def relaxation_of(scan: MriScan, series: KSpaceSeries, options: MriOptions) -> Relaxation | None:
    """What to map in `series`, if anything. A file's further series that cannot be mapped only warns."""
    if options.fit is None:
        return None
    try:
        return _relaxation(scan, series, options)
    except InputError as error:
        if series is scan.series[0]:
            raise
        warn(f"the series {series.label} gets no map: {error}")
        return None


def _relaxation(scan: MriScan, series: KSpaceSeries, options: MriOptions) -> Relaxation:
    assert options.fit is not None
    frames = series.shape[0]
    if frames == 1:
        raise InputError(f"has one frame, and a map needs one for each delay; {_other_time(scan)}")
    preparation = (options.preparation or "inversion") if options.fit == "t1" else None
    if options.delays is not None:
        delays, source = parse_delays(options.delays), "--delays gives"
    elif delays := _stored(scan):
        source = "it stores"
    else:
        (delays, preparation), source = _stated(series.geometry, options, preparation), "it states"
    if len(delays) != frames:
        found = f"{len(delays)} delay{'s' * (len(delays) != 1)}" if delays else "no delays"
        advice = "give one for each frame, in milliseconds and in the frames' order, as --delays 10,20,40,…"
        advice += f" or as an array {DELAYS_KEY} in the file" * ("key" in scan.details and not delays)
        other = f", or {_other_time(scan)}" if len(scan.series) > 1 else ""
        raise InputError(
            f"has {frames} frames, and {source} {found} for --fit {options.fit}; {advice}{other}"
        )
    model = Relaxation(options.fit, delays, preparation)
    _require_enough(model)
    if max(delays) < (_SHORTEST_RECOVERY if options.fit == "t1" else _SHORTEST_DECAY):
        warn(f"the longest delay is {max(delays):g} ms; if the delays are seconds, multiply them by 1000")
    return model


def _stored(scan: MriScan) -> tuple[float, ...]:
    """The delays that lie beside the k-space in a file of named arrays."""
    if scan.path is None or "key" not in scan.details or not scan.path.is_file():
        return ()
    stored = list_arrays(scan.path).get(DELAYS_KEY)
    if stored is None or stored.size > _MOST_DELAYS:
        return ()
    return parse_delays(",".join(map(str, stored.read(()).ravel().tolist())))


def _stated(
    geometry: Geometry, options: MriOptions, preparation: Preparation | None
) -> tuple[tuple[float, ...], Preparation | None]:
    """The input's own delays in milliseconds. Repetition times that vary are a recovery from saturation."""
    times = (geometry.echo_times if options.fit == "t2" else geometry.inversion_times) or ()
    may_saturate = options.fit == "t1" and options.preparation in (None, "saturation")
    if may_saturate and len(set(times)) < 2 <= len(set(geometry.repetition_times or ())):
        times, preparation = geometry.repetition_times or (), "saturation"
    return tuple(round(1000 * time, 6) for time in times), preparation


def _other_time(scan: MriScan) -> str:
    """Advice for a file whose delays may run along another axis than its frames."""
    counters = ("set", "contrast", "repetition", "phase")
    apart = [name for name in counters if any(name in series.label for series in scan.series)]
    if not apart:
        return "give a series with several delays, and see `recon info` for how it is read"
    return f"make its {apart[0]}s the frames with --time-counter {apart[0]}"


def _require_enough(model: Relaxation) -> None:
    if (count := len(set(model.delays))) < model.unknowns:
        raise InputError(
            f"has samples at {count} different delay{'s' * (count != 1)}, and this fit has {model.unknowns} "
            f"unknowns; it needs at least {model.unknowns}"
        )


def with_parameters(result: Result, model: Relaxation | None, measured: np.ndarray) -> Result:
    """`result` with the maps of `model`, fitted to those of its frames that were `measured` (frame,)."""
    if model is None:
        return result
    used = replace(model, delays=tuple(np.array(model.delays)[measured].tolist()))
    _require_enough(used)
    maps = fit_maps(np.moveaxis(result.images, int(result.sliced), 0)[measured], used)
    _warn_of_fit(maps, used)
    parameters = {model.name: maps.time, "m0": maps.m0, "error": maps.error, "mask": maps.mask}
    return replace(
        result,
        parameters=parameters | {"delays": np.array(model.delays)},
        choices={**result.choices, "fit": maps.form},
        geometry=_with_delays(result.geometry, model),
    )


def _with_delays(geometry: Geometry, model: Relaxation) -> Geometry:
    """The delays that were used overrule the header's, in DICOM and sidecars too."""
    seconds = tuple(delay / 1000 for delay in model.delays)
    if model.name == "t2":
        return replace(geometry, echo_times=seconds)
    return replace(geometry, inversion_times=seconds) if model.inverts else geometry


def _warn_of_fit(maps: Maps, model: Relaxation) -> None:
    advice = (
        "check --fit, "
        + "--preparation, " * (model.name == "t1")
        + "and that the delays are in the frames' order"
    )
    if not maps.mask.any():
        warn(f"no voxel follows the model above the noise, so the map is empty; {advice}")
        return
    if (error := np.median(maps.error[maps.mask])) > POOR_FIT:
        warn(f"the curves miss the images by {error:.0%} of their peak in the median voxel; {advice}")
    elif np.mean(model.at_limit(maps.time[maps.mask])) > 1 / 3:
        limits = f"{model.times[0]:.3g} to {model.times[-1]:.5g} ms"
        warn(
            f"many voxels lie outside the {limits} that these delays can measure; "
            f"if that range suits the tissue, {advice}"
        )
