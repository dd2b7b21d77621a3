import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpudepth
from gpudepth import InputError, cut_series

RANDOM = np.random.default_rng(0)


def series(start, end, step, zone=None):
    index = pd.date_range(start, end, freq=step, tz=zone, inclusive="left")
    return pd.Series(np.arange(len(index), dtype=float), index)


@pytest.mark.parametrize(
    ("period", "step", "shape", "first"),
    [
        ("1D", "h", (731, 24), "2023-01-01"),
        (24, "h", (731, 24), "2023-01-01"),
        (pd.Timedelta(hours=6), "15min", (2924, 24), "2023-01-01"),
        (np.timedelta64(1, "D"), "h", (731, 24), "2023-01-01"),
        (np.timedelta64(1, "M"), "D", (24, 31), "2023-01-01"),
        ("1W", "h", (106, 168), "2022-12-26"),
        ("1M", "D", (24, 31), "2023-01-01"),
        ("1Y", "D", (2, 366), "2023-01-01"),
        ("1Y", "W", (2, 53), "2023-01-01"),
        ("1Y", "MS", (2, 12), "2023-01-01"),
        (12, "ME", (2, 12), "2023-01-01"),
        ("year", "QS", (2, 4), "2023-01-01"),
        ("1D", "7min", (731, 206), "2023-01-01"),
    ],
)
def test_every_reading_is_kept_in_its_order(period, step, shape, first):
    readings = series("2023", "2025", step)
    found = cut_series(readings, period)
    assert found.values.shape == shape
    assert found.starts[0] == np.datetime64(first)
    np.testing.assert_array_equal(found.values[~np.isnan(found.values)], readings)


def test_days_of_23_and_25_hours_and_leap_years_line_up():
    index = series("2023", "2025", "h", "Europe/Berlin").index
    hours = pd.Series(index.hour, index)
    for readings in (hours, hours.set_axis([moment.isoformat() for moment in index]), hours.tz_localize(None)):
        days = cut_series(readings, "1D")
        assert ((days.values == np.arange(24)) | np.isnan(days.values)).all()
        assert np.isnan(days.values).sum() == days.merged == 2
    years = cut_series(pd.Series(index.month * 100 + index.day, index), "1Y").values
    assert np.nanmax(np.abs(years[0] - years[1])) == 0


@pytest.mark.parametrize("lag", ["0min", "30min", "45min"])
def test_jitter_disorder_repeats_and_outages_change_nothing_else(lag):
    clean = series("2024-01-01 05:00", "2024-01-20 07:00", "h").drop(pd.date_range("2024-01-04", periods=60, freq="h"))
    messy = clean.set_axis(clean.index + pd.Timedelta(lag) + pd.to_timedelta(RANDOM.uniform(-9, 9, len(clean)), "min"))
    messy = pd.concat([messy, messy[:7], pd.Series([1.0], [pd.NaT])]).sample(frac=1, random_state=0)
    found, expected = cut_series(messy, "1D"), cut_series(clean, "1D")
    np.testing.assert_array_equal(found.values, expected.values)
    np.testing.assert_array_equal(found.grid, expected.grid)
    assert found.merged == 7
    assert found.dropped == 1
    assert len(found.starts) == 18


def test_a_few_hours_share_the_grid_of_a_year():
    today = pd.Series([1, 2, 3], pd.to_datetime(["2025-03-01 05:59:58", "2025-03-01 07:00:03", "2025-03-01 09:00:00"]))
    found = cut_series(today, "1D")
    np.testing.assert_array_equal(found.grid, cut_series(series("2023", "2024", "h"), "1D").grid, strict=True)
    np.testing.assert_array_equal(found.values[0, 5:10], [np.nan, 1, 2, np.nan, 3])


def test_containers_agree_and_the_result_can_be_ranked():
    frame = pd.DataFrame(
        RANDOM.normal(size=(720, 2)), series("2024-04", "2024-05", "h").index.rename("time"), ["a", "b"]
    )
    frame.iloc[100:103, 0] += 30
    found = pickle.loads(pickle.dumps(cut_series(frame, "1D")))
    assert found.channels == ("a", "b")
    for other, period in [(frame.reset_index(), "1D"), (xr.DataArray(frame).T, "1D"), (frame.to_numpy(), 24)]:
        np.testing.assert_array_equal(cut_series(other, period).values, found.values)
    assert np.argmax(gpudepth.find_outliers(found).score) == 4
    assert gpudepth.functional_depth(found).shape == (30,)
    history, today = cut_series(frame.a[120:], "1D"), cut_series(frame.a[96:104], "1D")
    assert gpudepth.find_outliers(today, against=history, false_alarms=0.05).is_outlier.tolist() == [True]


def test_a_longer_step_takes_means_and_numbers_are_times():
    found = cut_series(series("2024-01-01", "2024-01-02", "10min"), "1D", step="1h")
    np.testing.assert_array_equal(found.values, [np.arange(24) * 6 + 2.5])
    assert found.merged == 120
    found = cut_series(pd.Series([1, 2, 3, 4], [0.1, 0.2, 0.4, 0.5]), 3)
    np.testing.assert_array_equal(found.values, [[1, 2, np.nan], [3, 4, np.nan]])


@pytest.mark.parametrize(
    ("readings", "period", "message"),
    [
        (np.arange(9), "1D", "number of steps"),
        (np.arange(9), np.timedelta64(3, "D"), "number of steps"),
        (series("2023", "2024", "D"), "1D", "longer period"),
        (series("2023", "2024", "D"), "1 fortnight", "length of time"),
        (series("2023", "2024", "D")[:1], "1W", "give step"),
        (series("2023", "2024", "D") * np.nan, "1W", "no reading"),
        (pd.concat([series("2023", "2024", "D"), -series("2023", "2024", "D")]), "1W", "several series"),
        (pd.Series([1, 2], ["a", "b"]), 2, "times or numbers"),
    ],
)
def test_what_cannot_be_cut_is_refused(readings, period, message):
    with pytest.raises(InputError, match=message):
        cut_series(readings, period)
