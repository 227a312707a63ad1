"""Low-rank solvers. They see an operator, and know nothing of MRI, files or terminals."""

from typing import TYPE_CHECKING

from recon.lazy import export_lazily

if TYPE_CHECKING:
    from recon.solvers.accelerated_gd import accelerated_gd
    from recon.solvers.altgdmin import altgdmin
    from recon.solvers.altgdmin_lrpr import altgdmin_lrpr
    from recon.solvers.factored_gd import factored_gd
    from recon.solvers.losses import LeastSquares, Logistic
    from recon.solvers.low_rank_meg import low_rank_meg
    from recon.solvers.procrustes_flow import procrustes_flow
    from recon.solvers.projected_gradient import projected_gradient
    from recon.solvers.solution import Solution, Step

__all__ = [
    "LeastSquares",
    "Logistic",
    "Solution",
    "Step",
    "accelerated_gd",
    "altgdmin",
    "altgdmin_lrpr",
    "factored_gd",
    "low_rank_meg",
    "procrustes_flow",
    "projected_gradient",
]

export_lazily(
    __name__,
    {
        "LeastSquares": "losses",
        "Logistic": "losses",
        "Solution": "solution",
        "Step": "solution",
        "accelerated_gd": "accelerated_gd",
        "altgdmin": "altgdmin",
        "altgdmin_lrpr": "altgdmin_lrpr",
        "factored_gd": "factored_gd",
        "low_rank_meg": "low_rank_meg",
        "procrustes_flow": "procrustes_flow",
        "projected_gradient": "projected_gradient",
    },
)
