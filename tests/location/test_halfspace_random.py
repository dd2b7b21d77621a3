import numpy as np
import pytest
from hypothesis import given

from gpudepth import configure, halfspace_depth
from gpudepth.algorithms.projection.keys import KeyPlan
from tests import oracle
from tests.samples import SHAPES, lattice, shaped, typed


@given(lattice(3), lattice(3, most=4), lattice(3, most=5).filter(lambda a: a.any(axis=1).all()))
def test_given_directions_count_closed_halfspaces_on_tied_decimals(backend, data, points, directions):
    data, points, directions = typed(data + 10**10, -1), typed(points + 10**10, -1), typed(directions, -1)
    found = halfspace_depth(data, points, directions=directions, backend=backend)
    assert found.tolist() == oracle.directional_depth(data, points, directions)


@pytest.mark.parametrize("kind", SHAPES)
def test_depth_is_a_bound_that_its_direction_shows(quick_backend, kind):
    data = shaped(kind, 15, 2)
    found = halfspace_depth(data, method="random", directions=50, details=True, backend=quick_backend)
    assert (found.depth >= oracle.halfspace_depth(data)).all()
    rows, _ = oracle.read(data)
    shown = np.array(
        [oracle.side_weight(rows, [1] * 15, q, u) / 15 for q, u in zip(rows, found.direction, strict=True)]
    )
    assert (shown <= found.depth).all()
    assert kind in ("nested", "wild") or (shown == found.depth).all()
    np.testing.assert_allclose(np.linalg.norm(found.direction, axis=1), 1)


def assert_same(first, second):
    assert first.depth.tolist() == second.depth.tolist()
    assert first.direction.tolist() == second.direction.tolist()


@pytest.mark.parametrize("d", [2, 5, 40])
@pytest.mark.parametrize("kind", SHAPES)
def test_large_samples_agree_with_numpy(fast_backend, kind, d):
    data = shaped(kind, 5003, d)
    weights = np.random.default_rng(0).random(5003) if d == 5 else None
    options = {"directions": 61, "weights": weights, "details": True}
    assert_same(
        halfspace_depth(data, backend=fast_backend, **options),
        halfspace_depth(data, backend="numpy", **options),
    )


@pytest.mark.parametrize("case", ["plain", "far rows", "one heavy direction", "ties", "weights", "far queries"])
def test_light_tails_agree_with_numpy(fast_backend, monkeypatch, case):
    """The keys are then a straight map, which stops at its ends, and few bands of them hold neighbours."""
    random, verdicts, judge = np.random.default_rng(1), [], KeyPlan._has_light_tails
    monkeypatch.setattr(KeyPlan, "_has_light_tails", lambda plan: verdicts.append(judge(plan)) or verdicts[-1])
    data, directions = random.normal(size=(9001, 12)), random.normal(size=(131, 12))
    points = data[:900] * random.exponential(2, (900, 1)) if case == "far queries" else None
    if case == "far rows":
        data[1:25] *= np.logspace(0.5, 30, 24)[:, None]
    if case == "one heavy direction":
        data[:, 0], directions[:, 0], directions[70] = random.standard_cauchy(9001), 0, np.eye(12)[0]
    if case == "ties":
        data = np.vstack([data, data[:400]]).round(1)
    weights = random.integers(0, 2**20, 9001) if case == "weights" else None
    options = {"directions": directions, "weights": weights, "details": True}
    assert_same(
        halfspace_depth(data, points, backend=fast_backend, **options),
        halfspace_depth(data, points, backend="numpy", **options),
    )
    assert verdicts == [True]


@pytest.mark.parametrize("kind", ["normal", "clusters", "wild"])
def test_depth_is_the_same_for_any_threads_memory_and_grouping(fast_backend, kind):
    data = shaped(kind, 2100, 3)
    points = np.vstack([data, 2 * data, data / 3])
    options = {"directions": 210, "details": True, "backend": fast_backend}
    whole = halfspace_depth(data, points, **options)
    for threads, memory in [(1, "64KiB"), (5, "3MB")]:
        with configure(threads=threads, memory=memory):
            assert_same(halfspace_depth(data, points, **options), whole)
    assert halfspace_depth(data, **options).depth.tolist() == whole.depth[:2100].tolist()
    assert halfspace_depth(data, points[-1], **options).depth == whole.depth[-1]


def test_huge_terms_that_cancel_count_on_both_sides(backend):
    data = np.vstack([shaped("rounded", 40, 2), [[1e30, 1e30]]])
    found = halfspace_depth(data, directions=[[1, -1], [1, 0]], backend=backend)
    exact = np.array(oracle.directional_depth(data, None, [[1, -1], [1, 0]]))
    assert (exact <= found).all()
    assert (found <= exact + 1.001 / 41).all()


@pytest.mark.parametrize("kind", ["normal", "cauchy", "rounded", "flat", "half equal"])
def test_depth_is_unchanged_by_column_units(kind):
    data = shaped(kind, 1500, 4)
    scaled = data * [1e-9, 1, 2.54, 1e12]
    assert halfspace_depth(scaled, method="random").tolist() == halfspace_depth(data, method="random").tolist()
    # The products are rounded, and a descent follows a floating-point path.
    assert (halfspace_depth(scaled, method="refined") == halfspace_depth(data, method="refined")).mean() > 0.99


def test_depth_is_unchanged_by_an_offset_of_typed_decimals():
    whole = np.random.default_rng(0).integers(0, 3000, (2000, 3))
    moved, plain = (halfspace_depth(data, method="random") for data in (typed(whole + 10**12, -3), whole))
    assert moved.tolist() == plain.tolist()


def test_depth_of_a_small_sample_is_unchanged_by_row_order():
    data = shaped("rounded", 500, 4)
    assert (
        halfspace_depth(data[::-1], method="random")[::-1].tolist() == halfspace_depth(data, method="random").tolist()
    )


@pytest.mark.parametrize("extreme", [1e30, np.finfo(float).max])
def test_one_extreme_value_does_not_spoil_the_others(extreme):
    data = shaped("normal", 400, 2)
    data[0, 0] = extreme
    assert (halfspace_depth(data, method="random") - halfspace_depth(data)).mean() < 0.001


def test_whitening_keeps_the_bound_tight_on_thin_data():
    data = shaped("correlated", 500, 2)
    assert (halfspace_depth(data, method="random") - halfspace_depth(data)).mean() < 0.001


@pytest.mark.parametrize("width", [3e-6, 1e-6, 3e-7, 1e-7])
def test_whitening_does_not_turn_tight_clusters_into_needles(width):
    """Rows along a needle would have a mean depth of a quarter of their cluster's share, 0.083."""
    for seed in range(8):
        random = np.random.default_rng(seed)
        data = width * random.normal(size=(3000, 10)) + random.normal(size=(3, 10))[random.integers(0, 3, 3000)]
        assert halfspace_depth(data, method="random").mean() < 0.035


def test_more_columns_than_rows_leaves_every_row_a_vertex(quick_backend):
    assert halfspace_depth(shaped("normal", 10, 300), backend=quick_backend).tolist() == [0.1] * 10


def test_equal_rows_are_all_deepest_and_other_points_are_outside(backend):
    found = halfspace_depth([[0.1, 2, 3]] * 5, [[0.1, 2, 3], [0.1, 2, 3.001]], directions=4, backend=backend)
    assert found.tolist() == [1, 0]


def test_more_directions_never_raise_a_depth_and_the_seed_matters():
    data = shaped("normal", 300, 4)
    few, many = halfspace_depth(data, directions=20), halfspace_depth(data, directions=200)
    assert (many <= few).all()
    assert (many < few).any()
    assert (halfspace_depth(data, directions=20, seed=1) != few).any()


def test_the_direction_on_a_line_faces_the_lighter_side():
    found = halfspace_depth([1, 2, 3, 4], [1, 4], directions=[-3], details=True)
    assert np.sign(found.direction).tolist() == [[-1], [1]]
