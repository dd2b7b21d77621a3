from typing import get_args

import numpy as np
import pytest

from gpudepth import (
    InputError,
    bagdistance,
    central_band,
    configure,
    deepest_curve,
    functional_boxplot,
    functional_depth,
    functional_outliers,
    outlyingness,
    trimmed_mean,
)  # fmt: skip
from gpudepth.functional.depths import DISTANCES
from gpudepth.typing import OutlierMethod

BY_LOCAL_OUTLYINGNESS = [method for method in get_args(OutlierMethod) if method not in ("auto", "outliergram", "muod")]


def waves(n=60, points=40, d=1):
    random, time = np.random.default_rng(0), np.linspace(0, 1, points)
    basis = np.array([np.sin(np.pi * k * time + k) for k in range(8)])
    curves = np.einsum("nkd,kt->ntd", random.normal(size=(n, 8, d)), basis)
    return curves[..., 0] if d == 1 else curves


@pytest.mark.parametrize("method", BY_LOCAL_OUTLYINGNESS)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_shift_and_a_spike_are_found_and_placed(method, d):
    curves = waves(60, 40 if d == 1 else 12, d)
    curves[5] += 30
    curves[9, 7] += 120
    found = functional_outliers(curves, method=method, directions=None if d < 3 else 100)
    assert {5, 9} <= set(found.outliers.tolist())
    assert len(found.outliers) <= 6
    assert found.local[9].argmax() == 7
    assert found.magnitude.argmax() == 5
    assert found.shape[9] > 2 * np.median(found.shape)


@pytest.mark.parametrize("method", BY_LOCAL_OUTLYINGNESS)
@pytest.mark.parametrize("shape", [(5, 8), (5, 3, 2), (2, 4)])
def test_identical_flat_curves_give_no_flag_and_no_nan(quick_backend, method, shape):
    found = functional_outliers(np.full(shape, 0.1), method=method, backend=quick_backend)
    assert found.outliers.tolist() == []
    assert not found.scores.any()
    assert not found.local.any()
    assert found.flat.all()


@pytest.mark.parametrize("method", list(DISTANCES))
def test_the_map_follows_its_definition(backend, method):
    curves, weights = waves(21, 9).round(1), np.array([0, 2, 2, 2, 2, 2, 2, 2, 1])
    curves[1:, 0] = 0
    function = (
        bagdistance if method == "bagdistance" else lambda values: outlyingness(values, kind=method, backend="numpy")
    )
    local = np.transpose([np.zeros(21)] + [function(values) for values in curves.T[1:]])
    mean = np.average(local, 1, weights)
    deviation = np.sqrt(np.average((local - mean[:, None]) ** 2, 1, weights)) / (1 + mean)
    scores = np.hypot(mean / np.median(mean), deviation / np.median(deviation))
    logs = np.log(0.1 + scores)
    limit = np.median(logs) + 1.4826 * np.median(np.abs(logs - np.median(logs))) * 2.5758293035489
    with configure(memory="64KiB"):
        found = functional_outliers(curves, method=method, grid=np.arange(9), backend=backend)
    np.testing.assert_allclose(found.local, local, atol=1e-9)
    np.testing.assert_allclose(found.scores, scores, atol=1e-9)
    assert found.cutoff == pytest.approx(np.exp(limit) - 0.1)
    assert np.flatnonzero(found.flat).tolist() == [0]


def test_tiles_and_gaps_leave_the_moments_right():
    curves = waves(60, 400)
    curves[np.random.default_rng(0).random(curves.shape) < 0.2] = np.nan
    with configure(memory="64KiB"):
        found = functional_outliers(curves, method="directional", nan_policy="omit")
        assert (np.isnan(found.local) == np.isnan(curves)).all()
    np.testing.assert_allclose(found.magnitude, np.nanmean(found.local, axis=1))
    np.testing.assert_allclose(found.shape * (1 + found.magnitude), np.nanstd(found.local, axis=1))


def test_parallel_curves_have_no_shape_to_judge():
    curves = np.sin(np.arange(50)) + np.append(np.linspace(0, 1, 30), 9)[:, None]
    for method in ("directional", "magnitude-shape"):
        found = functional_outliers(curves, method=method)
        assert found.outliers.tolist() == [30]
    assert found.shape.max() == 0


def test_the_magnitude_has_a_sign_and_few_clean_curves_are_flagged():
    curves = waves(2000)
    curves[0] -= 20
    found = functional_outliers(curves, method="magnitude-shape")
    assert found.magnitude[0] < -5
    assert 1 <= len(found.outliers) < 40


def test_the_summaries_follow_their_definitions(quick_backend):
    curves = waves(21)
    curves[4, 15:] += 99
    order = np.argsort(-functional_depth(curves, depth="modified-band"), kind="stable")
    low, high = curves[order[:11]].min(axis=0), curves[order[:11]].max(axis=0)
    outside = ((curves < low - 1.5 * (high - low)) | (curves > high + 1.5 * (high - low))).any(axis=1)
    found = functional_boxplot(curves, factor=1.5, backend=quick_backend)
    assert found.median.tolist() == deepest_curve(curves).tolist() == curves[order[0]].tolist()
    assert found.central.tolist() == central_band(curves).tolist() == [low.tolist(), high.tolist()]
    np.testing.assert_allclose(found.fence, [2.5 * low - 1.5 * high, 2.5 * high - 1.5 * low])
    assert found.outliers.tolist() == np.flatnonzero(outside).tolist() != []
    assert found.whiskers[1].tolist() == curves[~outside].max(axis=0).tolist()
    assert central_band(curves, 1)[1].tolist() == curves.max(axis=0).tolist()
    np.testing.assert_allclose(trimmed_mean(curves, 0.1), curves[order[:19]].mean(axis=0))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_curve_on_the_fence_is_inside(dtype):
    for low in range(1, 40):
        whole = np.array([low - 3, low, low + 1, low + 2, low + 5])[:, None] * np.ones(2)
        assert functional_boxplot((whole / 10).astype(dtype), factor=1.5).outliers.tolist() == []
    assert functional_boxplot(
        [[0], [0.1], [0.2], [0.3], [0.600000000000001]], factor=1.5, domain_ndim=1
    ).outliers.tolist() == [4]


def test_a_curve_that_leaves_a_flat_band_by_rounding_is_inside():
    curves = 100 + np.linspace(0, 1, 9) * np.arange(12)[:, None]
    curves[[0, 11], 0] = np.nextafter(100, [0, 200])
    assert functional_boxplot(curves, factor=1.5).outliers.tolist() == []


def test_summaries_leave_out_gaps_and_masked_points():
    curves = np.arange(5.0)[:, None] + np.zeros(3)
    curves[2, 0], curves[0, 2] = np.nan, np.inf
    options = {"nan_policy": "omit", "mask": [0, 0, 1]}
    np.testing.assert_array_equal(trimmed_mean(curves, 0, **options), [2, 2, np.nan])
    found = functional_boxplot(curves, factor=1.5, **options)
    np.testing.assert_array_equal(found.central, [[1, 1, np.nan], [3, 3, np.nan]])
    assert found.outliers.tolist() == []


@pytest.mark.parametrize(
    ("function", "name"),
    [(central_band, "share"), (trimmed_mean, "trim"), (functional_boxplot, "factor"), (functional_outliers, "method")],
)
def test_a_bad_option_is_named(function, name):
    with pytest.raises(InputError, match=f"{name} must be"):
        function(waves(), **{name: -1})
