import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpudepth import halfspace_depth
from gpudepth.algorithms.halfspace import exact_2d, few_points, numpy_form_2d
from tests import oracle
from tests.samples import SHAPES, lattice, shaped, typed

exponents = st.sampled_from([0, -1, -9, 9, -25, 25, -200, 200])


@pytest.fixture(params=["pairs of slopes", "cells"])
def either_kernel(request, monkeypatch):
    if request.param == "cells":
        monkeypatch.setattr(few_points, "_MOST_ROWS", 0)


@given(lattice(2), lattice(2, most=4), exponents, exponents)
def test_typed_decimals_have_the_depths_of_their_whole_numbers(either_kernel, backend, data, points, across, up):
    def in_units(whole):
        return np.column_stack([typed(whole[:, 0], across), typed(whole[:, 1], up)])

    found = halfspace_depth(in_units(data), in_units(points), method="exact", backend=backend)
    assert found.tolist() == oracle.halfspace_depth(data, points)


@given(
    st.one_of(lattice(1), lattice(2)),
    st.sampled_from([1 / 3, 0.1, np.pi * 1e-170, 1e9 / 7]),
    st.sampled_from([0, 1e9]),
)
def test_rounded_lattices_match_the_oracle(either_kernel, backend, whole, unit, offset):
    data = whole * unit + offset
    assert halfspace_depth(data, backend=backend).tolist() == oracle.halfspace_depth(data)


@given(
    lattice(2),
    lattice(2, most=6, span=9),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([np.float32, np.float64]),
)
def test_each_query_is_read_by_its_own_length(either_kernel, quick_backend, data, points, data_type, query_type):
    data, points = typed(data, -1).astype(data_type), (points / 30).astype(query_type)
    assert halfspace_depth(data, points, backend=quick_backend).tolist() == oracle.halfspace_depth(data, points)


@given(st.one_of(lattice(1), lattice(2)), st.randoms(), st.sampled_from([1, 0.1, 1e-200, 1e200]))
def test_weights_match_the_oracle(backend, data, random, unit):
    weights = [unit] + [unit * random.choice([0, 1, 2, 0.37, 1e-3]) for _ in data[1:]]
    found = halfspace_depth(data, weights=weights, backend=backend)
    np.testing.assert_allclose(found, oracle.halfspace_depth(data, weights=weights), rtol=0, atol=1e-15)


def test_whole_weights_act_as_repeated_rows(quick_backend):
    data, weights = shaped("rounded", 60, 2), np.arange(60) % 5
    repeated = halfspace_depth(np.repeat(data, weights, axis=0), data, backend=quick_backend)
    assert halfspace_depth(data, weights=weights, backend=quick_backend).tolist() == repeated.tolist()


@given(
    lattice(2, most=30),
    lattice(2, most=3).filter(lambda a: len(a) == 3 and oracle.cross(a[0], a[1]) != 0),
    st.randoms(),
)
def test_depth_is_unchanged_by_affine_maps_and_row_order(fast_backend, data, affine, random):
    order = random.sample(range(len(data)), len(data))
    moved = (data @ affine[:2] + affine[2] * 10**9)[order]
    assert halfspace_depth(moved, backend=fast_backend).tolist() == halfspace_depth(data)[order].tolist()


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("kind", SHAPES)
def test_large_samples_agree_with_numpy(fast_backend, kind, d):
    data = shaped(kind, 3000, d)
    points = np.vstack([data[::150], (data[:10] + data[10:20]) / 2, np.median(data, axis=0)])
    assert (
        halfspace_depth(data, points, backend=fast_backend).tolist()
        == halfspace_depth(data, points, backend="numpy").tolist()
    )


@pytest.mark.parametrize("extreme", [1e30, 1e300, np.finfo(float).max, 5e-324, 1e-310])
@pytest.mark.parametrize("columns", [[0], [0, 1]])
def test_one_extreme_value_leaves_the_counts_exact(either_kernel, backend, extreme, columns):
    data = shaped("tied", 14, 2) + 0.01
    data[0, columns] = extreme
    assert halfspace_depth(data, backend=backend).tolist() == oracle.halfspace_depth(data)


@pytest.mark.parametrize("n", [1, 2, 31, 33, 128])
def test_few_ordinary_points_take_one_launch(kernel_backend, monkeypatch, n):
    monkeypatch.setattr(exact_2d, "_counts", None)
    normal = shaped("normal", n, 2)
    for data in [
        normal,
        (normal * 3).round() / 10,
        normal[np.arange(n) // 2] * [1e-9, 1e12],
        np.column_stack([(normal[:, 0] * 2).round(), normal[:, 1]]),
        normal.astype(np.float32),
    ]:
        expected = halfspace_depth(data, data[:6], backend="numpy")
        assert halfspace_depth(data, data[:6], backend=kernel_backend).tolist() == expected.tolist()


@pytest.mark.parametrize("size", [2**11, 2**24, 2**25 - 3, 2**27, 2**40])
def test_slopes_that_round_alike_are_told_apart(kernel_backend, size):
    data = np.array([[0, 0], [size, size + 1], [-size - 1, -size - 2], [1 - size, -size], [-5, 1], [7, -2]])
    for rows in (data, -data, data[[0, 1, 2, 4]], data[[0, 1, 2, 5]]):
        assert halfspace_depth(rows, backend=kernel_backend).tolist() == oracle.halfspace_depth(rows)


def test_integers_past_float64_stay_distinct(backend):
    data = 2**62 + np.array([[0, 0], [1, 0], [2, 0], [1, 3], [1, 1], [1, -2]])
    assert halfspace_depth(data, backend=backend).tolist() == oracle.halfspace_depth(data - 2**62)
    assert halfspace_depth(data[:, 1], backend=backend).tolist() == oracle.halfspace_depth(data[:, 1] - 2**62)


def test_decimals_and_long_queries_are_settled_in_the_kernel(either_kernel, kernel_backend, monkeypatch):
    steps = np.array([123456789012345, 2, 3456789, 77, 400000000000001, 5, 6])
    data = np.column_stack([typed(steps, -17), typed(2 * steps, -3)])
    points = np.vstack([data, data / 3, [[0.1 + 0.2, 0.3]]])
    expected = oracle.halfspace_depth(data, points)
    monkeypatch.setattr(exact_2d, "numpy_form_2d", None)
    assert halfspace_depth(data, points, backend=kernel_backend).tolist() == expected


def test_a_query_on_a_cut_between_cells_goes_to_the_host(kernel_backend, monkeypatch):
    monkeypatch.setattr(few_points, "_MOST_ROWS", 0)
    monkeypatch.setattr(
        exact_2d, "_exponents_and_views", lambda *_: (np.zeros(2, int), np.array([[0.0, 0, 1, 0, 0, 1]]))
    )
    angle = (2**21 - 317.3819660112501) / 2**22
    data = np.array([[1 - angle, angle], [angle - 1, -angle], [1 / 3, -1], [-1 / 3, 1], [1, 1 / 3]])
    settled = []
    exact = numpy_form_2d.halfspace_2d
    monkeypatch.setattr(
        numpy_form_2d,
        "halfspace_2d",
        lambda numbers, *rest: settled.append(len(numbers.queries)) or exact(numbers, *rest),
    )
    points = [[0, 0], [0.1, 0.01]]
    assert halfspace_depth(data, points, backend=kernel_backend).tolist() == oracle.halfspace_depth(data, points)
    assert settled == [1]


def test_auto_follows_its_table():
    for n, d, method in [
        (200_000, 1, "exact"),
        (50_000, 2, "exact"),
        (400_001, 2, "adaptive"),
        (1000, 3, "exact"),
        (1001, 3, "refined"),
        (10_000, 3, "refined"),
    ]:
        assert halfspace_depth(shaped("normal", n, d), np.zeros(d), details=True).method == method
    assert halfspace_depth(shaped("normal", 9, 2), directions=5, details=True).method == "random"


@pytest.mark.parametrize("extra", [[], [[3, 7], [-50, -99]]])
def test_many_points_on_one_line(backend, extra):
    data = np.array([[t, 2 * t] for t in range(-45, 50)] + extra)
    points, weights = [[0, 0], [-9, -18], [1, 3], [20.5, 41]], np.arange(len(data)) % 3
    found = halfspace_depth(data, points, weights=weights, backend=backend)
    assert found.tolist() == oracle.halfspace_depth(data, points, weights)
