"""Exact planar depth of many queries, by groups, against the sweep round each query."""

import numpy as np
import pytest

from gpudepth import configure, halfspace_depth
from gpudepth.algorithms.halfspace import exact_2d
from gpudepth.algorithms.halfspace.exact_2d import capped_halfspace_2d, halfspace_2d
from gpudepth.algorithms.jobs import read
from gpudepth.algorithms.planar import groups, lines, rungs, strips
from gpudepth.algorithms.selection import select_backend
from gpudepth.progress import silent

N = 700
SHAPES = {
    "normal": lambda z, u: z,
    "heavy tails": lambda z, u: z / u**2,
    "circle": lambda z, u: z / np.hypot(*z.T)[:, None],
    "decimals": lambda z, u: z.round(1),
    "lattice": lambda z, u: np.column_stack(np.divmod(np.arange(N), 26)) / 10,
    "offset": lambda z, u: z.round(3) + 1e9,
    "wild": lambda z, u: np.where(u < 0.004, 1e30, z),
    "beyond float32": lambda z, u: np.where(u < 0.01, 1e200, 1) * z,
    "minute": lambda z, u: np.where(u < 0.3, 1e-40, 1) * z,
    "thin": lambda z, u: z @ [[1, -0.7], [0, 1e-13]],
    "specks": lambda z, u: 1e-9 * z + np.floor(5 * u) ** [1, 2],
    "on a line": lambda z, u: np.where(u < 0.9, z[:, :1], z),
    "nearly on a line": lambda z, u: np.where(u < 0.5, z[:, :1] * [1, 0.3], z),
    "stripes": lambda z, u: np.column_stack([z[:, 0].round(), z[:, 1]]),
    "zeros": lambda z, u: np.maximum(z, 0),
}


def sample(shape):
    rng = np.random.default_rng(len(shape))
    return SHAPES[shape](rng.normal(size=(N, 2)), rng.random((N, 1))), rng


@pytest.fixture(autouse=True)
def many_generations(monkeypatch):
    monkeypatch.setattr(groups, "_MOST_SWEPT", 5)
    monkeypatch.setattr(groups, "_LEAST_ROOT", 100)
    monkeypatch.setattr(lines, "_LEAST_PAIRS", 2)


def both_ways(backend, data, points=None, weights=None, cap=2**62):
    backend = select_backend(backend)
    checked = read(backend, data, points)
    in_groups = capped_halfspace_2d(backend, *checked, weights, cap, silent).depth
    return in_groups, halfspace_2d(backend, *checked, weights, silent).depth


@pytest.mark.parametrize("shape", SHAPES)
def test_groups_give_the_counts_of_single_sweeps(shape):
    data, rng = sample(shape)
    points = np.vstack([data[:100], data[:300] / 2 + data[300:600] / 2, data[:50] * [1, 3], data[[7] * 20]])
    if shape == "beyond float32":
        points = points[:40]
    for asked, weights in [(None, None), (points, rng.integers(0, 4, N)), (points, 2 ** rng.integers(0, 52, N))]:
        np.testing.assert_array_equal(*both_ways("cpu", data, asked, weights))


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_windows_round_tight_clusters_keep_the_counts(width, is_weighted, monkeypatch):
    monkeypatch.setattr(groups, "_MOST_SWEPT", 20)
    rng = np.random.default_rng(0)
    data = width * rng.normal(size=(4000, 2)) + rng.normal(size=(4, 2))[rng.integers(4, size=4000)]
    weights = rng.integers(1, 2**40, 4000) if is_weighted else None
    np.testing.assert_array_equal(*both_ways("cpu", data, data[:700], weights))


@pytest.mark.parametrize("shape", ["normal", "decimals", "stripes"])
@pytest.mark.parametrize("cap", [0, 1, 20])
def test_counts_above_a_cap_are_the_cap(shape, cap):
    capped, exact = both_ways("cpu", sample(shape)[0], cap=cap)
    np.testing.assert_array_equal(capped, np.minimum(exact, cap / N))


@pytest.mark.parametrize("shape", ["normal", "heavy tails", "lattice", "offset", "wild", "thin", "stripes", "zeros"])
def test_the_groups_settle_ordinary_queries_themselves(shape, monkeypatch):
    alone, one_by_one = [], exact_2d._least_weights
    monkeypatch.setattr(exact_2d, "_least_weights", lambda *given: alone.append(len(given[2])) or one_by_one(*given))
    backend = select_backend("cpu")
    capped_halfspace_2d(backend, *read(backend, sample(shape)[0]), None, N, silent)
    assert sum(alone) <= N // 100


LINES = {
    "to rounding": lambda x, noise: (x, 0.3 * x + 1),
    "equal columns": lambda x, noise: (x, x),
    "often exact": lambda x, noise: (x, x + 1),
    "decimals": lambda x, noise: (x.round(3), (1 - 0.3 * x.round(3)).round(4)),
    "parallel lines": lambda x, noise: (x.round(4), (0.25 * x.round(4)).round(4)),
    "noisy": lambda x, noise: (x, 1e-4 * noise**3 - x),
    "upright": lambda x, noise: (1e-9 * noise, x),
    "steep and exact": lambda x, noise: (x / 8, x),
    "crossing": lambda x, noise: (x, np.where(noise > 0, 0.3 * x, -x)),
}


def with_a_line(kind):
    rng = np.random.default_rng(len(kind))
    data = rng.normal(size=(1200, 2)).round(4 if kind in ("decimals", "parallel lines") else 99)
    data[:700] = np.transpose(LINES[kind](*data[:700].T))
    return data, rng


@pytest.fixture
def steps(monkeypatch):
    """Has even a small strip taken apart, and lists the strips and the lines that are."""
    taken, ladder, heavy = [], rungs._rungs, lines._heavy_lines
    monkeypatch.setattr(groups, "_MOST_SWEPT", 30)
    monkeypatch.setattr(strips, "_LEAST_PAIRS", 10)
    monkeypatch.setattr(strips, "_LEAST_QUERIES", 100)
    monkeypatch.setattr(strips, "_SAMPLED_ROWS", 256)
    monkeypatch.setattr(rungs, "_rungs", lambda strip: taken.append("strip") or ladder(strip))
    monkeypatch.setattr(lines, "_heavy_lines", lambda *given: (taken.append("line") or one for one in heavy(*given)))
    return taken


@pytest.mark.parametrize("kind", LINES)
def test_a_heavy_slanted_line_is_taken_apart_and_keeps_the_counts(kind, steps):
    data, rng = with_a_line(kind)
    points = np.vstack([data[:200], data[:200] / 2 + data[200:400] / 2, data[:20] * 9, data[-50:]])
    for asked, weights in [(None, None), (points, rng.integers(0, 4, len(data)))]:
        np.testing.assert_array_equal(*both_ways("cpu", data, asked, weights))
    assert ("strip" if kind in ("to rounding", "noisy", "upright") else "line") in steps


@pytest.mark.parametrize("is_at_the_edge", [False, True])
def test_under_a_low_cap_only_a_strip_at_the_edge_is_taken_apart(is_at_the_edge, steps):
    data = with_a_line("to rounding")[0]
    if is_at_the_edge:
        data[700:, 1] += 9
    capped, exact = both_ways("cpu", data, cap=5)
    np.testing.assert_array_equal(capped, np.minimum(exact, 5 / len(data)))
    assert ("strip" in steps) == is_at_the_edge


@pytest.mark.parametrize("thickness", [1e-15, 1e-9, 1e-2])
def test_the_rungs_of_a_strip_leave_out_no_slope(thickness):
    ladder = rungs._rungs(strips.Strip(0, np.zeros(2), 0.3, 1.7, thickness, 0.8))
    for face in (0, 2):
        ends = np.array(sorted((arcs[face].cumsum() * view[0] / view[2]).tolist() for (_, view), arcs in ladder))
        assert (ends[1:, 0] < ends[:-1, 1]).all()
        assert ends[0, 0] < -0.8 < 0.8 < ends[-1, 1]
    np.testing.assert_array_equal(ladder[-1][1][1::2], groups.ALL_SLOPES[1::2])


def test_a_query_with_too_many_points_to_order_is_taken_alone(monkeypatch):
    monkeypatch.setattr(groups, "_MOST_OPEN", 10)
    np.testing.assert_array_equal(*both_ways("cpu", sample("on a line")[0]))


def test_the_public_function_groups_many_queries_in_any_budget(monkeypatch):
    data = sample("normal")[0]
    expected = halfspace_depth(data, backend="cpu")
    monkeypatch.setattr(exact_2d, "_pays_to_group", lambda *_: True)
    monkeypatch.setattr(exact_2d, "_least_weights", None)
    with configure(memory="100KB", threads=2):
        np.testing.assert_array_equal(halfspace_depth(data, backend="cpu"), expected)


def test_progress_adds_up_to_one():
    backend, shares = select_backend("cpu"), []
    capped_halfspace_2d(backend, *read(backend, sample("zeros")[0]), None, N, shares.append)
    assert sum(shares) == pytest.approx(1)


def test_all_the_weight_may_be_on_one_line(steps):
    data = with_a_line("equal columns")[0]
    np.testing.assert_array_equal(*both_ways("cpu", data, None, (np.arange(len(data)) < 700).astype(np.int64)))
    assert "line" in steps
