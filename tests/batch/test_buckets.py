"""Jobs on S3: what they download, whose credentials they use, and that they give what a local job does."""

import itertools
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from gpudepth import functional_depth, halfspace_depth
from tests.s3 import Faults, Traffic

SECRET = "hidden/secret+0123"


def fields(shape=(12, 400, 500)):
    values = np.random.default_rng(0).standard_normal(shape, np.float32)
    values[4] += 3
    coordinates = {"member": np.arange(shape[0]), "lat": np.linspace(-80, 80, shape[1]), "lon": np.arange(shape[2]) / 2}
    return xr.Dataset({"heat": (("member", "lat", "lon"), values, {"units": "K"})}, coordinates)


def netcdf(chunks=None, **options):
    encoding = {"heat": {"chunksizes": chunks, "zlib": True, "complevel": 1}} if chunks else None
    return lambda data, path: data.to_netcdf(path, engine="netcdf4", encoding=encoding, **options)


def by_member(write):
    def write_each(data, path):
        Path(path).mkdir()
        for k in range(data.sizes["member"]):
            write(data.isel(member=k, drop=True), f"{path}/m{k}.nc")

    return write_each


def in_zarr(chunks):
    return lambda data, path: data.to_zarr(path, encoding={"heat": {"chunks": chunks}}, consolidated=False)


LAYOUTS = {
    "classic": netcdf(format="NETCDF3_64BIT"),
    "classic records": netcdf(format="NETCDF3_CLASSIC", unlimited_dims=["member"]),
    "contiguous": netcdf(),
    "chunks of a member": netcdf((1, 400, 500)),
    "small chunks": netcdf((1, 20, 50)),
    "chunks of all members": netcdf((12, 50, 100)),
    "classic members": by_member(netcdf(format="NETCDF3_64BIT")),
    "chunked members": by_member(netcdf((100, 250))),
    "zarr by box": in_zarr((12, 100, 125)),
    "zarr by member": in_zarr((1, 400, 500)),
    "npy": lambda data, path: (np.save(path, data.heat.values), Path(f"{path}.npy").rename(path)),
}


def uploaded(s3, path="in"):
    """Puts a local input in the bucket, and gives its size."""
    s3.put(path, f"bucket/{path}", recursive=True)
    return sum(file.stat().st_size for file in [Path(path), *Path(path).rglob("*")] if file.is_file())


def traffic_of(run, line):
    """Runs a job, and gives its plan and its requests for the input."""
    status, out, err = run(f"{line} --plan")
    assert status == 0, err
    Traffic.requests.clear()
    status, _, err = run(line)
    assert status == 0, err
    return json.loads(out), [request for request in Traffic.requests if not request.path.startswith("/bucket/out")]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_pass_over_curves_downloads_little_more_than_the_input_in_few_requests(run, s3, layout):
    LAYOUTS[layout](data := fields(), "in")
    size = uploaded(s3)
    more = " --domain-ndim 2" if layout == "npy" else ""
    plan, requests = traffic_of(run, f"batch curves s3://bucket/in out.zarr --shard 0/1{more}")
    assert plan["passes"] == 1
    assert sum(request.sent for request in requests) < 1.7 * size
    assert len(requests) < (150 if layout == "small chunks" else 80)  # of which it has 2,400
    assert sum(request.method == "HEAD" for request in requests) < 5
    assert xr.open_zarr("out.zarr").depth.values.tolist() == functional_depth(data.heat).values.tolist()


@pytest.mark.parametrize("layout", ["contiguous", "zarr by box", "chunked members"])
def test_workers_download_the_input_once_a_pass_and_give_the_local_result(run, s3, layout):
    LAYOUTS[layout](fields(), "in")
    size, options = uploaded(s3), "--summaries --weights cos-lat"
    plan, requests = traffic_of(run, f"batch curves s3://bucket/in s3://bucket/out.zarr --workers 2 {options}")
    assert plan["passes"] == 2
    assert sum(request.sent for request in requests) < 3 * size
    assert plan["requests"] / 3 < len(Traffic.requests) < 3 * plan["requests"] + 100
    assert run(f"batch curves in local.zarr --shard 0/1 {options}")[0] == 0
    xr.testing.assert_equal(xr.open_zarr("s3://bucket/out.zarr"), xr.open_zarr("local.zarr"))


@pytest.mark.parametrize("options", ["--summaries", "--by lat", "--sel lon=10:20"])
def test_small_files_are_one_tile_a_pass_and_are_downloaded_once(run, s3, options):
    by_member(netcdf())(fields((10, 3, 4000)), "in")
    size = uploaded(s3)
    plan, requests = traffic_of(run, f"batch curves s3://bucket/in out.zarr --shard 0/1 {options}")
    assert plan["tiles"] <= 3
    assert sum(request.sent for request in requests) < 1.2 * size
    assert len(requests) < 40


@pytest.mark.parametrize(
    ("by", "shape", "write"),
    [
        ("model", (12, 400, 500), in_zarr((12, 100, 500))),
        ("lat", (12, 4, 50_000), in_zarr((12, 2, 5000))),
        ("lat", (12, 3, 70_000), netcdf((12, 3, 5000))),
    ],
)
def test_groups_that_share_chunks_download_them_once(run, s3, by, shape, write):
    data = fields(shape)
    write(data.assign_coords(model=("member", np.array(list("abcd" * 3), object))), "in")
    size = uploaded(s3)
    _, requests = traffic_of(run, f"batch curves s3://bucket/in out.zarr --shard 0/1 --by {by} --outliers none")
    assert sum(request.sent for request in requests) < 1.7 * size


@pytest.mark.parametrize("rows_a_group", [None, 40_000])
def test_a_job_on_points_downloads_parquet_at_most_once_a_pass(run, s3, rows_a_group):
    points = np.random.default_rng(0).normal(size=(300_000, 8))
    pd.DataFrame(points, columns=list("abcdefgh")).to_parquet("in", row_group_size=rows_a_group)
    size = uploaded(s3)
    line = "batch depth s3://bucket/in out.zarr --workers 1 --depth halfspace --method random --directions 8"
    plan, requests = traffic_of(run, line)
    assert sum(request.sent for request in requests) < 1.1 * plan["passes"] * size
    assert plan["passes"] == 2
    assert len(requests) < 80
    expected = halfspace_depth(points, method="random", directions=8)
    assert zarr.open_group("out.zarr")["depth"][:].tolist() == expected.tolist()


@pytest.fixture
def no_credentials(s3, s3_endpoint, monkeypatch):
    """The environment still names the endpoint on loopback, and forbids the look-up of an instance's credentials."""
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    # s3fs keeps a client for each set of options, and one that an earlier test made has credentials.
    for side in ("INPUT", "OUTPUT"):
        monkeypatch.setenv(f"GPUDEPTH_{side}_OPTIONS", f"endpoint_url={s3_endpoint}")


@pytest.mark.parametrize(("layout", "place"), [("contiguous", "--shard 0/1"), ("zarr by box", "--workers 1")])
def test_a_public_input_goes_to_a_private_output_whose_secret_is_kept(run, s3, no_credentials, layout, place):
    LAYOUTS[layout](fields(), "in")
    s3.mkdir("public", acl="public-read")
    s3.put("in", "public/in", recursive=True, ACL="public-read")
    Traffic.requests.clear()
    mine = f"--output-option key=writer --output-option secret={SECRET}"
    line = f"batch curves s3://public/in s3://bucket/out.zarr --summaries --input-option anon=true {mine}"
    said = [run(f"{line} --shard 0/2"), run(f"batch status s3://bucket/out.zarr {mine}")]
    used = {(request.path.split("/")[1], request.key) for request in Traffic.requests}
    stored = [*s3.cat(s3.find("bucket")).values()]
    Traffic.requests.clear()
    said.append(run(f"{line} {place}"))
    assert [status for status, *_ in said] == [0, 0, 0], said
    used |= {(request.path.split("/")[1], request.key) for request in Traffic.requests}
    assert used == {("public", None), ("bucket", "writer")}
    stored += s3.cat(s3.find("bucket")).values()
    assert not any(SECRET.encode() in content for content in [*stored, str(said).encode()])


def test_any_command_reads_a_public_bucket(run, s3, no_credentials):
    np.save("in.npy", np.eye(5))
    s3.put("in.npy", "bucket/in.npy", ACL="public-read")
    assert run("curves s3://bucket/in.npy --input-option anon=true")[1] == run("curves in.npy")[1] != ""


def test_an_error_that_quotes_a_secret_is_logged_without_it(run, s3):
    np.save("in.npy", np.eye(5))
    option = json.dumps({"api_version": SECRET}, separators=",:")
    status, _, err = run(f"batch curves in.npy s3://bucket/out.zarr --output-option client_kwargs={option}")
    assert status > 0, err
    assert "***" in err, err
    assert SECRET not in err, err


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ("s3://absent/in.nc out.zarr", "s3://absent/in.nc: "),
        ("s3://bucket/absent.nc out.zarr", "No such file"),
        ("in.npy s3://absent/out.zarr", "the bucket does not exist"),
    ],
)
def test_what_is_missing_is_not_worth_another_try(run, s3, paths, message):
    np.save("in.npy", np.eye(5))
    status, _, err = run(f"batch curves {paths} --shard 0/1")
    assert status == 1, err
    assert message in err, err


@pytest.mark.parametrize("paths", ["s3://bucket/in.nc out.zarr", "in.npy s3://bucket/out.zarr"])
def test_missing_credentials_are_not_worth_another_try(run, no_credentials, paths):
    np.save("in.npy", np.eye(5))
    status, _, err = run(f"batch curves {paths} --shard 0/1")
    assert status == 1, err
    assert "anon=true" in err, err


def killed_at_a_write(command, ending, folder, monkeypatch):
    """Runs a job, and signals it while the server holds back its second write to a folder, so it cannot go on."""
    is_held, is_signalled = threading.Event(), threading.Event()
    writes = itertools.count(1)

    def hold(method, path):
        if method == "PUT" and folder in path and next(writes) == 2:
            is_held.set()
            is_signalled.wait(120)
            return "InvalidRequest"
        return None

    monkeypatch.setattr(Faults, "choose", hold)
    with Path("log").open("w") as log, subprocess.Popen(command, stderr=log, start_new_session=True) as process:
        while not is_held.wait(0.1):
            assert process.poll() is None, Path("log").read_text()
        # SIGKILL goes to its workers too, as when a machine is lost.
        os.killpg(process.pid, ending) if ending == signal.SIGKILL else process.send_signal(ending)
        is_signalled.set()
    return process.returncode


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(
    ("kind", "options", "folders"),
    [
        ("curves", "--summaries --weights cos-lat", ["/totals", "/fields/", "/out.zarr/depth/"]),
        ("depth", "--depth halfspace --directions 40", ["/search/", "/search/"]),
    ],
)
def test_a_job_that_is_killed_at_any_stage_goes_on_to_the_local_result(run, s3, monkeypatch, kind, options, folders):
    if kind == "curves":
        LAYOUTS["zarr by box"](fields(), "in")
    else:
        zarr.create_array("in", data=np.random.default_rng(0).normal(size=(9000, 3)), chunks=(2000, 3))
    uploaded(s3)
    line = f"batch {kind} s3://bucket/in s3://bucket/out.zarr {options}"
    endings = [
        ("--workers 1", signal.SIGKILL, -9),
        ("--shard 0/1", signal.SIGTERM, 143),
        ("--shard 0/1", signal.SIGKILL, -9),
    ]
    for folder, (place, ending, expected) in zip(folders, endings, strict=False):
        command = [sys.executable, "-m", "gpudepth", *f"{line} {place}".split()]
        assert killed_at_a_write(command, ending, folder, monkeypatch) == expected
        progress = json.loads(run("batch status s3://bucket/out.zarr")[1])
        assert not progress["finished"]
        assert progress["tiles_done"] > 0
        assert not s3.exists("bucket/out.zarr/zarr.json")
    status, _, err = run(f"{line} --shard 0/1")
    made = [entry for entry in map(json.loads, err.splitlines()) if entry.get("resumed") is False]
    assert status == 0
    assert len(made) == progress["tiles"] - progress["tiles_done"]
    assert run(f"batch {kind} in local.zarr {options} --shard 0/1")[0] == 0
    xr.testing.assert_equal(xr.open_zarr("s3://bucket/out.zarr"), xr.open_zarr("local.zarr"))
    assert not s3.exists("bucket/out.zarr/unfinished")
