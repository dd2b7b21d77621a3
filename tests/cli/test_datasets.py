"""An ensemble's file, from --sel to a data set that keeps what the file stated."""

import io
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpudepth
from gpudepth.files import native
from gpudepth.files.curves import stacking
from gpudepth.files.curves.grouping import Grouping
from tests.ensembles import forecast, ocean

FORECAST = forecast()
Z = FORECAST.z.sel(level=500, time="2017-01-01T00")
COSINES = np.cos(np.radians(Z.lat))
ONE_FIELD = "--variable z --sel level=500 --sel time=2017-01-01T00"


@pytest.fixture
def result(run):
    FORECAST.to_netcdf("e.nc")

    def result(options, output="r.nc", command="curves"):
        status, _, err = run(f"{command} {options} -o {output}")
        assert status == 0, err
        return xr.load_dataset(output, engine="zarr" if output.endswith(".zarr") else None, decode_timedelta=True)

    return result


@pytest.mark.parametrize("output", ["r.nc", "r.zarr"])
def test_the_command_writes_the_boxplot_that_python_gives(result, output):
    found = result(f"e.nc {ONE_FIELD} --weights cos-lat --summaries --local", output)
    box = gpudepth.functional_boxplot(Z, grid_weights=COSINES)
    for name in ("median", "central", "whiskers"):
        xr.testing.assert_allclose(found[name], getattr(box, name))
        assert found[name].units == Z.units
    xr.testing.assert_equal(found["median"], Z.sel(number=found.median_member.item(), drop=True))
    xr.testing.assert_allclose(found.depth, gpudepth.functional_depth(Z, grid_weights=COSINES))
    assert found.step == np.timedelta64(12, "h")
    assert found.lat.units == "degrees_north"
    assert found.local.sel(number=3).mean() < -3
    assert found.local.sel(number=6).mean() > 3
    found.to_netcdf("again.nc")


def test_a_depth_that_is_named_picks_the_median(result):
    found = result(f"e.nc {ONE_FIELD} --summaries --depth projection")
    assert found.median_member == found.depth.idxmax()


@pytest.mark.parametrize(
    ("sel", "wanted"),
    [
        ("lat=30:90", {"lat": [90, 60, 30]}),
        ("lat=60..-1", {"lat": [60, 30, 0]}),
        ("lat=:-60", {"lat": [-60, -90]}),
        ("lat=-30,60", {"lat": [60, -30]}),
        ("lon=-60:30", {"lon": [-60, -30, 0, 30]}),
        ("lon=300:30", {"lon": [-60, -30, 0, 30]}),
        ("lon=-90:-30", {"lon": [270, 300, 330]}),
        ("lon=-180:180", {"lon": list(range(-180, 180, 30))}),
        ("lon=-30", {"lon": 330}),
        ("number=2:7,level=850", {"number": list(range(2, 8)), "level": 850}),
        ("time=2017-01-01", {"time": FORECAST.time[:2].values}),
        ("time=2017-01-01T12:00:2017-01-02", {"time": FORECAST.time[1:].values}),
        ("time=2017-1-2: --sel step=0.5d", {"time": FORECAST.time[2:].values}),
        ("valid_time=2017-01-02T00", {"time": FORECAST.time[1].values}),
    ],
)
def test_sel_takes_values_and_ranges(result, sel, wanted):
    found = result(f"e.nc --variable t --sel {sel} --summaries --outliers none --no-use-coordinates")
    for name, points in wanted.items():
        np.testing.assert_array_equal(found[name], points, strict=False)
        assert found[name].ndim == np.ndim(points)
    part = FORECAST.t.sel(wanted | {"lon": found.lon.values % 360})
    np.testing.assert_array_equal(found["median"], part.sel(number=found.median_member))


@pytest.mark.parametrize(
    ("sel", "message"),
    [
        ("level=700", "it has no level 700; it has 850, 500 (hPa)"),
        ("lat=91:95", "it has no lat in that range"),
        ("height=2", "names no dimension and no coordinate; there are"),
        ("level", "give NAME=VALUE"),
        ("level=high", "'high' is not a number"),
        ("time=1/2/2017", "is no date"),
        ("lat=0:60:30", "with no step"),
        ("step=24", "it has no step 24"),
        ("level=500 --sel level=850", "twice"),
    ],
)
def test_a_selection_that_finds_nothing_is_refused(run, result, sel, message):
    status, _, err = run(f"curves e.nc --variable z --sel {sel}")
    assert status == 1
    assert message in err


def test_only_what_is_selected_is_read(result, monkeypatch):
    sizes, read = [], native._Hdf5Array.read
    monkeypatch.setattr(native._Hdf5Array, "read", lambda *given: sizes.append((own := read(*given)).size) or own)
    result(f"e.nc {ONE_FIELD} --sel lon=-90:-1 --sel lat=0:60")
    assert sum(sizes) == 10 * 3 * 3


@pytest.mark.parametrize("by", ["--by time --by level", "--by level,time", "--by centre,time,level"])
def test_by_takes_several_dimensions_and_labels(run, result, by):
    found = result(f"e.nc --variable z {by} --summaries --local")
    listed = pd.read_csv(io.StringIO(run(f"curves e.nc --variable z {by}")[1]))
    assert found.depth.dims == ("number", "time", "level")
    np.testing.assert_allclose(listed.depth, found.depth.transpose(..., "number").values.ravel())
    assert listed.level.tolist() == ([850] * 10 + [500] * 10) * 3
    place = {"time": 2, "level": 0}
    own, z = found.isel(place), FORECAST.z.isel(place)
    if "centre" in by:
        own, z = own.sel(centre_group="b").isel(number=slice(5, None)), z[5:]
    np.testing.assert_allclose(own.depth, gpudepth.functional_depth(z))
    np.testing.assert_array_equal(own["median"], gpudepth.deepest_curve(z))
    np.testing.assert_array_equal(own["median"], z.sel(number=own.median_member))
    np.testing.assert_allclose(abs(own.local), gpudepth.functional_outliers(z).local, 1e-6)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 9, 12, 50])
def test_runs_of_groups_fill_boxes(count):
    by = Grouping("model", ["a", "b"], [[], []], (0, 2), ("time", "level"), (list("1234"), list("123")))
    runs = by.runs(count)
    assert [number for run in runs for number in range(run.start, run.stop)] == list(range(24))
    for run in runs:
        (value, first), (last_value, last) = by.place(run.start), by.place(run.stop - 1)
        assert value == last_value
        assert np.prod([last[axis] - first[axis] + 1 for axis in by.axes]) == run.stop - run.start <= count
        assert all(first[axis] % step == 0 for axis, step in by.run_shape(count).items())


@pytest.mark.parametrize("command", ["curves --omit-missing", "outliers"])
@pytest.mark.parametrize("by", ["lon,time", "centre", "centre,level"])
def test_small_groups_get_in_a_stack_what_they_get_alone(result, monkeypatch, command, by):
    z = FORECAST.z.drop_sel(number=3)
    z[:5, 1, 0, :, 3], z[:, 2, :, :, 4] = np.nan, np.nan
    z.to_netcdf("gaps.nc")
    stacked = result(f"gaps.nc --by {by} --weights cos-lat", command=command)
    monkeypatch.setattr(stacking, "_MOST_VALUES_A_GROUP", 0)
    alone = result(f"gaps.nc --by {by} --weights cos-lat", command=command)
    xr.testing.assert_allclose(stacked, alone)


def test_an_ocean_grid_can_be_mapped(result):
    sea = ocean()
    sea.to_netcdf("sea.nc")
    found = result("sea.nc --weights cos-lat --omit-missing --summaries --sel x=1:")
    xr.testing.assert_identical(found.lat.variable, sea.lat[:, 1:].variable)
    weights = np.cos(np.radians(sea.lat[:, 1:]))
    np.testing.assert_allclose(
        found.depth, gpudepth.functional_depth(sea[..., 1:], grid_weights=weights, nan_policy="omit")
    )
    assert found.depth_label == 5
    assert found.time.item().calendar == "360_day"


def test_channels_keep_their_own_units(result):
    found = result("e.nc --variable z,t --sel level=500 --summaries --outliers none")
    assert "outlier" not in found
    assert found["median"].sel(variable="t").variable_units == "K"
    assert "units" not in found["median"].attrs


def test_the_files_of_members_name_the_median(result):
    for member in Z:
        member.to_netcdf(f"m{member.number.item()}.nc")
    found = result("m*.nc --summaries")
    assert found.number.values.tolist() == Z.number.values.tolist()
    assert found.median_member == f"m{Z.number[gpudepth.functional_boxplot(Z).median_row].item()}.nc"
    assert found.level == 500


@pytest.mark.parametrize("options", ["", "--dim number", "--sel number=1:10"])
def test_an_observation_with_no_members_is_one_curve(result, options):
    observed = Z.isel(number=0, drop=True) + 1
    observed.assign_coords(number=0).isel(lat=slice(None, None, -1)).roll(lon=3, roll_coords=True).T.to_netcdf("obs.nc")
    Z.to_netcdf("fc.nc")
    found = result(f"obs.nc --against fc.nc --weights cos-lat {options}")
    np.testing.assert_allclose(found.depth, gpudepth.functional_depth(Z, observed, grid_weights=COSINES))
    assert result(f"obs.nc --against fc.nc {options}", command="outliers").score.size == 1


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"time": Z.valid_time.values, "number": 0, "height": 2, "level": 500.0}, None),
        ({"time": Z.time.values}, "is for time 2017-01-01 and .* for valid_time 2017-01-01T12"),
        ({"level": 850}, "is for level 850 and .* for level 500"),
    ],
)
def test_an_observation_of_another_date_or_level_is_refused(run, stated, message):
    observed = Z[0].reset_coords(drop=True).assign_coords(stated)
    observed.drop_vars("number", errors="ignore").to_netcdf("obs.nc")
    Z.to_netcdf("fc.nc")
    status, _, err = run("curves obs.nc --against fc.nc")
    assert status == (1 if message else 0)
    assert re.search(message or "1 curve ", err)
    with pytest.raises(gpudepth.InputError, match=message) if message else nullcontext():
        gpudepth.functional_depth(Z, observed)


def test_outliers_are_written_as_netcdf(result):
    found = result("e.nc --variable z --by time,level", command="outliers")
    wanted = gpudepth.find_outliers(Z)
    np.testing.assert_allclose(found.p_value.sel(level=500)[:, 0], wanted.p_value)
    assert found.reason.sel(level=500)[:, 0].astype(bool).values.tolist() == wanted.is_outlier.values.tolist()
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2))).assign(**{"=a/b c": "x", "score": "y"})
    table.to_csv("rows.csv", index=False, header=["u", "v", "=a/b c", "score"])
    found = result("rows.csv", command="outliers")
    assert set(found.coords) == {"label_=a_b_c", "score_label"}
    assert found.is_outlier.dtype == bool


@pytest.mark.parametrize("output", ["r.csv", "r.json", "r.parquet", "r.zarr", "r.nc"])
def test_a_row_that_is_left_out_has_no_verdict(run, output):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["u", "v"])
    table.loc[4, "u"] = np.nan
    table.to_csv("rows.csv", index=False)
    assert run(f"outliers rows.csv --drop-missing -o {output}")[0] == 0
    read = {"r.csv": pd.read_csv, "r.json": pd.read_json, "r.parquet": pd.read_parquet}.get(output, xr.load_dataset)
    assert np.flatnonzero(np.isnan(read(output).score)).tolist() == [4]


def test_only_an_earlier_result_is_replaced(run, result):
    result(f"e.nc {ONE_FIELD}").assign(mine=1).to_netcdf("extended.nc")
    shutil.copyfile("r.nc", "copy.nc")
    shutil.copyfile("e.nc", "data.nc")
    assert "median" in result(f"e.nc {ONE_FIELD} --summaries", "copy.nc")
    for output in ("e.nc", "data.nc", "extended.nc"):
        before = Path(output).read_bytes()
        assert run(f"curves e.nc {ONE_FIELD} -o {output}")[0] == 1
        assert Path(output).read_bytes() == before
    assert "need -o with a .nc" in run(f"curves e.nc {ONE_FIELD} --summaries")[2]


@pytest.mark.parametrize(
    "command",
    [
        "curves f.zarr -o r.zarr",
        "batch curves f.zarr r.zarr --shard 0/1",
        pytest.param("batch curves f.zarr r.zarr --workers 1", marks=pytest.mark.slow),
    ],
)
def test_points_of_no_weight_are_summarised(run, command):
    field = Z.drop_vars("centre").to_dataset().assign(area=COSINES.round(9))
    field.to_zarr("f.zarr", encoding={"z": {"chunks": (10, 1, 12)}}, consolidated=False)
    status, _, err = run(f"{command} --variable z --weights area --summaries --local")
    assert status == 0, err
    found = xr.load_dataset("r.zarr", engine="zarr", decode_timedelta=True)
    box = gpudepth.functional_boxplot(Z, grid_weights=field.area)
    for name in ("median", "central", "whiskers"):
        assert np.isfinite(found[name]).all()
        np.testing.assert_array_equal(found[name], getattr(box, name))
    assert found.local.isnull().any(["number", "lon"]).values.tolist() == (field.area == 0).values.tolist()


@pytest.mark.parametrize("options", ["--by step", "--dim step", "--dim step --sel step=12hours,2d"])
def test_a_lead_time_in_a_table_has_its_unit(run, options):
    leads = pd.Index(pd.to_timedelta(["12h", "48h"]), name="step")
    xr.concat([Z.drop_vars("step"), Z.drop_vars("step") + 1], leads).to_netcdf("leads.nc")
    status, out, err = run(f"curves leads.nc --outliers none {options}")
    assert status == 0, err
    assert pd.read_csv(io.StringIO(out)).step.unique().tolist() == ["12 hours", "48 hours"]


def test_midnight_keeps_its_time_in_a_column_with_other_hours(run):
    FORECAST.to_netcdf("all.nc")
    out = run("curves all.nc --variable z --sel level=500 --by time --outliers none")[1]
    assert pd.read_csv(io.StringIO(out)).time.unique()[:2].tolist() == ["2017-01-01T00:00", "2017-01-01T12:00"]


@pytest.mark.parametrize("other", ["2020-01-01T12:00", "2020-01-01T12:00:30", "2020-01-01T12:00:00.5"])
@pytest.mark.parametrize("shared", ["2020-01-01", "2020-01-01T06:00", "2020-01-01T06:00:10"])
def test_a_date_is_one_group_whatever_other_times_its_file_has(run, shared, other):
    for name, dates in {"history.nc": [shared] * 4 + [other] * 4, "new.nc": [shared] * 2}.items():
        values = np.random.default_rng(0).normal(size=(len(dates), 6))
        issued = {"issued": ("member", np.array(dates, "M8[ns]"))}
        xr.DataArray(values, issued, ("member", "x"), "t").to_netcdf(name)
    status, out, err = run("curves new.nc --against history.nc --by issued --outliers none")
    assert status == 0, err
    assert len(out.splitlines()) == 3
