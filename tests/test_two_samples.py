"""The short cuts of the two-sample test of curves give what its definition does."""

import numpy as np
import pytest

from gpudepth import comparison, functional_depth
from gpudepth.functional.depths import CURVE_DEPTHS


@pytest.mark.parametrize(
    ("depth", "channels"),
    [
        ("modified-band", 1),
        ("modified-band", 2),
        ("halfspace", 1),
        ("fraiman-muniz", 1),
        ("projection", 1),
        ("projection", 3),
        ("halfspace", 2),
        ("halfspace", 3),
        ("spatial", 2),
    ],
)
@pytest.mark.parametrize("decimals", [0, 9])
def test_many_orders_get_the_depths_that_each_would(depth, channels, decimals):
    random = np.random.default_rng(0)
    pooled = random.lognormal(1, size=(23, 7, channels)).round(decimals)
    orders = random.permuted(np.tile(np.arange(23), (5, 1)), axis=1)
    depths, batch = comparison._ranker(pooled, CURVE_DEPTHS[depth], "auto", are_curves=True)
    assert batch > 1
    for side in (slice(9), slice(9, None)):
        expected = [functional_depth(pooled[order[side]], pooled[order], depth=depth) for order in orders]
        np.testing.assert_allclose(depths(orders, side), expected, rtol=1e-12)


def test_depths_that_are_equal_but_for_rounding_count_a_half():
    own, others = np.array([[0, 0.1 + 0.2, 0.5, 1]]), np.array([[0, 0.3, 0.7]])
    assert comparison._mean_ranks(own, others).tolist() == [(0.5 + 1.5 + 3) / 12]
