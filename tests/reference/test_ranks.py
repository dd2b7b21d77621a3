"""Of new items of the reference's own law, at most a share a has a rank of a or less."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpudepth import InputError, Reference, depth_rank, depth_with, halfspace_depth

LAWS = {
    "normal": lambda random, shape: random.normal(size=shape),
    "counts": lambda random, shape: random.poisson(1.5, shape),
    "skewed": lambda random, shape: random.lognormal(size=shape).round(1),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((200, 5), {"directions": 50}),
        ((60, 2), {}),
        ((40, 5), {"depth": depth_with("projection", directions=50)}),
        ((30, 6), {"depth": "mahalanobis"}),
        ((20, 3), {"depth": "spatial"}),
        ((10, 400), {"curves": True}),
        ((30, 365), {"depth": "modified-band"}),
        ((30, 100), {"depth": "projection", "curves": True}),
        ((30, 40), {"depth": "extremal"}),
        ((30, 40), {"depth": "modal"}),
    ],
)
def test_clean_items_signal_at_the_stated_rate(law, shape, options):
    random, draw = np.random.default_rng(1), LAWS[law]
    ranks = np.array([depth_rank(draw(random, shape), draw(random, (40, *shape[1:])), **options) for _ in range(15)])
    assert ranks.min() >= 1 / (shape[0] + 1)
    for share in (0.05, 0.1, 0.3):
        assert np.mean(ranks <= share) <= 1.25 * share + 0.02


@pytest.mark.parametrize("n", [12, 6000])
def test_ranks_of_curves_are_spread_evenly_and_a_far_curve_has_the_least(n):
    curves = np.random.default_rng(2).normal(size=(n + 400, 50))
    reference = Reference(curves[:n], depth="modified-band")
    assert reference.rank(curves[n:]).mean() == pytest.approx(0.5 + 0.5 / (n + 1), abs=0.15 if n < 99 else 0.04)
    assert reference.rank(curves[0] + 9).tolist() == [1 / (n + 1)]


def test_a_halfspace_rank_compares_counts_that_leave_the_point_itself_out():
    data, points = np.split(np.random.default_rng(3).normal(size=(40, 2)).round(1), [30])
    own = [round(29 * halfspace_depth(np.delete(data, row, axis=0), data[row])[0]) for row in range(30)]
    counts = np.rint(30 * halfspace_depth(data, points))
    assert_allclose(depth_rank(data, points), (1 + (own <= counts[:, None]).sum(axis=1)) / 31)


@pytest.mark.parametrize("options", [{}, {"depth": "modified-band"}])
def test_whole_weights_are_copies_and_the_order_of_rows_does_not_matter(options):
    random = np.random.default_rng(4)
    data, points = np.split(random.normal(size=(66, 30 if options else 2)), [60])
    weights, order = random.integers(0, 25, 60), random.permutation(60)
    expected = depth_rank(data.repeat(weights, axis=0), points, **options)
    assert_allclose(depth_rank(data[order], points, weights=weights[order], **options), expected)
    assert_allclose(depth_rank(data, points, weights=np.full(60, 0.25), **options), depth_rank(data, points, **options))


def test_an_item_with_no_depth_has_no_rank():
    ranks = depth_rank([1, 2, 3, np.nan], [np.nan, 2], nan_policy="omit")
    assert_allclose(ranks, [np.nan, 1])
    with pytest.raises(InputError, match="at least 2"):
        depth_rank([[1, 2]], [[1, 2]], curves=True)
