"""The phaseless methods. They see a `PhaselessModel`, and nothing of the instrument behind it."""

from collections.abc import Callable
from dataclasses import field
from functools import partial

import numpy as np

from recon.errors import InputError
from recon.frozen import frozen
from recon.optics.channels import Channels
from recon.optics.model import Advance, PhaselessModel, silent
from recon.optics.momentum import descend_with_momentum
from recon.options.phaseless import PhaselessOptions
from recon.solvers.series.refinement import refine
from recon.solvers.series.spectral_start import rank_of_spectrum

_PER_FRAME_ITERATIONS = 30
_LRPR_ITERATIONS = 40
_LOW_RANK_ITERATIONS = 5
_FILM_ITERATIONS = 32
_STILL_ITERATIONS = 12
_FIRST_LEVEL, _LAST_LEVEL = 6.0, 1.2  # times the noise
_MOMENTUM, _LOW_RANK_MOMENTUM, _PER_FRAME_MOMENTUM = 0.9, 0.7, 0.5


@frozen
class Outcome:
    """A series (frame, y, x), with what was chosen and found on the way."""

    images: np.ndarray
    history: tuple[float, ...] = ()
    choices: dict[str, float | int | str] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def solve(model: PhaselessModel, still: np.ndarray, options: PhaselessOptions, advance: Advance) -> Outcome:
    """Go on from the `still` that `model` has fitted. Every frame ends with the still's global phase."""
    frames = model.exposures.frames
    outcome = _METHODS[options.method](model, np.repeat(still[None], frames, axis=0), options, advance)
    if not np.isfinite(outcome.images).all():
        raise InputError(
            "the reconstruction diverged; check the optics with `recon info`, or try --correct none"
        )
    turns = np.exp(1j * np.angle(np.tensordot(outcome.images.conj(), still, 2))).astype(np.complex64)
    return Outcome(
        outcome.images * turns[:, None, None],
        model.history + outcome.history,
        {"method": options.method, **model.choices(), **outcome.choices},
        model.arrays(),
    )


def _static(model: PhaselessModel, start: np.ndarray, options: PhaselessOptions, advance: Advance) -> Outcome:
    return Outcome(start)


def _per_frame(
    model: PhaselessModel, start: np.ndarray, options: PhaselessOptions, advance: Advance
) -> Outcome:
    iterations = options.iterations or _PER_FRAME_ITERATIONS
    images, history = descend_with_momentum(model.descend, start, iterations, _PER_FRAME_MOMENTUM, advance)
    return Outcome(images, history, {"iterations": iterations})


def _lrpr(model: PhaselessModel, start: np.ndarray, options: PhaselessOptions, advance: Advance) -> Outcome:
    from recon.solvers.series.altgdmin_lrpr import altgdmin_lrpr

    iterations = options.iterations or _LRPR_ITERATIONS
    model.descend(start)
    solution = altgdmin_lrpr(
        *model.linear_problem(),
        options.rank or _rank_of(start),
        start=start,
        max_iterations=iterations,
        callback=lambda step, _: advance(step.iteration / iterations),
        seed=options.seed,
    )
    return Outcome(
        solution.dense(),
        tuple(step.residual for step in solution.history),
        {"rank": solution.rank, "iterations": solution.iterations},
    )


def _default(
    model: PhaselessModel, start: np.ndarray, options: PhaselessOptions, advance: Advance
) -> Outcome:
    """Low rank over the whole film, then the local refinement of the object's `Channels`."""
    rough = _low_rank(model.descend, start, options.rank) if len(start) > 1 else Outcome(start)
    channels = Channels(rough.images.mean(axis=0))
    iterations = options.iterations or (_FILM_ITERATIONS if len(start) > 1 else _STILL_ITERATIONS)
    noise = model.amplitude_noise() * model.noise_gain()
    refined = refine(
        partial(channels.follow, descend=model.descend),
        channels.split(rough.images),
        _LAST_LEVEL * noise,
        strength=options.strength,
        iterations=iterations,
        first_level=_FIRST_LEVEL * options.strength * noise,
        momentum=0 if model.settled and len(start) == 1 else _MOMENTUM,
        seed=options.seed,
        callback=lambda step, _: advance(step.iteration / iterations),
    )
    return Outcome(
        channels.join(refined.images),
        rough.history + tuple(step.residual for step in refined.history),
        {**rough.choices, "noise": model.amplitude_noise(), "iterations": iterations},
    )


def _low_rank(descend: Callable[[np.ndarray], float], start: np.ndarray, rank: int | None) -> Outcome:
    """Projected gradient steps on the series of that `rank`, or of the rank that the first step shows."""
    first = start.copy()
    residual = descend(first)
    kept = rank or _rank_of(first)

    def descend_and_project(series: np.ndarray) -> float:
        residual = descend(series)
        rows = series.reshape(len(series), -1)
        mean = rows.mean(axis=0)
        rows -= mean
        vectors = np.linalg.eigh(rows @ rows.conj().T).eigenvectors[:, len(rows) - (kept - 1) :]
        rows[...] = vectors @ (vectors.conj().T @ rows) + mean
        return residual

    series, history = descend_with_momentum(
        descend_and_project, first, _LOW_RANK_ITERATIONS, _LOW_RANK_MOMENTUM, silent
    )
    return Outcome(series, (residual, *history), {"rank": kept})


def _rank_of(series: np.ndarray) -> int:
    """The mean, and the components over time that stand above the rest."""
    if len(series) < 3:
        return len(series)
    rows = (series - series.mean(axis=0)).reshape(len(series), -1)
    return 1 + rank_of_spectrum(np.linalg.eigvalsh(rows @ rows.conj().T)[:0:-1])


_METHODS = {"default": _default, "altgdmin-lrpr": _lrpr, "static": _static, "per-frame": _per_frame}
