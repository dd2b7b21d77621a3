"""Batch jobs on real clusters, which lose workers, clients, files and writes."""

import json
import os
import signal
from functools import partial
from pathlib import Path

import dask.array as da
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from gpudepth import configure, functional_depth, halfspace_depth, projection_depth
from gpudepth.batch import folder
from gpudepth.batch.log import Log
from tests.samples import shaped

POINTS = shaped("normal", 30_000, 3)
CURVES = np.random.default_rng(0).normal(size=(30, 64, 50)).cumsum(axis=2).astype(np.float32)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("dask")
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=scratch, **LOOPBACK) as started:
        yield started


@pytest.fixture
def job(run, cluster):
    """Runs a batch command on the cluster, and gives its status and its log."""

    def job(line):
        place = "" if "--shard" in line else f"--scheduler {cluster.scheduler_address}"
        status, _, err = run(f"batch {line} {place}")
        return status, [json.loads(line) for line in err.splitlines()]

    return job


def depths(path="out.zarr"):
    return zarr.open_group(path, mode="r")["depth"][:].tolist()


def resumed(log, stage):
    return [line["resumed"] for line in log if line.get("stage") == stage]


def ensemble(chunks, path="in.zarr"):
    fields = xr.Dataset({"heat": (("member", "lat", "lon"), CURVES)}, {"member": np.arange(30) + 1})
    fields.to_zarr(path, encoding={"heat": {"chunks": chunks}}, consolidated=False)
    return functional_depth(CURVES, domain_ndim=2).tolist()


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
@pytest.mark.parametrize("name", ["in.csv", "in.parquet", "in.npy"])
def test_points_get_their_depths_and_the_output_records_how(job, name, memory):
    frame = pd.DataFrame(POINTS, columns=list("abc"))
    frame.to_csv("in.csv"), frame.to_parquet("in.parquet", row_group_size=4000), np.save("in.npy", POINTS)
    assert job(f"depth {name} out.zarr --directions 40 --seed 3 --memory {memory} --backend cpu")[0] == 0
    found = xr.open_zarr("out.zarr")
    assert found.depth.values.tolist() == halfspace_depth(POINTS, directions=40, seed=3).tolist()
    assert found.depth.values.tolist() == halfspace_depth(POINTS, directions=found.directions).tolist()
    assert found.attrs["format_version"] == 1
    assert found.attrs["method"] == "random"
    assert found.attrs["backends"] == ["cpu"]
    assert json.loads(found.attrs["options"])["seed"] == 3
    assert not Path("out.zarr/unfinished").exists()


def test_dropped_rows_and_other_points_keep_their_place_and_labels(job):
    np.save("in.npy", POINTS[:500])
    Path("new.csv").write_text("name,a,b,c\nu,0,0,0\nv,,0,0\nw,1,0,1\n")
    assert job("depth in.npy out.zarr --points new.csv --drop-missing --depth projection")[0] == 0
    first, last = projection_depth(POINTS[:500], [[0, 0, 0], [1, 0, 1]])
    np.testing.assert_equal(depths(), [first, np.nan, last])
    assert zarr.open_group("out.zarr")["name"][:].tolist() == ["u", "v", "w"]


@pytest.mark.parametrize("chunks", [(30, 8, 25), (1, 64, 50)])
def test_curves_get_their_depths_however_they_are_chunked(job, chunks):
    expected = ensemble(chunks)
    status, log = job("curves in.zarr out.zarr")
    assert status == 0
    assert depths() == expected
    assert bool(resumed(log, "cutting-curves")) == (chunks[0] == 1)


@pytest.mark.parametrize(
    ("line", "stage"),
    [
        ("depth in.npy out.zarr --directions 40", "search"),
        ("depth in.npy out.zarr --directions 40 --memory 1MB", "counts"),
        ("depth in.npy out.zarr --columns 1,2 --points few.npy", "queries"),
        ("curves in.zarr out.zarr", "totals"),
    ],
)
def test_shards_are_merged_and_a_file_that_was_cut_short_is_made_again(job, line, stage):
    np.save("in.npy", POINTS), np.save("few.npy", POINTS[:20, :2])
    if stage == "totals":
        expected = ensemble((1, 64, 50))
    elif stage == "queries":
        expected = halfspace_depth(POINTS[:, :2], POINTS[:20, :2]).tolist()
    else:
        expected = halfspace_depth(POINTS, directions=40).tolist()
    for shard in (1, 2, 3):
        assert job(f"{line} --shard {shard}/3")[0] == 0
        assert not list(Path("out.zarr").rglob("zarr.json"))
    for tile in (next(Path().rglob(f"{stage}*/1.npz")), *Path().rglob("curves-pieces/4-0/0.npz")):
        tile.write_bytes(tile.read_bytes()[:-30])
    status, log = job(line)
    assert status == 0
    assert depths() == expected
    assert resumed(log, stage).count(False) == 1


def test_a_changed_input_or_option_is_refused_and_nothing_is_lost(job):
    np.save("in.npy", POINTS)
    line = "depth in.npy out.zarr --directions 40"
    for ending in (" --shard 0/2", ""):  # against an unfinished job, and a finished one
        assert job(line + ending)[0] == 0
        files = sorted(Path("out.zarr").rglob("*"))
        status, log = job(line + " --seed 1")
        assert status == 3
        assert "seed was 0, not 1" in log[-1]["message"]
        np.save("in.npy", POINTS[::-1])
        assert job(line)[0] == 3
        np.save("in.npy", POINTS)
        assert sorted(Path("out.zarr").rglob("*")) == files
    assert [entry["event"] for entry in job(line)[1]] == ["finished"]
    Path("out.zarr/depth/c/0").write_bytes(b"cut")
    assert job(line)[0] == 0
    assert depths() == halfspace_depth(POINTS, directions=40).tolist()
    assert job(line + " --seed 1 --overwrite")[0] == 0
    assert depths() == halfspace_depth(POINTS, directions=40, seed=1).tolist()


def test_bad_input_leaves_nothing_and_other_folders_are_left_alone(job):
    np.save("in.npy", np.where(POINTS[29_000, 1] == POINTS, np.nan, POINTS))
    status, log = job("depth in.npy out.zarr --memory 1MB")
    assert status == 1
    assert not Path("out.zarr").exists()
    assert "in.npy: row 29001, column 2: the value is NaN" in log[-1]["message"]
    Path("mine").mkdir(), Path("mine/notes").touch()
    assert job("depth in.npy mine --overwrite")[0] == 1
    assert Path("mine/notes").exists()


@pytest.mark.parametrize(("failures", "status"), [(1, 0), (99, 4)])
def test_a_failed_write_is_tried_again_or_ends_the_job_with_its_tiles_kept(job, monkeypatch, failures, status):
    expected, write, left = ensemble((30, 4, 50)), folder.Folder._write, [failures]

    def failing(self, name, fill):
        if name == "9.npz" and left[0]:
            left[0] -= 1
            raise OSError(28, "No space left on device")
        write(self, name, fill)

    monkeypatch.setattr(folder.Folder, "_write", failing)
    monkeypatch.setattr(folder, "_PAUSES", (0, None))
    assert job("curves in.zarr out.zarr")[0] == status
    left[0] = 0
    _, log = job("curves in.zarr out.zarr")
    assert depths() == expected
    assert any(resumed(log, "totals")) == bool(status)


def test_a_job_outlives_a_killed_worker(job, cluster, monkeypatch):
    expected, tile, victim, killed = ensemble((30, 4, 50)), Log.tile, cluster.workers[0].pid, []

    def killing(self, stage, done, *rest):
        if done == 2 and not killed:  # once, though the job has several stages
            os.kill(victim, signal.SIGKILL)
            killed.append(victim)
        tile(self, stage, done, *rest)

    monkeypatch.setattr(Log, "tile", killing)
    status, log = job("curves in.zarr out.zarr")
    assert status == 0, log[-1]
    assert depths() == expected
    cluster.wait_for_workers(2)
    assert cluster.workers[0].pid != victim


def test_the_functions_use_the_current_cluster(cluster):
    with distributed.Client(cluster) as client, distributed.get_task_stream(client) as stream:
        curves = da.random.default_rng(0).normal(size=(20, 640), chunks=(20, 40))
        found, persisted = functional_depth(curves), functional_depth(curves.persist())
        assert found.tolist() == persisted.tolist() == functional_depth(curves.compute()).tolist()
    assert sum("gpudepth" in str(task["key"]) for task in stream.data) == 32


@pytest.mark.parametrize(
    ("function", "values", "chunks", "memory"),
    [
        (functional_depth, CURVES.reshape(30, -1), (30, 100), None),
        (partial(functional_depth, depth="band"), CURVES.reshape(30, -1), (30, 100), None),
        (partial(halfspace_depth, directions=40), POINTS, (3000, 3), None),
        (partial(projection_depth, directions=40), POINTS, (3000, 3), "1MB"),
    ],
    ids=["boxes", "whole curves", "rows that fit", "streamed rows"],
)
def test_a_dask_array_goes_to_the_cluster_once(cluster, monkeypatch, function, values, chunks, memory):
    sent = []
    with distributed.Client(cluster) as client, configure(memory=memory):
        send = client._send_to_scheduler
        monkeypatch.setattr(
            client, "_send_to_scheduler", lambda message: sent.append(size_of(message)) or send(message)
        )
        found = function(da.from_array(values, chunks))
    assert found.tolist() == function(values).tolist()
    # The rows go once for their survey, and once to be held. Tiles on rows also carry bounds, or a subsample.
    assert values.nbytes < sum(sent) < (6 if values is POINTS else 1.6) * values.nbytes


def size_of(message):
    return sum(memoryview(frame).nbytes for frame in distributed.protocol.dumps(message))


@pytest.mark.parametrize(("chunks", "is_persisted"), [((30, 800), False), ((30, 800), True), ((1, 3200), False)])
def test_a_call_inside_a_task_ends_though_no_thread_is_free(cluster, chunks, is_persisted):
    def ranked(values):
        lazy = da.from_array(values, chunks)
        return functional_depth(distributed.get_client().persist(lazy) if is_persisted else lazy).tolist()

    values = CURVES.reshape(30, -1)
    with distributed.Client(cluster) as client:
        futures = [client.submit(ranked, values, pure=False) for _ in cluster.workers]
        assert [future.result(60) for future in futures] == [functional_depth(values).tolist()] * 2


def test_the_log_tells_that_the_job_waits_for_a_worker(run, monkeypatch, tmp_path):
    np.save("in.npy", CURVES[:, 0])
    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp", local_directory=".", **LOOPBACK
    ) as empty:
        say = Log.say
        monkeypatch.setattr(
            Log,
            "say",
            lambda self, event, *rest, **facts: (
                say(self, event, *rest, **facts),
                event == "waiting" and empty.scale(1),
            ),
        )
        status, _, err = run(f"batch curves in.npy out.zarr --scheduler {empty.scheduler_address}")
    events = [json.loads(line)["event"] for line in err.splitlines()]
    assert status == 0
    assert events[:5] == ["input", "stages", "cluster", "waiting", "tile"]


def test_each_worker_takes_a_gpu_of_its_own(run, emulated):
    np.save("in.npy", CURVES[:5, :32, 0])
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", local_directory=".", **LOOPBACK
    ) as gpus:
        assert run(f"batch curves in.npy out.zarr --backend cuda --scheduler {gpus.scheduler_address}")[0] == 0
    assert zarr.open_group("out.zarr").attrs["backends"] == ["cuda:0", "cuda:1"]
    assert depths() == functional_depth(CURVES[:5, :32, 0], backend="cpu").tolist()
