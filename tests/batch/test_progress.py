"""Shards share every pass, and a job tells what it will do, what it does, and how far it has come."""

import json
import platform
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import gpudepth
from gpudepth.backends.cuda import NoGpuError
from gpudepth.backends.operation import Backend
from gpudepth.batch import machine, runner
from gpudepth.batch.curves import TiledCurves
from gpudepth.batch.folder import Folder
from gpudepth.batch.machine import Machine, OwnProcess, ReadFirst
from gpudepth.errors import BackendError
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import silent
from tests.ensembles import forecast, ocean

CURVES = np.random.default_rng(0).normal(size=(20, 1600)).astype(np.float32)
CURVES[7] += 5
POINTS = np.random.default_rng(0).normal(size=(3000, 3))


@pytest.fixture(autouse=True)
def inputs(run):
    zarr.create_array("in.zarr", data=CURVES, chunks=(20, 100))
    zarr.create_array("members.zarr", data=CURVES, chunks=(1, 1600))
    np.save("in.npy", POINTS)


def log_of(run, line):
    status, _, err = run(f"batch {line}")
    assert status == 0, err
    return [json.loads(entry) for entry in err.splitlines()]


def made(log):
    return [entry["stage"] for entry in log if entry.get("resumed") is False]


def status_of(run):
    return json.loads(run("batch status out.zarr")[1])


@pytest.mark.parametrize(
    ("line", "passes"),
    [
        ("curves in.zarr", 1),
        ("curves in.zarr --summaries", 2),
        ("curves members.zarr --summaries", 3),
        ("curves in.zarr --summaries --against members.zarr", None),
        ("curves in.zarr --summaries --local --outliers combined", None),
        ("curves in.zarr --depth band", 2),
        ("curves in.zarr --summaries --omit-missing", 2),
        ("curves forecast.nc --variable z --by time,level --summaries", 1),
        ("curves forecast.nc --variable z --by centre --summaries", 2),
        ("depth in.npy", 2),
        ("depth in.npy --method adaptive --points in.npy", 2),
        ("depth in.npy --directions 40 --memory 300KB", None),
    ],
)
def test_the_plan_and_the_log_name_the_stages_that_then_run(run, line, passes):
    forecast().to_netcdf("forecast.nc")
    line, before = f"{line} out.zarr --shard 0/1", sorted(Path().rglob("*"))
    plan = json.loads(run(f"batch {line} --plan")[1])
    assert sorted(Path().rglob("*")) == before
    assert min(plan[name] for name in ("bytes_in", "memory", "seconds")) > 0
    assert plan["passes"] == (passes or plan["passes"])
    assert plan["requests"] == 0
    log = [entry for entry in log_of(run, line) if entry["event"] in ("stages", "tile")]
    assert log[0]["stages"] == [stage["name"] for stage in plan["stages"]] == list(dict.fromkeys(made(log)))
    assert log[0]["tiles"] == plan["tiles"] == len(made(log)) == status_of(run)["tiles_done"]
    assert log[1]["seconds_left"] >= 0
    assert log[-1]["seconds_left"] == 0


def test_two_works_of_one_name_are_kept_apart(tmp_path):
    own = runner.Runner(OwnProcess(), Machine("numpy"), 10**9, folder=Folder(str(tmp_path)))
    tiled = TiledCurves.over(CurveProblem.of(CURVES), [CURVES], own)
    for value in (1, 2):
        parts = tiled.by_grid("same", lambda problem, report, value=value: {"value": np.array(value)}, silent)
        assert {int(part["value"]) for _, part in parts} == {value}


def test_a_plan_refuses_what_the_job_would(run):
    np.save("two.npy", CURVES.reshape(20, -1, 2))
    status, _, err = run("batch curves two.npy out.zarr --depth band --plan")
    assert status == 1
    assert "one channel" in err


@pytest.mark.parametrize("line", ["curves in.zarr out.zarr", "depth in.npy out.zarr --directions 40"])
def test_the_status_follows_the_shards(run, line):
    assert run("batch status out.zarr")[0] == 1
    done = 0
    for shard, missing in [(2, [0, 1]), (0, [1]), (1, [])]:
        assert log_of(run, f"{line} --shard {shard}/3")[-1]["event"] == "shard-finished"
        status = status_of(run)
        assert not status["finished"]
        assert status["missing_shards"] == missing
        assert status["tiles_done"] > done
        done = status["tiles_done"]
    assert [stage["tiles"] - stage["tiles_done"] for stage in status["stages"]] == [0] * len(status["stages"])
    log = log_of(run, f"{line} --shard 0/1")
    assert made(log) == []
    assert log[-1]["event"] == "finished"
    assert status_of(run) == {"finished": True, "tiles": done, "tiles_done": done, "stages": [], "missing_shards": []}


@pytest.mark.parametrize(
    "options",
    ["members.zarr", "in.zarr --outliers combined --local", "in.zarr --omit-missing", "in.zarr --depth extremal"],
)
def test_shards_leave_the_merge_no_tile_and_no_judging(run, monkeypatch, options):
    monkeypatch.setattr("gpudepth.batch.curves._LEAST_TILES", 5)
    line = f"curves {options} out.zarr --summaries"
    for shard in range(3):
        log_of(run, f"{line} --shard {shard}/3")
    log_of(run, f"{line.replace('out.zarr', 'whole.zarr')} --shard 0/1")
    monkeypatch.setattr("gpudepth.functional.analysis.Analysis.run", None)
    log = log_of(run, line)
    assert made(log) == []
    assert "cluster" not in [entry["event"] for entry in log]
    xr.testing.assert_identical(xr.open_zarr("out.zarr"), xr.open_zarr("whole.zarr"))


def test_shards_also_search_for_the_least_deep_rows(run, monkeypatch):
    monkeypatch.setattr("gpudepth.location.own_halfspaces.is_quick_to_search", lambda n, d: False)
    np.save("few.npy", POINTS[:300])
    line = "depth few.npy out.zarr --method adaptive"
    logs = [log_of(run, f"{line} --shard {shard}") for shard in ("0/2", "1/2", "0/1")]
    assert ["least-deep" in made(log) for log in logs] == [False, True, False]
    expected = gpudepth.halfspace_depth(POINTS[:300], method="adaptive")
    assert xr.open_zarr("out.zarr").depth.values.tolist() == expected.tolist()


def test_shards_that_run_together_wait_for_each_other_and_share_the_next_stage(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_one_at_a_time", nullcontext())
    monkeypatch.setattr(machine.settings, "configure", lambda **options: nullcontext())
    is_waiting, both_work, makers = threading.Event(), threading.Barrier(2), {}
    awaiting = runner.Runner._await
    monkeypatch.setattr(runner.Runner, "_await", lambda self, stage, count, _: awaiting(self, stage, count, 20))
    monkeypatch.setattr(runner, "_LOOKS", 2000)
    monkeypatch.setattr(runner.Log, "say", lambda self, event, message: event == "waiting" and is_waiting.set())

    def shard(own):
        def first(backend):
            assert own.shard == 0 or is_waiting.wait(20)
            return {}

        def second(number):
            makers[number] = own.shard
            both_work.wait(20)
            return {}

        assert len(list(own.pooled("first", [first] * 2))) == 2
        with pytest.raises(runner.ShardDone):
            own.pooled("second", [lambda backend, k=k: {} if k in makers else second(k) for k in range(2)])

    shards = [
        runner.Runner(
            OwnProcess(),
            Machine("numpy"),
            10**6,
            folder=Folder(str(tmp_path)),
            shard=k,
            shard_count=2,
            last_stage="second",
        )
        for k in range(2)
    ]
    for own in shards:
        own.mark_shard("begun")
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(shard, shards))
    assert makers == {0: 0, 1: 1}


def test_the_next_tile_is_read_while_one_is_computed():
    is_read = [threading.Event() for _ in range(3)]

    def work(number, backend):
        return {"next": np.array([event.wait(20) for event in is_read[number + 1 : number + 2]])}

    tiles = [(k, ReadFirst(lambda k=k: is_read[k].set() or k, work)) for k in range(3)]
    found = [result["next"].tolist() for _, result in OwnProcess().run(tiles, Machine("numpy"))]
    assert found == [[True], [True], []]


@pytest.mark.parametrize(("name", "expected"), [("cuda:0", 4), ("cpu", 1)])
def test_the_fault_of_a_gpu_is_worth_another_try(run, monkeypatch, name, expected):
    def fail(*arguments):
        raise BackendError(f"{name} failed: an illegal memory access was encountered")

    monkeypatch.setattr(machine, "select_backend", lambda *given: Backend(name, "a stand-in"))
    monkeypatch.setattr("gpudepth.batch.curves._on_box", fail)
    status, _, err = run("batch curves in.zarr out.zarr --shard 0/2")
    assert status == expected
    assert "illegal memory access" in err


@pytest.mark.parametrize(
    ("cuda_status", "expected"),
    [(46, 4), (100, 4), (999, 4), (35, 1), (None, 1)],
    ids=["taken", "lost", "broken", "no driver", "no CuPy"],
)
def test_a_gpu_that_is_unusable_at_the_start_is_worth_another_try(run, monkeypatch, cuda_status, expected):
    class CUDARuntimeError(RuntimeError):
        status = cuda_status

    def fail():
        raise NoGpuError("CUDA finds no usable GPU") from (CUDARuntimeError() if cuda_status else ImportError())

    monkeypatch.setattr("gpudepth.backends.selection.gpu_count", fail)
    status, _, err = run("batch curves in.zarr out.zarr --backend cuda --shard 0/2")
    assert status == expected
    assert "no usable GPU" in err


@pytest.mark.parametrize(("backend_name", "stage"), [("cuda", "search"), ("cpu", "counts")])
def test_rows_that_fit_a_gpu_are_not_streamed_by_default(run, emulated, monkeypatch, backend_name, stage):
    monkeypatch.setattr(machine, "USUAL_MEMORY", 10**5)
    plan = json.loads(run(f"batch depth in.npy out.zarr --directions 40 --backend {backend_name} --plan")[1])
    assert plan["stages"][-1]["name"] == stage


@pytest.mark.slow
@pytest.mark.xdist_group("simulator")
@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the simulator is for x86-64 Linux"
)
def test_on_the_simulator():
    command = "-m tests.ptx pytest -q --tb=short -p no:cacheprovider tests/batch/with_real_cupy.py"
    done = subprocess.run(
        [sys.executable, *command.split()], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_sketch_of_many_curves_lies_in_a_file_and_gives_the_same_flags(run, monkeypatch):
    many, scratch, tables = np.random.default_rng(0).normal(size=(2000, 40)), TiledCurves.scratch, []
    many[[5, 1500]] += 6
    np.save("many.npy", many)
    monkeypatch.setattr(TiledCurves, "scratch", lambda *given: tables.append(scratch(*given)) or tables[-1])
    log_of(run, "curves many.npy out.zarr --memory 1MB --shard 0/1")
    assert isinstance(max(tables, key=np.size).base, np.memmap)
    expected = gpudepth.find_outliers(many, curves=True).is_outlier
    assert xr.open_zarr("out.zarr").outlier.values.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (forecast(), "--variable z --sel level=500 --sel lon=-60:60 --weights cos-lat --summaries --local"),
        (forecast(), "--variable z --by time,level --weights cos-lat --summaries"),
        (forecast(), "--variable z,t --sel time=2017-01-02 --by centre,level --summaries"),
        (ocean(), "--omit-missing --weights cos-lat --summaries"),
    ],
)
@pytest.mark.parametrize("copies", [6, 10**9], ids=["groups whole", "groups in boxes"])
def test_the_output_is_the_commands_data_set_and_can_be_saved_as_netcdf(run, monkeypatch, data, options, copies):
    monkeypatch.setattr("gpudepth.batch.groups._COPIES", copies)
    monkeypatch.setattr("gpudepth.batch.curves._LEAST_TILES", 3)
    data.to_netcdf("in.nc")
    assert run(f"curves in.nc {options} -o direct.nc")[0] == 0
    log_of(run, f"curves in.nc out.zarr {options} --shard 0/1")
    xr.open_zarr("out.zarr").to_netcdf("saved.nc")
    found, expected = (
        xr.load_dataset(path).drop_vars("directions", errors="ignore") for path in ("saved.nc", "direct.nc")
    )
    xr.testing.assert_allclose(found, expected)
    assert {name: own.attrs for name, own in found.variables.items()} == {
        name: own.attrs for name, own in expected.variables.items()
    }
    assert found.attrs["median_by"] == expected.attrs["median_by"]


@pytest.mark.parametrize("line", ["curves in.zarr", "depth in.npy --directions 8"])
def test_a_result_along_rows_can_be_saved_as_netcdf_and_is_not_named_so(run, line):
    status, _, err = run(f"batch {line} o.nc --shard 0/1")
    assert status == 1
    assert "to_netcdf" in err
    assert not Path("o.nc").exists()
    log_of(run, f"{line} out.zarr --shard 0/1")
    xr.open_zarr("out.zarr").to_netcdf("o.nc")
    assert json.loads(xr.load_dataset("o.nc").attrs["options"])["seed"] == 0


@pytest.mark.parametrize("command", ["curves in.zarr", "batch curves in.zarr out.zarr --shard 0/1"])
def test_a_lost_chunk_is_not_ranked_as_zeros(run, command):
    Path("in.zarr/c/0/3").unlink()
    status, _, err = run(command)
    assert status == 1
    assert "lacks the chunk c/0/3" in err
    assert "--missing=none" in err
    assert run(f"{command} --missing=none")[0] == 0
