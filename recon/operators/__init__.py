"""Measurement models: of a series frame by frame (`SeriesOperator`), or of one matrix (`MatrixOperator`)."""

from typing import TYPE_CHECKING

from recon.lazy import export_lazily

if TYPE_CHECKING:
    from recon.operators.cartesian import CartesianSampling
    from recon.operators.dense_sensing import DenseSensing
    from recon.operators.dense_sketch import DenseSketch
    from recon.operators.entry_sampling import EntrySampling
    from recon.operators.hadamard_sensing import HadamardSensing
    from recon.operators.matrix import MatrixOperator
    from recon.operators.nonuniform import NonuniformSampling
    from recon.operators.pauli_sensing import PauliSensing
    from recon.operators.rank_one_sensing import RankOneSensing
    from recon.operators.series import SeriesOperator

__all__ = [
    "CartesianSampling",
    "DenseSensing",
    "DenseSketch",
    "EntrySampling",
    "HadamardSensing",
    "MatrixOperator",
    "NonuniformSampling",
    "PauliSensing",
    "RankOneSensing",
    "SeriesOperator",
]

export_lazily(
    __name__,
    {
        "CartesianSampling": "cartesian",
        "DenseSensing": "dense_sensing",
        "DenseSketch": "dense_sketch",
        "EntrySampling": "entry_sampling",
        "HadamardSensing": "hadamard_sensing",
        "MatrixOperator": "matrix",
        "NonuniformSampling": "nonuniform",
        "PauliSensing": "pauli_sensing",
        "RankOneSensing": "rank_one_sensing",
        "SeriesOperator": "series",
    },
)
