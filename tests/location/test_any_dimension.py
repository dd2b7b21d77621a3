import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpudepth import InputError, configure, depth_grid, halfspace_depth, oja_depth, simplicial_depth, spatial_depth
from gpudepth.algorithms.exact import numpy_form
from gpudepth.location.depths import DEPTHS
from tests import space_oracle as oracle

KINDS = ["lattice", "normal", "flat", "repeated", "indicator", "nearly flat", "far"]


def awkward(kind, n, d, seed=0):
    random = np.random.default_rng(seed)
    normal = random.normal(size=(n, d))
    if kind == "lattice":
        return random.integers(-1, 2, (n, d)) / 10
    if kind == "flat":
        return (
            random.integers(-2, 3, (n, max(1, d - 1 - seed % 2)))
            @ random.integers(-2, 3, (max(1, d - 1 - seed % 2), d))
            / 10
        )
    if kind == "repeated":
        return normal[random.integers(0, n, n)]
    if kind == "indicator":
        normal[:, 0] = normal[:, 0] > 0
    if kind == "nearly flat":
        normal[:, -1] = normal[:, 0] / 3 + normal[:, 1] * (d > 2) + 1e-12 * normal[:, -1]
    if kind == "far":
        normal = normal * 10.0 ** (9 * (np.arange(d) % 3 - 1))
        normal[0, 0] = 1e30
    return normal


@settings(max_examples=30)
@given(kind=st.sampled_from(KINDS), d=st.integers(2, 4), n=st.integers(5, 8), seed=st.integers(0, 999))
def test_counts_are_those_of_brute_force(kind, d, n, seed):
    data, weights = awkward(kind, n, d, seed), np.arange(n) % 3 + (np.arange(n) == 0)
    points = np.vstack([data[1], np.median(data, axis=0).round(3), data[1:].mean(axis=0)])
    halfspace, simplicial = (
        oracle.halfspace_depth(data, points, weights.tolist()),
        oracle.simplicial_depth(data, points),
    )
    for backend in ("cpu", "numpy"):
        assert halfspace_depth(data, points, method="exact", weights=weights, backend=backend).tolist() == halfspace
        assert simplicial_depth(data, points, method="exact", backend=backend).tolist() == simplicial


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "d"), [(300, 2), (70, 3), (22, 4), (13, 5), pytest.param(11, 7, marks=pytest.mark.slow)])
def test_larger_samples_agree_with_numpy(fast_backend, kind, n, d):
    data = awkward(kind, n, d, n)
    points = np.vstack([data[:3], np.median(data, axis=0).round(1)])
    for depth in (halfspace_depth, simplicial_depth):
        expected = depth(data, points, method="exact", backend="numpy").tolist()
        assert depth(data, points, method="exact", backend=fast_backend).tolist() == expected
        with configure(threads=3, memory="64KiB"):
            assert depth(data, points, method="exact", backend=fast_backend).tolist() == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "d"), [(70, 2), (12, 3), (8, 4)])
def test_the_cuda_form_agrees_on_awkward_data(emulated, kind, n, d):
    data = awkward(kind, n, d)
    for depth in (halfspace_depth, simplicial_depth):
        found, expected = (depth(data, data[:1], method="exact", backend=name) for name in ("cuda", "numpy"))
        assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("kind", ["lattice", "normal", "flat", "repeated", "indicator"])
@pytest.mark.parametrize("d", [2, 3, 4])
def test_ordinary_data_never_leave_the_kernel(fast_backend, monkeypatch, kind, d):
    monkeypatch.setattr(numpy_form, "_offsets", None)
    data = awkward(kind, 30, d)
    assert halfspace_depth(data, method="exact", backend=fast_backend).min() >= 1 / 30
    assert simplicial_depth(data, method="exact", backend=fast_backend).min() >= (d + 1) / 30 - 1e-15


def test_nearly_parallel_offsets_are_put_in_exact_order(kernel_backend):
    steps = np.random.default_rng(0).permutation(40)
    data = np.column_stack([10**14 + steps, 10**14 + steps + 1]) * np.where(steps % 3, 1, -1)[:, None]
    data = np.vstack([data, [[5, -7], [-3, 8]]])
    found, expected = (simplicial_depth(data, [0, 0], backend=name) for name in (kernel_backend, "numpy"))
    assert found.tolist() == expected.tolist()


@pytest.mark.slow
def test_counts_past_64_bits_do_not_overflow():
    k = 1_400_000
    corners = np.repeat([[0, 0], [3, 0], [0, 3]], k, axis=0)
    assert math.comb(3 * k, 3) > 2**63
    assert simplicial_depth(corners, [1, 1], method="exact").tolist() == [k**3 / math.comb(3 * k, 3)]


@pytest.mark.parametrize("kind", ["lattice", "normal", "repeated"])
@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_oja_depth_is_its_definition(backend, kind, d):
    data = awkward(kind, 9, d, 1)
    points = np.vstack([data[0], data[1] / 2 + 0.25])
    sums = np.array(oracle.oja_volumes(data, points))
    assert oja_depth(data, points, standardize=False, backend=backend) == pytest.approx(1 / (1 + sums), abs=1e-12)
    spread = np.sqrt(np.linalg.det(np.atleast_2d(np.cov(data.T))))
    assert oja_depth(data, points, backend=backend) == pytest.approx(
        1 / (1 + sums / math.comb(9, d) / spread), abs=1e-10
    )


@pytest.mark.parametrize("d", [1, 2, 7])
def test_spatial_depth_is_its_definition(backend, d):
    data = awkward("repeated", 39, d)
    for scale in (1, 1e-200, 1e200):
        offsets = data - data[:, None]
        lengths = np.linalg.norm(offsets, axis=2, keepdims=True)
        expected = 1 - np.linalg.norm((offsets / np.where(lengths > 0, lengths, 1)).mean(axis=1), axis=1)
        assert spatial_depth(data * scale, backend=backend) == pytest.approx(expected, abs=1e-9)
    whitening = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(data.T))))
    white = (data[:, None] * whitening).sum(axis=2)  # BLAS may round equal rows differently
    assert spatial_depth(data, whiten=True, backend=backend) == pytest.approx(spatial_depth(white), abs=1e-9)


def test_a_row_far_beyond_the_squares_range_still_pulls(quick_backend):
    assert spatial_depth([[1, 0], [0, 1], [-1e300, 0]], [0, 0], backend=quick_backend) == pytest.approx([2 / 3])


@pytest.mark.parametrize("depth", [halfspace_depth, simplicial_depth, oja_depth])
def test_depth_is_unchanged_by_an_affine_map(depth):
    whole = np.random.default_rng(0).integers(-9, 9, (25, 3))
    moved = (whole @ [[2, 1, 0], [0, 3, -1], [1, 1, 1]] + [10**9, 0, 0]) / [10, 1e9, 1]
    assert depth(moved) == pytest.approx(depth(whole), abs=1e-9)


@pytest.mark.parametrize("depth", [simplicial_depth, oja_depth])
@pytest.mark.parametrize(("kind", "d"), [("normal", 1), ("normal", 3), ("lattice", 2), ("lattice", 3), ("far", 2)])
def test_sampling_is_within_its_standard_error(quick_backend, depth, kind, d):
    data = awkward(kind, 30, d)
    found = depth(data, samples=3000, details=True, backend=quick_backend)
    assert found.method == "random"
    assert (np.abs(found.depth - depth(data, method="exact")) <= 4.5 * found.standard_error + 1e-12).all()
    assert 0 < np.median(found.standard_error) < 0.03
    assert found.depth[:5] == pytest.approx(depth(data, data[:5], samples=3000, backend="cpu"), abs=1e-12)


def test_flat_data_can_be_sampled_but_not_standardised():
    data = awkward("flat", 20, 3)
    assert simplicial_depth(data, method="random") == pytest.approx(simplicial_depth(data), abs=0.02)
    with pytest.raises(InputError, match="standardize=False"):
        oja_depth(data)
    with pytest.raises(InputError, match="at least 4 rows"):
        simplicial_depth(data[:3])


@pytest.mark.parametrize(
    ("name", "depth"), [("simplicial", simplicial_depth), ("oja", oja_depth), ("spatial", spatial_depth)]
)
def test_each_depth_has_a_grid_and_takes_no_points(name, depth):
    data = awkward("normal", 20, 2)
    grid = depth_grid(data, (3, 4), depth=name)
    assert grid.values[1, 2] == depth(data, [grid.x[2], grid.y[1]])[0]
    assert depth(data, np.empty((0, 2))).shape == (0,)


def test_a_job_of_hours_is_refused_with_the_way_to_insist():
    with pytest.raises(InputError, match=r"about [\d,.]+ years.*method='refined'.*time_limit='inf'"):
        halfspace_depth(awkward("normal", 2000, 7), method="exact")
    data = awkward("normal", 20, 3)
    with configure(time_limit=0), pytest.raises(InputError, match="method='random'"):
        simplicial_depth(data)
    with configure(time_limit=0), configure(time_limit="inf"):
        assert simplicial_depth(data).min() == 4 / 20


@pytest.mark.parametrize(
    ("depth", "n", "d", "alone", "on_a_grid"),
    [
        ("halfspace", 1000, 3, "exact", "random"),
        ("halfspace", 1001, 3, "refined", "random"),
        ("halfspace", 100, 3, "exact", "exact"),
        ("halfspace", 100_001, 10, "adaptive", "random"),
        ("projection", 500, 2, "exact", "random"),
        ("projection", 10**7, 1, "exact", "exact"),
        ("simplicial", 100, 9, "random", "random"),
    ],
)
def test_auto_follows_its_table(depth, n, d, alone, on_a_grid):
    assert [DEPTHS[depth].request(n, d, on_grid=on_grid).method for on_grid in (False, True)] == [alone, on_a_grid]
