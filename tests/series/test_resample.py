import cftime
import numpy as np
import pandas as pd
import pytest

from gpudepth import InputError, resample_curves
from gpudepth.series import interpolation


@pytest.mark.parametrize("align", ["none", "start", "span"])
@pytest.mark.parametrize("grid", [None, 7, [-1, 0, 0.5, 1, 4]])
@pytest.mark.parametrize("long", [0, 200])
def test_it_is_linear_interpolation_within_each_curves_ends(align, grid, long, monkeypatch):
    monkeypatch.setattr(interpolation, "_LONG", long)
    monkeypatch.setattr(interpolation, "_CELLS_A_BLOCK", 50)
    rng = np.random.default_rng(0)
    times = [rng.uniform(0, 9, rng.integers(2, 12)) for _ in range(40)]
    values = [rng.normal(size=(len(own), 2)) for own in times]
    found = resample_curves([*times, []], [*values, []], grid=grid, align=align)
    assert np.isnan(found.values[-1]).all()
    for row, own, table in zip(found.values, times, values, strict=False):
        own = own if align == "none" else (own - own.min()) / (np.ptp(own) if align == "span" else 1)
        expected = [np.interp(found.grid, np.sort(own), column[own.argsort()], np.nan, np.nan) for column in table.T]
        np.testing.assert_allclose(row.T, expected, atol=1e-12)


def test_times_that_are_shared_are_the_grid_and_a_missing_value_is_bridged():
    found = resample_curves([[0, 1, 5], [1, 5, 7], [5]], [[0, np.nan, 10], [1, 2, 3], [4]])
    assert found.grid.tolist() == [0, 1, 5, 7]
    np.testing.assert_array_equal(found.values, [[0, 2, 10, np.nan], [np.nan, 1, 2, 3], [np.nan, np.nan, 4, np.nan]])


def test_dates_give_dates_or_durations():
    times = [pd.date_range("2020-01-01", periods=3, tz="UTC"), ["2020-01-02", "2020-01-04"]]
    found = resample_curves(times, [[1, 2, 3], [0, 4]])
    assert (found.grid == np.arange("2020-01-01", "2020-01-05", dtype="M8[D]")).all()
    np.testing.assert_array_equal(found.values[1], [np.nan, 0, 2, 4])
    found = resample_curves(times, [[1, 2, 3], [0, 4]], align="start", grid=np.array([0, 12], "m8[h]"))
    assert found.values.tolist() == [[1, 1.5], [0, 1]]
    model = [[cftime.Datetime360Day(2000, 2, day) for day in days] for days in ([28, 30], [29, 30])]
    np.testing.assert_array_equal(resample_curves(model, [[0, 2], [5, 6]]).values, [[0, 1, 2], [np.nan, 5, 6]])


@pytest.mark.parametrize("grid", [None, np.arange(48)])
@pytest.mark.parametrize("missing", [range(10, 34), range(1, 20), [*range(10, 20), *range(21, 30)]], ids=str)
def test_no_line_is_drawn_over_an_outage(grid, missing):
    hours = np.arange(48.0)
    times = [np.delete(hours, [*missing, 40]), hours, hours]
    found = resample_curves(times, times, grid=grid)
    np.testing.assert_array_equal(found.values, [np.where(np.isin(hours, missing), np.nan, hours), hours, hours])
    assert found.interpolated == 1
    assert found.dropped == 0


def test_the_usual_grid_keeps_peaks_and_a_coarse_one_counts_what_it_drops():
    rng = np.random.default_rng(0)
    plans = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 24, 168, 672]) * rng.normal(1, 0.02, (30, 10))
    doses = np.exp(-plans / 3) - np.exp(-3 * plans)
    found = resample_curves(plans, doses)
    np.testing.assert_allclose(np.nanmax(found.values, axis=1), doses.max(axis=1), rtol=0.02)
    assert found.dropped == 0
    times = [np.linspace(0, 9, 1000), *(np.arange(10) + rng.random((9, 1)))]
    found = resample_curves(times, [np.where(np.arange(len(own)) == 517, 9, 0) for own in times])
    assert np.nanmax(found.values) == 9
    assert resample_curves([range(9)], [range(9)], grid=3).dropped == 6


def test_channels_are_matched_by_name_and_interpolated_apart():
    track = pd.DataFrame({"quick": [0, 9, 0, 9, 0], "slow": [0, np.nan, np.nan, np.nan, 4]})
    found = resample_curves([range(5)] * 2, [track, track[["slow", "quick"]]])
    assert found.values.swapaxes(1, 2).tolist() == [[[0, 9, 0, 9, 0], [0, 1, 2, 3, 4]]] * 2


@pytest.mark.parametrize(
    ("times", "values", "options", "message"),
    [
        ([[0, 1], [2, 2]], [[0, 1], [0, 1]], {}, "curve 1 has two values at the time 2"),
        ([[0, 1], [0, np.nan]], [[0, 1], [0, 1]], {}, "curve 1 has a time that is not finite"),
        ([[0, 1], [0]], [[0, 1], [0, 1]], {}, r"times\[1\] has shape \(1,\) and values\[1\] has \(2,\)"),
        ([[900, 901], [0, 900, 901]], [[0, 1], [0, 1, 2]], {}, "curve 1 has the time 0.0, far from its other times"),
        ([[0, 1]], [[0, 1], [0, 1]], {}, "have 1 and 2"),
        ([[0, 1]], [[0, 1]], {"grid": [1, 0]}, "rise all the way"),
        ([["2020-01-01"]], [[0]], {"grid": [0, 1]}, "grid must hold dates"),
    ],
)
def test_bad_input_is_named(times, values, options, message):
    with pytest.raises(InputError, match=message):
        resample_curves(times, values, **options)
