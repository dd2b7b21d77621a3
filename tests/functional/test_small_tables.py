from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpudepth import InputError, functional_depth


@pytest.mark.parametrize("depth", ["halfspace", "modified-band", "fraiman-muniz", "simplicial", "total-variation"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_prepared_launch_gives_each_table_of_its_shape_the_usual_depths(depth, dtype):
    tables = np.random.default_rng(0).normal(size=(8, 37, 12)).round(1).astype(dtype).swapaxes(1, 2)
    expected = [functional_depth(table, depth=depth, details=True).depth for table in tables]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(lambda own: functional_depth(own, depth=depth), tables)), expected)


def test_a_gap_in_a_small_table_is_refused_or_omitted_and_leaves_no_trace():
    whole = np.array([[0.0, 0], [1, 2], [2, 1], [3, 3], [4, 4]])
    with_a_gap = np.where(whole == 4, [4, np.nan], whole)
    with pytest.raises(InputError, match="NaN at curve 4, grid point 1"):
        functional_depth(with_a_gap)
    np.testing.assert_allclose(functional_depth(with_a_gap, nan_policy="omit"), [0.225, 0.45, 0.55, 0.325, 0.2])
    np.testing.assert_allclose(functional_depth(whole), [0.2, 0.5, 0.5, 0.4, 0.2])
