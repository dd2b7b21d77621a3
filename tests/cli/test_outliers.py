"""`gpudepth outliers`, and the references that it saves."""

import io
import json
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpudepth
from gpudepth.files.saved import SavedHistory

EXAMPLES = Path(__file__).parents[2] / "examples"
COLUMNS = ["score", "p_value", "is_outlier", "reason"]
DAILY = "--time time --period 1D"


def table(run, line):
    status, out, err = run(line)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), keep_default_na=False)


def assert_same(found, verdicts):
    np.testing.assert_allclose(found.p_value, verdicts.p_value)
    assert found.is_outlier.tolist() == list(verdicts.is_outlier)
    assert found.reason.tolist() == list(verdicts.reason)


@pytest.fixture
def series(run):
    """Hourly readings by a clock that changes. The first 80 days are saved."""
    times = pd.date_range("2024-01-01", "2024-10-31", freq="h", tz="Europe/Berlin", name="time")
    noise = np.random.default_rng(0).normal(size=(len(times), 2))
    frame = pd.DataFrame(noise + np.outer(np.sin(times.hour / 4), [20, 0]), times, ["load", "temp"]).round(2)
    frame[:"2024-03-20"].to_csv("history.csv")
    assert run(f"outliers history.csv {DAILY} --save r.npz")[0] == 0
    return frame


@pytest.fixture
def birds(run):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(120, 3)).round(2), columns=["wing", "mass", "bill"])
    frame[60:] += 30
    frame.loc[4, "mass"], frame.loc[::7, "bill"] = 30, np.nan
    frame.insert(0, "kind", np.repeat(["wren", "rook"], 60))
    frame.to_csv("birds.csv", index=False)
    return frame


def test_curves_are_known_by_their_header_and_the_flagged_are_listed(run):
    _, out, err = run(f"outliers {EXAMPLES / 'el-nino.csv'}")
    found = pd.read_csv(io.StringIO(out), keep_default_na=False)
    assert list(found) == ["YEAR", *COLUMNS]
    assert_same(found, gpudepth.find_outliers(pd.read_csv(EXAMPLES / "el-nino.csv", index_col=0), curves=True))
    assert "61 curves of 12 values" in err
    assert "3 of 61\n  1997: above the others from MAY to DEC" in err


@pytest.mark.parametrize(
    ("prefix", "option", "words"),
    [
        ("", "", "curves of 24"),
        ("", "--points", "30 rows"),
        ("x", "", "give --curves"),
        ("x", "--curves", "curves of 24"),
    ],
)
def test_rows_are_curves_only_under_a_grid_or_by_request(run, prefix, option, words):
    pd.DataFrame(np.random.default_rng(0).normal(size=(30, 24))).add_prefix(prefix).to_csv("a.csv", index_label="id")
    assert words in run(f"outliers a.csv {option}")[2]


def test_a_table_is_judged_with_its_gaps_and_groups(run, birds):
    found = table(run, "outliers birds.csv --by kind --false-alarms 0.05")
    assert_same(found, gpudepth.find_outliers(birds, by="kind", false_alarms=0.05))
    assert found.reason[4].startswith("mass is high")


@pytest.mark.parametrize("by", ["", "--by kind"])
def test_a_saved_table_judges_as_its_file_does(run, birds, by):
    new = birds[::9].assign(wing=birds.wing + 0.5).iloc[:, ::-1]
    new.loc[9, "wing"] = 83.4
    new.to_csv("new.csv", index=False)
    assert run(f"outliers birds.csv {by} --save r.npz")[0] == 0
    found = table(run, f"outliers new.csv {by} --against r.npz")
    assert_same(found, gpudepth.find_outliers(new, against=birds, by=by[5:] or None))
    pd.testing.assert_frame_equal(found, table(run, f"outliers new.csv {by} --against birds.csv"))
    assert found.is_outlier[1]


def test_an_item_with_no_value_gets_no_verdict(run, birds):
    birds.iloc[2, 1:] = np.nan
    birds.to_csv("birds.csv", index=False)
    assert "not judged: 1" in run("outliers birds.csv -o found.json")[2]
    assert json.loads(Path("found.json").read_text())[2] == {"kind": "wren"} | dict.fromkeys(COLUMNS)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25), ("2024-05-05", 12)])
def test_today_is_judged_by_a_saved_history(run, series, day, hours):
    today = series.loc[day][:hours].copy()
    today.to_csv("clean.csv")
    today.loc[today.index.hour == 9, "temp"] -= 15
    today[["temp", "load"]].to_csv("today.csv")
    assert table(run, f"outliers clean.csv {DAILY} --against r.npz").is_outlier.tolist() == [False]
    found = table(run, f"outliers today.csv {DAILY} --against r.npz")
    assert found.time.tolist() == [day]
    assert found.reason[0].startswith("temp is below the others at 9:00:00")
    pd.testing.assert_frame_equal(found, table(run, f"outliers today.csv {DAILY} --against history.csv"))
    new = gpudepth.cut_series(today[["temp", "load"]], "1D")
    assert_same(found, gpudepth.find_outliers(new, against=gpudepth.load("r.npz")))
    ranked = [table(run, f"curves today.csv {DAILY} --against {name}") for name in ("r.npz", "history.csv")]
    pd.testing.assert_frame_equal(*ranked)
    assert ranked[0].outlier.tolist() == [True]


def test_each_meter_is_judged_by_its_own_saved_days(run, series):
    meters = pd.concat({"a": series, "b": series + 40}, names=["meter"]).reset_index()
    meters[meters.time.dt.month < 3].to_csv("history.csv", index=False)
    meters[meters.time.dt.day_of_year == 100].to_csv("today.csv", index=False)
    pd.read_csv("today.csv").assign(meter=["b"] * 24 + ["a"] * 24).to_csv("swapped.csv", index=False)
    options = f"{DAILY} --id meter --by meter"
    assert run(f"outliers history.csv {options} --save r.npz")[0] == 0
    assert table(run, f"outliers today.csv {options} --against r.npz").is_outlier.tolist() == [False, False]
    assert table(run, f"outliers swapped.csv {options} --against r.npz").is_outlier.tolist() == [True, True]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("outliers history.csv --time time --period 1W --against r.npz", "saved with --period 1D, not 1W"),
        ("outliers history.csv --against r.npz", "saved with --period 1D"),
        (f"outliers history.csv {DAILY} --value load --against r.npz", "load, but r.npz was saved with load, temp"),
        ("outliers history.csv --points --against r.npz", "a reference of curves"),
        (f"outliers history.csv {DAILY} --against r.npz --save s.npz", "not both"),
        (f"outliers history.csv {DAILY} --against r.npz -o r.npz", "would replace the input"),
        (f"outliers history.csv {DAILY} --save r.csv", "ends in .npz"),
        (f"outliers history.csv {DAILY} --save mine.npz", "left alone"),
        (f"outliers history.csv {DAILY} --against damaged.npz", "damaged"),
        (f"outliers history.csv {DAILY} --points", "--points takes"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(run, series, line, words):
    np.savez("mine.npz", values=np.arange(3))
    np.savez("damaged.npz", **dict(np.load("r.npz")) | {"source": np.array('{"labels": 3}')})
    status, _, err = run(line)
    assert status != 0
    assert words in err


@pytest.mark.parametrize(
    ("period", "columns", "words"), [("2D", ["load", "temp"], "48 steps"), ("1D", ["load"], "channels load, and")]
)
def test_python_refuses_another_period_or_other_channels_too(series, period, columns, words):
    for history in (gpudepth.load("r.npz"), gpudepth.cut_series(series, "1D")):
        with pytest.raises(gpudepth.InputError, match=words):
            gpudepth.find_outliers(gpudepth.cut_series(series[columns][:48], period), against=history)


@pytest.mark.parametrize("options", ["--curves", "--points"])
def test_a_saved_reference_is_loaded_once(run, monkeypatch, options):
    np.save("a.npy", np.random.default_rng(0).normal(size=(40, 5)))
    assert run(f"outliers a.npy {options} --save r.npz")[0] == 0
    read = Mock(wraps=SavedHistory.read)
    monkeypatch.setattr(SavedHistory, "read", read)
    assert run("outliers a.npy --against r.npz")[0] == 0
    assert read.call_count == 1


def test_our_own_outputs_are_replaced(run, birds):
    assert [run("outliers birds.csv -o found.csv --save r.npz")[0] for _ in range(2)] == [0, 0]


def test_a_cube_keeps_its_mask_and_its_coordinates_when_it_is_saved(run):
    values = np.random.default_rng(0).normal(size=(43, 4, 5))
    values[41, 1, 2] = values[42, 3, 0] = 50
    cube = xr.DataArray(values, {"lat": [10, 20, 30, 40], "lon": np.arange(5)}, ("member", "lat", "lon"), "heat")
    cube[:40].to_dataset().assign(land=cube.lat > 35).to_netcdf("old.nc")
    cube[40:].isel(lat=slice(None, None, -1)).to_netcdf("new.nc")
    assert run("outliers old.nc --variable heat --mask land --save r.npz")[0] == 0
    found = table(run, "outliers new.nc --against r.npz")
    assert found.is_outlier.tolist() == [False, True, False]
    assert found.reason[1].startswith("above the others at (20, 2)")
    assert_same(found, gpudepth.find_outliers(cube[40:], against=gpudepth.load("r.npz")))
    cube.to_netcdf("all.nc")
    by_latitude = table(run, "outliers all.nc --by lat")
    assert by_latitude.reason[43 + 41].startswith("above the others at (20, 2)")


@pytest.mark.parametrize("curves", [False, True])
def test_a_reference_that_python_saved_is_taken(run, curves):
    years = pd.read_csv(EXAMPLES / "el-nino.csv", index_col=0).set_axis(list(map(str, range(1, 13))), axis=1)
    years = years if curves else years.add_prefix("m").iloc[:, :4]
    gpudepth.Reference(years[:40], curves=curves).save("r.npz")
    years[40:].to_csv("new.csv")
    assert_same(
        table(run, "outliers new.csv --against r.npz"),
        gpudepth.find_outliers(years[40:], against=years[:40], curves=curves),
    )


def test_directions_that_python_saved_are_still_angles(run):
    winds = np.degrees(np.random.default_rng(0).vonmises(np.radians(260), 2, 400)).round() % 360
    gpudepth.Reference(pd.DataFrame({"wind_dir": winds})).save("w.npz")
    pd.DataFrame({"wind_dir": [2, 5, 358, 260]}).to_csv("new.csv", index=False)
    assert not table(run, "outliers new.csv --against w.npz").is_outlier.any()


@pytest.mark.parametrize(("kind", "noun"), [("--curves", "curve"), ("--points", "row")])
def test_the_summary_puts_one_item_in_the_singular(run, kind, noun):
    values = np.random.default_rng(0).normal(size=(201, 4))
    np.save("history.npy", values[1:])
    np.save("new.npy", values[:1])
    status, _, err = run(f"outliers new.npy {kind} --against history.npy")
    assert status == 0, err
    assert f"history.npy: 200 {noun}s" in err
    assert f"new.npy: 1 {noun}" in err
    assert f" 1 {noun}s" not in err
