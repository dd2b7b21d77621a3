import numpy as np
import pytest
from hypothesis import given

from gpudepth import InputError, bagdistance, bagplot, depth_regions, halfspace_depth, median
from gpudepth.regions import contours, rays
from tests.samples import SHAPES, lattice, shaped, typed


def radii(centre, corners, offsets):
    """How far each ray goes inside a polygon, in multiples of itself."""
    normals = (np.roll(corners, -1, axis=0) - corners) @ [[0, -1], [1, 0]]
    return 1 / (offsets @ normals.T / ((corners - centre) * normals).sum(axis=1)).max(axis=1)


def test_the_bag_lies_between_two_regions_by_the_share_of_missing_points():
    data = shaped("normal", 201, 2) ** 3
    counts, centre = np.rint(halfspace_depth(data) * 201), median(data).point
    k = next(k for k in range(1, 201) if (counts >= k).sum() <= 100)
    share = (100 - (counts >= k).sum()) / (counts == k - 1).sum()
    inner, outer = (region.vertices for region in depth_regions(data, [k, k - 1]))
    found = bagplot(data)
    offsets = found.bag - centre
    np.testing.assert_allclose(
        (1 - share) * radii(centre, inner, offsets) + share * radii(centre, outer, offsets), 1, rtol=1e-9
    )
    np.testing.assert_allclose(found.fence, centre + 3 * offsets, atol=1e-12)
    np.testing.assert_allclose(bagdistance(data), 1 / radii(centre, found.bag, data - centre), rtol=1e-9)
    inliers = np.delete(data, found.outliers, axis=0)
    assert sorted(found.loop.tolist()) == sorted(depth_regions(inliers, 1)[0].vertices.tolist())


@given(lattice(2, most=14))
def test_outliers_are_those_beyond_the_factor_in_any_units_and_order(whole):
    found, distances = bagplot(whole), bagdistance(whole)
    beyond = np.flatnonzero(distances > 3 + 1e-9).tolist()
    if np.isinf(distances).any():  # the bag is flat, so the fence is wider
        assert set(found.outliers.tolist()) <= set(beyond)
        return
    assert found.outliers.tolist() == beyond
    moved = typed(whole[::-1] @ [[2, 1], [1, 1]] + 10**10, -3)
    assert sorted(len(whole) - 1 - bagplot(moved).outliers) == found.outliers.tolist()
    np.testing.assert_allclose(bagdistance(moved)[::-1], distances, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("kind", SHAPES)
def test_the_search_for_large_samples_finds_the_same_bag(kind, monkeypatch):
    data = shaped(kind, 600, 2)
    ranked = bagplot(data)
    monkeypatch.setattr(contours, "_MOST_ROWS_TO_RANK", 10)
    searched = bagplot(data)
    assert searched.bag.tolist() == ranked.bag.tolist()
    assert searched.outliers.tolist() == ranked.outliers.tolist()


def test_flat_data_have_a_flat_bag(backend):
    line = np.array([1, 2, 3, 4, 5, 6, 7, 8, 50])
    data = np.column_stack([line / 10, 3 * line / 10])
    found = bagplot(data, backend=backend)
    assert found.bag.tolist() == [[0.35, 1.05], [0.65, 1.95]]
    assert found.outliers.tolist() == [8]
    assert bagdistance(data, [[0.8, 2.4], [0.5, 1.6]]).tolist() == pytest.approx([2, np.inf])
    assert bagdistance(line, [8, 5]).tolist() == pytest.approx([2, 0])


@pytest.mark.parametrize("mean", [0.1, 0.25, 0.4, (0.1, 30)])
def test_a_flat_bag_flags_a_wild_count_and_few_clean_ones(mean):
    counts = np.random.default_rng(0).poisson(mean, (300, 2))
    counts[7, 0] = 25
    found = bagplot(counts)
    assert 7 in found.outliers
    assert len(found.outliers) <= 9


def test_a_point_that_holds_over_half_is_the_bag():
    data = [[1, 1]] * 5 + [[0, 3], [4, 1]]
    assert bagplot(data).bag.tolist() == [[1, 1]]
    assert bagplot(data).outliers.tolist() == [5, 6]
    assert bagdistance(data).tolist() == [0] * 5 + [np.inf] * 2
    assert bagdistance([[1, 1, 2]] * 5 + [[0, 3, 1], [4, 1, 7]]).tolist() == [0] * 5 + [np.inf] * 2


@pytest.mark.parametrize("d", [3, 6])
def test_bagdistance_in_more_dimensions_follows_the_mahalanobis_distance(d):
    normal = shaped("normal", 3000, d)
    found = bagdistance(normal @ np.triu(np.ones((d, d))) * 10.0 ** np.arange(d) + 1e6)
    lengths = np.linalg.norm(normal, axis=1)
    assert (found <= 1).mean() == pytest.approx(0.5, abs=0.01)
    assert np.abs(found - lengths / np.median(lengths)).mean() < 0.06


@pytest.mark.parametrize("kind", ["skewed", "half equal"])
def test_the_ascent_among_many_rows_finds_the_bag_that_the_search_does(kind, monkeypatch):
    data = np.exp(shaped("normal", 2500, 4))
    if kind == "half equal":
        data[:1000] = 1.5
    ascended = bagdistance(data, directions=200)
    monkeypatch.setattr(rays, "_MOST_ROWS_TO_SEARCH", 2500)
    searched = bagdistance(data, directions=200)
    assert (ascended <= 1).mean() == pytest.approx(0.5, abs=0.002)
    assert np.abs(ascended - searched).mean() < 0.02


@pytest.mark.parametrize("factor", [0.5, np.nan, np.inf, "3"])
def test_a_bad_factor_is_refused(factor):
    with pytest.raises(InputError, match="factor must be"):
        bagplot([[0, 0]], factor=factor)
