from itertools import combinations

import numpy as np
import pytest

from gpudepth import InputError, halfspace_depth, outlyingness, projection_depth
from tests import oracle


def skewed(n, d, seed=0):
    random = np.random.default_rng(seed)
    return random.exponential(size=(n, d)) @ random.normal(size=(d, d)) * 10.0 ** np.arange(d)


@pytest.mark.parametrize("places", [0, 20])
def test_a_refined_halfspace_depth_is_a_bound_that_its_direction_shows(backend, places):
    data, weights = skewed(40, 3).round(places), np.arange(40) % 4
    found = halfspace_depth(
        data, data[:6], method="refined", weights=weights, directions=3, details=True, backend=backend
    )
    assert (found.depth >= halfspace_depth(data, data[:6], method="exact", weights=weights, backend="cpu")).all()
    rows, queries = oracle.read(data, data[:6])
    for query, direction, depth in zip(queries, found.direction, found.depth, strict=True):
        assert oracle.side_weight(rows, weights.tolist(), query, direction) / weights.sum() <= depth


def test_refining_comes_close_to_exact_and_far_below_random(quick_backend):
    data = skewed(150, 4)
    refined, exact = (
        halfspace_depth(data, data[:30], method="refined", backend=quick_backend),
        halfspace_depth(data, data[:30]),
    )
    assert exact.mean() <= refined.mean() < 1.12 * exact.mean()
    data = skewed(800, 12)
    for depth, gain in [(halfspace_depth, 0.5), (projection_depth, 0.8)]:
        refined, random = (
            depth(data, data[:12], method=method, backend=quick_backend) for method in ("refined", "random")
        )
        assert (refined <= random).all()
        assert refined.mean() < gain * random.mean()


def test_a_refined_outlyingness_is_that_of_its_direction(backend):
    data = skewed(30, 3)
    found = outlyingness(data, data[:4], method="refined", directions=2, details=True, backend=backend)
    heights = data @ found.direction.T
    offsets = heights - np.median(heights, axis=0)
    assert found.outlyingness == pytest.approx(np.diag(offsets) / np.median(np.abs(offsets), axis=0))


@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_refining_is_repeatable_and_survives_degenerate_data(fast_backend, depth):
    for data in (skewed(50, 4), np.ones((9, 3)), skewed(5, 9), np.vstack([skewed(20, 3), [1e300, 0, 0]])):
        found = depth(data, method="refined", backend=fast_backend)
        assert ((found >= 0) & (found <= 1)).all()
        assert depth(data, data[2:4], method="refined", backend=fast_backend).tolist() == found[2:4].tolist()


def every_critical_direction(whole):
    """Normal to d - 1 of the differences that can order two projections, or two distances from a median."""
    sums = {tuple(a + b) for a in whole for b in whole}
    walls = {tuple(np.subtract(a, b)) for a, b in combinations(sums, 2)} | {
        tuple(a - b) for a, b in combinations(whole, 2)
    }
    walls = np.unique([wall // np.gcd.reduce(wall) for wall in map(np.array, walls) if any(wall)], axis=0)
    normals = walls[:, ::-1] * [1, -1] if whole.shape[1] == 2 else np.cross(walls[:, None], walls).reshape(-1, 3)
    return normals[normals.any(axis=1)]


@pytest.mark.parametrize(("n", "d", "most"), [(12, 2, 3), (13, 2, 50), (14, 2, 50), (7, 2, 2), (7, 3, 9), (8, 3, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_exact_projection_depth_is_the_least_over_every_critical_direction(n, d, most, seed):
    whole = np.random.default_rng(seed).integers(-most, most, (n, d))
    points = np.vstack([whole, np.full(d, 0.5)])
    found = projection_depth(whole / 10, points / 10, details=True)
    assert found.method == "exact"
    assert found.depth == pytest.approx(
        projection_depth(whole, points, directions=every_critical_direction(whole)), abs=1e-9
    )


def test_exact_projection_depth_on_flat_data_is_that_within_the_flat():
    whole = np.random.default_rng(0).integers(-20, 20, (11, 2))
    for rank in (1, 2):
        lifted = whole[:, :rank] @ np.array([[1, 2, 3], [0, 1, -1]])[:rank] / 10
        assert projection_depth(lifted) == pytest.approx(projection_depth(whole[:, :rank]), abs=1e-9)
        assert projection_depth(lifted, [5, 0, 0]).tolist() == [0]
    assert projection_depth(np.ones((4, 2)), [[1, 1], [1, 2]]).tolist() == [1, 0]


def test_other_scales_have_only_shared_directions():
    assert projection_depth(skewed(9, 2), scale="std", details=True).method == "adaptive"
    with pytest.raises(InputError, match="median and the MAD"):
        projection_depth(skewed(9, 2), scale="std", method="exact")
