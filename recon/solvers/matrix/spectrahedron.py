"""The iterates of low-rank MEG: positive definite matrices of a fixed trace, with r distinct eigenvalues."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon.operators.matrix.protocol import Implicit, Product
from recon.solvers.matrix.eigenpairs import SPARE_VECTORS, Eigenpairs, leading_eigenpairs
from recon.solvers.matrix.factored import FactoredProblem
from recon.solvers.matrix.objective import Evaluation
from recon.solvers.solution import Solution, Step
from recon.solvers.thin import hermitian_times, inner_with, product_norm, random_columns, ratio


@dataclass(frozen=True, kw_only=True)
class CertifiedSolution(Solution):
    """`left @ right` + `shift` · I, with the evidence that it solves the convex problem."""

    shift: float
    dual_gap: float
    """⟨X, ∇f⟩ − τ λ_min(∇f), an upper bound on f(X) − min f."""
    certificates: tuple[bool, ...]
    """For each iteration, whether the low-rank step was provably as good as the full one."""

    @property
    def certified(self) -> bool:
        """Whether the last step's certificate held."""
        return bool(self.certificates) and self.certificates[-1]

    def dense(self) -> np.ndarray:
        matrix = super().dense()
        matrix[np.diag_indices_from(matrix)] += self.shift
        return matrix


@dataclass
class Spectrum:
    """X = τ (V diag(exp(`inside`)) Vᴴ + exp(`outside`) (I − VVᴴ)). V is the first r of `vectors`."""

    problem: FactoredProblem
    trace: float
    vectors: np.ndarray
    inside: np.ndarray
    outside: float
    certified: bool = False
    batch_size: int | None = None
    """If set, `evaluation` is an estimate from this many measurements."""

    @property
    def shift(self) -> float:
        return self.trace * float(np.exp(self.outside))

    @cached_property
    def product(self) -> Product:
        """X − `shift` · I."""
        return self._on_basis(self.trace * np.exp(self.inside) - self.shift)

    @cached_property
    def logarithm(self) -> Product:
        """log X, up to a multiple of I."""
        return self._on_basis(self.inside - self.outside)

    @cached_property
    def evaluation(self) -> Evaluation:
        objective = self.problem.objective
        if self.batch_size is not None:
            objective = objective.sample(self.batch_size, self.problem.rng)
        return objective.evaluate(self.product, self.shift)

    def step(self, length: float, spread: float, batch_size: int | None = None) -> "Spectrum":
        """Keep r eigenpairs of Y = exp(log X − `length` · ∇f), and give the others `spread` of the trace."""
        rank, gradient = self.problem.rank, self.evaluation.gradient
        pairs = leading_eigenpairs(
            lambda thin: self.logarithm @ thin - length * hermitian_times(gradient, thin), self.vectors, rank
        )
        inside = np.log1p(-spread) + pairs.values[:rank] - np.logaddexp.reduce(pairs.values[:rank])
        outside = np.log(spread / (self.problem.rows - rank))
        # log((n − r) λᵣ₊₁ / (ε Σ₁..ᵣ₊₁ λ)) ≤ 2ε, with the eigensolver's error counted against it.
        highest_dropped = pairs.values[rank] + pairs.errors[rank]
        excess = highest_dropped - outside - np.logaddexp.reduce(pairs.values[: rank + 1])
        certified = bool(excess <= 2 * spread)
        return Spectrum(self.problem, self.trace, pairs.vectors, inside, outside, certified, batch_size)

    def levelled(self) -> "Spectrum":
        """With kept eigenvalues below the dropped ones raised to them, so that spare vectors do not matter."""
        inside = np.maximum(self.inside, self.outside)
        total = np.log1p(np.sum(np.exp(inside) - np.exp(self.inside)))
        return replace(self, inside=inside - total, outside=self.outside - total)

    def optimality(self) -> float:
        """The dual gap, relative to how much f can vary among matrices of this trace."""
        gap, lowest = self._duality
        return ratio(gap, self.trace * (self.problem.smoothness * product_norm(self.product) + abs(lowest)))

    def solution(
        self, history: tuple[Step, ...], status: str, certificates: tuple[bool, ...]
    ) -> CertifiedSolution:
        return CertifiedSolution(
            left=self.product.left,
            right=self.product.right,
            shift=self.shift,
            dual_gap=self._duality[0],
            certificates=certificates,
            history=history,
            status=status,
        )

    @cached_property
    def _duality(self) -> tuple[float, float]:
        """The dual gap and λ_min(∇f), from all the measurements."""
        exact = (self if self.batch_size is None else replace(self, batch_size=None)).evaluation
        lowest = -float(_lowest_eigenpairs(self.problem, exact.gradient, 1, accuracy=1e-7).values[0])
        along = inner_with(exact.gradient, self.product) + self.shift * exact.gradient_trace()
        return max(along - self.trace * lowest, 0.0), lowest

    def _on_basis(self, values: np.ndarray) -> Product:
        basis = self.vectors[:, : self.problem.rank]
        return Product((basis * values).astype(basis.dtype), basis.conj().T)


def first_spectrum(problem: FactoredProblem, trace: float, spread: float, as_published: bool) -> Spectrum:
    """X₁ = (1 − ε) X₀ + ε τI / n, where X₀ has the top r eigenvectors of −∇f.

    The paper takes ∇f at a random point and projects its eigenvalues on the simplex, which depends on f's
    scale. Otherwise ∇f is taken at zero and they are divided by M first, and none is left at zero.
    """
    rank = problem.rank
    if as_published:
        factor = problem.rng.standard_normal((problem.rows, rank))
        point = problem.at(factor * (trace**0.5 / np.linalg.norm(factor)))
    else:
        point = problem.origin
    pairs = _lowest_eigenpairs(problem, point.evaluation.gradient, rank, accuracy=1e-4)
    weights = _on_simplex(pairs.values[:rank] / (trace if as_published else trace * problem.smoothness))
    if not as_published:
        weights = 0.9 * weights + 0.1 / rank
    floor = spread / problem.rows
    return Spectrum(problem, trace, pairs.vectors, np.log((1 - spread) * weights + floor), np.log(floor))


def _lowest_eigenpairs(
    problem: FactoredProblem, gradient: Implicit, count: int, accuracy: float
) -> Eigenpairs:
    """The leading ones of −∇f, from a random start."""
    start = random_columns(problem.rng, problem.rows, problem.rank + SPARE_VECTORS, problem.dtype)
    return leading_eigenpairs(lambda thin: -hermitian_times(gradient, thin), start, count, accuracy)


def _on_simplex(falling: np.ndarray) -> np.ndarray:
    """The nearest weights that are not negative and sum to one."""
    falling = falling - falling[0]
    thresholds = (np.cumsum(falling) - 1) / np.arange(1, len(falling) + 1)
    return np.maximum(falling - thresholds.max(), 0)
