import numpy as np

from recon.solvers.conjugate_gradient import conjugate_gradient
from tests.operator_checks import assert_close, random_array


def test_solves_systems_of_any_scale_side_by_side():
    rng = np.random.default_rng(0)
    roots = random_array(rng, (3, 12, 6), "c16") * np.array([1e-4, 1, 1e4])[:, None, None]
    matrices, right_side = roots.conj().mT @ roots, random_array(rng, (3, 6), "c16")
    right_side[1] = 0
    found = conjugate_gradient(lambda x: np.einsum("kij,kj->ki", matrices, x), right_side, iterations=10)
    for matrix, wanted, solution in zip(matrices, right_side, found):
        assert_close(solution, np.linalg.solve(matrix, wanted), 1e-4)
