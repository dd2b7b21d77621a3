"""The quick ways to quantiles, planes, envelopes and medians give what the plain ways do."""

import pickle
from itertools import combinations

import numpy as np
import pytest

import gpudepth
from gpudepth.algorithms.jobs import read
from gpudepth.algorithms.regions import quantiles
from gpudepth.algorithms.regions.quantiles import directional_quantiles
from gpudepth.algorithms.selection import select_backend
from gpudepth.location.sampling import pencils_through
from gpudepth.progress import silent
from gpudepth.regions import polytope
from gpudepth.regions.region import Region

SHAPES = {
    "skewed": np.exp,
    "tied": lambda z: np.maximum(z, 0).round(1),
    "specks": lambda z: 1e-9 * z + np.sign(z),
    "thin": lambda z: z[:, :1] + 1e-7 * z,
    "minute": lambda z: np.where(z[:, :1] > 0.5, 1e-42, 1) * z,
    "near the end of float32": lambda z: np.where(z[:, :1] > 2, 1e38, 1) * z,
    "wild": lambda z: np.where(z[:, :1] > 2.5, 1e200, z),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("most_in_doubt", [0, 2])  # float64, and float32
def test_selected_quantiles_are_the_sorted_ones(shape, most_in_doubt, backend, monkeypatch):
    monkeypatch.setattr(quantiles, "_MOST_IN_DOUBT", most_in_doubt)
    rng = np.random.default_rng(0)
    data, directions = SHAPES[shape](rng.normal(size=(1001, 3))), np.vstack([[1, -1, 0], rng.uniform(-1, 1, (9, 3))])
    levels = np.array([500, 1, 499, 500, 1001, 77])
    found, expected = (
        directional_quantiles(own, *read(own, data), directions, levels, silent)
        for own in map(select_backend, (backend, "numpy"))
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("d", [2, 3, 4, 6])
def test_a_pencils_axes_are_square_to_its_rows_even_if_those_are_flat(d):
    rows = np.random.default_rng(d).integers(0, 2, (8, d)) * 1.0
    corners = rows[np.array(list(combinations(range(8), d - 1)))]
    pencils = pencils_through(corners)
    axes, limits = pencils[:, :, :-1], pencils[:, :, -1:]
    np.testing.assert_allclose(axes @ axes.mT - np.eye(2), 0, atol=1e-14)
    np.testing.assert_allclose(axes @ corners.mT - limits, 0, atol=1e-14)


@pytest.mark.parametrize("is_lopsided", [False, True])
def test_a_large_linear_program_has_the_optimum_of_all_its_rows(is_lopsided, monkeypatch):
    rng = np.random.default_rng(0)
    normals, limits = rng.normal(size=(3000, 3)), rng.uniform(1, 2, 3000)
    if is_lopsided:  # the first rows that are tried do not bound it
        normals[:, 0] = np.where(np.arange(3000) == 1, -1, np.abs(normals[:, 0]))
    centre, radius, _ = polytope.largest_ball(normals, limits)
    monkeypatch.setattr(polytope, "_ROWS_A_COLUMN", 3000)
    expected = polytope.largest_ball(normals, limits)
    np.testing.assert_allclose([*centre, radius], [*expected[0], expected[1]], atol=1e-9)


@pytest.mark.parametrize("shape", ["skewed", "tied"])
def test_envelopes_in_floats_are_their_exact_polygons(shape):
    data = SHAPES[shape](np.random.default_rng(0).normal(size=(300, 2)) + 1) * [1e-3, 50]
    regions = pickle.loads(pickle.dumps(gpudepth.depth_regions(data, [1, 9, 60, 100, 301], method="approximate")))
    for region in regions:
        exact = Region.of(region._shape.polygon, region._shape.lattice, region.level)
        assert region.volume == pytest.approx(exact.volume, rel=1e-9)
        assert len(region.facets) == len(region.vertices)
        np.testing.assert_array_equal(region.contains(data), exact.contains(data))


@pytest.mark.parametrize("shape", SHAPES)
def test_many_points_are_tested_against_a_polygon_as_few_are(shape):
    data = SHAPES[shape](np.random.default_rng(0).normal(size=(900, 2)))
    [region] = gpudepth.depth_regions(data, 60)
    points = np.vstack([data, region.vertices, region.vertices / 2 + region.vertices[0] / 2])
    in_parts = np.concatenate([region.contains(part) for part in np.array_split(points, 4)])
    np.testing.assert_array_equal(region.contains(points), in_parts)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("mixing", [[[1, 0], [0, 1]], [[1, -1], [0, 0.02]], [[1, 0.3], [0, 1e-5]]])
def test_sifted_points_are_in_a_region_if_they_are_deep_enough(mixing, kind):
    rng = np.random.default_rng(0)
    data, points = ((rng.normal(size=(n, 2)) @ mixing).round(2).astype(kind) for n in (60, 9000))
    counts = np.rint(60 * gpudepth.halfspace_depth(data, points))
    for region in gpudepth.depth_regions(data, [1, 12, 24]):
        np.testing.assert_array_equal(region.contains(points), counts >= region.level)
        np.testing.assert_array_equal(region.contains(points[:900]), counts[:900] >= region.level)
    points[8000, 1] = np.nan
    with pytest.raises(gpudepth.InputError, match=r"row 8,?000"):
        gpudepth.depth_regions(data, 1)[0].contains(points)


@pytest.mark.parametrize("find", [gpudepth.median, gpudepth.centerpoint])
def test_the_deep_point_of_many_rows_is_near_the_centre(find):
    found = find(np.random.default_rng(0).normal(size=(6000, 3)))
    assert not found.exact
    assert found.depth > 0.485


def test_the_spatial_median_of_wide_data_balances_its_unit_vectors():
    data = np.random.default_rng(0).lognormal(size=(300, 600)).round(2)
    found = gpudepth.median(data, depth="spatial")
    assert found.exact
    assert gpudepth.spatial_depth(data, found.point)[0] == pytest.approx(1, abs=1e-6)
