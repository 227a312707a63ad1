"""Gauss-Newton steps on a microscope's calibration, from the residuals that a step on the object leaves anyway.

The curvatures take the object as fixed, and so overstate what the data know. Momentum makes up for the short steps.
"""

from collections.abc import Set
from dataclasses import replace

import numpy as np

from recon.frozen import frozen
from recon.operators.optics.multiplexed import MultiplexedPtychography
from recon.operators.series import energy
from recon.optics.microscope.instrument import FIELDS, Calibration, Instrument
from recon.optics.microscope.readings import Comparison, Readings

_LARGEST_PUPIL_MOVE = 0.3  # radians, in root mean square
_TRANSMISSION_STEP = 0.25  # or a darker pupil would stand in for a phase that is not yet found
_FILM_MODES = 25  # up to degree 6: finer ones would trade a film's phase for its amplitude
_POSITION_CURVATURE = 0.3  # along one axis, of what a lost rim and a moved aberration cost together
_LARGEST_LED_MOVE = 0.5  # pixels of the spectrum
_PUPIL_AT_REST, _LEDS_AT_REST = 0.008, 0.05  # radians and pixels in a round
_INNER = 1.5  # pupil radii: fainter LEDs never quite come to rest
_LED_SCATTER = 0.015  # of the aperture: how far an LED is expected to lie from its place in a rigid array
_BRIGHTNESS_STEP = 0.7
_BRIGHTNESS_RANGE = (0.02, 50)  # of the amplitude
_BRIGHTNESS_SCATTER = 0.1  # of the amplitude: beyond it, an LED is taken as faulty and the prior lets go
_NEIGHBOURS = 7
_BRIGHTNESS_PRIOR = 2000  # in units of the curvature


class Evidence:
    """Sums over exposures, each weighted by the inverse variance of its residual."""

    def __init__(self, instrument: Instrument, calibration: Calibration, with_background: bool) -> None:
        leds, self._upsample = len(calibration.centres), instrument.upsample
        self._with_background = with_background
        self._seen = instrument.seen_share
        self.pull = np.zeros((leds, *instrument.modes.box), np.complex64)
        """Minus the gradient with respect to each LED's pupil."""
        self.power = np.zeros(self.pull.shape, np.float32)
        """Twice the curvature that goes with it."""
        self._direct = instrument.radii(calibration.centres) < 1
        self.unexplained = np.zeros(leds)
        """Each LED's share of the squared residuals, in images that hold more than noise."""
        self.company = np.ones(leds)
        """How many LEDs shine together with each, itself included."""
        self.background = np.zeros((2, len(calibration.background)))
        """Minus the gradient, and the curvature."""

    def add(
        self,
        operator: MultiplexedPtychography,
        spectrum: np.ndarray,
        readings: Readings,
        comparison: Comparison,
    ) -> None:
        indices, pattern, pixels = comparison.indices, comparison.pattern, comparison.residual[0].size
        fractions, company = readings.fractions[indices], len(pattern.leds) // len(indices)
        trusts = fractions * pixels / (np.array([*map(energy, comparison.residual)]) + 1e-20)
        lights = pattern.weights * (operator.single.brightness[pattern.leds] / self._upsample) ** 2
        pulls = np.array([spectrum[operator.windows[led]] for led in pattern.leds.tolist()])
        powers = np.square(np.abs(pulls))
        powers *= (trusts * lights * fractions * self._seen).astype(np.float32)[:, None, None]
        np.conjugate(pulls, out=pulls)
        pulls *= comparison.boxes
        pulls *= trusts.astype(np.complex64)[:, None, None]
        for led, pull, power in zip(pattern.leds.tolist(), pulls, powers):
            self.pull[led] += pull
            self.power[led] += power
        self.company[pattern.leds] = company
        light = readings.levels[indices] * pattern.weights.reshape(-1, company).max(axis=1)
        clear = light / (light + readings.faint + 1e-30)
        np.add.at(self.unexplained, pattern.leds, clear * fractions * pixels / company)
        if not self._with_background:
            return
        # Beside direct light, a background could not be told from the LED's brightness.
        for own in np.flatnonzero(~self._direct[pattern.leds].reshape(-1, company).any(axis=1)).tolist():
            slope = readings.exposures.valid[indices[own]] / (2 * comparison.modelled[own] + np.float32(1e-9))
            sums = np.vdot(comparison.residual[own], slope), energy(slope)
            self.background[:, readings.kind[indices[own]]] += trusts[own] * np.array(sums, float)

    def merge(self, other: "Evidence") -> None:
        self.pull += other.pull
        self.power += other.power
        self.unexplained += other.unexplained
        self.background += other.background
        self.company = np.maximum(self.company, other.company)


@frozen(kw_only=True)
class Freedom:
    """Which `corrections` are learnt, and how."""

    corrections: Set[str]
    nominal: np.ndarray
    """(LED, 2): centres of a rigid array, which may be shifted, turned and scaled as a whole."""
    momentum: float = 0.0
    least_background: float = 0.0
    moving: bool = False
    """Whether the object is a film, whose fine detail is held back by a prior.

    That loss would pass for a dimmer rim of the pupil, brighter outer LEDs and a background, so these are kept.
    """


class Learner:
    """Holds a `calibration` and its `operator`, and improves both with each round of `Evidence`."""

    def __init__(self, instrument: Instrument, calibration: Calibration, freedom: Freedom) -> None:
        self._instrument, self._freedom, self._moves = instrument, freedom, dict[str, np.ndarray]()
        self.calibration, self.operator = calibration, instrument.operator(calibration)

    def evidence(self) -> Evidence | None:
        """Empty sums for the next round, unless nothing is learnt."""
        learnt = self._freedom.corrections
        return Evidence(self._instrument, self.calibration, "background" in learnt) if learnt else None

    @property
    def drifting(self) -> bool:
        """Whether the last round still moved the pupil or the inner LEDs."""
        radii, positions = self._instrument.radii(self.calibration.centres), self._moves.get("positions")
        inner = (
            0 if positions is None else np.median(np.hypot(*positions[radii <= max(_INNER, radii.min())].T))
        )
        return bool(np.linalg.norm(self._moves.get("pupil", 0)) > _PUPIL_AT_REST or inner > _LEDS_AT_REST)

    def learn(self, evidence: Evidence) -> None:
        sums, now = _Sums(evidence, self.operator.single.pupils), self.calibration
        steps = {
            "pupil": lambda: self._pupil_step(sums),
            "positions": lambda: self._position_step(evidence, sums),
            "brightness": lambda: self._brightness_step(evidence, sums),
            "background": lambda: self._background_step(evidence),
        }
        # In a sweep, the object takes on the level of each bright image in turn, and momentum would chase that round.
        lagging = 1 if self._freedom.moving else 0.6 * (self._instrument.radii(now.centres) > 1)
        shares = {"brightness": lagging, "background": 0}
        for name in sorted(FIELDS.keys() & self._freedom.corrections):
            carried = self._freedom.momentum * shares.get(name, 1) * self._moves.get(name, 0)
            self._moves[name] = steps[name]() + carried
        move = self._moves.get
        self.calibration = replace(
            now,
            pupil=now.pupil + move("pupil", 0),
            centres=now.centres + move("positions", 0),
            brightness=np.clip(now.brightness * np.exp(move("brightness", 0)), *_BRIGHTNESS_RANGE),
            background=np.maximum(now.background + move("background", 0), self._freedom.least_background),
        )
        self.operator = self._instrument.operator(self.calibration)

    def _pupil_step(self, sums: "_Sums") -> np.ndarray:
        """Each LED's own mean change is taken out: no camera sees its phase, and its size is the LED's brightness."""
        modes = self._instrument.modes.modes[:, : _FILM_MODES if self._freedom.moving else None]
        means = sums.power @ modes / sums.energy[:, None]
        curvature = (modes.T * sums.power.sum(axis=0)) @ modes - (means.T * sums.energy) @ means
        pull = sums.pull.sum(axis=0, dtype=complex) @ modes - sums.total_pull @ means
        damping = 1e-3 * np.trace(curvature) / max(len(curvature), 1) + 1e-30
        step = np.linalg.solve(curvature + damping * np.eye(len(curvature)), pull)
        step.real *= 0 if self._freedom.moving else _TRANSMISSION_STEP
        step = np.pad(step, (0, len(self.calibration.pupil) - len(step)))
        return step / max(1, float(np.linalg.norm(step)) / _LARGEST_PUPIL_MOVE)

    def _position_step(self, evidence: Evidence, sums: "_Sums") -> np.ndarray:
        """Moving an LED moves the pupil's rim, and its aberration. Faint LEDs follow the array as a whole."""
        modes, now = self._instrument.modes, self.calibration
        rim = modes.rim(self._instrument.split(now.centres)[1]).reshape(len(sums.pull), -1)
        values, normal = modes.values(now.pupil).ravel(), modes.outwards().reshape(2, -1)
        slopes = modes.slopes(now.pupil).reshape(2, -1).imag
        means = sums.power @ slopes.T / sums.energy[:, None]
        pull = ((evidence.pull.reshape(rim.shape) * values.conj()).real * rim) @ normal.T
        pull -= sums.pull.imag @ slopes.T - sums.total_pull.imag[:, None] * means
        curvature = (evidence.power.reshape(rim.shape) * rim) @ np.abs(values) ** 2
        curvature += np.maximum(
            sums.power @ (slopes**2).sum(axis=0) - sums.energy * (means**2).sum(axis=1), 0
        )
        curvature = _POSITION_CURVATURE * curvature / np.sqrt(evidence.company) + 1e-12
        wished = now.centres + _at_most(pull / curvature[:, None], 4 * _LARGEST_LED_MOVE)
        prior = 1 / (_LED_SCATTER * modes.radii.mean()) ** 2
        trust = curvature / (curvature + prior)
        rigid = _rigid_fit(self._freedom.nominal / modes.radii, wished / modes.radii, trust) * modes.radii
        return _at_most(rigid + trust[:, None] * (wished - rigid) - now.centres, _LARGEST_LED_MOVE)

    def _brightness_step(self, evidence: Evidence, sums: "_Sums") -> np.ndarray:
        """Of the logarithm. An LED of which the data say little is as bright as its neighbours."""
        logarithm, seen = np.log(self.calibration.brightness), sums.energy > 1e-9
        excess = logarithm - np.median(logarithm[self._neighbours(seen)], axis=1)
        prior = _BRIGHTNESS_PRIOR / (1 + (excess / _BRIGHTNESS_SCATTER) ** 2)
        pull = sums.total_pull.real - prior * excess
        if not self._freedom.moving:  # match energies: least squares would dim every LED that fits poorly
            pull += evidence.unexplained / 2
        step = _BRIGHTNESS_STEP * np.clip(pull / (sums.energy + prior), -0.5, 0.5)
        if self._freedom.moving:
            radii = self._instrument.radii(self.calibration.centres)
            dark = (radii > 1) & seen
            trend = np.vander(radii[dark], 3)
            step[dark] -= trend @ np.linalg.lstsq(trend, step[dark])[0]
        return step

    def _neighbours(self, seen: np.ndarray) -> np.ndarray:
        """(LED, neighbour): the nearest that were `seen`, from the same side of the rim where there are enough."""
        points, inside = self._freedom.nominal @ (1, 1j), self._instrument.radii(self._freedom.nominal) < 1
        distances = np.abs(points[:, None] - points) + 1e4 * (inside[:, None] != inside) + 1e5 * ~seen
        return np.argsort(distances, axis=1, kind="stable")[:, : min(_NEIGHBOURS, max(seen.sum(), 1))]

    def _background_step(self, evidence: Evidence) -> np.ndarray:
        pull, curvature = evidence.background
        return 0.5 * pull / (curvature + 1e-30)


class _Sums:
    """`Evidence` with respect to the logarithm of each LED's pupil, as (LED, pixel), and its sums over pixels."""

    def __init__(self, evidence: Evidence, pupils: np.ndarray) -> None:
        self.pull = (evidence.pull * pupils.conj()).reshape(len(pupils), -1)
        self.power = (evidence.power * np.square(np.abs(pupils))).reshape(len(pupils), -1).astype(float)
        self.total_pull = self.pull.sum(axis=1, dtype=complex)
        self.energy = self.power.sum(axis=1) + 1e-30


def _at_most(moves: np.ndarray, length: float) -> np.ndarray:
    return moves / np.maximum(np.hypot(*moves.T) / length, 1)[:, None]


def _rigid_fit(nominal: np.ndarray, wished: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """`nominal` (LED, 2), shifted, turned and scaled to lie nearest to `wished`."""
    points, moves = nominal @ (1, 1j), (wished - nominal) @ (1, 1j)
    columns = np.column_stack([np.ones(len(points)), points])
    weighted = columns.conj().T * trust
    fitted = points + columns @ np.linalg.solve(weighted @ columns + 1e-3 * np.eye(2), weighted @ moves)
    return np.column_stack([fitted.real, fitted.imag])
