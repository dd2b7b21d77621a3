from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpudepth import configure, outlyingness, projection_depth
from gpudepth.algorithms.outlyingness.estimators import LOCATIONS, SCALES
from tests import oracle
from tests.samples import SHAPES, lattice, shaped, typed

pairs = st.tuples(st.sampled_from(LOCATIONS), st.sampled_from(SCALES))


@given(lattice(1), lattice(1, most=4), pairs, st.sampled_from([0, -1, -9, 9]), st.sampled_from([0, 10**10]))
def test_a_line_matches_the_oracle(backend, data, points, pair, exponent, offset):
    found = outlyingness(
        typed(data + offset, exponent),
        typed(points + offset, exponent),
        location=pair[0],
        scale=pair[1],
        backend=backend,
    )
    np.testing.assert_allclose(found, oracle.outlyingness(data, points, [[1]], *pair), rtol=1e-12, atol=1e-12)


@given(lattice(3), lattice(3, most=4), lattice(3, most=5).filter(lambda a: a.any(axis=1).all()), pairs)
def test_given_directions_match_the_oracle_also_where_the_scale_is_zero(quick_backend, data, points, directions, pair):
    data, points = typed(data, -1), typed(np.vstack([points, data]), -1)
    found = outlyingness(data, points, directions=directions, location=pair[0], scale=pair[1], backend=quick_backend)
    np.testing.assert_allclose(found, oracle.outlyingness(data, points, directions, *pair), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("n", "d"), [(4000, 1), (4001, 2), (6000, 5), (2000, 40)])
@pytest.mark.parametrize("kind", SHAPES)
def test_large_samples_equal_numpy(fast_backend, kind, n, d):
    data = shaped(kind, n, d)
    ours, plain = (outlyingness(data, directions=37, details=True, backend=name) for name in (fast_backend, "numpy"))
    assert ours.outlyingness.tolist() == plain.outlyingness.tolist()
    assert ours.direction.tolist() == plain.direction.tolist()


def test_a_median_between_two_equal_clusters_equals_numpy(fast_backend):
    data = 1e-8 * shaped("normal", 4000, 3) + np.arange(4000)[:, None] % 2
    ours, plain = (outlyingness(data, directions=1030, backend=name) for name in (fast_backend, "numpy"))
    assert ours.tolist() == plain.tolist()


@pytest.mark.parametrize("thickness", [1e-6, 1e-9, 1e-13])
def test_data_too_thin_for_float32_equal_numpy(kernel_backend, thickness):
    normal = shaped("normal", 70, 3)
    data = normal[:, :1] + thickness * normal
    points = np.vstack([data[:30], normal[:3], 1e30 * data[:3]])
    found, expected = (
        projection_depth(data, points, directions=22, backend=name, details=True) for name in (kernel_backend, "numpy")
    )
    assert found.outlyingness.tolist() == expected.outlyingness.tolist()
    assert found.direction.tolist() == expected.direction.tolist()


def test_huge_terms_that_cancel_equal_numpy(kernel_backend):
    data = np.vstack([shaped("normal", 1600, 2), [[1e30, 1e30]]])
    ours, plain = (outlyingness(data, directions=[[1, -1]], backend=name) for name in (kernel_backend, "numpy"))
    assert ours.tolist() == plain.tolist()


def test_the_direction_shows_the_outlyingness():
    data = shaped("cauchy", 201, 3)
    found = projection_depth(data, details=True)
    projections = found.direction @ data.T
    medians = np.median(projections, axis=1)
    ratios = (projections.diagonal() - medians) / np.median(np.abs(projections - medians[:, None]), axis=1)
    np.testing.assert_allclose(found.outlyingness, ratios, rtol=1e-9)
    np.testing.assert_array_equal(found.depth, 1 / (1 + found.outlyingness))


def test_mean_and_std_approach_the_mahalanobis_distance_from_below():
    data = shaped("normal", 300, 2) @ [[1, 50], [0, 1]]
    offsets = data - data.mean(axis=0)
    distances = np.sqrt((offsets @ np.linalg.inv(np.cov(data.T)) * offsets).sum(axis=1))
    ratios = outlyingness(data, location="mean", scale="std") / distances
    assert 0.999 < ratios.min() <= ratios.max() <= 1 + 1e-12


def test_depth_is_unchanged_by_units_offsets_and_grouping(fast_backend):
    whole = np.random.default_rng(0).integers(0, 3000, (2000, 3))
    depth = partial(projection_depth, method="random", backend=fast_backend)
    plain = depth(whole)
    np.testing.assert_allclose(depth(typed(whole + 10**12, -3)), plain, rtol=1e-9)
    np.testing.assert_allclose(depth(whole * [1e-9, 1, 1e200]), plain, rtol=1e-9)
    with configure(threads=3, memory="64KiB"):
        assert depth(whole, np.vstack([whole] * 2)).tolist() == 2 * plain.tolist()


def test_one_huge_value_is_the_only_outlier():
    data = shaped("normal", 600, 3)
    data[7, 1] = 1e30
    found = outlyingness(data)
    assert found[7] > 1e29
    assert np.delete(found, 7).max() < 8


@pytest.mark.slow
def test_a_gpu_that_takes_several_tiles_of_directions_equals_numpy(emulated, monkeypatch):
    monkeypatch.setattr("gpudepth.backends.cuda.CudaDevice.tile_cells", 4000)
    data = shaped("normal", 1600, 3)
    data[::3, 0] = 0  # on that axis the median's window holds more rows than there is room for
    directions = np.vstack([np.eye(3), data[1:7]])
    found, expected = (projection_depth(data, data[:9], directions=directions, backend=b) for b in ("cuda", "numpy"))
    assert found == pytest.approx(expected, rel=1e-9)


def test_exact_depth_in_four_dimensions_is_below_every_bound():
    data = np.random.default_rng(0).normal(size=(8, 4))
    exact = projection_depth(data, method="exact")
    assert (exact > 0).all()
    assert (exact <= projection_depth(data, method="refined") + 1e-12).all()
