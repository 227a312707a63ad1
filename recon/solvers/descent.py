"""Gradient descent on a factor: with a fixed step as in the papers, or with the fast default."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from recon.solvers.factored import Point
from recon.solvers.thin import gram, inner

MAX_BACKTRACKS = 40
MEMORY = 8  # a step need only fall below the highest of this many values


def fixed_descent(point: Point, length: float) -> Iterator[Point]:
    """W ← W − `length` · ∇g(W), scaled back if it passes the point's bound on the trace."""
    while True:
        point = _moved(point, point.factor - length * point.gradient, np.eye(point.problem.rank))
        yield point


def fast_descent(point: Point) -> Iterator[Point]:
    """U ← U − η ∇_U g (VᴴV)⁻¹, and V likewise, with a safeguarded Barzilai-Borwein length η.

    The inverse Gram matrices make the rate independent of X's condition number, and of how its scale is
    shared between U and V, so no balancing term is needed.
    """
    problem = point.problem
    length, recent = 0.5 / problem.smoothness, deque([point.value], MEMORY)
    while True:
        metrics = _metrics(point)
        direction = _times(point, point.gradient, [np.linalg.inv(metric) for metric in metrics])
        for _ in range(MAX_BACKTRACKS):
            trial = _moved(point, point.factor - length * direction, metrics[0])
            move = trial.factor - point.factor
            if trial.value <= max(recent) + 1e-4 * inner(point.gradient, move) + point.resolution:
                break
            length /= 4
        else:
            return
        if (curvature := inner(move, trial.gradient - point.gradient)) > 0:
            length = inner(move, _times(point, move, metrics)) / curvature
        elif move.any():
            length *= 2
        point = trial
        recent.append(point.value)
        yield point


def _metrics(point: Point) -> list[np.ndarray]:
    """VᴴV for U and UᴴU for V, damped by the distance still to go, which tames directions that X lacks."""
    problem = point.problem
    left, right = problem.split(point.factor)
    damping = max(0.1 * min(point.optimality(), 1.0), problem.rounding)
    grams = [gram(right)] if problem.psd else [gram(right), gram(left)]
    return [each + (damping * np.trace(each).real or 1.0) * np.eye(problem.rank) for each in grams]


def _times(point: Point, stacked: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply the rows of U by the first of `matrices`, and those of V, if any, by the second."""
    parts = point.problem.split(stacked)
    return np.vstack([part @ matrix.astype(stacked.dtype) for part, matrix in zip(parts, matrices)])


def _moved(point: Point, factor: np.ndarray, metric: np.ndarray) -> Point:
    """The point nearest to `factor`, in `metric`, that keeps ‖W‖² within the trace."""
    if point.trace < inner(factor, factor) < np.inf:
        weights, axes = np.linalg.eigh(metric)
        energies = gram(factor @ axes).diagonal().real
        # W = factor · P(P + νI)⁻¹. Newton's method on 1 / ‖W‖ rises to the right ν in a few steps.
        multiplier = 0.0
        for _ in range(12):
            kept = energies * (weights / (weights + multiplier)) ** 2
            excess = (kept.sum() / point.trace) ** 0.5 - 1
            multiplier += excess * kept.sum() / (kept / (weights + multiplier)).sum()
        factor = factor @ (axes * weights / (weights + multiplier)) @ axes.conj().T
        factor *= (point.trace / inner(factor, factor)) ** 0.5
    return replace(point.problem.at(factor, point.balance), trace=point.trace)
