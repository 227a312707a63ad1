"""Fit an object, and with it the probe, the positions and the camera's background, to the patterns of a scan."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from recon.operators.scanning_ptychography import ScanningPtychography
from recon.operators.threads import parallel

class T: amp=False; clip=2.; c=1.; start=.05; low=0; sig=4; gain=4.; damp=.1; probe=1.; up=1.2; down=.6; mom=.8; size=1.; batch=8; film=.5
_TINY = np.float32(1e-30)
_LARGEST_MOVE = 0.5
"""Pixels that a position may move at a time."""


@dataclass
class Pulls:
    """What one batch of exposures asks of the unknowns other than the object."""

    exposures: np.ndarray
    misfit: float
    """‖ |field| − y ‖²."""
    on: dict[str, np.ndarray]


class ScanningFit:
    """The amplitude misfit of a scan, and preconditioned gradient steps on it.

    `free` names what is fitted beside the object: probe, positions, brightness, background.
    The first three are kept in `operator`.
    """

    def __init__(self, operator: ScanningPtychography, amplitudes: np.ndarray) -> None:
        self.operator = operator
        self.amplitudes = amplitudes
        self.background: np.ndarray | None = None
        """(y, x): intensity that does not interfere with the probe's."""
        self.photon = np.float32(np.mean(amplitudes[:8] ** 2)) if amplitudes.size else 0
        self._gains = np.full(operator.corners.shape, T.gain)
        self._last_moves = np.zeros(operator.corners.shape)

    def move_object(self, image: np.ndarray, exposures: np.ndarray, size: float, free: Collection[str] = ()) -> list[Pulls]:
        """Step `image` in place: the gradient of `exposures` over the light that they put on each pixel."""
        found = parallel(lambda own: self._gradients(image, own, free), self.operator.batches(exposures))
        light = self.operator.coverage(exposures, np.ones(len(exposures)))
        floor = np.float32(T.damp) * self.operator.power.max()
        for patches, pulls in found:
            for window, patch in zip(self.operator.windows(pulls.exposures), patches):
                image[window] += patch * (np.float32(size) / (light[window] + floor))
        return [pulls for _, pulls in found]

    def calibrate(self, parts: list[Pulls], size: float) -> None:
        """Step whatever else `move_object` was told is free."""
        operator, free = self.operator, parts[0].on
        if "probe" in free:
            pull, light = (sum(part.on[name] for part in parts) for name in ("probe", "light"))
            change = operator.to_probe(pull) / (0.5 * (light + np.max(light)) + _TINY)
            operator.set_probe(operator.probe + np.float32(size * T.probe) * change)
        for part in parts:
            if "positions" in free:
                self._move_positions(part.exposures, size * part.on["positions"])
            if "brightness" in free:
                operator.brightness[part.exposures] *= part.on["brightness"].clip(0.5, 2) ** (0.5 * size)
        if "background" in free:
            measured, fitted = np.sum([part.on["background"] for part in parts], axis=0)
            self.background *= ((measured + _TINY) / (fitted + _TINY)).clip(0.5, 2) ** size

    def predict(self, image: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """The amplitudes of one batch."""
        return self._light(self.operator.patches(image, exposures), self.operator.shifts(exposures))[2]

    def _light(self, patches: np.ndarray, shifts: np.ndarray) -> tuple[list, list, np.ndarray]:
        """Each mode's probes and fields, and the amplitudes that they add up to."""
        probes = [self.operator.illuminate(shifts, mode) for mode in range(len(self.operator.probe))]
        fields = [self.operator.propagate(probe * patches, shifts).copy() for probe in probes]
        amplitudes = np.abs(fields[0])
        if len(fields) > 1 or self.background is not None:
            floor = 0 if self.background is None else self.background
            amplitudes = np.sqrt(sum((np.abs(field) ** 2 for field in fields[1:]), amplitudes**2 + floor))
        return probes, fields, amplitudes

    def _gradients(self, image: np.ndarray, own: np.ndarray, free: Collection[str]) -> tuple[np.ndarray, Pulls]:
        """The descent direction of each patch, and of the rest."""
        operator = self.operator
        patches, shifts = operator.patches(image, own), operator.shifts(own)
        probes, fields, fitted = self._light(patches, shifts)
        measured, valid = self.amplitudes[own], operator.valid[own]
        residual = (measured - fitted) * valid
        expected = fitted**2
        ratio = np.minimum(residual * (measured + fitted) / (2 * (expected + self.photon)), np.float32(T.clip))
        if T.amp: ratio = residual / (fitted + np.float32(1e-12))
        waves = [operator.backpropagate(field * ratio, shifts).copy() for field in fields]
        pull = waves[0] * probes[0].conj()
        for wave, probe in zip(waves[1:], probes[1:]):
            pull += wave * probe.conj()
        others = {}
        if "probe" in free:
            others["probe"] = np.array([operator.gather(wave * patches.conj(), shifts) for wave in waves])
            others["light"] = np.tensordot(operator.brightness[own] ** 2, np.abs(patches) ** 2, 1)
        if "positions" in free:
            others["positions"] = _position_steps(patches, pull, operator.power)
        if "brightness" in free:
            others["brightness"] = 1 + _dots(residual, fitted) / (_dots(fitted * valid, fitted) + _TINY)
        if "background" in free:
            others["background"] = np.array([(valid * (1 + ratio) ** 2).sum(0), valid.sum(0, np.float32)])
        return pull, Pulls(own, float(np.vdot(residual, residual)), others)

    def _move_positions(self, exposures: np.ndarray, steps: np.ndarray) -> None:
        """How much of a move the amplitudes show is unknown, so each gain grows until its position overshoots."""
        onwards = steps * self._last_moves[exposures] >= 0
        self._gains[exposures] = (self._gains[exposures] * np.where(onwards, T.up, T.down)).clip(1, 30)
        self._last_moves[exposures] = moves = (steps * self._gains[exposures]).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
        self.operator.place(exposures, self.operator.corners[exposures] + moves)


def _position_steps(patches: np.ndarray, pull: np.ndarray, power: np.ndarray) -> np.ndarray:
    """(exposure, 2): the move of each patch that best imitates the change that the amplitudes ask of it."""
    inner = np.s_[..., 1:-1, 1:-1]
    slopes = (patches[:, 2:, 1:-1] - patches[:, :-2, 1:-1], patches[:, 1:-1, 2:] - patches[:, 1:-1, :-2])
    pull = np.ascontiguousarray(pull[inner])
    along = np.array([_dots(slope, pull) for slope in slopes]).T
    contrast = np.array([_dots(slope, slope * power[inner]) for slope in slopes]).T
    return along / (contrast + 0.1 * contrast.mean() + _TINY)


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(exposure,): the real inner product of each pair of images."""
    return np.array([np.vdot(one, other).real for one, other in zip(first, second)])
