"""What the experiments share."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from benchmarks.common import DOCS
from recon.compute.threads import use_threads
from recon.solvers import Solution, Step

Row = tuple[str, str, str]
"""The experiment, the paper's figure, and ours."""


def measure(name: str, section: Callable[[], Iterator[Row]]) -> list[Row]:
    """Run a section on one thread, and print its rows as they come."""
    started, rows = time.process_time(), []
    with use_threads(1):
        for row in section():
            print(name, *row, sep=" | ", flush=True)
            rows.append(row)
    print(f"{name} took {time.process_time() - started:.0f} s of CPU", flush=True)
    return rows


def relative_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def gaussian_matrix(rng: np.random.Generator, size: int, rank: int, psd: bool) -> np.ndarray:
    """UUᵀ or UVᵀ for Gaussian factors."""
    left = rng.standard_normal((size, rank))
    return left @ (left if psd else rng.standard_normal((size, rank))).T


def timed(solver: Callable[..., Solution], *arguments: Any, **options: Any) -> tuple[Solution, float]:
    """The solution, and the seconds of CPU that it took."""
    started = time.process_time()
    return solver(*arguments, **options), time.process_time() - started


class Curve:
    """A callback that records each iterate's error, and the CPU time so far without its own."""

    def __init__(self, error: Callable[[np.ndarray], float]) -> None:
        self.errors: list[float] = []
        self.seconds: list[float] = []
        self._error, self._resumed = error, time.process_time()

    def __call__(self, step: Step, estimate: Callable[[], np.ndarray]) -> None:
        self.seconds.append(time.process_time() - self._resumed + sum(self.seconds[-1:]))
        self.errors.append(self._error(estimate()))
        self._resumed = time.process_time()

    def reaches(self, level: float) -> int | None:
        """The first iteration with an error at or below `level`."""
        return next((index for index, error in enumerate(self.errors, 1) if error <= level), None)

    def draw(self, panel: Any, label: str, **style: Any) -> None:
        panel.semilogy(range(1, len(self.errors) + 1), self.errors, label=label, **style)
        panel.set(xlabel="iteration", ylabel="relative error")


@contextmanager
def figure(name: str, panels: int) -> Iterator[Any]:
    """A row of panels, saved as docs/images/`name`.png."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(4.2 * panels, 3.4), layout="constrained")
    row = drawing.subplots(1, panels, squeeze=False)[0]
    yield row
    for panel in row:
        panel.legend(frameon=False)
        panel.grid(alpha=0.3)
    (DOCS / "images").mkdir(exist_ok=True)
    drawing.savefig(DOCS / "images" / f"{name}.png", dpi=90)
