"""Prepare, solve and judge one slice, and try again with a richer coil model if the judge asks for it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from recon.compute.threads import aside
from recon.containers.kspace import KSpace
from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.mri.coils.columns import compress_columns
from recon.mri.coils.mixing import FEWEST_COILS_FOR_TWO_SETS
from recon.mri.coverage import is_complete
from recon.mri.diagnosis import Diagnosis, complaint, diagnose
from recon.mri.encoding import encode, predict
from recon.mri.heights import on_convenient_grid, on_grid_of
from recon.mri.methods import Outcome, solve_encoded
from recon.mri.noise import noise_level
from recon.mri.oversampling import remove_readout_oversampling
from recon.mri.prepare import Prepared, prepare
from recon.mri.trajectories.calibration import calibrate_trajectory
from recon.operators.fourier.cartesian import CartesianSampling
from recon.options.mri import MriOptions

_FITTING_METHODS = ("default", "altgdmin", "sense", "l+s")
"""The others are not meant to explain the data."""
_USUAL_ITERATIONS = {"default": 30, "fast": 9}
_CLEARLY_BETTER = 0.75
_RESIDUAL_MARGIN = 2.0


@frozen
class Attempt:
    """Prepared k-space, the way back from it, and the solver's images with their diagnosis."""

    kspace: KSpace
    prepared: Prepared
    outcome: Outcome
    diagnosis: Diagnosis | None

    @property
    def noise(self) -> float:
        """The noise level, or less if what several coils leave unexplained shows that it was overestimated."""
        bound = _RESIDUAL_MARGIN * self.outcome.residual_rms if self.kspace.data.shape[1] > 1 else math.inf
        return min(self.outcome.noise, bound)

    def images(self) -> np.ndarray:
        """In the input's units and on the output's grid."""
        return self.prepared.output(self.outcome.images, self.noise)


def best_attempt(
    kspace: KSpace, options: MriOptions, progress: Callable[[float], None] | None = None
) -> Attempt:
    """Reconstruct `kspace` as it was read, and warn if the result does not explain it."""
    kspace = remove_readout_oversampling(kspace) if kspace.maps is None else kspace
    kspace, calibrated = calibrate_trajectory(kspace, options.gradient_delays)
    best = _attempt(kspace, options, options.map_sets, progress)
    best.prepared.choices.update(calibrated)
    if best.diagnosis is None:
        return best
    if options.map_sets is None and kspace.maps is None:
        best = _with_second_set(kspace, options, best)
    assert best.diagnosis is not None
    if words := complaint(
        best.diagnosis,
        cartesian=kspace.trajectory is None,
        sets=len(best.prepared.gain),
        given_maps=kspace.maps is not None,
        gated=options.gated or kspace.weights is not None,
        coils=kspace.data.shape[1],
        strength=options.strength,
    ):
        warn(words)
    return best


def solved(
    kspace: KSpace, options: MriOptions, progress: Callable[[float], None] | None = None
) -> tuple[Outcome, Callable[[], np.ndarray]]:
    """The outcome for prepared `kspace`, and a function that predicts its samples from that."""
    complete, usual = is_complete(kspace), _USUAL_ITERATIONS[options.preset]
    iterates = options.method not in ("zero-filled", "mean") and not (
        complete and options.method == "default"
    )
    fitted = on_convenient_grid(kspace) if iterates and options.method == "default" else kspace
    noise = aside(partial(noise_level, kspace))
    operator, measurements = encode(fitted)
    solver = operator
    if isinstance(operator, CartesianSampling) and iterates and options.virtual_coils is None:
        solver, measurements = compress_columns(fitted, operator, measurements, options.preset)
    outcome = solve_encoded(
        solver,
        measurements,
        noise.result(),
        complete=complete,
        method=options.method,
        preset=options.preset,
        rank=options.rank,
        strength=options.strength,
        seed=options.seed,
        # Solvers stop by the data, so the fraction done is a guess: even at first, and never reaching 1.
        callback=progress and (lambda step, _: progress(math.tanh(step.iteration / usual))),
    )
    images = outcome.images
    return replace(outcome, images=on_grid_of(kspace, images)), lambda: predict(fitted, images, operator)


def _attempt(
    kspace: KSpace, options: MriOptions, sets: int | None, progress: Callable[[float], None] | None = None
) -> Attempt:
    kspace, prepared = prepare(kspace, options.virtual_coils, options.preset, sets)
    outcome, predicted = solved(kspace, options, progress)
    # Any image explains all the samples of one coil.
    judged = options.method in _FITTING_METHODS and not (is_complete(kspace) and kspace.data.shape[1] == 1)
    return Attempt(
        kspace, prepared, outcome, diagnose(kspace, predicted(), outcome.noise) if judged else None
    )


def _with_second_set(kspace: KSpace, options: MriOptions, first: Attempt) -> Attempt:
    """The better of `first` and an attempt with two sets of maps, if its residual calls for one."""
    assert first.diagnosis is not None
    coils, sets = first.kspace.data.shape[1], len(first.prepared.gain)
    may_help = kspace.trajectory is None and sets == 1 and coils >= FEWEST_COILS_FOR_TWO_SETS
    if not may_help or not first.diagnosis.asks_for_a_set:
        return first
    try:
        second = _attempt(kspace, options, 2)
    except InputError:  # too few neighbouring lines
        return first
    assert second.diagnosis is not None
    if second.diagnosis.misfit.peak < _CLEARLY_BETTER * first.diagnosis.misfit.peak:
        return second
    return replace(first, diagnosis=replace(first.diagnosis, fault=first.diagnosis.fault and "standing"))
