"""Each readout's place in its own heartbeat, from the R waves of an ECG or from a rhythm found in the data."""

import numpy as np

from recon.frozen import frozen

_TOLERANCE = (0.2, 0.35)
"""The least and the most by which a normal beat may differ from its neighbours' median length."""
_SPREADS = 3.5
"""Between those, the tolerance is this many of the scan's own standard deviations."""
_NEIGHBOURS = 7
"""On each side: the rate may drift through a scan."""
_FEW_BEATS = 4
_STAMP_SLACK = 0.011
"""Seconds. Both stamps are rounded to ticks, so the R wave that they imply wanders by a few."""
_LONGEST_PAUSE = 0.3
"""Of a beat, between its last readout and the next R wave, if the scan is to have run through it."""


@frozen(kw_only=True)
class Beats:
    """The heartbeats of one slice's readouts."""

    number: np.ndarray
    """For each readout, its beat, from 0."""
    share: np.ndarray
    """For each readout, how much of its beat has gone by, from 0 to 1."""
    starts: np.ndarray
    """For each beat, its time in seconds."""
    lengths: np.ndarray
    """For each beat, in seconds."""

    @property
    def normal(self) -> np.ndarray:
        """For each beat, whether its length is like that of its neighbours."""
        deviations = abs(self.lengths / _local_median(self.lengths) - 1)
        normal = deviations <= np.clip(_SPREADS * 1.48 * np.median(deviations), *_TOLERANCE)
        return normal | ~normal.any()

    @property
    def period(self) -> float:
        """The mean length of the normal beats. The first and the last may be cut, and count only among few."""
        lengths = self.lengths[self.normal]
        return float((lengths[1:-1] if len(lengths) > _FEW_BEATS else lengths).mean())


def _local_median(lengths: np.ndarray) -> np.ndarray:
    padded = np.pad(lengths, _NEIGHBOURS, constant_values=np.nan)
    return np.nanmedian(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)


def _r_waves(times: np.ndarray, since: np.ndarray) -> np.ndarray:
    """For readouts in their order, whether each is the first after an R wave. `times` may be all zero."""
    if not np.ptp(times):
        return np.diff(since, prepend=np.inf) < 0
    return np.diff(times - since, prepend=-np.inf) > _STAMP_SLACK


def beats_from_ecg(times: np.ndarray, since: np.ndarray, whole: bool = False) -> Beats:
    """From each readout's time, and its time `since` the R wave.

    A beat lasts until the next R wave. Where the scan stops or pauses before that, the beat is taken to have the
    usual length, unless it is known that the scan measures `whole` beats.
    """
    order = np.argsort(times, kind="stable")
    times, since = times[order], since[order]
    firsts = np.flatnonzero(_r_waves(times, since))
    number = np.searchsorted(firsts, np.arange(len(since)), side="right") - 1
    steps = np.diff(since)[np.diff(number) == 0]
    covered = np.maximum.reduceat(since, firsts) + (steps.mean() if len(steps) else 0)
    if np.ptp(times):
        starts = np.bincount(number, times - since) / np.bincount(number)
        lengths = np.diff(starts, append=np.inf)
    else:
        starts, lengths = np.cumsum(covered) - covered, np.append(covered[:-1], np.inf)
    usual = float(np.median(lengths[:-1])) if len(lengths) > 1 else covered[0]
    paused = lengths - covered > _LONGEST_PAUSE * usual
    # A scan that waits for each trigger pauses in every beat, and still shows where the next one starts.
    unknown = paused & (lengths > (1 + _TOLERANCE[1]) * usual)
    guesses = covered
    if not whole and not unknown.all():
        guesses = np.maximum(covered, np.interp(starts, starts[~unknown], _local_median(lengths[~unknown])))
    lengths = np.where(unknown, guesses, lengths)
    lengths = np.maximum(lengths, 1e-6)
    share, back = np.clip(since / lengths[number], 0, 1), np.argsort(order)
    return Beats(number=number[back], share=share[back], starts=starts, lengths=lengths)


def beats_from_cycles(times: np.ndarray, steps: np.ndarray, cycles: np.ndarray) -> Beats:
    """For readouts at `times`, from the `cycles` gone by at rising `steps`. Beyond those, beats are usual."""
    cycles = np.maximum.accumulate(cycles)
    usual = np.ptp(steps) / max(np.ptp(cycles), 1)
    own = np.interp(times, steps, cycles) + (times - times.clip(steps[0], steps[-1])) / usual
    marks = np.arange(np.floor(own.min()), np.floor(own.max()) + 2)
    edges = np.interp(marks, cycles, steps) + usual * (marks - marks.clip(cycles[0], cycles[-1]))
    return Beats(
        number=(own - marks[0]).astype(int), share=own % 1, starts=edges[:-1], lengths=np.diff(edges)
    )
