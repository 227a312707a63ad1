"""Which corrections an LED microscope needs. All are fitted together, and each must pay on held-out pixels."""

from collections.abc import Set
from dataclasses import replace
from typing import TypeVar

import numpy as np

from recon.frozen import frozen
from recon.optics.microscope.fitting.film import FilmFitter
from recon.optics.microscope.fitting.relighting import far_off, relit
from recon.optics.microscope.fitting.still import Fit, Fitter, StillFitter
from recon.optics.microscope.instrument import FIELDS, Calibration
from recon.optics.microscope.lighting import stray_light
from recon.optics.microscope.readings import Readings
from recon.optics.model import Advance

AnyFitter = TypeVar("AnyFitter", bound=Fitter)

_WORTHWHILE = 0.03  # fall of the mean log error
_FAULTY = 0.15  # likewise, from all corrections together: less than this they gain on a sound microscope
_STRONG_ABERRATION = 0.2  # radians, in root mean square
_GROSS_ABERRATION = 0.8  # likewise: a film's own steps find less
_STRONG_RELIGHTING = 0.3  # of the log amplitude
_MOST_RESTARTS = 3
_MOST_EXTENSIONS = 3
_DEFOCUS_TRIALS = (0, -1.5, 1.5, -3.5, 3.5, -6, 6, -10, 10)  # radians at the pupil's rim
_ASTIGMATISM_TRIALS = (0, -1.7, 1.7)
_ENOUGH_BRIGHT = 5
_INNER = 1.4  # pupil radii: the LEDs that judge those trials
_TESTED_LEDS = 69  # from the axis outwards
_PUPIL_FIELDS, _STILL_FIELDS = 37, 230  # in a film's first still
_FILM_CORRECTIONS = frozenset({"pupil", "positions", "brightness"})
_FILM_ROUNDS = 16
_GAUGING_FRAMES = 3
_FILM_FIELDS = 440  # in the frames that calibrate a film
_FEWEST_FRAMES, _MOST_FRAMES = 4, 16


@frozen
class Plan:
    """The corrections that are `allowed`, and whether held-out pixels are to `choose` among them."""

    allowed: frozenset[str]
    choose: bool
    noise: float
    """Of an amplitude."""
    seed: int

    @classmethod
    def of(cls, wanted: Set[str] | None, noise: float, seed: int) -> "Plan":
        return cls(
            frozenset(FIELDS if wanted is None else FIELDS.keys() & wanted), wanted is None, noise, seed
        )

    def within(self, names: Set[str]) -> "Plan":
        return replace(self, allowed=self.allowed & names)


def calibrate_still(
    fitter: StillFitter, given: Calibration, plan: Plan, advance: Advance
) -> tuple[Fit, frozenset[str]]:
    """The still with the corrections that `plan` leads to, and their names."""
    if not plan.allowed:
        return fitter.run(fitter.run(fitter.start(given), 10), 10), plan.allowed
    radii = fitter.radii()
    tested = fitter.innermost(_TESTED_LEDS) | fitter.readings.multiplexed
    tester = holding_out(fitter.only(tested), plan.seed)
    single = (
        np.count_nonzero(fitter.readings.weights, axis=1) == 1
    )  # the speckles of several fill each other's gaps
    guess = stray_light(fitter.readings, single & (radii > 1), plan.noise) * ("background" in plan.allowed)
    best = _find_pupil(tester, replace(given, background=guess), plan.allowed - {"positions"})
    advance(0.4)
    best, kept = _settle(tester, best, 14, plan.allowed), plan.allowed
    advance(0.6)
    if plan.choose:
        plain = tester.run(tester.run(tester.start(given), 10), 10)
        best, kept = _choose(tester, plain, best, kept, rounds=4)
    advance(0.8)
    if not tested[fitter.readings.used].all():
        best = fitter.run(_lit_like(fitter, best, tested) if "brightness" in kept else best, 3)
    return fitter.run(best, 10, kept), kept


def start_film(fitter: StillFitter, film: Readings, given: Calibration, plan: Plan) -> list[Fit]:
    """Stills of a film with only its gross faults corrected, since motion would pass for lesser ones.

    Fast motion can even pass for long exposures in dark field. If there seem to be any, a second still has them.
    """
    fitter = fitter.only(fitter.innermost(_STILL_FIELDS))
    inner = holding_out(fitter.only(fitter.innermost(_PUPIL_FIELDS)), plan.seed)
    if "pupil" in plan.allowed and np.linalg.norm(_search_pupil(inner, given).pupil) > _GROSS_ABERRATION:
        given = replace(given, pupil=1j * _find_pupil(inner, given, {"pupil"}).calibration.pupil.imag)
    starts, gauge = [given], fitter
    if film.multiplexed:  # a few frames light every LED, and blur less than all of them
        gauge = replace(fitter, readings=film.first_frames(_GAUGING_FRAMES).as_still())
    if "brightness" in plan.allowed and (rough := relit(gauge, given)):
        for _ in range(2):
            still = gauge.run(gauge.start(rough), 2)
            rough = gauge.run(still, 10, {"brightness", "pupil"} & plan.allowed).calibration
        starts += [replace(rough, pupil=1j * rough.pupil.imag)] * far_off(gauge, rough)
    return [fitter.run(fitter.start(start), 8) for start in starts]


def calibrate_film(
    fitter: FilmFitter, stills: list[Fit], given: Calibration, plan: Plan, advance: Advance
) -> tuple[Fit, frozenset[str]]:
    """As `calibrate_still`, from the best of `stills`. Motion would pass for a background, so none is fitted."""
    allowed, frames = plan.allowed & _FILM_CORRECTIONS, fitter.readings.exposures.frames
    tester = holding_out(fitter, plan.seed)
    starts = [tester.run(replace(one, spectra=np.repeat(one.spectra, frames, axis=0)), 3) for one in stills]
    advance(0.2)
    best = min((_settle(tester, start, _FILM_ROUNDS, allowed) for start in starts), key=tester.cost)
    advance(0.8)
    if not plan.choose:
        return best, allowed
    plain = replace(best, calibration=given)
    # A refit of the object is wasted where the corrections gain little anyway, or where it cannot make up for them.
    gained = tester.cost(best) <= tester.cost(plain) - _FAULTY
    if gained and np.linalg.norm(best.calibration.pupil) < _STRONG_ABERRATION:
        plain = tester.run(plain, 5)
    return _choose(tester, plain, best, allowed, rounds=0)


def calibrating_frames(readings: Readings) -> int:
    """How many frames light every LED a few times. More would only cost time."""
    fields = np.count_nonzero(readings.weights) / readings.exposures.frames
    return int(np.clip(_FILM_FIELDS // fields, _FEWEST_FRAMES, _MOST_FRAMES))


def adapt(fitter: StillFitter, known: Calibration, corrected: Set[str]) -> Fit:
    """The still of a further tile, whose pupil, angles and background may differ a little from those `known`."""
    return fitter.run(fitter.run(fitter.start(known), 3), 8, corrected - {"brightness"})


def best_start(fitters: list[StillFitter], starts: list[Calibration], margin: float = _WORTHWHILE) -> int:
    """The start that fits best after a few sweeps. The first wins unless it is worse by `margin`."""
    if len(starts) == 1:
        return 0
    costs = np.array([one.cost(one.run(one.start(start), 4)) for one, start in zip(fitters, starts)])
    return int(costs.argmin()) if costs.min() < costs[0] - margin else 0


def holding_out(fitter: AnyFitter, seed: int) -> AnyFitter:
    return replace(fitter, readings=fitter.readings.holding_out(seed))


def _lit_like(fitter: StillFitter, fit: Fit, tested: np.ndarray) -> Fit:
    """Carry the brightness of the `tested` exposures outwards, through any jumps."""
    return replace(fit, calibration=relit(fitter, fit.calibration, known=tested) or fit.calibration)


def _settle(fitter: Fitter, fit: Fit, rounds: int, learn: Set[str]) -> Fit:
    """Learn for some `rounds`, and go on while the calibration moves and the fit gains by it."""
    fit = fitter.run(fit, rounds, learn)
    for _ in range(_MOST_EXTENSIONS):
        if not fit.drifting:
            break
        before, fit = fitter.cost(fit), fitter.run(fit, 10, learn)
        if fitter.cost(fit) > before - _FAULTY:
            break
    return fit


def _choose(
    tester: Fitter, plain: Fit, best: Fit, kept: frozenset[str], rounds: int
) -> tuple[Fit, frozenset[str]]:
    """Undo each correction of `best` in turn, refit for some `rounds`, and leave it undone unless that hurts.

    One fault cannot hide another this way, as it would if corrections were added one by one.
    """
    cost = tester.cost(best)
    if cost > tester.cost(plain) - _FAULTY:
        return plain, frozenset()
    if rounds:
        best = tester.run(best, rounds)
        cost = tester.cost(best)
    for name in sorted(kept):
        trial = replace(best, calibration=best.calibration.with_part_of(plain.calibration, name))
        trial = tester.run(trial, rounds) if rounds else trial
        if (without := tester.cost(trial)) < cost + _WORTHWHILE:
            best, kept, cost = trial, kept - {name}, without
    return best, kept


def _search_pupil(fitter: StillFitter, given: Calibration) -> Calibration:
    """`given`, with the defocus and astigmatism on a coarse grid that suit the innermost LEDs best."""
    radii = fitter.radii()
    enough = np.count_nonzero(fitter.readings.used & (radii < 1)) >= _ENOUGH_BRIGHT
    quick = fitter.only(radii <= (1 if enough else _INNER))
    grids = (_DEFOCUS_TRIALS, _ASTIGMATISM_TRIALS, _ASTIGMATISM_TRIALS)
    for mode, trials in zip(fitter.instrument.modes.quadratics, grids):
        starts = [replace(given, pupil=given.pupil + radians * mode) for radians in trials]
        given = starts[best_start([quick] * len(starts), starts)]
    return given


def _find_pupil(fitter: StillFitter, given: Calibration, learn: Set[str]) -> Fit:
    """Gradient steps find only mild faults, so they also start from the results of coarse searches.

    An object fitted through a very wrong pupil or brightness holds them back, and is then started afresh.
    """
    starts = [given]
    if "brightness" in learn and (jumped := relit(fitter, given)):
        starts.append(jumped)
    if "pupil" in learn and (searched := _search_pupil(fitter, given)).pupil.any():
        starts += [replace(start, pupil=searched.pupil) for start in starts]
    rough = min(
        (fitter.run(fitter.run(fitter.start(start), 2), 12, learn) for start in starts), key=fitter.cost
    )
    for _ in range(_MOST_RESTARTS):
        found = rough.calibration
        changed = np.quantile(np.abs(np.log(found.brightness / given.brightness)), 0.9) > _STRONG_RELIGHTING
        if not changed and np.linalg.norm(found.pupil.imag) < _STRONG_ABERRATION:
            break
        afresh = fitter.start(replace(found, pupil=1j * found.pupil.imag))
        afresh = fitter.run(fitter.run(afresh, 2), 12, learn)
        gain = fitter.cost(rough) - fitter.cost(afresh)
        rough = afresh if gain > 0 else rough
        if gain < 3 * _WORTHWHILE:
            break
    return rough
