"""The heartbeat and the breathing of one slice's readouts: from the ECG if there is one, else from the data."""

from collections.abc import Iterable
from dataclasses import field

import numpy as np

from recon.containers.kspace import KSpace
from recon.errors import InputError
from recon.frozen import frozen
from recon.mri.gating.beats import Beats, beats_from_cycles
from recon.mri.gating.centre import FEWEST_VISITS, CentreSignal, centre_samples, centre_signal
from recon.mri.gating.following import breathing_period, follow_breath, follow_heart, heart_trace
from recon.mri.gating.rhythms import Rhythm, find_rhythms
from recon.options.gating import GatingOptions

_LONGEST_GAPS = {"heartbeat": 0.25, "breathing": 1.0}
"""Seconds between visits to the centre of k-space, beyond which each cannot be followed."""
_GAP_SHARE = 0.2
"""Of the scan, that may lie in longer gaps."""
_ADVICE = {
    "heartbeat": "the frames may not be a heartbeat: record an ECG, or leave out --cardiac-phases",
    "breathing": "the frames may not follow the breath: leave out --breathing-phases if it was held",
}


@frozen(kw_only=True)
class Signals:
    """What gating follows. Arrays without a word on their shape have a value for each readout."""

    beats: Beats | None = None
    depth: np.ndarray | None = None
    """0 at rest, and about 1 at the top of a breath."""
    breathing_period: float | None = None
    steady: np.ndarray | bool = True
    """Whether the magnetisation had settled."""
    traces: dict[str, np.ndarray] = field(default_factory=dict)
    """For the report, by name: (step, 2) as seconds and value."""
    doubts: tuple[str, ...] = ()


def find_signals(
    slices: Iterable[KSpace], times: np.ndarray, ecg: Beats | None, options: GatingOptions, small: bool
) -> Signals:
    """Of listed `slices` that were measured together, at `times` in seconds. A `small` subject is a rodent."""
    wanted = {"heartbeat": options.cardiac_phases and ecg is None, "breathing": options.breathing_phases}
    needed = [name for name, wish in wanted.items() if wish]
    visits, parts = zip(*map(centre_samples, slices))
    order = np.argsort(times[visits[0]], kind="stable")
    visited = times[visits[0]][order]
    for name in needed or ["breathing"]:
        if not _is_followed(visited, times, _LONGEST_GAPS[name]):
            if needed:
                raise _too_seldom(name, len(visited), float(np.ptp(times)))
            return Signals(beats=ecg)
    signal = centre_signal(visited, np.hstack(parts)[order])
    heart, breath = find_rhythms(signal, small)
    rhythms = {"heartbeat": heart, "breathing": breath}
    doubts = tuple(filter(None, (_doubt(name, rhythms[name], signal) for name in needed)))

    beats, cycles, traces = ecg, None, {}
    if ecg is not None:
        by_time = np.argsort(times, kind="stable")
        cycles = np.interp(signal.times, times[by_time], (ecg.number + ecg.share)[by_time])
    elif heart is not None and (heart.clear or wanted["heartbeat"]):
        cycles = follow_heart(signal, heart)
        beats = beats_from_cycles(times, signal.times, cycles)
        traces["heart_signal"] = np.column_stack([signal.times, heart_trace(signal, heart)])
    depth = period = None
    if breath is not None and (wanted["breathing"] or (breath.clear and not _is_heart(breath, beats))):
        trace = follow_breath(signal, breath, cycles)
        depth, period = np.interp(times, signal.times, trace), breathing_period(signal.times, trace, breath)
        traces["breathing_signal"] = np.column_stack([signal.times, trace])
    steady = times >= signal.settled
    return Signals(
        beats=beats, depth=depth, breathing_period=period, steady=steady, traces=traces, doubts=doubts
    )


def _is_heart(rhythm: Rhythm, beats: Beats | None) -> bool:
    """Whether `rhythm` is too fast to be the breath that goes with these `beats`."""
    return beats is not None and rhythm.frequency * beats.period > 0.7


def _is_followed(visited: np.ndarray, times: np.ndarray, longest: float) -> bool:
    gaps = np.diff(visited, prepend=times.min(), append=times.max())
    return len(visited) >= FEWEST_VISITS and gaps[gaps > longest].sum() < _GAP_SHARE * np.ptp(times)


def _too_seldom(name: str, visits: int, seconds: float) -> InputError:
    cause = f"its readouts cross the centre of k-space {visits} times in {seconds:.3g} s"
    need = f"the {name} needs at least {FEWEST_VISITS} crossings, under {_LONGEST_GAPS[name]:g} s apart"
    way = "record an ECG, or leave out --cardiac" if name == "heartbeat" else "leave out --breathing"
    return InputError(f"{cause}, and {need}; {way}-phases")


def _doubt(name: str, rhythm: Rhythm | None, signal: CentreSignal) -> str:
    """A warning, or nothing if the `rhythm` is clear. Raises if there is not even a guess."""
    if rhythm is None:
        cause = f"shows no {name} in its {np.ptp(signal.times):.3g} s, which must hold three cycles or more"
        raise InputError(f"{cause}; scan for longer, or check the time stamps and --readout-interval")
    if rhythm.clear:
        return ""
    why = "keeps step with the breathing" if rhythm.locked else "hardly stands out"
    guess = f"the best guess, {60 * rhythm.frequency:.0f} a minute, {why}"
    return f"the data show no clear {name} ({guess}), so {_ADVICE[name]}"
