import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from recon.mri.coils.separable import separable
from tests.operator_checks import assert_close, random_array


@given(
    st.lists(st.tuples(st.integers(1, 6), st.integers(1, 6)), min_size=2, max_size=3),
    st.sampled_from(["f4", "c8"]),
)
def test_it_is_the_kronecker_product_of_its_matrices(shapes, dtype):
    rng = np.random.default_rng(0)
    matrices = [rng.standard_normal(shape) for shape in shapes]
    pictures = random_array(rng, (*(old for _, old in shapes[::-1]), 2), dtype).T
    whole = np.ones((1, 1))
    for matrix in matrices:
        whole = np.kron(whole, matrix)
    result = separable(pictures, matrices)
    assert result.dtype == pictures.dtype and result.shape == (2, *(new for new, _ in shapes))
    assert_close(result.reshape(2, -1), pictures.reshape(2, -1) @ whole.T, 1e-4)
