"""A redundant column adds no dimension, and nearly flat data stay exact in the kernels."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import gpudepth
from gpudepth import InputError, functional_depth, halfspace_depth, median, projection_depth, simplicial_depth
from gpudepth.algorithms.exact import numpy_form
from tests import space_oracle

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")


def standardised(data):
    return (data - data.mean(axis=0)) / data.std(axis=0)


def redundant(kind, n=30):
    """Its last column follows from the first two."""
    random = np.random.default_rng(n)
    shares, typed = random.dirichlet([2, 3, 4], n), random.normal(5, 2, (n, 2)).round(1)
    return {
        "shares": shares,
        "single precision": shares.astype(np.float32),
        "saved with 15 digits": np.array([[float(f"{value:.15g}") for value in row] for row in shares]),
        "total": np.column_stack([typed, typed.sum(axis=1)]),
        "standardised total": standardised(np.column_stack([typed, typed.sum(axis=1)])),
        "whole total": np.column_stack([typed * 10, typed.sum(axis=1) * 10]).round(),
        "repeated": shares[:, [0, 1, 0]],
        "noisy constant": np.column_stack([shares[:, :2], shares.sum(axis=1)]),
        "offset": shares * [1e-6, 1, 1e6] + [0, 1e6, 0],
    }[kind]


KINDS = [
    "shares",
    "single precision",
    "saved with 15 digits",
    "total",
    "standardised total",
    "whole total",
    "repeated",
    "noisy constant",
    "offset",
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth, gpudepth.bagdistance])
def test_a_redundant_column_changes_no_depth(kind, depth):
    data = redundant(kind)
    found = depth(data, details=True)
    assert found.method == "exact"
    assert found.depth == pytest.approx(depth(data[:, :2], details=True).depth, abs=1e-12)
    assert depth(data, data[3] * [1, 1, 1.01] + [0, 0, 0.01], details=True).depth.tolist() == [0]


def test_every_back_end_drops_it(backend):
    data = redundant("shares", 12)
    assert halfspace_depth(data, backend=backend).tolist() == halfspace_depth(data[:, :2]).tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_simplices_are_as_flat_as_those_of_typed_data(kind):
    data = redundant(kind, 14)
    assert simplicial_depth(data).tolist() == simplicial_depth(data * np.array([1, 1, 0], data.dtype)).tolist()
    with pytest.raises(InputError, match="singular"):
        gpudepth.oja_depth(data)


@pytest.mark.parametrize("kind", KINDS)
def test_the_median_and_the_regions_are_those_within_the_flat(kind):
    data = redundant(kind)
    found, expected = median(data), median(data[:, :2])
    assert found.exact
    assert found.depth == expected.depth
    assert found.point[:2].tolist() == expected.point.tolist()
    [region], [planar] = gpudepth.depth_regions(data, 4), gpudepth.depth_regions(data[:, :2], 4)
    assert region.exact
    assert region.volume == 0
    assert region.contains(data).tolist() == planar.contains(data[:, :2]).tolist()
    assert gpudepth.centerpoint(data).depth >= 1 / 4


def test_a_computed_point_is_on_a_computed_flat():
    data = redundant("shares", 120)
    assert halfspace_depth(data, data.mean(axis=0)) == halfspace_depth(data[:, :2], data[:, :2].mean(axis=0)) > 0.3
    assert halfspace_depth(data, median(data).point) == median(data).depth
    assert gpudepth.symmetry_test(data).p_value == gpudepth.symmetry_test(data[:, :2]).p_value


def test_a_computed_line_is_a_line_in_every_picture():
    celsius = np.random.default_rng(0).normal(15, 5, 41)
    data, line = np.column_stack([celsius, celsius * 1.8 + 32]), np.column_stack([celsius, 0 * celsius])
    found, expected = gpudepth.bagplot(data), gpudepth.bagplot(line)
    assert found.bag[:, 0].tolist() == expected.bag[:, 0].tolist()
    assert found.bag[:, 1] == pytest.approx(found.bag[:, 0] * 1.8 + 32)
    region = gpudepth.central_region(data)
    assert region.volume == 0
    assert region.contains(data).tolist() == gpudepth.central_region(line).contains(line).tolist()
    excess = (np.column_stack([data, -np.ones(41)]) @ region.halfspaces.T).max(axis=1)
    assert (excess < 1e-9).tolist() == region.contains(data).tolist()
    assert halfspace_depth(data).tolist() == halfspace_depth(celsius).tolist()


def test_curves_drop_a_redundant_channel_at_each_grid_point():
    curves = np.random.default_rng(0).dirichlet([2, 3, 4], (25, 4))
    curves[:, 0] = np.random.default_rng(1).normal(size=(25, 3))
    expected = [halfspace_depth(curves[:, 0]), *(halfspace_depth(curves[:, t, :2]) for t in (1, 2, 3))]
    assert functional_depth(curves) == pytest.approx(np.mean(expected, axis=0))


def test_a_search_in_a_flat_reports_directions_in_all_the_columns():
    data = np.random.default_rng(0).dirichlet(np.ones(6), 300)
    points = np.vstack([data[:3] * 0.5 + 1 / 12, data[0] * 1.001])
    found = halfspace_depth(pd.DataFrame(data), points, details=True)
    assert found.method == "refined"
    assert ((data @ found.direction.T >= (points * found.direction).sum(axis=1)).mean(axis=0) == found.depth).all()
    assert found.depth[-1] == 0 < found.depth[0]


def test_one_row_off_the_flat_keeps_the_dimension():
    data = redundant("shares", 3000)
    data[1234, 2] += 1e-9
    assert halfspace_depth(data, data[:1], details=True).method == "refined"
    assert halfspace_depth(np.delete(data, 1234, axis=0), data[:1], details=True).method == "exact"


def test_typed_numbers_that_are_nearly_flat_are_not_flat():
    data = np.random.default_rng(0).integers(-9, 9, (9, 3)) * 10**13
    data[:, 2] = data[:, 0] + data[:, 1] + np.arange(9) % 2
    assert halfspace_depth(data).tolist() == pytest.approx(space_oracle.halfspace_depth(data))


def nearly_degenerate(kind, n, d):
    random = np.random.default_rng(d)
    data, rotation = random.normal(size=(n, d)), np.linalg.qr(random.normal(size=(d, d)))[0]
    return {
        "standardised lattice": standardised(random.integers(0, 4, (n, d))),
        "rescaled decimals": data.round(0) / 3,
        "thin": data * ([1] * (d - 1) + [1e-13]) @ rotation,
        "two planes": np.column_stack([data[:, 1:], np.arange(n) % 2]) @ rotation,
        "fill value": np.vstack([standardised(random.integers(0, 3, (n - 1, d))), [9.96921e36 / 7] + [1] * (d - 1)]),
    }[kind]


@pytest.mark.parametrize("kind", ["standardised lattice", "rescaled decimals", "thin", "two planes", "fill value"])
@pytest.mark.parametrize("depth", [halfspace_depth, simplicial_depth])
def test_the_kernels_finish_nearly_degenerate_data_themselves(kernel_backend, monkeypatch, kind, depth):
    for n, d in [(36, 3), (15, 4), (10, 5)] if kernel_backend == "cpu" else [(9, 3)]:
        data = nearly_degenerate(kind, n, d)
        points = np.vstack([data[: None if d == 3 else 4], data[:-1].mean(axis=0)])
        with monkeypatch.context() as patch:
            patch.setattr("gpudepth.location.shear._LEAST_WORK", np.inf)
            expected = depth(data, points, method="exact", backend="numpy")
        with monkeypatch.context() as patch:
            for name in ("halfspace_nd", "simplicial"):
                patch.setattr(numpy_form, name, lambda *_, **__: pytest.fail("it fell back on Python's integers"))
            assert depth(data, points, method="exact", backend=kernel_backend).tolist() == expected.tolist()


@pytest.mark.parametrize("method", ["random", "adaptive"])
@pytest.mark.parametrize("depth", ["halfspace", "projection"])
def test_shared_directions_give_0_off_the_flat(depth, method):
    parts = np.random.default_rng(0).normal(size=(300, 2))
    table, queries = np.c_[parts, parts.sum(axis=1)], np.array([[0, 0, 0.1], [0, 0, 0]])
    function, reference = (
        getattr(gpudepth, f"{depth}_depth"),
        gpudepth.Reference(table, depth=gpudepth.depth_with(depth, method=method)),
    )
    found = [function(data, queries, method=method) for data in (table, da.from_array(table))]
    for depths in (*found, reference.depth(queries), reference.depth(queries)):
        assert depths[0] == 0 < 0.3 < depths[1]
