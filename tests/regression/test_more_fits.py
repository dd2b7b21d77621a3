"""Trends, fits with several regressors, quantiles and their regions, against SciPy and brute force."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import gpudepth
from gpudepth import InputError
from gpudepth.regression import trends

RNG = np.random.default_rng(0)
FITS = ["theil_sen", "repeated_median", "deepest_regression", "l1_regression", "lms_regression"]


def by_scipy(x, y, confidence=0.95):
    """But for an end of the interval that lies past the slopes, which SciPy clips."""
    x, y = np.asarray(x, float)[~np.isnan(y)], y[~np.isnan(y)]
    found, count = stats.theilslopes(y, x, confidence, "joint"), np.count_nonzero(x < x[:, None])
    runs = [np.array([len(x)]), *(np.unique(own, return_counts=True)[1] for own in (x, y))]
    whole, *ties = (np.sum(k * (k - 1) * (2 * k + 5)) for k in runs)
    reach = stats.norm.isf((1 - confidence) / 2) * np.sqrt((whole - sum(ties)) / 18)
    low = -np.inf if np.rint((count - reach) / 2) < 1 else found.low_slope
    return [found.slope, found.intercept, low, np.inf if np.rint((count + reach) / 2) >= count else found.high_slope]


@pytest.mark.parametrize("n", [3, 12, 61, 700])
@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("confidence", [0.6, 0.99])
def test_the_interval_of_one_series_is_scipys(n, is_tied, confidence):
    x, y = np.arange(n) // (1 + is_tied) * 1.0, (RNG.normal(size=n) * 3).round(0 if is_tied else 9)
    fit = gpudepth.theil_sen(x, y, confidence=confidence)
    assert [fit.slope, fit.intercept, *fit.interval] == pytest.approx(by_scipy(x, y, confidence), nan_ok=True)


@pytest.mark.parametrize("n", [4, 9, 30])
@pytest.mark.parametrize("is_long", [False, True])
def test_many_series_get_scipys_lines(backend, n, is_long, monkeypatch):
    monkeypatch.setattr(trends, "_MOST_VALUES_FOR_ALL_PAIRS", 0 if is_long else 99)
    x, y = 2000.0 + RNG.permutation(n) // 1.5, RNG.normal(size=(n, 12))
    y[:, ::2], y[0, ::3], y[1:, -1] = y[:, ::2].round(), np.nan, np.nan
    found = gpudepth.theil_sen(x, y, nan_policy="omit", backend=backend)
    with np.errstate(invalid="ignore"):
        expected = [*(by_scipy(x, own) for own in y.T[:-1]), [np.nan] * 4]
    np.testing.assert_allclose(np.transpose([found.slope, found.intercept, *found.interval]), expected, atol=1e-9)
    with pytest.raises(InputError, match=r"missing value, which nan_policy='omit' leaves out, at index \(0, 0\)"):
        gpudepth.theil_sen(x, y, backend=backend)


@pytest.mark.parametrize("chunks", [None, {"lat": 1, "time": 5}])
def test_a_field_gets_a_map_of_trends_per_day(chunks):
    times = pd.date_range("1990-01-01", periods=20, freq="YS")
    field = xr.DataArray(RNG.normal(size=(3, 20, 4)), {"lat": [1, 2, 3], "time": times}, ("lat", "time", "lon"))
    found = gpudepth.theil_sen(field.time, field.chunk(chunks) if chunks else field, dim="time", autocorrelation=False)
    days = (times - pd.Timestamp(0)).days.to_numpy()
    own = [part.sel(lat=2, lon=3).values for part in (found.slope, found.intercept, found.interval)]
    assert [own[0], own[1], *own[2]] == pytest.approx(by_scipy(days, field.values[1, :, 3]))
    assert found.slope.dims == ("lat", "lon")
    assert found.slope_unit == "per day"


@pytest.mark.parametrize("name", FITS)
def test_a_fit_takes_dates_and_leaves_out_missing_rows(name):
    dates = pd.Series(pd.date_range("2020-01-01", periods=30, tz="UTC"), name="day")
    y = pd.Series(2 * np.arange(30) + RNG.normal(size=30)).where(lambda own: own.index != 4)
    fit = getattr(gpudepth, name)(dates.where(dates.index != 9), y, nan_policy="omit")
    expected = getattr(gpudepth, name)(np.delete(18262 + np.arange(30), [4, 9]), y.drop([4, 9]))
    assert fit.coefficients.tolist() == expected.coefficients.tolist()
    assert fit.slope_unit == "per day"
    np.testing.assert_array_equal(fit.residuals, np.insert(expected.residuals, [4, 8], np.nan))
    assert fit.predict(dates[:2]).tolist() == expected.predict([18262, 18263]).tolist()
    assert fit.predict(np.datetime64("2020-01-01")) == expected.predict(18262)


def test_the_command_takes_dates_and_says_the_unit(run):
    days = pd.date_range("2020-01-01", periods=20)
    pd.DataFrame({"day": days.strftime("%d/%m/%Y"), "y": 3 * np.arange(20), "z": np.arange(20) % 3}).to_csv(
        "a.csv", index=False
    )
    for options in ("--x day --method theil-sen --plot a.png", "--x day,z --method l1 --quantile 0.8"):
        status, out, err = run(f"fit a.csv --y y {options}")
        assert status == 0, err
        assert "per day" in err, err
        assert pd.read_csv(io.StringIO(out))["day (per day)"][0] == pytest.approx(3)


@pytest.mark.parametrize("n", [40, 3000])
@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.93])
def test_a_weighted_regression_quantile_has_the_least_loss(n, quantile):
    x, weights = RNG.normal(size=(n, 2)), RNG.integers(0, 4, n)
    y, design = x @ [1, 2] + RNG.exponential(size=n), np.column_stack([np.ones(n), x])
    dual = optimize.linprog(-y, A_eq=design.T, b_eq=np.zeros(3), bounds=np.outer(weights, [quantile - 1, quantile]))
    fit = gpudepth.l1_regression(x, y, quantile=quantile, weights=weights)
    assert fit.objective == pytest.approx(-2 * dual.fun)
    assert weights @ (fit.residuals * (quantile - (fit.residuals < 0))) == pytest.approx(-dual.fun)


@pytest.mark.parametrize("p", [2, 3])
@pytest.mark.parametrize("is_tied", [False, True])
def test_the_repeated_median_is_nested_medians(p, is_tied):
    x, y = RNG.integers(0, 4, (8, p)) * 1.0 if is_tied else RNG.normal(size=(8, p)), RNG.normal(size=8)
    design = np.column_stack([np.ones(8), x])

    def nested(rows):
        if len(rows) > p:
            return np.linalg.solve(design[rows], y[rows]) if abs(np.linalg.det(design[rows])) > 1e-9 else None
        inner = [own for row in range(8) if row not in rows and (own := nested([*rows, row])) is not None]
        return np.median(inner, axis=0) if inner else None

    assert gpudepth.repeated_median(x, y).slope == pytest.approx(nested([])[1:])


@pytest.mark.parametrize("seed", range(6))
def test_lms_with_several_regressors_is_the_best_minimax_fit_of_any_half(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, 3, (9, 2)) * 1.0 if seed % 2 else rng.normal(size=(9, 2)), rng.normal(size=9).round(2)
    design = np.column_stack([np.ones(9), x])

    def minimax(rows):
        walls = np.column_stack([np.vstack([design[rows], -design[rows]]), -np.ones(10)])
        return optimize.linprog([0, 0, 0, 1], walls, np.append(y[rows], -y[rows]), bounds=(None, None)).fun

    fit = gpudepth.lms_regression(x, y)
    assert fit.exact
    assert np.sort(fit.residuals**2)[4] == pytest.approx(fit.objective)
    assert fit.objective == pytest.approx(
        min(minimax(list(rows)) for rows in combinations(range(9), 5)) ** 2, abs=1e-12
    )


@pytest.mark.parametrize("shape", [(30, 1), (80, 2), (25, 3)])
@pytest.mark.parametrize("level", [1, 4, 0.2])
@pytest.mark.parametrize("digits", [1, 9])
def test_with_a_regressor_that_says_nothing_the_quantile_regions_are_depth_regions(shape, level, digits):
    y = np.random.default_rng(1).normal(size=shape).round(digits)
    [expected] = gpudepth.depth_regions(y, level, method="exact")
    for found in (
        gpudepth.quantile_regions(np.ones(len(y)), y, level).at(1),
        gpudepth.quantile_regions(None, y, level).at(),
    ):
        assert found.volume == pytest.approx(expected.volume, 1e-6)
        assert found.contains(y).tolist() == expected.contains(y).tolist()


def test_a_quantile_region_is_the_envelope_of_the_directional_quantiles():
    x = RNG.uniform(size=61)
    y = RNG.normal(size=(61, 2)) * (1 + x[:, None]) + np.outer(x, [5, 0])
    region, points = gpudepth.quantile_regions(x, y, 0.2).at(0.7), RNG.normal(size=(300, 2)) + np.array([3.5, 0])
    is_inside = np.ones(300, bool)
    for angle in np.linspace(0, 2 * np.pi, 300):
        along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        fit = gpudepth.l1_regression(np.column_stack([x, y @ across]), y @ along, quantile=0.2)
        is_inside &= points @ along >= fit.predict(np.column_stack([np.full(300, 0.7), points @ across]))
    assert (region.contains(points) <= is_inside).all()
    assert is_inside.sum() - 3 <= region.contains(points).sum() > 20  # a hyperplane may lie between two of the angles
    (u, v), (s, t) = region.vertices.T, np.roll(region.vertices, -1, axis=0).T
    assert (u @ t - v @ s) / 2 == pytest.approx(region.volume)


@pytest.mark.parametrize("is_tied", [False, True])
def test_arrangement_regions_hold_the_points_that_are_deep_enough(is_tied):
    from matplotlib.path import Path

    lines = RNG.integers(1, 4, (14, 3)) * RNG.choice([-1, 1], (14, 3)) if is_tied else RNG.normal(size=(14, 3))
    points = RNG.uniform(-2, 2, (3000, 2))
    counts = np.rint(14 * gpudepth.arrangement_depth(lines, points))
    regions = gpudepth.arrangement_regions(lines, extent=(-2, 2, -2, 2))
    assert len(regions) >= counts.max() > 1
    for region in regions:
        is_inside = sum((Path(polygon).contains_points(points) for polygon in region.polygons), np.zeros(3000)) > 0
        assert is_inside.tolist() == (counts >= region.level).tolist() == region.contains(points).tolist()
        assert region.volume == pytest.approx(16 * is_inside.mean(), abs=0.5)
        ends = np.vstack([region.segments.mean(axis=1), region.points])
        assert not any(Path(polygon).contains_points(ends, radius=-1e-9).any() for polygon in region.polygons)


@pytest.mark.parametrize("shape", [(7, 0), (7, 1)])
def test_quantile_regions_refuse_regressors_with_other_rows(shape):
    with pytest.raises(InputError):
        gpudepth.quantile_regions(np.ones(shape), np.random.default_rng(0).normal(size=(20, 2)), 0.2)
