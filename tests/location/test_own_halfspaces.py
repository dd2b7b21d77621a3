"""The search for each query's lightest halfspace, on tables that are long enough for all of its kinds of pass."""

import dask.array as da
import numpy as np
import pytest

import gpudepth
from gpudepth import Reference, halfspace_depth
from gpudepth.location import own_halfspaces
from tests.location.test_tightness import mixed, skewed
from tests.samples import shaped

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")

N = 12_000


def count_on(data, point, direction, weights=None):
    return halfspace_depth(data, point, directions=direction[None], weights=weights)[0]


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("kind", ["normal", "cauchy", "clusters", "tied", "rounded", "flat", "wild"])
def test_a_depth_is_the_count_on_its_direction_for_any_grouping(kind, is_weighted):
    data, weights = shaped(kind, N, 4), np.arange(N) % 5 if is_weighted else None
    points = np.vstack([data[:20], data[-3:], 1.01 * data[:7]])
    options = {"method": "refined", "directions": 1, "weights": weights}
    found = halfspace_depth(data, points, details=True, **options)
    shown = [count_on(data, *pair, weights) for pair in zip(points, found.direction, strict=True)]
    assert np.minimum(found.depth, 1 - found.depth) == pytest.approx(shown, abs=1e-12)
    with gpudepth.configure(threads=3, memory="1MB"):
        assert halfspace_depth(data, points[::-3], **options).tolist() == found.depth[::-3].tolist()


@pytest.mark.parametrize("kind", ["normal", "cauchy", "rounded"])
def test_the_search_is_close_to_exact_in_the_plane(kind):
    data = shaped(kind, N, 2)
    ratios = halfspace_depth(data, data[:200], method="refined", directions=1) / halfspace_depth(data, data[:200])
    assert ratios.min() >= 1
    assert ratios.mean() < 1.1


def test_nearly_every_corner_of_the_hull_is_found():
    # Rows on a sphere are corners, and they stay so under a projective map, which makes the table skewed.
    rows = np.random.default_rng(0).normal(size=(N, 8))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    data = rows / (1.3 + rows[:, :1])
    assert halfspace_depth(data, data[:200]).mean() < 1.1 / N


@pytest.mark.parametrize(
    "change", [mixed, lambda rows: rows + 1e9, lambda rows: np.vstack([rows[:-1], np.eye(10)[:1] * 1e30])]
)
def test_coordinates_leave_the_search_as_tight(change):
    data = skewed(N, 10)
    plain, changed = (halfspace_depth(rows, rows[:300]) for rows in (data, change(data)))
    assert np.mean((changed + 1 / N) / (plain + 1 / N)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e-200])
def test_a_value_near_overflow_leaves_a_bound(quick_backend, unit):
    data = np.vstack([skewed(38, 3) * unit, [[1e300, -1e300, 0], [-1e300, 1e300, 1e300]]])
    found, exact = (
        halfspace_depth(data, data[-8:], method=m, backend=b) for m, b in [("refined", quick_backend), ("exact", "cpu")]
    )
    assert (found >= exact).all()
    assert found.mean() < 1.3 * exact.mean()
    least = gpudepth.least_deep(data, 9, directions=50, backend=quick_backend)
    assert least.depth.tolist() == np.sort(halfspace_depth(data, directions=50))[:9].tolist()


def test_the_rounds_of_a_long_table_do_as_well_in_numpy():
    data = skewed(N, 8)
    ours, theirs = (
        halfspace_depth(data, data[:40], method="refined", directions=1, backend=b) for b in ("cpu", "numpy")
    )
    assert np.mean(ours / theirs) == pytest.approx(1, abs=0.1)


@pytest.fixture
def too_long_to_refine(monkeypatch):
    """Returns a table for which `auto` searches only where the shared directions give a count of up to 10."""
    monkeypatch.setattr(own_halfspaces, "_MOST_ROWS", 1000)
    monkeypatch.setattr(own_halfspaces, "_WORK_FOR_THE_LEAST_DEEP", 10 * N * 15)
    return skewed(N, 10)


def test_a_large_table_has_its_least_deep_rows_refined(too_long_to_refine):
    data = too_long_to_refine
    found = halfspace_depth(data, details=True)
    assert found.method == "adaptive"
    least = np.flatnonzero(found.depth <= 10 / N)[::10]
    assert len(least) > 100
    assert (found.depth[least] <= halfspace_depth(data, data[least], method="refined")).all()
    assert [count_on(data, data[row], found.direction[row]) for row in least[:20]] == found.depth[least[:20]].tolist()
    assert halfspace_depth(data, data[:300]).tolist() == found.depth[:300].tolist()
    reference = Reference(data, depth="halfspace")
    for span in (slice(0, 9), slice(9, 30), least[:5]):
        assert reference.depth(data[span]).tolist() == found.depth[span].tolist()


@pytest.mark.parametrize("has_points", [False, True])
def test_a_batch_plan_refines_the_same_rows(too_long_to_refine, has_points):
    data = too_long_to_refine[:3000, :6].round(2)
    points = data[::2] + 0.01 if has_points else None
    found = halfspace_depth(da.from_array(data, (900, 6)), points, method="adaptive", directions=8, details=True)
    expected = halfspace_depth(data, points, method="adaptive", directions=8, details=True)
    assert found.depth.tolist() == expected.depth.tolist()
    assert found.direction.tolist() == expected.direction.tolist()


def test_a_few_heavy_rows_do_not_give_every_row_of_a_large_table_a_search():
    n = 10**6
    depths, weights = np.arange(1, 1001) / (101 * n), np.where(np.arange(n) < 100, n, 1)
    assert len(own_halfspaces.searched_queries(depths, "adaptive", n, 10, weights)) == 10
