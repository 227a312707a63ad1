"""A microscope's exposures together with the LEDs that lit them, and the step of an object towards one of them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from recon.containers.phaseless import Exposures
from recon.frozen import frozen
from recon.operators.optics.multiplexed import MultiplexedPtychography, Pattern, intensity

_HELD_SIDE = 4  # pixels: a patch whose middle its own exposure does not give away
_HELD_EVERY = 3  # patches along each axis
_TINY = np.float32(1e-30)


@frozen
class Comparison:
    """Exposures beside what an object predicts for them."""

    indices: np.ndarray
    pattern: Pattern
    """The LEDs of all of them, in their order."""
    modelled: np.ndarray
    """(exposure, y, x) amplitudes."""
    residual: np.ndarray
    """(exposure, y, x): the measured less the modelled amplitudes, and 0 where they are not valid."""
    boxes: np.ndarray
    """(lit LED, *box): minus the gradient of ½‖residual‖² with respect to what passes the pupil."""


@frozen(kw_only=True)
class Readings:
    """`exposures` whose amplitudes are √(Σ weight · |field|² + background + `base`), and have uniform noise."""

    exposures: Exposures
    weights: np.ndarray
    """(exposure, LED): the light from each LED."""
    kind: np.ndarray
    """(exposure,): the index of its pattern of LEDs. Exposures of one kind differ at most in their flux."""
    base: float
    faint: float = 0.0
    """See `Camera.faint`."""
    held: np.ndarray | None = None
    """(exposure, y, x): measured pixels that are kept from the fit, in order to judge it."""

    @cached_property
    def patterns(self) -> list[Pattern]:
        return [Pattern(np.flatnonzero(row), row[row > 0]) for row in self.weights]

    @cached_property
    def fractions(self) -> np.ndarray:
        """(exposure,): the share of its pixels that are valid."""
        valid = self.exposures.valid
        return np.array([*map(np.count_nonzero, valid)]) / valid[0].size

    @cached_property
    def levels(self) -> np.ndarray:
        """(exposure,): the mean intensity, for a unit of flux."""
        amplitudes = self.exposures.amplitudes
        means = np.einsum("eyx,eyx,eyx->e", amplitudes, amplitudes, self.exposures.valid) / amplitudes[0].size
        return np.maximum(means / np.maximum(self.fractions, 1e-9) - self.base, 0) / self.weights.max(axis=1)

    @property
    def used(self) -> np.ndarray:
        return self.fractions > 0

    @cached_property
    def multiplexed(self) -> bool:
        return bool(np.count_nonzero(self.weights, axis=1).max() > 1)

    def only(self, kept: np.ndarray) -> "Readings":
        """The same, with no valid pixel outside the exposures marked in `kept` (exposure,)."""
        held = None if self.held is None else self.held & kept[:, None, None]
        return replace(self, exposures=self.exposures.only(kept), held=held)

    def without(self, pixels: np.ndarray) -> "Readings":
        """The same, with the `pixels` (exposure, y, x) no longer valid."""
        all_ = self.exposures
        return replace(
            self, exposures=replace(all_, amplitudes=all_.amplitudes * ~pixels, valid=all_.valid & ~pixels)
        )

    def first_frames(self, count: int) -> "Readings":
        own, all_ = self.exposures.frame < count, self.exposures
        exposures = replace(
            all_, amplitudes=all_.amplitudes[own], valid=all_.valid[own], frame=all_.frame[own]
        )
        return replace(self, exposures=exposures, weights=self.weights[own], kind=self.kind[own])

    def as_still(self) -> "Readings":
        """The same exposures, as if all were of one frame."""
        return replace(self, exposures=replace(self.exposures, frame=np.zeros_like(self.kind)))

    def pooled(self) -> "Readings":
        """One exposure of each kind: the mean of all that there are."""
        all_, kinds = self.exposures, np.arange(self.kind.max() + 1)
        means = np.empty((len(kinds), *all_.valid.shape[1:]), np.float32)
        valid, weights = (
            np.empty(means.shape, bool),
            np.empty((len(kinds), self.weights.shape[1]), np.float32),
        )
        for kind in kinds:
            own = self.kind == kind
            own &= self.used if self.used[own].any() else True
            counts = all_.valid[own].sum(axis=0, dtype=np.float32)
            means[kind], valid[kind] = all_.amplitudes[own].sum(axis=0) / np.maximum(counts, 1), counts > 0
            weights[kind] = np.sqrt(self.weights[own]).mean(axis=0) ** 2
        exposures = Exposures(amplitudes=means, valid=valid, frame=np.zeros(len(kinds), int))
        return replace(self, exposures=exposures, weights=weights, kind=kinds, held=None)

    def holding_out(self, seed: int) -> "Readings":
        """The same, with a ninth of the pixels held out: a lattice of patches, placed anew in each exposure."""
        count, *shape = self.exposures.valid.shape
        starts = np.random.default_rng(seed).integers(_HELD_SIDE * _HELD_EVERY, size=(2, count, 1))
        rows, columns = (
            (np.arange(n) + start) // _HELD_SIDE % _HELD_EVERY == 0 for n, start in zip(shape, starts)
        )
        held = self.exposures.valid & rows[:, :, None] & columns[:, None, :]
        return replace(self, exposures=replace(self.exposures, valid=self.exposures.valid & ~held), held=held)

    def predict(
        self, operator: MultiplexedPtychography, spectrum: np.ndarray, index: int, background: np.ndarray
    ) -> np.ndarray:
        """The amplitudes of exposure `index`."""
        light = intensity(operator.fields(spectrum, self.patterns[index]))
        return self._amplitudes(light[None], np.array([index]), background)[0]

    def compare(
        self,
        operator: MultiplexedPtychography,
        spectrum: np.ndarray,
        indices: np.ndarray,
        background: np.ndarray,
    ) -> Comparison:
        """Every lit LED's field is scaled by the same measured over modelled amplitude (Tian and others, 2014).

        `indices` are one exposure, or several with one LED each.
        """
        weights = self.weights[indices]
        pattern = Pattern(np.nonzero(weights)[1], weights[weights > 0])
        fields = operator.fields(spectrum, pattern)
        light = intensity(fields)[None] if len(indices) == 1 else np.square(np.abs(fields))
        modelled = self._amplitudes(light, indices, background)
        residual = self.exposures.amplitudes[indices]
        residual -= modelled
        residual *= self.exposures.valid[indices]
        fields *= residual / modelled
        return Comparison(indices, pattern, modelled, residual, operator.to_pupil_plane(fields, pattern))

    def errors(
        self, operator: MultiplexedPtychography, spectra: np.ndarray, background: np.ndarray
    ) -> np.ndarray:
        """(exposure,): the mean squared error on the held-out pixels, or else the valid ones; NaN if there are none."""
        judged = self.exposures.valid if self.held is None else self.held
        errors = np.full(len(self.kind), np.nan)
        for index in np.flatnonzero(self.used & judged.any(axis=(1, 2))).tolist():
            modelled = self.predict(operator, spectra[self.exposures.frame[index]], index, background)
            errors[index] = np.mean(
                (self.exposures.amplitudes[index] - modelled)[judged[index]] ** 2, dtype=float
            )
        return errors + 1e-30

    def _amplitudes(self, light: np.ndarray, indices: np.ndarray, background: np.ndarray) -> np.ndarray:
        """Of the exposures with the intensities `light` (exposure, y, x), in place."""
        light += (self.base + background[self.kind[indices], None, None]).astype(np.float32) + _TINY
        return np.sqrt(light, out=light)
