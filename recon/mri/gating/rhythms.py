"""Which rhythms the centre of k-space holds, and which of them is the heart and which the breath.

The coils see each motion in a mixture of their own. So for any band of rates there is a mixture that holds
the most of that band and the least of all else: a generalised eigenvector. A rhythm is a band that can be had pure.
"""

import numpy as np

from recon.frozen import frozen
from recon.mri.gating.centre import CentreSignal

_SLOWEST, _FASTEST = 5 / 60, 800 / 60
_SLOWEST_HEART, _FASTEST_BREATH = 33 / 60, 170 / 60
"""In hertz, over people and rodents. Between the two, a lone rhythm may be either."""
_APART = 1.7
"""The least ratio of the heart's rate to the breath's."""
_FEWEST_CYCLES = 2.5
_BAND = 0.2
"""The width of a band, as the standard deviation of a Gaussian over the rate's logarithm."""
_NOISE_MARGIN = 3.0
"""Noise counts this many times against a mixture, or one of the many mixtures of noise would pass for pure."""
_FAINTEST = 1e-5
"""Of the strongest component's power: nothing fainter is a rhythm."""
_PURE, _VERY_PURE = 0.4, 0.6
_FUNDAMENTAL_POWER = 0.05
"""Of its overtone's, at the least."""
_LOCKED = 0.85
"""A band that keeps step this well with a multiple of a slower rhythm is its overtone."""


@frozen(kw_only=True)
class Rhythm:
    """A band of rates in its purest mixture."""

    wave: np.ndarray
    """Complex (step,): the band's analytic signal."""
    mixture: np.ndarray
    """(component,): what `wave` is the band of."""
    pattern: np.ndarray
    """(component,), of unit length: how the components move with it."""
    frequency: float
    """In hertz."""
    purity: float
    """The band's share of the mixture's power, up to three times its rate."""
    power: float
    locking: float = 0.0
    """From 0 to 1, to a multiple of the slower rhythm."""

    @property
    def locked(self) -> bool:
        return self.locking >= _LOCKED

    @property
    def clear(self) -> bool:
        return self.purity >= _PURE and not self.locked

    @property
    def cycles(self) -> np.ndarray:
        """(step,): the cycles gone by."""
        return np.unwrap(np.angle(self.wave)) / (2 * np.pi)


class Spectrum:
    """Of a `CentreSignal`, padded so that its end does not wrap round to its start."""

    def __init__(self, signal: CentreSignal) -> None:
        self.steps, self.step = len(signal.times), signal.step
        self.values = np.fft.rfft(signal.values, 2 * self.steps, axis=0)[1:]
        self.frequencies = np.fft.rfftfreq(2 * self.steps, self.step)[1:]
        noise = np.median(abs(self.values[len(self.values) // 2 :]) ** 2, axis=0) / np.log(2)
        self.noise = np.diag(_NOISE_MARGIN * noise)
        self.floor = _FAINTEST * self.steps**2 * np.eye(len(noise))

    def strongest(self, low: float, high: float, slower: Rhythm | None = None) -> Rhythm | None:
        """The best rhythm from `low` to `high` hertz. Overtones of a `slower` one come last."""
        low, high = max(low, _FEWEST_CYCLES / (self.steps * self.step)), min(high, 0.35 / self.step)
        if low >= high:
            return None
        found = [
            self.band(centre, slower) for centre in np.exp(np.arange(np.log(low), np.log(high), _BAND / 2))
        ]
        inside = [one for one in found if low <= one.frequency <= high] or found
        best = max(inside, key=lambda one: (one.clear, one.power * one.purity**2 * (1.05 - one.locking**2)))
        return self._fundamental(self.band(best.frequency, slower), low, slower)

    def _fundamental(self, rhythm: Rhythm, low: float, slower: Rhythm | None) -> Rhythm:
        """An overtone may be the stronger: then a pure band at a half or a third of it keeps step with it."""
        for multiple in (2, 3):
            if rhythm.frequency / multiple >= low:
                lower = self.band(rhythm.frequency / multiple, slower)
                in_step = _locking(rhythm.wave, rhythm.frequency, lower) >= _LOCKED
                if (
                    in_step
                    and lower.purity >= _VERY_PURE
                    and lower.power >= _FUNDAMENTAL_POWER * rhythm.power
                ):
                    return lower
        return rhythm

    def band(self, centre: float, slower: Rhythm | None = None) -> Rhythm:
        """The purest mixture of the band around `centre` hertz."""
        near = self.frequencies <= 3 * centre
        values, frequencies = self.values[near], self.frequencies[near]
        window = np.exp(-0.5 * (np.log(frequencies / centre) / _BAND) ** 2)
        within = ((values.T * window) @ values.conj()).real
        total = (values.T @ values.conj()).real + len(values) * self.noise + self.floor
        whiten = np.linalg.inv(np.linalg.cholesky(total))
        purities, mixtures = np.linalg.eigh(whiten @ within @ whiten.T)
        mixture = whiten.T @ mixtures[:, -1]
        mixed = values @ (mixture / np.linalg.norm(mixture))
        powers, pattern = window * abs(mixed) ** 2 + 1e-30, within @ mixture
        frequency = float(np.average(frequencies, weights=powers))
        wave = np.fft.ifft(np.append(0, mixed * np.sqrt(window)), 2 * self.steps)[: self.steps]
        return Rhythm(
            wave=wave,
            mixture=mixture,
            pattern=pattern / (np.linalg.norm(pattern) or 1),
            frequency=frequency,
            purity=float(purities[-1]),
            power=float(powers.sum()),
            locking=0.0 if slower is None else _locking(wave, frequency, slower),
        )


def find_rhythms(signal: CentreSignal, small: bool) -> tuple[Rhythm | None, Rhythm | None]:
    """The best guesses at the heart and at the breath, clear or not. A `small` subject is a rodent.

    Of two rhythms the faster is the heart, whatever the species. A lone one is told by its rate.
    """
    spectrum = Spectrum(signal)
    first = spectrum.strongest(_SLOWEST, _FASTEST)
    if first is None:
        return None, None
    slower = spectrum.strongest(_SLOWEST, min(first.frequency / _APART, _FASTEST_BREATH))
    if first.frequency > _FASTEST_BREATH or (first.frequency > _SLOWEST_HEART and slower and slower.clear):
        return first, slower
    faster = spectrum.strongest(max(first.frequency * _APART, _SLOWEST_HEART), _FASTEST, first)
    if first.frequency < _SLOWEST_HEART or small or (faster and faster.clear):
        return faster, first
    return first, slower


def _locking(wave: np.ndarray, frequency: float, slower: Rhythm) -> float:
    ratio = frequency / slower.frequency
    beats = (
        wave * np.exp(-1j * multiple * np.angle(slower.wave)) for multiple in (int(ratio), int(ratio) + 1)
    )
    return float(max(abs(one.sum()) for one in beats) / (abs(wave).sum() or 1))
