import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from gpudepth import InputError, centerpoint, halfspace_depth, median, oja_depth, symmetry_test
from gpudepth.location.depths import DEPTHS, depth_named
from tests import oracle


def skewed(n, d, seed=0):
    return np.random.default_rng(seed).exponential(size=(n, d))


@pytest.mark.parametrize("depth", DEPTHS)
@pytest.mark.parametrize(("n", "d"), [(15, 1), (15, 2), (12, 3)])
def test_no_point_is_deeper_than_an_exact_median(depth, n, d):
    data = skewed(n, d).round(2)
    found = median(data, depth=depth)
    assert found.exact == ((depth, d) != ("simplicial", 3) and depth != "local")
    if depth not in ("spatial", "simplicial", "halfspace"):
        assert depth_named(depth).run(data, found.point) == pytest.approx([found.depth], abs=1e-9)
    random = np.random.default_rng(1)
    tried = np.vstack([data, found.point + random.normal(size=(300, d)) * np.geomspace(1e-6, 1, 300)[:, None]])
    assert (
        depth_named(depth).run(data, tried).max() <= found.depth + (1e-8 if found.exact else 0.1) or depth == "spatial"
    )


@pytest.mark.parametrize("depth", [name for name in DEPTHS if name != "local"])  # which has many peaks
def test_all_but_the_spatial_median_are_affine_equivariant(depth):
    data, matrix, shift = skewed(21, 2), np.array([[3, 1], [-2, 0.1]]), np.array([5, -7])
    error = np.abs(
        median(data @ matrix + shift, depth=depth).point - (median(data, depth=depth).point @ matrix + shift)
    ).max()
    assert error > 0.01 if depth == "spatial" else error < 1e-6
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    assert median(2 * data @ turn, depth=depth).point == pytest.approx(
        2 * median(data, depth=depth).point @ turn, abs=1e-6
    )


@pytest.mark.parametrize(
    ("depth", "withstood", "fatal"),
    [("halfspace", 7, 10), ("simplicial", 1, 6), ("oja", 1, 2), ("projection", 10, 13), ("spatial", 11, 13)],
)
def test_each_median_withstands_its_share_of_contamination(depth, withstood, fatal):
    """Of 24 points: 1/3 for Tukey's, at most 1/4 for the simplicial, 2 points for Oja's, and 1/2 for the others."""

    def is_carried_away(count):
        data = np.random.default_rng(0).normal(size=(24, 2))
        data[:count] = [1e6, 0]
        if depth == "oja":  # a far pair spans triangles that outweigh all the others
            data[:count] = [[5e6, 100], [5e6, -100]][:count]
        return np.abs(median(data, depth=depth).point).max() > 1e3

    assert not is_carried_away(withstood)
    assert is_carried_away(fatal)


@pytest.mark.parametrize(
    "data",
    [
        skewed(200, 5),
        skewed(9, 30),
        skewed(50, 2) * [1, 1e-6],
        np.vstack([skewed(30, 2), [1e30, 0]]),
        np.vstack([skewed(30, 20), np.full(20, 1e30)]),
        skewed(9, 30)[[0] * 6 + list(range(9))],
        skewed(2, 40)[np.arange(41) % 2] + 1e-3 * skewed(41, 40),
    ],
)
def test_the_spatial_median_balances_the_unit_vectors(data):
    found = median(data, depth="spatial")
    offsets = data - found.point
    lengths = np.linalg.norm(offsets, axis=1)
    assert found.exact
    assert (
        np.linalg.norm((offsets[lengths > 0] / lengths[lengths > 0, None]).sum(axis=0)) <= (lengths == 0).sum() + 1e-6
    )


def test_the_spatial_median_may_be_a_data_point_or_just_beside_one():
    at_120_degrees = np.array([[0, 0], [math.sqrt(3), 1], [-math.sqrt(3), 1]])
    assert median(at_120_degrees * [1.001, 1] + 0.1, depth="spatial").point.tolist() == [0.1, 0.1]
    expected = 1 - 0.999  # from there the other two are seen 120 degrees apart
    assert median(at_120_degrees * [0.999, 1], depth="spatial").point == pytest.approx([0, expected], abs=1e-10)


@pytest.mark.parametrize("d", [2, 3])
def test_the_oja_median_is_that_of_a_linear_program(d):
    data = skewed(11, d)
    corners = np.array([np.column_stack([rows, np.ones(d)]) for rows in combinations(data, d)])
    forms = np.column_stack([(-1) ** k * np.linalg.det(np.delete(corners, k, axis=2)) for k in range(d + 1)])
    least = -linprog(-forms[:, -1], A_eq=forms[:, :-1].T, b_eq=np.zeros(d), bounds=(-1, 1)).fun / math.factorial(d)
    assert oja_depth(data, median(data, depth="oja").point, standardize=False) == pytest.approx(
        [1 / (1 + least)], abs=1e-10
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_simplicial_median_is_the_deepest_crossing(seed):
    whole = np.random.default_rng(seed).integers(0, 4 if seed % 2 else 50, (7, 2))
    rows = [tuple(map(Fraction, row)) for row in whole.tolist()]
    candidates = set(rows)
    for (a, b), (c, e) in combinations(combinations(rows, 2), 2):
        if turn := oracle.cross(oracle.minus(b, a), oracle.minus(e, c)):
            share = oracle.cross(oracle.minus(c, a), oracle.minus(e, c)) / turn
            candidates |= {tuple(p + share * (q - p) for p, q in zip(a, b, strict=True))} if 0 < share < 1 else set()
    best = max(
        sum(oracle.least_weight(corners, point) > 0 for corners in combinations(rows, 3)) for point in candidates
    )
    assert median(whole / 10, depth="simplicial").depth == best / 35


@pytest.mark.parametrize("depth", list(DEPTHS)[:4])
def test_a_search_comes_close_and_says_that_it_is_one(depth):
    data = skewed(*{"projection": (40, 2), "simplicial": (26, 2)}.get(depth, (40, 3)))
    found, exact = (median(data, depth=depth, method=method) for method in ("approximate", "exact"))
    assert not found.exact
    assert exact.exact
    assert 0.85 * exact.depth <= found.depth <= exact.depth + 0.01


@pytest.mark.parametrize(
    ("data", "exact"),
    [
        (skewed(60, 3), True),
        (skewed(3, 5), True),
        (skewed(500, 9), False),
        (skewed(40, 2).round(1) @ [[1, 0, 1], [0, 1, 1]], True),
    ],
)
def test_a_centerpoint_is_deep_enough_in_any_dimension(data, exact):
    data = data.round(8)
    found = centerpoint(data)
    assert found.exact == exact
    assert (
        found.depth
        == halfspace_depth(data, found.point, method="exact" if exact else "refined")[0]
        >= 1 / (data.shape[1] + 1)
    )


def test_an_exact_median_that_cannot_be_had_is_refused():
    with pytest.raises(InputError, match="method='approximate'"):
        median(skewed(5000, 5), method="exact")
    with pytest.raises(InputError, match="at most 2 columns"):
        median(skewed(9, 3), depth="simplicial", method="exact")


@pytest.mark.parametrize("d", [1, 2])
def test_the_symmetry_tests_formula_is_the_share_of_all_reflections(d):
    data = skewed(9, d)
    signs = 1 - 2 * (np.arange(2**9)[:, None] >> np.arange(9) & 1)
    depths = np.array([halfspace_depth(data * own[:, None], np.zeros(d))[0] for own in signs[:256]])
    for depth in np.unique(depths):
        found = symmetry_test(data * signs[np.argmax(depths == depth), :, None], np.zeros(d))
        assert found.depth == depth
        assert found.p_value == pytest.approx((depths <= depth).mean())


def test_the_symmetry_test_tells_symmetric_data_from_others():
    normal = np.random.default_rng(0).normal(size=(60, 3))
    samples = np.random.default_rng(1).normal(size=(30, 20, 3))
    assert np.mean([symmetry_test(sample, [0, 0, 0], flips=19).p_value <= 0.1 for sample in samples]) <= 0.2
    assert symmetry_test(normal, flips=99).p_value > 0.05
    assert symmetry_test(normal, [1, 0, 0], flips=99).p_value == 0.01


def test_a_small_sample_in_many_dimensions_gets_a_point_of_the_deepest_region():
    data = np.random.default_rng(1).normal(size=(12, 8))
    found = median(data)
    assert not found.exact
    assert found.depth >= centerpoint(data).depth >= 2 / 12


@pytest.mark.parametrize("depth", DEPTHS)
@pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
def test_a_median_that_is_a_row_does_not_follow_the_callers_array(depth):
    data = np.array([[0.0, 0], [4, 0], [0, 4], [4, 5], [1, 1], [1, 1], [1, 1]])
    assert not np.shares_memory(median(data, depth=depth).point, data)
