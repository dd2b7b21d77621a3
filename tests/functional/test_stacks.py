"""What is computed for all the grid points of a tile at once is what each gives alone."""

import numpy as np
import pytest

import gpudepth
from gpudepth import bagdistance, depth_regions, functional_depth, functional_outliers, halfspace_depth
from gpudepth.algorithms.prepare.fit_stack import fitted_stack
from gpudepth.algorithms.selection import select_backend
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.regions.stack_regions import stack_areas
from tests.samples import SHAPES, shaped


def of_every_shape(n, d):
    return np.stack([shaped(kind, n, d, seed) for seed, kind in enumerate(SHAPES)], axis=1)


def stack_of(curves, backend):
    points = curves.shape[1]
    return fitted_stack(backend, CurveSample(Curves("curves", curves), None, np.ones(points)), slice(0, points))


@pytest.mark.parametrize(("n", "d"), [(9, 2), (60, 3), (700, 5)])
def test_the_kernel_fits_the_coordinates_that_numpy_does(n, d):
    stack = stack_of(of_every_shape(n, d), select_backend("cpu"))
    found, expected = stack.from_kernel, stack.coordinates
    assert 2 < found.is_irregular.sum() < len(SHAPES) - 2
    assert found.centre.tolist() == expected.centre.tolist()
    assert found.scale.tolist() == expected.scale.tolist()
    for own, other in zip(found.whitening.matrix, expected.whitening.matrix, strict=True):
        np.testing.assert_allclose(own, other, rtol=0, atol=1e-6 * np.abs(other).max())


@pytest.mark.parametrize("n", [5, 40, 150])
def test_areas_are_those_of_the_exact_regions_to_within_the_rounding_of_the_spreads(fast_backend, n):
    curves, backend = of_every_shape(n, 2), select_backend(fast_backend)
    roundings = 1e-13 * np.median(np.abs(curves - np.median(curves, axis=0)), axis=0).prod(axis=1)
    for level in (1, n // 4 + 1, n // 2):
        found = stack_areas(backend, stack_of(curves, backend), np.full(len(SHAPES), level))
        expected = [depth_regions(points, [level])[0].volume for points in curves.swapaxes(0, 1)]
        assert (np.abs(found - expected) <= 1e-6 * found + roundings).all()


@pytest.mark.parametrize(("n", "d"), [(7, 2), (40, 2), (151, 2), (40, 3)])
def test_local_bagdistances_are_those_of_each_grid_point(fast_backend, n, d):
    curves = np.stack([shaped(kind, n, d, 3) for kind in ("normal", "cauchy", "rounded", "sorted", "correlated")], 1)
    options = {"directions": 50} if d > 2 else {}
    found = functional_outliers(curves, method="bagdistance", backend=fast_backend, **options).local
    expected = [bagdistance(points, **options) for points in curves.swapaxes(0, 1)]
    np.testing.assert_allclose(found.T, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("n", "d"), [(5, 2), (50, 3), (33, 6), (140, 4)])
@pytest.mark.parametrize("depth", ["halfspace", "projection"])
@pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
def test_directions_in_lanes_give_what_numpy_does(fast_backend, depth, n, d):
    curves = of_every_shape(n, d)
    with_gaps = np.where(np.arange(curves.size).reshape(curves.shape) % 23 == 22, np.nan, curves)
    given = np.vstack([np.eye(d), np.random.default_rng(0).integers(1, 4, (30, d))])
    for data, others, directions in (curves, None, 70), (with_gaps, with_gaps[:4], 70), (with_gaps, None, given):
        options = {
            "depth": depth,
            "method": "random",
            "directions": directions,
            "nan_policy": "omit",
            "pointwise": True,
        }
        found, expected = (functional_depth(data, others, backend=on, **options) for on in (fast_backend, "numpy"))
        np.testing.assert_allclose(found.pointwise, expected.pointwise, rtol=0, atol=1e-6)


@pytest.mark.parametrize("change", ["none", "offset", "thin", "wild first curve", "float32", "gaps"])
def test_mahalanobis_depth_of_curves_is_that_of_each_grid_point(backend, change):
    curves = np.random.default_rng(0).lognormal(size=(30, 4, 3)).round(2)
    if change == "offset":
        curves = (curves + 1e12).round(2)
    if change == "thin":
        curves[:, 1, 2] = curves[:, 1, 0] + 1e-7 * curves[:, 1, 2]
    if change == "wild first curve":
        curves[0, 2] = 1e6, 2e6, 3e6
    if change == "float32":
        curves = (curves + 1000).astype(np.float32)
    if change == "gaps":
        curves[::4, 0] = np.nan
    options = {"backend": backend, "nan_policy": "omit"}
    found = gpudepth.functional_depth(curves, depth="mahalanobis", pointwise=True, **options).pointwise
    expected = [gpudepth.mahalanobis_depth(curves[:, point], **options) for point in range(4)]
    np.testing.assert_allclose(found.T, expected, rtol=1e-7)


@pytest.mark.parametrize(("d", "share_missing"), [(2, 0), (2, 0.1), (3, 0), (3, 0.1)])
@pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
def test_weighted_channels_have_the_depths_of_each_grid_point(quick_backend, d, share_missing):
    curves, weights = of_every_shape(12, d), np.arange(12) % 4 + 0.5 * (np.arange(12) > 5)
    curves[np.random.default_rng(0).random(curves.shape[:2]) < share_missing] = np.nan
    found = functional_depth(curves, weights=weights, nan_policy="omit", pointwise=True, backend=quick_backend)
    for points, depths in zip(curves.swapaxes(0, 1), found.pointwise.T, strict=True):
        rows = ~np.isnan(points[:, 0])
        np.testing.assert_allclose(depths[rows], halfspace_depth(points[rows], weights=weights[rows]), atol=1e-12)
