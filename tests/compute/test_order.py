import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon.compute.order import distinct, median, quantile


@given(st.lists(st.integers(-99, 99), min_size=1), st.floats(0, 1), st.sampled_from(["i2", "f4"]))
def test_they_equal_numpys(numbers, share, dtype):
    values = np.array([numbers, numbers[::-1], numbers], dtype)
    assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-4)
    assert median(values) == np.median(values)
    np.testing.assert_array_equal(distinct(values), np.unique(values), strict=True)


def test_nan_spreads_and_infinity_is_a_value():
    assert math.isnan(median([np.nan, 1, 2, 3, 4])) and math.isnan(median([]))
    assert median([np.inf, np.inf, 1]) == np.inf and median([np.inf, 2, 1]) == 2
