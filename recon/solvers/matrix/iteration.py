"""The loop around every matrix solver: history, callback, and an honest verdict.

A solver is a generator of iterates that reads like its algorithm box. `Loop.run` decides when it has
converged, stalled or diverged.
"""

from collections.abc import Iterator
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np

from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.operators.checks import positive_number, whole_number
from recon.operators.matrix.protocol import Product
from recon.solvers.matrix.factored import FactoredProblem
from recon.solvers.matrix.objective import Evaluation
from recon.solvers.solution import Callback, Solution, Step
from recon.solvers.thin import difference, product_norm, ratio

_STANDSTILL = 20  # iterations below the tolerance, away from any optimum
_PATIENCE = 200  # iterations with neither a lower value nor a smaller change
_BLOW_UP = 1e8  # growth of ‖X‖ beyond the start's


class Iterate(Protocol):
    """The matrix `product` + `shift` · I."""

    @property
    def product(self) -> Product: ...

    @property
    def shift(self) -> float: ...

    @property
    def evaluation(self) -> Evaluation: ...

    def optimality(self) -> float:
        """A measure without units that is zero at an optimum and near one far from it."""


State = TypeVar("State", bound=Iterate)


@frozen
class Run(Generic[State]):
    last: State
    """After a divergence, the iterate of the lowest value."""
    history: tuple[Step, ...]
    status: str


class Loop:
    """Checks the arguments that all solvers share, and then runs one of them."""

    def __init__(
        self,
        problem: FactoredProblem,
        max_iterations: int,
        tolerance: float | None,
        callback: Callback | None,
    ) -> None:
        self.problem, self.callback = problem, callback
        self.max_iterations = whole_number(max_iterations, "max_iterations", 0)
        default = problem.rounding**0.75
        self.tolerance = positive_number(
            default if tolerance is None else tolerance, "tolerance", or_zero=True
        )
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function of (step, estimate)")

    def solve(self, start: Iterate, iterates: Iterator[Iterate], bounded: bool = False) -> Solution:
        """`run` for the factored solvers, with its warnings. `bounded` says that X cannot run away."""
        objective = self.problem.objective
        if objective.equations < self.problem.unknowns:
            warn(
                f"{objective.equations} measured numbers cannot fix the {self.problem.unknowns} unknowns of a "
                f"matrix of rank {self.problem.rank}, so a good fit proves nothing; lower the rank or measure more"
            )
        run = self.run(start, iterates, -np.inf if bounded else objective.runaway_value)
        after = f"after {len(run.history)} iterations"
        if run.status == "stalled":
            warn(
                f"the solver stalled {after}, short of the tolerance {self.tolerance:.1g}; "
                "try the default step or a looser tolerance, and check the gradient if it is your own"
            )
        elif run.status == "diverged":
            warn(
                f"the solver diverged {after}, and returns its best iterate; the step is too long, "
                "or the objective has no minimum and needs a bound on the trace"
            )
        left, right = self._factors(run.last)
        return Solution(left=left, right=right, history=run.history, status=run.status)

    def run(
        self, start: State, iterates: Iterator[State], runaway_value: float = -np.inf, noisy: bool = False
    ) -> Run[State]:
        """Converged means a relative change below the tolerance, at a point that is nearly optimal.

        `noisy` says that values are estimates, so that their failing to fall means nothing. A tolerance of
        zero asks for every iteration.
        """
        history: list[Step] = []
        last = best = start
        largest = _BLOW_UP * (product_norm(start.product) or np.inf)
        nearly_optimal = max(self.tolerance, self.problem.rounding) ** 0.5
        least_change, idle, standing = np.inf, 0, 0
        while len(history) < self.max_iterations:
            try:
                with np.errstate(all="ignore"):
                    new = next(iterates)
                    value, size = new.evaluation.value, product_norm(new.product)
                    change = ratio(self._distance(new, last), size or product_norm(last.product))
            except StopIteration:  # no step, however short, lowers the value
                return Run(last, tuple(history), "stalled")
            except np.linalg.LinAlgError:
                return Run(best, tuple(history), "diverged")
            if not (runaway_value <= value < np.inf and size <= largest and np.isfinite(change)):
                return Run(best, tuple(history), "diverged")

            last = new
            history.append(Step(len(history) + 1, new.evaluation.residual, change))
            if self.callback is not None:
                self.callback(history[-1], partial(self._dense, new))
            if change < self.tolerance and new.optimality() <= nearly_optimal:
                return Run(new, tuple(history), "converged")

            standing = standing + 1 if change < self.tolerance else 0
            rise = value - best.evaluation.value
            # Near an optimum, values stop telling iterates apart long before changes do.
            settling = change < least_change and rise <= 10 * self.problem.resolution(value, size)
            idle = 0 if rise < 0 or settling else idle + 1
            best, least_change = new if rise < 0 else best, min(change, least_change)
            if self.tolerance and (standing >= _STANDSTILL or (idle >= _PATIENCE and not noisy)):
                return Run(new, tuple(history), "stalled")
        return Run(last, tuple(history), "max_iterations")

    def _distance(self, new: Iterate, old: Iterate) -> float:
        shifted = abs(new.shift - old.shift) * self.problem.rows**0.5
        return product_norm(difference(new.product, old.product)) + shifted

    def _factors(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        product = iterate.product
        shape = self.problem.objective.image_shape or (self.problem.columns,)
        return product.left * product.weights, product.right.reshape(-1, *shape)

    def _dense(self, iterate: Iterate) -> np.ndarray:
        matrix = np.tensordot(*self._factors(iterate), 1)
        return matrix + iterate.shift * np.eye(len(matrix), dtype=matrix.dtype) if iterate.shift else matrix


def check_step(step: str | float) -> str | float:
    """`step` as "fast", "paper" or a length."""
    if isinstance(step, str) and step not in ("fast", "paper"):
        raise InputError(f'step must be "fast", "paper" or a number, not {step!r}')
    return step if isinstance(step, str) else positive_number(step, "step")
