"""What a file states of its curves is honoured: their times, coordinates, units, angles and groups."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from gpudepth import functional_depth

VALUES = np.random.default_rng(1).normal(20, 2, (11, 5)).round(2)
FRAME = pd.DataFrame(VALUES, columns=list("abcde"))


def table(run, line):
    status, out, err = run(line)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), converters={"depth": lambda text: float(text or "nan")})


GRIDS = {
    "a night": ["22:00", "23:00", "00:00", "01:00", "02:00"],
    "weeks": [50, 51, 52, 1, 2],
    "days as numbers": [20221230, 20221231, 20230101, 20230102, 20230103],
    "minutes as numbers": [202212312300, 202212312330, 202301010000, 202301010030, 202301010100],
    "hours past a day": [f"{hour}:00:00" for hour in (0, 12, 24, 36, 48)],
    "pandas' durations": list(map(str, pd.to_timedelta(np.arange(5) * 12, "h"))),
}
LONG = pd.DataFrame({"id": np.repeat(np.arange(11), 5), "t": np.tile(np.arange(5), 11), "v": VALUES.ravel()})
ON_EVEN_GRID = functional_depth(VALUES, grid=np.arange(5))


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_times_in_even_steps_weigh_alike_in_a_header_and_in_a_column(run, grid):
    FRAME.set_axis(grid, axis=1).to_csv("wide")
    LONG.assign(t=grid * 11).to_csv("long", index=False)
    for source in ("wide", "long --id id --time t"):
        np.testing.assert_allclose(table(run, f"curves {source}").depth, ON_EVEN_GRID)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (LONG.assign(day=(LONG.t + 2) // 4, hour=(LONG.t + 2) % 4 * 6), "--id id --time day,hour --value v"),
        (LONG.assign(lap=LONG.t // 2, post=LONG.t % 2), "--id id --time lap,post --value v"),
        (LONG.drop(columns="t"), "--id id"),
        (LONG[["v"]], "--period 5"),
        (LONG.assign(id=LONG.id // 4, t=np.arange(55) % 20), "--id id --time t --period 5"),
    ],
)
def test_a_long_table_or_series_gives_the_depths_of_the_wide_one(run, frame, options):
    frame.to_csv("in", index=False)
    np.testing.assert_allclose(table(run, f"curves in {options}").depth, ON_EVEN_GRID)


def test_days_go_by_the_local_clock_and_are_labelled_by_their_start(run):
    times = pd.date_range("2024-01-01", periods=44, freq="6h", tz="Asia/Tokyo")
    pd.DataFrame({"time": times, "v": VALUES[:, :4].ravel()}).to_csv("in", index=False)
    found = table(run, "curves in --time time --period 1D")
    assert found.time[:2].tolist() == ["2024-01-01", "2024-01-02"]
    np.testing.assert_allclose(found.depth, functional_depth(VALUES[:, :4], grid=np.arange(4)))
    assert run("batch curves in out.zarr --time time --period 1D --shard 0/1")[0] == 0
    np.testing.assert_allclose(zarr.open_group("out.zarr")["depth"][:], found.depth)
    assert run("view in --time time --period 1D -o page.html")[0] == 0


@pytest.mark.parametrize("grid", [[0, 1, 2, 3, 4], [0, 0.1, 0.2, 10, 50]])
def test_the_same_axis_gives_the_same_depths_from_csv_and_netcdf(run, grid):
    FRAME.set_axis(grid, axis=1).to_csv("in.csv")
    xr.DataArray(VALUES.T, {"time": grid}, ("time", "member"), "v").to_netcdf("in.nc")
    for name in ("in.csv", "in.nc"):
        np.testing.assert_allclose(table(run, f"curves {name}").depth, functional_depth(VALUES, grid=grid))


FIELD = xr.DataArray(
    np.random.default_rng(2).normal(size=(12, 3, 4)),
    {"lat": [-10.0, 0, 10], "lon": [0.0, 90, 180, 270]},
    ("member", "lat", "lon"),
    "tas",
    {"units": "K"},
)


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (lambda field: field.isel(lat=[2, 1, 0]), None),
        (lambda field: field.assign_coords(lon=[0, 90, -180, -90]).sortby("lon"), None),
        (lambda field: field.transpose(..., "lon", "lat").assign_attrs(units="kelvin"), None),
        (lambda field: field.assign_attrs(units="degC"), "is in degC"),
        (lambda field: field.assign_coords(lat=[0.0, 10, 20]), "lacks lat -10"),
    ],
)
def test_members_and_other_curves_are_matched_by_their_coordinates(run, change, refusal):
    FIELD.to_netcdf("all.nc"), change(FIELD).to_netcdf("changed.nc")
    for k, member in enumerate(FIELD):
        (change(member) if k == 3 else member).to_netcdf(f"m{k}.nc")
    for line, clean in [("m*.nc", "all.nc"), ("changed.nc --against all.nc", "all.nc --against all.nc")]:
        if refusal:
            assert refusal in run(f"curves {line}")[2]
        else:
            assert table(run, f"curves {line}").depth.tolist() == table(run, f"curves {clean}").depth.tolist()
    if not refusal:
        assert run("batch curves m*.nc out.zarr --shard 0/1")[0] == 0
        np.testing.assert_allclose(zarr.open_group("out.zarr")["depth"][:], table(run, "curves all.nc").depth)


def test_other_curves_are_matched_by_name_and_weights_have_the_files_decimal_mark(run):
    FRAME.to_csv("a", index=False), FRAME.iloc[:, ::-1].to_csv("b", index=False)
    assert run("curves b --against a")[1] == run("curves a --against a")[1]
    weights = [1.125, 2, 1] * 3 + [1, 1]
    FRAME.assign(w=weights).to_csv("a", index=False, sep=";", decimal=",")
    np.testing.assert_allclose(table(run, "curves a --weights w").depth, functional_depth(VALUES, weights=weights))


def test_members_of_their_own_lengths_are_aligned_and_none_is_left_out(run):
    Path("in").mkdir()
    for k, row in enumerate(VALUES):
        pd.DataFrame({"minute": range(5), "v": row}).to_csv(f"in/m{k}.csv", index=False)
    Path("in/m3.csv").unlink()
    pd.DataFrame({"minute": range(9), "v": np.interp(range(9), range(0, 9, 2), VALUES[3])}).to_csv(
        "in/m3.CSV", index=False
    )
    assert "m3.CSV has minute 5.0, which in/m0.csv lacks" in run("curves in")[2]
    np.testing.assert_allclose(table(run, "curves in --align span").depth, ON_EVEN_GRID)


@pytest.mark.parametrize(("name", "centre", "start"), [("lon", 180, -180), ("wind_direction", 0, 0)])
def test_angles_that_wrap_have_the_depths_of_those_that_do_not(run, name, centre, start):
    LONG.assign(**{name: ((LONG.v - 20 + centre - start) % 360 + start).round(2)}).to_csv("in", index=False)
    line = f"curves in --id id --time t --value {name}"
    np.testing.assert_allclose(table(run, line).depth, ON_EVEN_GRID)
    assert not np.allclose(table(run, f"{line} --no-unwrap").depth, ON_EVEN_GRID)
    for points in ("", "--points in"):
        assert run(f"depth in --columns {name} {points}")[1] == run(f"depth in --columns v {points}")[1]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LONG.assign(w=1 + (LONG.t > 2)), "--weights w --omit-missing", "'w' changes along a curve"),
        (LONG.assign(t=LONG.t - 0.01 * (LONG.id == 3) * (LONG.t > 1)), "--omit-missing", "curve '3' has values of 't'"),
        (LONG.assign(t=LONG.t - 1e6 * (LONG.index == 7)), "--align start", "curve '1' has the time -999998"),
        (LONG.assign(unit=np.where(LONG.id > 5, "kg", "g")), "", "in the units g, kg"),
    ],
)
def test_a_long_table_that_would_mislead_is_refused(run, frame, options, message):
    frame.to_csv("in", index=False)
    assert message in run(f"curves in --id id --time t --value v {options}")[2]


def test_a_group_of_one_and_an_empty_group_or_member_get_no_depth(run):
    FRAME.assign(site=list("aaaaabbbbbb"), kind=list("xxxxxxxxxxy")).to_csv("in", index=False)
    expected = [*functional_depth(VALUES[:5]), *functional_depth(VALUES[5:10]), np.nan]
    np.testing.assert_allclose(table(run, "curves in --by site,kind").depth, expected)
    FIELD.where(FIELD.lat != 0).to_netcdf("gap.nc")
    assert (
        table(run, "curves gap.nc --by lat --omit-missing").depth.isna().tolist()
        == [False] * 12 + [True] * 12 + [False] * 12
    )
    FIELD.where(FIELD.member != 2).to_netcdf("lost.nc")
    for options, count in [("gap.nc a.zarr --by lat", 12), ("lost.nc b.zarr --depth inclusion --level 0", 1)]:
        assert run(f"batch curves {options} --omit-missing --shard 0/1")[0] == 0
        assert np.isnan(zarr.open_group(options.split()[1])["depth"][:]).sum() == count


def test_the_members_dimension_is_found_or_asked_for(run):
    xr.DataArray(VALUES.T, dims=("time", "station"), name="v").to_netcdf("a.nc")
    assert "name one with --dim" in run("curves a.nc")[2]
    xr.DataArray(VALUES[:10].reshape(2, 5, 5), dims=("chain", "draw", "x"), name="v").to_netcdf("b.nc")
    np.testing.assert_allclose(table(run, "curves b.nc").depth, functional_depth(VALUES[:10]))


def test_an_arrays_curves_may_have_their_own_times(run):
    times = np.arange(5.0) * np.arange(1, 12)[:, None]
    xr.DataArray(VALUES, {"time": (("trajectory", "obs"), times)}, ("trajectory", "obs"), "v").to_netcdf("a.nc")
    assert "their own times; --align" in run("curves a.nc")[2]
    np.testing.assert_allclose(table(run, "curves a.nc --align span").depth, ON_EVEN_GRID)
