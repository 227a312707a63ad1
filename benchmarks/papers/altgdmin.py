"""AltGD-Min, figures 1 and 2."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.papers.common import Curve, Row, figure, relative_error
from recon import solvers
from recon.operators import DenseSketch

PUBLISHED = {80: "1e-15", 50: "1e-13", 30: "converges"}
LEVEL = 1e-13


def linear() -> Iterator[Row]:
    with figure("altgdmin", 1) as (panel,):
        for colour, (rows, published) in enumerate(PUBLISHED.items()):
            operator, truth = _problem(frames=600, rows=rows)
            y, results, seconds = operator.forward(truth), [], []
            for step, line in (("paper", "--"), ("fast", "-")):
                curve = Curve(partial(relative_error, truth=truth))
                solvers.altgdmin(
                    operator, y, rank=4, step=step, tolerance=1e-15, max_iterations=400, callback=curve
                )
                curve.draw(panel, f"m = {rows}, {step}", color=f"C{colour}", linestyle=line)
                iterations = curve.reaches(LEVEL)
                seconds.append(curve.seconds[iterations - 1] if iterations else np.nan)
                results.append(f"{step} step {min(curve.errors):.0e} ({iterations}, {seconds[-1]:.1f} s)")
            yield (
                f"n = q = 600, r = 4, m = {rows}: error (iterations and time to 1e-13); speed of the fast step",
                published,
                f"{'; '.join(results)}; {seconds[0] / seconds[1]:.1f}×",
            )


def phaseless() -> Iterator[Row]:
    operator, truth = _problem(frames=1000, rows=250)
    solution = solvers.altgdmin_lrpr(operator, abs(operator.forward(truth)), rank=4)
    estimate = solution.dense()
    signs = np.sign(np.vecdot(estimate, truth))[:, None]
    yield (
        "n = 600, q = 1000, r = 4, m = 250: error up to each frame's sign",
        "converges",
        f"{relative_error(signs * estimate, truth):.0e} after {solution.iterations} iterations",
    )


def _problem(frames: int, rows: int) -> tuple[DenseSketch, np.ndarray]:
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((600, 4)))[0]
    return DenseSketch(rng.standard_normal((frames, rows, 600))), rng.standard_normal((frames, 4)) @ basis.T
