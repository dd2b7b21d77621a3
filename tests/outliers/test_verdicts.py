"""Frames, groups, reasons and figures."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from gpudepth import InputError, Reference, cut_series, find_outliers, load
from gpudepth.location.detection import tables


@pytest.fixture
def birds():
    """Two kinds. Bird 4 is as heavy as the other kind, and bird 70 is too light for its wing."""
    rng = np.random.default_rng(0)
    wing = rng.uniform(-2, 2, 120)
    mass = wing + 0.05 * rng.normal(size=120)
    mass[4], wing[70], mass[70] = 20, 1.5, -1.5
    kind = np.repeat([0, 20], 60)
    columns = {"ring_id": rng.permutation(120) + 1000, "kind": np.where(kind, "rook", "wren"), "wing": wing + 50 + kind}
    columns |= {"mass": mass + kind, "seen": pd.date_range("2024-01-01", periods=120)}
    return pd.DataFrame(columns, index=[f"b{k}" for k in range(120)])


@pytest.fixture
def days():
    values = np.random.default_rng(0).normal(size=(40, 24, 2))
    values[7, 9:13, 1] -= 12
    coords = {"day": [f"d{k}" for k in range(40)], "hour": np.arange(24) + 100, "channel": ["load", "temp"]}
    return xr.DataArray(values, coords, list(coords))


def test_a_frame_is_taken_with_its_labels_and_groups(birds):
    found = find_outliers(birds, by="kind")
    frame = found.to_frame()
    assert found.columns == ("wing", "mass")
    assert list(frame) == ["ring_id", "kind", "seen", "score", "p_value", "is_outlier", "reason"]
    pd.testing.assert_frame_equal(frame[["ring_id", "kind", "seen"]], birds[["ring_id", "kind", "seen"]])
    assert list(frame.index[frame.is_outlier]) == ["b4", "b70"]
    assert frame.reason["b4"].startswith("mass is high (20, median ")
    assert set(frame.reason["b70"].removesuffix(" for the rest of the row").split(" and ")) == {
        "wing is high",
        "mass is low",
    }
    assert set(frame.reason[~frame.is_outlier]) == {""}


@pytest.mark.parametrize(
    "call",
    [
        lambda birds: find_outliers(birds, by=["kind"], columns=["wing", "mass"]),
        lambda birds: find_outliers(birds, by=birds.kind[::-1]),
        lambda birds: find_outliers(birds.astype({"kind": "category"}), by=list(birds.kind)),
        lambda birds: find_outliers(birds.assign(kind=1 * (birds.kind == "rook"), row=range(120)), by="kind"),
        lambda birds: find_outliers(birds.set_index("kind"), by="kind"),
        lambda birds: find_outliers(pl.from_pandas(birds), by="kind"),
        lambda birds: find_outliers(
            birds[["ring_id", "wing", "mass"]].to_numpy(), columns=[1, 2], by=birds.kind.to_numpy()
        ),
    ],
)
def test_each_group_is_judged_by_itself(birds, call):
    alone = [find_outliers(own[["wing", "mass"]].to_numpy()).p_value for own in (birds[:60], birds[60:])]
    np.testing.assert_allclose(call(birds).to_frame().p_value, np.concatenate(alone), rtol=1e-12)


def test_a_history_is_matched_by_its_columns_and_groups(birds):
    new = birds.iloc[[70, 4, 5, 80], ::-1].assign(extra=1.5)
    found = find_outliers(new, against=birds.drop(new.index), by="kind")
    assert found.is_outlier.to_dict() == {"b70": True, "b4": True, "b5": False, "b80": False}


@pytest.mark.parametrize("curves", [False, True])
def test_a_saved_reference_judges_as_its_items_do(days, curves, tmp_path):
    frame = days.sel(channel="temp").to_pandas().rename(columns="h{}".format)
    history, new = frame[8:], frame[:8].assign(site="a").iloc[:, ::-1]
    new.iloc[0, :9] = np.nan
    Reference(history, curves=curves).save(tmp_path / "usual.npz")
    found, expected = (
        find_outliers(new, against=load(tmp_path / "usual.npz")),
        find_outliers(new, against=history, curves=curves),
    )
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert found.episodes == expected.episodes
    assert found.is_outlier["d7"]


@pytest.mark.parametrize(
    ("history", "new", "reason"),
    [
        (np.random.default_rng(0).normal(size=(40, 2)), [[30, 0]], "column 0 is high"),
        (np.random.default_rng(0).normal(size=(40, 2)), [[0, 30]], "column 1 is high"),
        (pd.Series(np.arange(40.0), name="mass"), pd.Series([500.0], name="mass"), "mass is high"),
    ],
)
def test_a_reference_with_no_header_gives_the_reasons_that_its_rows_do(history, new, reason):
    [found] = find_outliers(new, against=Reference(history)).reason
    assert found.startswith(reason)
    assert [found] == list(find_outliers(new, against=history).reason)


def test_verdicts_print_their_count_and_the_oddest_few():
    masses = pd.Series(np.random.default_rng(0).normal(size=100), range(1900, 2000), name="mass")
    masses[:7] = np.arange(50, 57)
    lines = repr(find_outliers(masses, false_alarms=0.001)).splitlines()
    assert lines[0] == "Verdicts(7 outliers among 100, false_alarms=0.001)"
    assert lines[1].startswith("  1906: mass is high")
    assert lines[-1] == "  2 more: see to_frame()"


def test_a_reference_is_fitted_once_until_it_grows(monkeypatch):
    fit, sizes = tables.fit, []
    monkeypatch.setattr(tables, "fit", lambda rows, *others: sizes.append(len(rows)) or fit(rows, *others))
    reference = Reference(np.arange(20.0))
    flags = [find_outliers([500.0], against=reference).is_outlier[0] for _ in range(2)]
    flags.append(find_outliers([500.0], against=reference.add(np.arange(490.0, 510))).is_outlier[0])
    assert flags == [True, True, False]
    assert sizes == [20, 40]


def test_the_days_of_a_series_are_called_by_their_dates(days):
    hours = pd.date_range("2024-03-01", periods=40 * 24, freq="h")
    series = pd.DataFrame(days.values.reshape(-1, 2), hours, ["load", "temp"])
    found = find_outliers(
        cut_series(series[:"2024-03-08 14:00"], "1D"), against=cut_series(series["2024-03-09":], "1D")
    )
    assert found.to_frame().query("is_outlier").start.tolist() == [pd.Timestamp("2024-03-08")]
    assert found.reason[7].startswith("temp is below the others from 9:00:00 to 12:00:00")


def test_a_row_is_judged_on_the_values_that_it_has(birds):
    birds.loc[["b4", "b5", "b6"], "wing"] = birds.loc["b6", "mass"] = np.nan
    frame = find_outliers(birds, by="kind").to_frame()
    assert frame.is_outlier[["b4", "b5", "b6"]].tolist() == [True, False, False]
    assert np.isnan(frame.p_value["b6"])
    assert frame.reason["b6"].startswith("not judged")


def test_curves_get_episodes_in_the_callers_terms(days):
    found = find_outliers(days.transpose("hour", "day", "channel"), dim="day")
    assert found.episodes == (("d7", "temp", 109, 112, "below"),)
    assert found.reason.sel(day="d7").item().startswith("temp is below the others from 109 to 112 (-1")
    assert found.to_frame().query("is_outlier").index.tolist() == ["d7"]


def test_a_wide_frame_of_curves_has_labels_and_dates(days):
    hours = pd.date_range("2024-06-01", periods=24, freq="h", tz="Europe/Paris")
    frame = pd.DataFrame(days.values[:, :, 1], columns=[f"h{k}" for k in range(24)]).assign(site=["a", "b"] * 20)
    found = find_outliers(frame, curves=True, by="site", grid=hours)
    assert "from 2024-06-01 09:00:00+02:00 to 2024-06-01 12:00:00+02:00" in found.reason[7]
    assert found.to_frame().query("is_outlier").site.tolist() == ["b"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"false_alarms": 1}, "false_alarms must be a share"),
        ({"columns": ["beak"]}, "no column 'beak'"),
        ({"columns": ["kind"]}, "'kind'"),
        ({"by": "colour"}, "by is 'colour'"),
        ({"by": [1, 2]}, "one label for each of the 120"),
        ({"grid": [1, 2]}, "curves=True"),
        ({"against": Reference(np.eye(9)[:, :2]), "by": "kind"}, "by has no use against a Reference"),
        ({"against": Reference(np.eye(9)[:, :2]), "curves": True}, "a Reference of points"),
        ({"against": Reference([1, 2, 3], weights=[1, 2, 1])}, "against has weights"),
        ({"depth": "spatial"}, "no option 'depth'"),
        ({"against": pd.DataFrame({"wing": [1.0, 2.5]})}, "at least 3 rows"),
        ({"against": pd.DataFrame({"beak": [1.0, 2.5, 3]})}, "no column 'beak'"),
        ({"against": pd.DataFrame({"wing": [1.0, 2.5, 3], "kind": "wren"}), "by": "kind"}, "group 'rook'"),
        ({"against": pd.DataFrame({"wing": [1.0, 2.5, 3]}), "by": np.zeros(120)}, "by must name a column"),
        ({"against": pd.DataFrame({"wing": ["1.5", "n/a", "3.5"]})}, "'wing' holds numbers as text"),
        ({"against": pd.DataFrame({"wing": [1, np.inf, 3]})}, "against has infinity at row 1, column 'wing'"),
        ({"against": pd.DataFrame({"wing": [1, np.nan, 3]}), "nan_policy": "raise"}, "against has NaN at row 1"),
    ],
)
def test_what_cannot_be_used_is_refused(birds, options, words):
    with pytest.raises(InputError, match=words):
        find_outliers(birds, **options)


def test_a_short_day_is_refused_with_the_way_to_give_it():
    with pytest.raises(InputError, match="put NaN where a value was not recorded"):
        find_outliers(np.ones((1, 9)), against=np.eye(24), curves=True)


def test_verdicts_are_small_and_do_not_change_with_the_input(birds):
    curves = np.random.default_rng(0).normal(size=(500, 200))
    results = [find_outliers(curves, curves=True), find_outliers(birds)]
    before = pickle.dumps(results)
    curves[:], birds.iloc[:, 0] = 0, 0
    assert pickle.dumps(results) == before
    assert len(before) < curves.nbytes / 10
    assert pickle.loads(before)[1].to_frame().equals(results[1].to_frame())


def test_the_figures_name_the_outliers(birds, days):
    of_rows = find_outliers(birds, by="kind").plot(Figure().subplots())
    of_curves = find_outliers(days).plot(Figure().subplots())
    assert [text.get_text() for text in of_rows.get_legend().texts] == ["2 outliers", "1% false alarms"]
    assert of_curves.get_ylabel() == "temp"
    assert of_curves.lines[-1].get_label() == "d7"
    assert_array_equal(of_curves.lines[-1].get_ydata(), days[7, :, 1])


def test_a_direction_just_west_of_north_is_no_outlier():
    rng = np.random.default_rng(0)
    masts = pd.DataFrame({"wind_direction": rng.uniform(-2, 20, 100) % 360, "speed": rng.uniform(3, 9, 100)})
    masts.loc[14, "wind_direction"] = 170
    assert np.flatnonzero(find_outliers(masts).is_outlier).tolist() == [14]


def test_a_spike_that_stays_among_the_other_curves_is_placed():
    rng = np.random.default_rng(0)
    curves = rng.uniform(-5, 5, (40, 1)) + 0.1 * rng.normal(size=(40, 50))
    curves[3] -= curves[3].mean()
    curves[3, 21] += 3
    assert (3, 0, 21, 21, "above") in find_outliers(curves, curves=True).episodes


def test_a_new_direction_beyond_a_turn_is_not_turned_into_a_usual_one():
    history = pd.DataFrame({"wind_dir": np.random.default_rng(0).normal(350, 15, 200).round() % 360})
    new = pd.DataFrame({"wind_dir": [999.0, 710.0, 5.0, 340.0]})
    assert find_outliers(new, against=history).is_outlier.tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("shape", "episode", "peak", "words"),
    [
        ((24,), np.s_[9:13], 11, "from 9 to 12 (30 at 11, median"),
        ((24,), np.s_[11:12], 11, "at 11 (30, median"),
        ((5, 8), np.s_[1:3, 4:7], (2, 5), "from (1, 4) to (2, 6) (30 at (2, 5), median"),
    ],
)
def test_a_reason_says_where_in_its_episode_the_value_lies(shape, episode, peak, words):
    curves = np.random.default_rng(0).normal(size=(200, *shape, 1))
    curves[0][episode] += 20
    curves[0][peak] = 30
    assert words in find_outliers(curves, curves=True, domain_ndim=len(shape)).reason[0]
