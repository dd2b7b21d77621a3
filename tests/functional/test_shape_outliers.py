"""The combined method, the outliergram and MUOD."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

from gpudepth import functional_depth, functional_outliers
from tests.outlier_models import MODELS, noise, simulated


def flagged(curves, **options):
    return np.isin(np.arange(len(curves)), functional_outliers(curves, method="combined", **options).outliers)


@pytest.mark.parametrize("model", MODELS[:8])
def test_nine_tenths_of_the_outliers_of_a_usual_model_are_found(model):
    rng = np.random.default_rng(0)
    assert np.mean([flagged(simulated(model, n, rng))[: n // 10].mean() for n in (100, 200) * 20]) >= 0.9


@pytest.mark.parametrize(("law", "most"), [(np.positive, 0.015), (np.exp, 0.07)])
def test_false_alarms_are_rare(law, most):
    rng = np.random.default_rng(0)
    assert np.mean([flagged(law(noise(rng, n))).mean() for n in (100, 200) * 20]) <= most


def planted(shape):
    """Smooth noise, in which rows 0 to 3 are unusual in level, in shape, by a spike and by roughness."""
    rng, places = np.random.default_rng(1), np.indices(shape) / np.reshape(shape, (-1, *[1] * len(shape)))
    curves = rng.normal(size=(80, *[1] * len(shape))) + rng.normal(0, 0.1, (80, *shape))
    curves += sum(np.multiply.outer(rng.normal(0, 0.5, 80), np.cos(3 * axis)) for axis in places)
    curves[0] += 9
    curves[1] += 6 * np.cos(3 * places[0])
    curves[2, *[5] * len(shape)] += 2
    curves[3] += rng.uniform(-0.25, 0.25, shape)
    return curves


@pytest.mark.parametrize("shape", [(300,), (20, 25)])
@pytest.mark.parametrize("channels", [0, 3])
def test_each_kind_is_named(quick_backend, shape, channels):
    curves = planted(shape)
    curves = np.stack([np.random.default_rng(2).normal(size=curves.shape), curves], axis=-1) if channels else curves
    found = functional_outliers(curves, method="combined", domain_ndim=len(shape), backend=quick_backend)
    assert [kind in found.kinds[row] for row, kind in enumerate(["level", "shape", "spike", "roughness"])] == [True] * 4
    assert found.kinds[0] == "level"
    assert found.kinds[2].partition(",")[0] == "spike"
    assert np.flatnonzero(found.kinds != "").tolist() == found.outliers.tolist()
    assert len(found.outliers) <= 7


def test_the_scores_do_not_depend_on_tiles_units_or_what_is_masked(monkeypatch):
    curves, mask = planted((20, 25)).round(2), np.random.default_rng(3).random((20, 25)) < 0.1
    options = {"method": "combined", "domain_ndim": 2, "mask": mask}
    expected = functional_outliers(curves, **options).scores
    monkeypatch.setattr("gpudepth.algorithms.curves.boxes._MOST_COLUMNS", 1)
    for other in (np.where(mask, np.nan, curves), curves * 1e-9, (curves + 1e6).round(2), curves.astype(np.float32)):
        assert functional_outliers(other, **options).scores == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["combined", "outliergram", "muod"])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_rounding_flags_none_of_some_parallel_curves(method, kind):
    curves = (np.sin(np.arange(40)) + np.linspace(0, 1, 30)[:, None]).astype(kind)
    assert functional_outliers(curves, method=method).outliers.tolist() == []
    assert functional_outliers(curves[[0] * 5], method=method).outliers.tolist() == []


def test_the_outliergram_follows_its_definition(backend):
    curves, n = simulated("wave", 30, np.random.default_rng(0), 12).round(1), 30
    index = (curves >= curves[:, None]).mean(axis=(1, 2))
    expected = (-2 + 2 * n * (n + 1) * index - 2 * n * n * index**2) / (n * (n - 1))
    expected -= functional_depth(curves, depth="modified-band")
    low, high = np.quantile(expected, [0.25, 0.75])
    found = functional_outliers(curves, method="outliergram", backend=backend)
    assert found.scores == pytest.approx(expected)
    assert found.outliers.tolist() == np.flatnonzero(expected > high + 1.5 * (high - low)).tolist() != []


def test_muod_is_the_mean_of_all_the_regressions(backend):
    curves = simulated("mirrored", 30, np.random.default_rng(0), 12)
    slopes, intercepts = np.array([[np.polyfit(x, y, 1) for x in curves] for y in curves]).mean(axis=1).T
    indices = {"shape": np.corrcoef(curves).mean(axis=1) - 1, "amplitude": slopes - 1, "magnitude": intercepts}
    found = functional_outliers(pd.DataFrame(curves), method="muod", backend=backend)
    assert found.shape.to_numpy() == pytest.approx(np.abs(indices["shape"]))
    for kind, index in indices.items():
        low, high = np.quantile(np.abs(index), [0.25, 0.75])
        assert found.kind_scores[kind].to_numpy() == pytest.approx((np.abs(index) - high).clip(0) / (high - low))
    assert found.kinds[:3].str.contains("shape").all()


def test_the_longest_curves_are_not_flagged_for_having_little_company():
    rng, longest = np.random.default_rng(0), []
    for _ in range(30):
        curves = np.where(np.arange(50) < np.r_[[50] * 4, [30] * 56][:, None], noise(rng, 60), np.nan)
        longest.append(flagged(curves, nan_policy="omit")[:4])
    assert np.mean(longest) < 0.05


def test_float32_far_from_zero_has_the_scores_of_float64():
    rng = np.random.default_rng(0)
    curves = 101325 + rng.normal(0, 0.1, (60, 200)).cumsum(axis=1) + rng.normal(0, 30, (60, 1))
    curves[4] += rng.normal(0, 0.15, 200)
    single = curves.astype(np.float32)
    assert flagged(single)[4]
    assert flagged(single).tolist() == flagged(single.astype(float)).tolist()


@pytest.mark.parametrize("method", ["combined", "directional", "muod"])
def test_tiles_have_the_scores_of_curves_in_memory(method):
    sun = np.maximum(0, -np.cos(2 * np.pi * np.arange(96) / 48) - 0.1)
    curves = (sun * np.random.default_rng(0).normal(500, 50, (30, 96))).round(1)
    curves[[3, 9, 14, 20], [5, 8, 90, 24]] = 0.1, 0.1, 0.1, np.nan
    plain, tiled = (
        functional_outliers(own, method=method, nan_policy="omit") for own in (curves, da.from_array(curves, (30, 12)))
    )
    assert tiled.scores == pytest.approx(plain.scores)
