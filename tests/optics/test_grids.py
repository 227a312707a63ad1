import numpy as np
import pytest

from recon.optics.grids import grid_order


@pytest.mark.parametrize(
    ("shape", "order", "directions", "visits"),
    [
        ((2, 3), "raster", ("right", "down"), [[0, 1, 2], [3, 4, 5]]),
        ((2, 3), "raster", ("up", "right"), [[1, 3, 5], [0, 2, 4]]),
        ((2, 3), "snake", ("left", "down"), [[2, 1, 0], [3, 4, 5]]),
        ((3, 3), "spiral", ("right", "down"), [[6, 7, 8], [5, 0, 1], [4, 3, 2]]),
        ((3, 3), "spiral", ("up", "left"), [[2, 1, 8], [3, 0, 7], [4, 5, 6]]),
        ((4, 4), "spiral", ("right", "down"), [[6, 7, 8, 9], [5, 0, 1, 10], [4, 3, 2, 11], [15, 14, 13, 12]]),
    ],
)
def test_orders_match_their_pictures(shape, order, directions, visits):
    expected = np.transpose(np.unravel_index(np.argsort(visits, axis=None), shape))
    np.testing.assert_array_equal(grid_order(shape, order, directions), expected - (np.array(shape) - 1) / 2)
