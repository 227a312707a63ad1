import numpy as np
import pytest

from recon.compute.scaling import divided


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
@pytest.mark.parametrize("size", [3.0, 1e30, 1e-39])
def test_division_keeps_the_precision_at_any_scale(dtype, size):
    values = np.arange(1, 7).reshape(2, 3).T * (1 + 2j if np.dtype(dtype).kind == "c" else 1)
    result = divided((values * size).astype(dtype), size)
    assert result.dtype == dtype
    np.testing.assert_allclose(result, values, rtol=1e-5)
