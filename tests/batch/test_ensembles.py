"""An ensemble from end to end: the command, a batch job and Dask agree with the functions in memory."""

import io
import json
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import gpudepth
from gpudepth.batch import curves, groups, job

SHARD = "--shard 0/1"  # in this process


def made(seed=0, members=12):
    values = np.random.default_rng(seed).normal(size=(members, 5, 7, 9)).astype(np.float32)
    values[2] += 9
    coordinates = {
        "member": 10 + np.arange(members),
        "time": pd.date_range("2020-01-01", periods=5),
        "lat": np.linspace(-60, 60, 7),
        "lon": np.arange(9.0),
        "model": ("member", np.array(["a", "b"] * (members // 2), object)),
    }
    return xr.DataArray(values, coordinates, ("member", "time", "lat", "lon"), "heat")


HEAT, OTHER = made(), made(1, 20)
LAND = (HEAT.lat > 30) & (HEAT.lon > 4)
COSINES = np.cos(np.radians(HEAT.lat))


@pytest.fixture(autouse=True)
def few_tiles(monkeypatch):
    """Cuts the grid into about five tiles, which reach the same paths as many."""
    monkeypatch.setattr(curves, "_LEAST_TILES", 4)


@pytest.fixture(params=[(12, 1, 4, 9), (1, 5, 7, 9)], ids=["by box", "by member"])
def stored(run, request):
    for name, heat in (("in.zarr", HEAT), ("other.zarr", OTHER)):
        data = heat.to_dataset().assign(land=LAND, skill=heat.member % 3)
        data.to_zarr(name, consolidated=False, encoding={"heat": {"chunks": request.param}})


def batch(run, options, source="in.zarr"):
    status, _, err = run(f"batch curves {source} out.zarr {SHARD} {options}")
    assert status == 0, err
    return xr.open_zarr("out.zarr").load()


def table(run, line):
    status, out, err = run(line)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), keep_default_na=False)


def assert_summaries(found, heat, method="auto", **options):
    box = gpudepth.functional_boxplot(heat, dim="member", factor=1.5 if method == "boxplot" else None, **options)
    if method != "boxplot":
        flags = gpudepth.functional_outliers(heat, dim="member", method=method, **options)
        box = box.with_outliers(flags.outliers)
    assert np.flatnonzero(found.outlier).tolist() == box.outliers.tolist()
    np.testing.assert_allclose(found.depth, gpudepth.functional_depth(heat, dim="member", **options))
    for name in ("median", "central", "whiskers"):
        np.testing.assert_allclose(found[name], getattr(box, name), err_msg=name)
        assert found[name].dims == getattr(box, name).dims
    if method == "combined":
        assert found.kinds.values.tolist() == flags.kinds.values.tolist()
    if "local" in found:
        np.testing.assert_allclose(abs(found.local), abs(flags.local), 1e-6)


@pytest.mark.parametrize(
    "method", ["auto", "directional", "boxplot", "combined", "outliergram", "muod", "magnitude-shape"]
)
def test_one_job_gives_depths_outliers_and_fields_with_the_inputs_coordinates(run, stored, method):
    local = "" if method == "boxplot" else "--local"
    found = batch(run, f"--weights cos-lat --mask land --summaries --outliers {method} {local}")
    assert_summaries(found, HEAT, method, grid_weights=COSINES, mask=LAND)
    assert found.depth.sel(member=12).model == "a"
    assert found["median"].sel(time="2020-01-02", lat=60).isnull().values.tolist() == [False] * 5 + [True] * 4
    assert found.central.sel(bound="lower").dtype == np.float32
    assert not Path("out.zarr/unfinished").exists()


@pytest.mark.parametrize("copies", [6, 10**9], ids=["groups whole", "groups in boxes"])
def test_each_time_gets_its_own_ranking_and_fields(run, stored, copies, monkeypatch):
    monkeypatch.setattr(groups, "_COPIES", copies)
    found = batch(run, "--by time --summaries --local --weights cos-lat")
    listed = table(run, "curves in.zarr --by time --weights cos-lat")
    for time in HEAT.time:
        assert_summaries(found.sel(time=time), HEAT.sel(time=time), grid_weights=COSINES)
    assert listed.columns.tolist() == ["member", "model", "time", "depth", "outlier"]
    np.testing.assert_allclose(listed.depth, found.depth.T.values.ravel())
    assert listed.time[12] == "2020-01-02"


def test_each_group_of_members_gets_its_own(run, stored):
    found = batch(run, "--by model --summaries")
    for model in "ab":
        own = (HEAT.model == model).values
        assert_summaries(found.sel(model_group=model).isel(member=own), HEAT[own])
    np.testing.assert_allclose(table(run, "curves in.zarr --by model").depth, found.depth)


@pytest.mark.parametrize("method", ["directional", "boxplot", "combined", "muod"])
def test_members_are_ranked_against_another_ensemble_with_its_weights(run, stored, method):
    options = f"--against other.zarr --weights skill --outliers {method} --depth halfspace"
    found, listed = batch(run, f"{options} --summaries"), table(run, f"curves in.zarr {options}")
    ranking = {"dim": "member", "depth": "halfspace", "weights": OTHER.member % 3}
    np.testing.assert_allclose(found.depth, gpudepth.functional_depth(OTHER, HEAT, **ranking))
    np.testing.assert_allclose(listed.depth, found.depth)
    np.testing.assert_allclose(found["median"], gpudepth.deepest_curve(OTHER, **ranking))
    assert found.outlier[2] == listed.outlier[2] == True  # noqa: E712
    assert method == "boxplot" or listed.outlier.tolist() == found.outlier.values.tolist()


def test_a_job_with_no_new_option_keeps_format_1(run, stored):
    found, group = batch(run, ""), zarr.open_group("out.zarr")
    assert group.attrs["format_version"] == 1
    assert found.depth.dims == ("row",)
    assert group["member"][0] == "10"
    assert found.depth.set_xindex("member").sel(member="12") == found.depth[2]


def test_a_job_that_was_stopped_or_damaged_gives_the_same_files(run, stored, monkeypatch):
    line, finish = f"batch curves in.zarr out.zarr {SHARD} --summaries --local --outliers combined", job.Output.finish
    assert run(line.replace("out.zarr", "whole.zarr"))[0] == 0

    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(job.Output, "finish", stop)
    assert run(line)[0] == 130
    chunks = sorted(Path("out.zarr").rglob("*.chunk"))
    chunks[0].unlink(), chunks[-1].write_bytes(chunks[-1].read_bytes()[::-1])
    monkeypatch.setattr(job.Output, "finish", finish)
    events = [json.loads(entry) for entry in run(line)[2].splitlines()]
    assert [event["stage"] for event in events if event.get("resumed") is False] == ["fields"] * 2
    xr.testing.assert_identical(xr.open_zarr("out.zarr"), xr.open_zarr("whole.zarr"))
    assert "finished already" in run(line)[2]


@pytest.mark.slow
def test_workers_write_the_fields_and_an_empty_member_keeps_its_row(run):
    HEAT.where(HEAT.member != 15).to_netcdf("in.nc", engine="h5netcdf")
    status, _, err = run("batch curves in.nc out.zarr --workers 2 --summaries --omit-missing")
    assert status == 0, err
    found = xr.open_zarr("out.zarr").load()
    assert np.isnan(found.depth.sel(member=15))
    assert_summaries(found.drop_sel(member=15), HEAT.drop_sel(member=15))


def test_a_table_has_weights_and_groups_in_columns(run):
    values = np.random.default_rng(0).normal(size=(40, 6)).round(2)
    frame = pd.DataFrame(values, columns=list("abcdef")).assign(w=np.arange(40) % 3 + 1, site=np.arange(40) % 4)
    frame.to_csv("in.csv", index=False)
    listed, found = (
        table(run, "curves in.csv --weights w --by site"),
        batch(run, "--weights w --by site --summaries --depth halfspace", "in.csv"),
    )
    for site in range(4):
        expected = gpudepth.functional_depth(values[site::4], weights=frame.w[site::4])
        np.testing.assert_allclose([listed.depth[site::4], found.depth[site::4]], [expected] * 2)
        assert (found["median"].sel(site_group=str(site)) == values[site::4][expected.argmax()]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--weights area", "there is no variable 'area'"),
        ("--mask skill", "--mask skill has the dimension 'member'; the grid has time, lat, lon"),
        ("--by level", "--by level is no dimension of the grid and no label; there are time, lat, lon, member, model"),
        ("--against small.npy", "they must share a grid"),
        ("--weights small.npy", "has the shape (3, 4), and the grid has (5, 7, 9)"),
    ],
)
def test_what_does_not_fit_the_ensemble_is_named(run, stored, options, message):
    np.save("small.npy", np.ones((3, 4)))
    status, _, err = run(f"curves in.zarr {options}")
    assert status == 1, err
    assert message in err, err


@pytest.mark.parametrize("chunks", [(12, 1, 4, 9), (1, 5, 7, 9)])
@pytest.mark.parametrize("memory", [None, 2**16])
def test_dask_arrays_are_summed_up_by_tiles_and_never_read_once_a_tile(chunks, memory):
    reads = []
    counted = dask.array.from_array(HEAT.values, chunks).map_blocks(
        lambda block: reads.append(block.size) or block, meta=HEAT.values[:0]
    )
    lazy = HEAT.copy(data=counted)
    with gpudepth.configure(memory=memory):
        box = gpudepth.functional_boxplot(lazy, dim="member")
        assert sum(reads) <= (1.2 if chunks[0] == 1 else 5) * HEAT.size
        assert max(reads) < HEAT.size
        found = gpudepth.functional_outliers(lazy, dim="member", method="combined")
    expected = gpudepth.functional_boxplot(HEAT, dim="member")
    for name in ("depth", "median", "central", "whiskers"):
        xr.testing.assert_allclose(getattr(box, name), getattr(expected, name))
    plain = gpudepth.functional_outliers(HEAT, dim="member", method="combined")
    xr.testing.assert_allclose(found.scores, plain.scores)
    xr.testing.assert_allclose(found.local, plain.local)
