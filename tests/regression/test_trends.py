"""The p-value of a trend, and its allowance for autocorrelation."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

from gpudepth import l1_regression, theil_sen
from gpudepth.errors import InputError
from gpudepth.regression import trends


def red(phi, n, count, seed=1):
    """Returns (n, count) stationary first-order autoregressions, whose standard deviation is 1."""
    shocks = np.random.default_rng(seed).normal(size=(n, count))
    shocks[1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], shocks, axis=0)


def years(n):
    return pd.date_range("1850", periods=n, freq="YS")


@pytest.mark.parametrize("step", [1e-6, 0.5, 3])
def test_plain_numbers_get_the_p_value_of_kendalls_test(step, backend):
    x, y = np.random.default_rng(0).permutation(30), np.round(red(0.5, 30, 6) / step) * step
    y[[3, 4, 20], 2] = np.nan
    found = theil_sen(x, y, nan_policy="omit", backend=backend).p_value
    for series, p_value in zip(y.T, found, strict=True):
        wanted = stats.kendalltau(x, series, method="asymptotic", nan_policy="omit").pvalue
        assert p_value == pytest.approx(np.nan_to_num(wanted, nan=1))
        assert theil_sen(x, series, nan_policy="omit").p_value == pytest.approx(p_value)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("autocorrelation", [False, True])
def test_one_series_gets_what_it_gets_among_many(autocorrelation, is_long, backend, monkeypatch):
    monkeypatch.setattr(trends, "_MOST_VALUES_FOR_ALL_PAIRS", 0 if is_long else 99)
    x, y = np.arange(40)[::-1] // 2, red(0.6, 40, 8).round(1) + np.arange(40)[:, None] * np.arange(8) / 100
    y[5:9, 1], y[:, 2], y[:, 3], y[:, 4], y[7, 5] = np.nan, y[:, 2].clip(1), 7, 0.1 * x, 1e30
    options = {"autocorrelation": autocorrelation, "nan_policy": "omit"}
    found = theil_sen(x, y, backend=backend, **options)
    for k, series in enumerate(y.T):
        fit = theil_sen(x, series, **options)
        assert found.p_value[k] == pytest.approx(fit.p_value)
        np.testing.assert_allclose(found.interval[:, k], fit.interval, atol=1e-12)


@pytest.mark.parametrize(("phi", "n"), [(0, 20), (0.4, 20), (0.8, 20), (0.5, 40), (0.8, 80)])
@pytest.mark.parametrize("kind", ["normal", "rain", "gaps"])
def test_trendless_red_series_are_significant_at_the_stated_rate(phi, n, kind):
    y = red(phi, n, 2000)
    y = {"normal": y, "rain": y.clip(0) ** 2, "gaps": np.where(red(0, n, 2000, 2) > 1, np.nan, y)}[kind]
    found = theil_sen(years(n), y, nan_policy="omit")
    assert 0.015 < np.mean(found.p_value <= 0.05) < 0.075
    excludes_zero = (found.interval[0] > 0) | (found.interval[1] < 0)
    assert (found.p_value[excludes_zero] <= 0.05).all()
    assert kind == "rain" or excludes_zero[found.p_value < 0.03].all()


def test_true_trends_are_found():
    n = np.arange(60)
    assert np.mean(theil_sen(years(60), red(0.5, 60, 300) + n[:, None] / 20).p_value <= 0.05) > 0.8
    smooth = theil_sen(years(60), 300 + n + n**2 / 80)
    assert smooth.p_value < 1e-6
    assert 0 < smooth.interval[0] < smooth.slope < smooth.interval[1] < np.inf


def test_dates_or_a_named_dimension_allow_for_autocorrelation_unless_told():
    y = xr.DataArray(red(0.8, 50, 3), {"year": np.arange(50)}, ("year", "site"))
    days = pd.date_range("2020", periods=50)
    plain, allowed = (theil_sen(np.arange(50), y.values, autocorrelation=given).p_value for given in (False, True))
    assert (plain < allowed).all()
    np.testing.assert_allclose(theil_sen(np.arange(50), y.values).p_value, plain)
    np.testing.assert_allclose(theil_sen(days, y.values, autocorrelation=False).p_value, plain)
    np.testing.assert_allclose(theil_sen(days, y.values).p_value, allowed)
    np.testing.assert_allclose(theil_sen(y.year, y.T.chunk(2), dim="year").p_value, allowed)
    assert theil_sen(days, y.values[:, 0]).p_value == pytest.approx(allowed[0])
    with pytest.raises(InputError, match="autocorrelation must be"):
        theil_sen(days, y.values, autocorrelation=0.5)


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, xr.DataArray])
def test_trends_can_be_saved(container, tmp_path):
    y = container(red(0, 12, 3))
    if container is xr.DataArray:
        y = y.assign_attrs(units="K").assign_coords(
            depth=("dim_1", [5, 10, 20], {"units": "m"}), step=pd.Timedelta("1h")
        )
    found = theil_sen(years(12), y)
    pickle.loads(pickle.dumps(found)).to_dataset().to_netcdf(tmp_path / "r.nc")
    saved = xr.load_dataset(tmp_path / "r.nc")
    for name in ("slope", "intercept", "interval", "p_value"):
        np.testing.assert_array_equal(saved[name], getattr(found, name))
    if container is xr.DataArray:
        assert saved.slope.units == "K day-1"
        assert saved.depth.units == "m"


@pytest.mark.parametrize("site", [1, [1]])
def test_one_series_is_saved_as_it_is_among_many(site, tmp_path):
    places = {"time": years(12), "lat": ("site", [5, 10, 20], {"units": "degrees_north"})}
    y = xr.DataArray(red(0, 12, 3), places, ("time", "site"), "heat", {"units": "K"})
    pickle.loads(pickle.dumps(theil_sen("time", y.isel(site=site)))).to_dataset().to_netcdf(tmp_path / "r.nc")
    saved, among_many = xr.load_dataset(tmp_path / "r.nc"), theil_sen("time", y.to_dataset()).to_dataset().isel(site=1)
    xr.testing.assert_allclose(saved, among_many)
    assert saved.slope.units == "K day-1"
    assert saved.lat.units == "degrees_north"


def test_a_fit_with_several_regressors_has_a_slope_for_each():
    x = pd.DataFrame(red(0, 12, 2), columns=["a", "b"])
    saved = l1_regression(x, 1 + x @ [2, 3]).to_dataset()
    assert saved.slope.to_series().to_dict() == pytest.approx({"a": 2, "b": 3})
    assert saved.intercept.item() == pytest.approx(1)
