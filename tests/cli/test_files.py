"""The same curves, in every form in which they may come, get the same depths."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy.io import savemat

from gpudepth import functional_depth
from gpudepth.cli import command

VALUES = np.random.default_rng(1).normal(20, 2, (11, 5)).round(2)
FRAME = pd.DataFrame(VALUES, columns=list("abcde"))
DEPTHS = functional_depth(VALUES)
LINES = [",".join(map(str, row)) for row in VALUES]


def table(run, line):
    status, out, err = run(line)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), converters={"depth": lambda text: float(text or "nan")})


def members(write, ending):
    Path("in").mkdir()
    Path("in/README.txt").write_text("About")
    for k, row in enumerate(VALUES):
        write(f"in/m{k}.{ending}", row)


WRITERS = {
    **{
        f"JSON, {orient}": lambda orient=orient: FRAME.to_json("in", orient=orient)
        for orient in ("records", "columns", "index", "split", "values", "table")
    },
    "JSON Lines": lambda: FRAME.to_json("in", orient="records", lines=True),
    "JSON Lines of lists": lambda: Path("in").write_text("".join(f"[{line}]\n" for line in LINES)),
    "JSON, under a key": lambda: Path("in").write_text(json.dumps({"unit": "m", "curves": VALUES.tolist()})),
    "Feather": lambda: FRAME.to_feather("in"),
    "MATLAB": lambda: savemat("in", {"x": VALUES, "title": "curves"}, appendmat=False),
    "MATLAB 4": lambda: savemat("in", {"x": VALUES}, appendmat=False, format="4"),
    "ARFF": lambda: Path("in").write_text(
        "% about\n@relation r\n"
        + "".join(f"@attribute {name} numeric\n" for name in FRAME)
        + "@attribute class {1,2}\n@data\n"
        + "".join(f"{line},1\n" for line in LINES)
    ),
    ".ts": lambda: Path("in").write_text(
        "@problemName p\n@classLabel true 1 2\n@data\n" + "".join(f"{line}:2\n" for line in LINES)
    ),
    "a .npy each": lambda: members(np.save, "npy"),
    "a NetCDF file each": lambda: members(
        lambda path, row: xr.DataArray(row, dims="time", name="t").to_netcdf(path, engine="h5netcdf"), "nc"
    ),
    "a spectrum each": lambda: members(
        lambda path, row: pd.DataFrame({"nm": 400 + np.arange(5), "light": row}).to_csv(path, index=False), "csv"
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_format_is_read_by_the_command_and_by_a_batch_job(run, form):
    WRITERS[form]()
    expected = functional_depth(VALUES, grid=np.arange(5)) if "spectrum" in form else DEPTHS
    np.testing.assert_allclose(table(run, "curves in").depth, expected)
    assert run("batch curves in out.zarr --shard 0/1")[0] == 0
    np.testing.assert_allclose(zarr.open_group("out.zarr")["depth"][:], expected)


def test_members_come_from_a_pattern_or_several_paths_and_are_named(run):
    members(np.save, "npy")
    assert table(run, "curves in/*.npy").file.tolist() == [f"m{k}.npy" for k in range(11)]
    assert table(run, "curves in/m2.npy in/m0.npy in/m1.npy").depth.tolist() == list(
        functional_depth(VALUES[[2, 0, 1]])
    )
    np.save("in/m3.npy", np.ones(4))
    assert "in/m3.npy has 4 values and in/m0.npy has 5" in run("curves in")[2]


@pytest.mark.parametrize(("start", "name"), [(b"GRIB\0\0\0\x02", "GRIB"), (b"<!DOCTYPE html>", "a web page")])
def test_a_format_that_is_not_read_is_named(run, start, name):
    Path("in").write_bytes(start + bytes(50))
    assert f"this is {name}" in run("curves in")[2]


TIMES = {
    "months": ["Oct", "Nov", "Dec", "Jan", "Feb"],
    "short years": ["29/12/99", "30/12/99", "31/12/99", "1/1/00", "2/1/00"],
    "AM and PM": ["10:00 AM", "11:00 AM", "12:00 PM", "1:00 PM", "2:00 PM"],
    "24:00": [*(f"2020-03-01 {hour}:00" for hour in (22, 23, 24)), "2020-03-02 01:00", "2020-03-02 02:00"],
    "names in dates": ["30-Jan-2020", "31-Jan-2020", "01-Feb-2020", "02-Feb-2020", "03-Feb-2020"],
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_a_long_table_with_two_id_columns(run, times):
    ids = np.repeat(np.arange(11), 5)
    long = {"model": [f"m{k // 2}" for k in ids], "run": ids % 2, "t": times * 11, "v": VALUES.ravel()}
    pd.DataFrame(long).to_csv("in", index=False)
    found = table(run, "curves in --id model,run --time t --value v")
    assert found.columns[:2].tolist() == ["model", "run"]
    np.testing.assert_allclose(found.depth, functional_depth(VALUES, grid=np.arange(5)))
    assert "give --id model,run --time t --value v" in run("curves in -q")[2]


def test_an_empty_curve_keeps_its_row(run):
    FRAME.mask(FRAME.index.to_series() == 3).set_axis([f"p{k}" for k in range(11)]).to_csv("in")
    expected = np.insert(functional_depth(np.delete(VALUES, 3, 0)), 3, np.nan)
    np.testing.assert_allclose(table(run, "curves in --omit-missing").depth, expected)


def test_netcdf_keeps_its_coordinates(run):
    dates = xr.date_range("2001-02-27", periods=11, calendar="noleap", use_cftime=True)
    coordinates = {"time": dates, "level": [1, 2, 3, 50, 1000], "name": ("time", list("ABCDEFGHIJK"))}
    xr.DataArray(VALUES, coordinates, ("time", "level"), "t").to_netcdf("in", engine="h5netcdf")
    np.testing.assert_allclose(table(run, "curves in --no-use-coordinates").depth, DEPTHS)
    found = table(run, "curves in")
    assert found.time[2] == "2001-03-01"
    assert found.name[2] == "C"
    np.testing.assert_allclose(found.depth, functional_depth(VALUES, grid=coordinates["level"]))


def commands(group, prefix=""):
    for name in group.list_commands(None):
        own = group.get_command(None, name)
        yield from commands(own, f"{name} ") if hasattr(own, "commands") else [prefix + name]


@pytest.mark.parametrize("command", list(commands(command)))
def test_the_help_of_a_command_has_an_example(run, command):
    assert f"Examples:\n  gpudepth {command}" in run(f"{command} --help")[1]


def test_a_typo_gets_a_suggestion(run):
    assert "Did you mean 'curves'?" in run("curvs in")[2]
    assert "Did you mean 'depth'?" in run("batch dept in")[2]


def test_bagplot_writes_its_outliers_and_fit_its_table_without_a_plot(run):
    pd.concat([FRAME, FRAME[:1] * 9]).to_csv("in", index=False)
    assert run("bagplot in --columns a,b --outliers far.csv")[:2] == (0, "")
    assert 12 in pd.read_csv("far.csv").row.tolist()
    status, out, err = run("fit in --y e --plot fit.png")
    assert status == 1
    assert out.startswith("method,intercept,a,b,c,d")
    assert "one" in err
