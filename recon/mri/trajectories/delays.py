"""Gradient delays: finding them from the spokes, and moving the samples to where they were taken.

Delays move a sample by S·Δk, where Δk is the step to the next sample and S = [[xx, xy], [xy, yy]] is in samples. Two
spokes measure the same values where they cross, and where that is depends on S. As in RING (Rosenzweig and others,
2019), S is found from the crossings; here by least squares on the values themselves, of all pairs at once.
The phase that is left between two spokes at their crossing shows eddy currents (Moussavi and others, 2014).
"""

from dataclasses import replace

import numpy as np

from recon.containers.kspace import KSpace
from recon.frozen import frozen
from recon.mri.trajectories.spokes import Spokes
from recon.options.trajectory import Delays

_MOST_SPOKES, _MOST_COILS, _PARTNERS = 384, 6, 2
_LEAST_SINE = 0.75
"""Of the angle between two spokes that are compared. At sharper angles the crossing runs far along them."""
_WINDOW, _RANGE, _FINENESS = 32, 10, 16
"""Values are interpolated from ±32 samples, for ±10 samples around the middle, at 16 places in each."""
_SEARCHED = np.arange(-4, 4.1, 0.5)
_SEARCH_PAIRS, _STEPS = 48, 8
_GAIN_COILS = 3
"""With fewer, a free gain between two spokes explains nearly anything."""
_GAIN_EVIDENCE = 2.0
"""Spokes get gains of their own if the misfit of each remaining value then falls by this factor."""
_SIGNIFICANCE, _NEGLIGIBLE, _LARGEST_ERROR = 3.5, 0.01, 0.3
"""In standard errors, in samples or radians, and in samples."""
_WORST_AGREEMENT = 0.25
"""Spokes that differ by more than this share of their energy where they should cross say nothing of delays."""


@frozen
class GradientErrors:
    """How the gradients missed what the file states."""

    delays: Delays
    phases: tuple[float, float] = (0.0, 0.0)
    """In radians, what eddy currents add to a spoke along +x, and to one along +y."""


@frozen
class _Fit:
    delays: np.ndarray
    errors: np.ndarray
    misfit: float
    """For each value that is left free, over the values' mean energy."""


def delayed(kspace: KSpace, delays: Delays) -> KSpace:
    """`kspace` with its samples where these `delays` put them. The few that leave the grid are dropped."""
    assert kspace.trajectory is not None
    if not any(delays):
        return kspace
    positions = moved(kspace.trajectory, delays, kspace.mask)
    mask = kspace.mask & (np.maximum(np.abs(positions[..., 0]), np.abs(positions[..., 1])) <= 0.5)
    return replace(kspace, trajectory=positions.clip(-0.5, 0.5), mask=mask, data=kspace.data * mask[:, None])


def moved(positions: np.ndarray, delays: Delays, mask: np.ndarray | None = None) -> np.ndarray:
    """`positions` (..., sample, 2) as (ky, kx) under `delays`, of any shape of readout. Only `mask` is looked at."""
    xx, yy, xy = delays
    valid = np.ones(positions.shape[:-1], bool) if mask is None else mask
    known = (valid[..., 1:] & valid[..., :-1])[..., None].astype(np.float32)
    ends = [(0, 0)] * (positions.ndim - 2) + [(1, 1), (0, 0)]
    steps, known = np.pad(np.diff(positions, axis=-2) * known, ends), np.pad(known, ends)
    slope = (steps[..., 1:, :] + steps[..., :-1, :]) / np.maximum(known[..., 1:, :] + known[..., :-1, :], 1)
    return positions + (slope.reshape(-1, 2) @ np.array([[yy, xy], [xy, xx]], np.float32)).reshape(
        slope.shape
    )


def corrected(kspace: KSpace, errors: GradientErrors) -> KSpace:
    """`kspace` without these `errors`."""
    assert kspace.trajectory is not None
    if any(errors.phases):
        ends = kspace.mask.argmax(-1), kspace.mask.shape[-1] - 1 - kspace.mask[..., ::-1].argmax(-1)
        first, last = (np.take_along_axis(kspace.trajectory, end[..., None, None], 2) for end in ends)
        headings = (last - first) / np.maximum(np.linalg.norm(last - first, axis=-1, keepdims=True), 1e-9)
        turns = np.exp(-1j * headings @ errors.phases[::-1]).astype(np.complex64)
        kspace = replace(kspace, data=kspace.data * turns[:, None])
    return delayed(kspace, errors.delays)


def estimate_errors(kspace: KSpace, spokes: Spokes) -> GradientErrors | None:
    """Zeros for what the data do not show beyond doubt, and `None` if they cannot tell."""
    spokes = spokes[max(len(spokes) - _MOST_SPOKES, 0) // 2 :][:_MOST_SPOKES]
    pairs = _pairs(spokes)
    if pairs.shape[1] < 3:
        return None
    crossings, phases = _Crossings(kspace, spokes, pairs), (0.0, 0.0)
    fit = crossings.refine(crossings.search(free_gain=False), free_gain=False)
    if crossings.coils >= _GAIN_COILS:
        # Eddy currents turn each spoke's phase, and contrast changes its size.
        free = crossings.refine(crossings.search(free_gain=True), free_gain=True)
        phases = _phases(spokes.heading[pairs], crossings.overlaps(free.delays))
        fit = free if any(phases) or _GAIN_EVIDENCE * free.misfit < fit.misfit else fit
    if not (fit.misfit < _WORST_AGREEMENT and fit.errors.max() < _LARGEST_ERROR):
        return None
    xx, yy, xy = _significant(fit.delays, fit.errors)
    return GradientErrors((xx, yy, xy), phases)


def _phases(headings: np.ndarray, overlaps: np.ndarray) -> tuple[float, float]:
    """`GradientErrors.phases` from the `headings` (2, pair, 2) of pairs, and their `overlaps` where they cross."""
    weights = np.sqrt(np.abs(overlaps))
    terms, turns = (headings[0] - headings[1]) * weights[:, None], np.angle(overlaps) * weights
    inverse = np.linalg.pinv(terms.T @ terms)
    phases = inverse @ terms.T @ turns
    variance = _PARTNERS * np.square(terms @ phases - turns).sum() / (len(turns) - 2)
    y, x = _significant(phases, np.sqrt(variance * inverse.diagonal()))
    return x, y


def _significant(values: np.ndarray, errors: np.ndarray) -> list[float]:
    """All `values` if one of them is beyond doubt, else zeros."""
    shown = np.any(np.abs(values) > np.maximum(_SIGNIFICANCE * errors, _NEGLIGIBLE))
    return values.tolist() if shown else [0.0] * len(values)


def _pairs(spokes: Spokes) -> np.ndarray:
    """(2, pair): each spoke with those nearest in time that cross it steeply, so that little moves in between."""
    y, x = spokes.heading.T
    order = np.arange(len(spokes))
    apart = np.abs(order[:, None] - order) + len(order) * (spokes.frame[:, None] != spokes.frame)
    apart = np.where(np.abs(np.outer(y, x) - np.outer(x, y)) >= _LEAST_SINE, apart, np.inf)
    nearest = np.argsort(apart, axis=1, kind="stable")[:, :_PARTNERS]
    first, rank = np.nonzero(np.isfinite(np.take_along_axis(apart, nearest, 1)))
    codes = np.sort([first, nearest[first, rank]], axis=0).T @ (len(order), 1)
    return np.array(np.divmod(sorted(set(codes.tolist())), len(order)), int)


class _Crossings:
    """The values of pairs of spokes where they would cross under given delays."""

    def __init__(self, kspace: KSpace, spokes: Spokes, pairs: np.ndarray) -> None:
        self._pairs = pairs
        self._table = _interpolated(spokes.samples(kspace, min(int(spokes.side.min()), _WINDOW)))
        self.coils = self._table.shape[-1]
        # origin₁ + (t₁ + S) step₁ = origin₂ + (t₂ + S) step₂ is linear in S, and so are the places t.
        steps, origins = spokes.step[pairs], spokes.origin[pairs]
        inverse = np.linalg.inv(np.stack([steps[0], -steps[1]], axis=-1))
        y, x = (steps[1] - steps[0]).T
        self._start = np.einsum("pij,pj->ip", inverse, origins[1] - origins[0])
        self._slopes = np.einsum("pij,djp->ipd", inverse, np.array([[0 * x, x], [y, 0 * y], [x, y]]))

    def search(self, free_gain: bool) -> np.ndarray:
        """The best of a coarse grid of xx and yy."""
        some = np.s_[:: -(-self._pairs.shape[1] // _SEARCH_PAIRS)]
        trials = np.stack(np.meshgrid(_SEARCHED, _SEARCHED, 0), axis=-1).reshape(-1, 3)
        cells = np.rint(self._cells(self._start[:, some, None] + self._slopes[:, some] @ trials.T)).astype(
            int
        )
        first, second = self._table[self._pairs[:, some, None], cells]
        overlap, one, other = (
            np.vecdot(a, b) for a, b in ((first, second), (first, first), (second, second))
        )
        if free_gain:
            likeness = np.abs(overlap).sum(0) / (np.sqrt(one.real * other.real).sum(0) + 1e-30)
        else:
            likeness = overlap.real.sum(0) / ((one.real + other.real).sum(0) + 1e-30)
        return trials[likeness.argmax()]

    def refine(self, delays: np.ndarray, free_gain: bool) -> _Fit:
        """Gauss-Newton steps, in which pairs that disagree, as after a movement, count less (Cauchy's weights)."""
        for _ in range(_STEPS):
            residual, jacobian, power = self._linearised(delays, free_gain)
            sizes = np.vecdot(residual, residual).real
            typical = np.sort(sizes)[len(sizes) // 2] + 1e-8 * power + 1e-30
            weights = 1 / (1 + sizes / (3 * typical))
            curvature = np.einsum("p,pij->ij", weights, (jacobian.conj() @ jacobian.mT).real)
            inverse = np.linalg.inv(curvature + (1e-9 * curvature.trace() + 1e-30) * np.eye(3))
            pulls = weights[:, None] * np.vecdot(jacobian, residual[:, None]).real @ inverse
            change = pulls.sum(0).clip(-0.5, 0.5)
            delays = delays - change
            if np.abs(change).max() < 1e-3:
                break
        # Errors from the scatter of the pairs, each spoke being in several; but no less than noise would give.
        misfit = typical / (self.coils - free_gain)
        variances = np.maximum(np.sum(pulls**2, axis=0), misfit / 2 * inverse.diagonal())
        return _Fit(delays, np.sqrt(_PARTNERS * variances), misfit * self.coils / (power + 1e-30))

    def overlaps(self, delays: np.ndarray) -> np.ndarray:
        """(pair,): the first spoke's values times the conjugates of the second's, summed over the coils."""
        cells = np.rint(self._cells(self._start + self._slopes @ delays)).astype(int)
        return np.vecdot(*self._table[self._pairs, cells][::-1]).astype(complex)

    def _linearised(self, delays: np.ndarray, free_gain: bool) -> tuple[np.ndarray, np.ndarray, float]:
        """The differences (pair, coil), their derivatives (pair, delay, coil), and a pair's mean energy."""
        below, fraction = np.divmod(self._cells(self._start + self._slopes @ delays), 1)
        low, high = (self._table[self._pairs, below.astype(int) + up].astype(complex) for up in range(2))
        values, slopes = low + fraction[..., None] * (high - low), _FINENESS * (high - low)
        energies = np.vecdot(values, values).real + 1e-30
        factors = np.array([1, -1]).reshape(2, 1, 1)
        if free_gain:
            turn = np.exp(1j * np.angle(np.vecdot(values[1], values[0])))
            factors = (np.sqrt(energies[::-1] / energies.mean(0)) * [np.ones_like(turn), -turn])[..., None]
        jacobian = np.einsum("ipd,ipc->pdc", self._slopes, factors * slopes)
        if free_gain:
            along = (values[0] / np.sqrt(energies[0])[:, None])[:, None]
            jacobian -= along * np.vecdot(along, jacobian)[..., None]
        return (factors * values).sum(0), jacobian, float(energies.sum(0).mean())

    def _cells(self, places: np.ndarray) -> np.ndarray:
        return np.clip((places + _RANGE) * _FINENESS, 0, self._table.shape[1] - 2)


def _interpolated(samples: np.ndarray) -> np.ndarray:
    """(spoke, fine place, strongest virtual coil) from (spoke, coil, sample), by a tapered sinc."""
    side = samples.shape[-1] // 2
    core = samples[..., side - 4 : side + 5].swapaxes(0, 1).reshape(samples.shape[1], -1)
    strongest = np.linalg.eigh(core @ core.conj().T).eigenvectors[:, -_MOST_COILS:]
    virtual = np.ascontiguousarray(samples.mT @ strongest.conj(), np.complex64)
    lags = np.linspace(-_RANGE, _RANGE, 2 * _RANGE * _FINENESS + 1)[:, None] - np.arange(-side, side + 1)
    kernel = np.sinc(lags) * np.cos(np.pi / 2 * np.clip(lags / (side + 1), -1, 1) ** 2) ** 2
    return (kernel.astype(np.float32) @ virtual.view(np.float32)).view(np.complex64)
