"""We remove only what we wrote, a job that was superseded publishes nothing, and a failure that may pass exits 4."""

import functools
import http.server
import itertools
import json
import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import gpudepth
from gpudepth import halfspace_depth
from gpudepth.batch import folder, job, sources
from gpudepth.batch.log import Log
from gpudepth.batch.machine import OwnProcess
from gpudepth.batch.runner import Runner
from gpudepth.cli import batch as command
from gpudepth.cli import main
from gpudepth.files.output import atomic
from gpudepth.files.output.manifest import Manifest
from tests.s3 import Faults

POINTS = np.random.default_rng(0).normal(size=(60, 3)).round(2)
LINE = "batch depth in.csv {} --directions 32"


class NoCluster(OwnProcess):
    """Stands in for a cluster, which these tests would spend their time starting."""

    def __init__(self, *arguments):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass


@pytest.fixture(autouse=True)
def table(run, monkeypatch):
    monkeypatch.setattr(job, "Cluster", NoCluster)
    monkeypatch.setattr(folder, "_PAUSES", (None,))
    pd.DataFrame(POINTS, pd.Index([f"r{k}" for k in range(60)], name="name"), list("abc")).to_csv("in.csv")


def contents(path):
    return {file: file.is_file() and file.read_bytes() for file in Path(path).rglob("*")}


def depths(path):
    return zarr.open_group(path, mode="r")["depth"][:].tolist()


def expected(seed=0):
    return halfspace_depth(POINTS, directions=32, seed=seed).tolist()


def events(err):
    return [json.loads(line) for line in err.splitlines()]


def write(path, text="mine"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def at_tile(monkeypatch, number, action):
    """Runs `action` once, when that tile of the search has been kept."""
    tile, actions = Log.tile, [action]

    def hooked(self, stage, done, *rest):
        tile(self, stage, done, *rest)
        if (stage, done) == ("search", number) and actions:
            actions.pop()()

    monkeypatch.setattr(Log, "tile", hooked)


@pytest.mark.parametrize("flag", ["", "--overwrite"])
@pytest.mark.parametrize(
    "files", [["notes.txt", "unfinished/run2.nc"], ["unfinished/run2.nc"], ["unfinished/job.json"], ["depth/c/0"]]
)
def test_a_folder_of_the_users_is_refused_and_untouched(run, files, flag):
    for file in files:
        write(f"p/{file}")
    before = contents("p")
    status, _, err = run(f"{LINE.format('p')} {flag}")
    assert status == 1
    assert contents("p") == before
    assert files[0] in err


def derive(path):
    result = xr.open_zarr(path).load()
    with warnings.catch_warnings(action="ignore"):
        result.drop_encoding().to_zarr(path, mode="w")


def add_variable(path):
    with warnings.catch_warnings(action="ignore"):
        xr.open_zarr(path).load().assign(mine=("row", np.arange(60))).to_zarr(path, mode="a")


@pytest.mark.parametrize("line", ["depth in.csv -o {}", LINE + " --overwrite"])
@pytest.mark.parametrize(
    "change",
    [
        derive,
        add_variable,
        lambda path: write(f"{path}/README"),
        lambda path: write(f"{path}/depth/c/notes"),
        lambda path: zarr.open_group(path).attrs.update(author="me"),
        lambda path: zarr.open_array(f"{path}/depth").attrs.update(units="none"),
        lambda path: Path(path, "unfinished").symlink_to(Path.cwd()),
    ],
)
def test_a_result_that_the_user_has_worked_on_is_refused_and_untouched(run, line, change):
    assert run(line.format("out.zarr"))[0] == 0
    change("out.zarr")
    before = contents("out.zarr")
    status, _, err = run(line.format("out.zarr"))
    assert status == 1
    assert contents("out.zarr") == before
    assert "left alone" in err


def test_a_local_store_whose_name_starts_with_http_is_read(run):
    zarr.save_array("http_load.zarr", POINTS)
    assert run("batch depth http_load.zarr out.zarr --directions 32")[0] == 0
    assert depths("out.zarr") == expected()


@pytest.fixture
def copied_table(monkeypatch):
    """Writes a table with measured values that look like a code, which a job copies for its workers."""
    monkeypatch.setattr(NoCluster, "is_elsewhere", True)
    monkeypatch.setattr(sources, "_MOST_BYTES_TO_SEND", 0)
    values = np.where(np.arange(60)[:, None] % 10 == 0, [0, -999, 0], POINTS)
    pd.DataFrame(values, columns=list("abc")).to_csv("in.csv", index=False)
    return values


def test_the_workers_copy_of_a_table_is_not_checked_as_an_input(run, copied_table):
    status, _, err = run(LINE.format("out.zarr") + " --missing=none")
    assert status == 0, err
    assert depths("out.zarr") == halfspace_depth(copied_table, directions=32).tolist()


def test_a_lost_copy_of_a_table_is_worth_another_try(run, copied_table, monkeypatch):
    line, once = LINE.format("out.zarr") + " --missing=none", Runner.once

    def losing_the_copy(self, stage, make):
        for copy in Path("out.zarr").rglob("data.raw"):
            copy.unlink()
        return once(self, stage, make)

    with monkeypatch.context() as patch:
        patch.setattr(Runner, "once", losing_the_copy)
        status, _, err = run(line)
    assert status == 4
    assert "run the command again" in err
    assert run(line)[0] == 0


def test_replacing_a_result_leaves_none_of_the_old_one(run):
    assert run(LINE.format("out[1].zarr"))[0] == 0
    write("out[1].zarr/.DS_Store")
    assert run("depth in.csv --labels a -o out[1].zarr")[0] == 0
    assert sorted(os.listdir("out[1].zarr")) == [".DS_Store", "a", "depth", "name", "zarr.json"]  # noqa: PTH208


def test_a_file_that_appears_while_the_job_runs_is_kept(run, monkeypatch):
    at_tile(monkeypatch, 2, lambda: write("out.zarr/unfinished/notes.txt"))
    assert run(LINE.format("out.zarr"))[0] == 0
    assert depths("out.zarr") == expected()
    assert list(contents("out.zarr/unfinished").values()) == [b"mine"]


def test_at_the_root_of_a_bucket_only_our_keys_go(run, s3):
    assert run(LINE.format("s3://bucket"))[0] == 0
    s3.pipe({"bucket/unrelated.txt": b"mine", "bucket/more/deep.txt": b"mine"})
    assert run(LINE.format("s3://bucket") + " --seed 1 --overwrite")[0] == 0
    assert depths("s3://bucket") == expected(1)
    assert s3.cat("bucket/unrelated.txt") == s3.cat("bucket/more/deep.txt") == b"mine"


def failing_from(number, code, methods, times=None):
    """Fails the requests of those methods from that one on. Its `count` says how many there were."""

    def choose(method, path):
        choose.count += method in methods
        return code if method in methods and number < choose.count <= number + (times or choose.count) else None

    choose.count = 0
    return choose


@pytest.mark.parametrize("number", range(8))
def test_a_result_on_s3_is_replaced_at_the_second_try_whichever_request_failed(run, s3, monkeypatch, number):
    line = "depth in.csv --directions 32 -o s3://bucket/x.zarr --seed {}"
    assert run(line.format(0))[0] == 0
    monkeypatch.setattr(Faults, "choose", failing_from(number, "InvalidRequest", ("PUT", "DELETE", "POST"), 1))
    assert run(line.format(1))[0] == 4
    if s3.exists("bucket/x.zarr/zarr.json"):
        assert depths("s3://bucket/x.zarr") in (expected(0), expected(1))
    assert run(line.format(1))[0] == 0
    assert depths("s3://bucket/x.zarr") == expected(1)


def test_a_full_disk_leaves_the_old_result(run, monkeypatch):
    assert run("depth in.csv --directions 32 -o x.zarr")[0] == 0

    def copy(source, target):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(atomic.shutil, "copyfile", copy)
        assert "No space left" in run("depth in.csv --directions 32 --seed 1 -o x.zarr")[2]
    assert depths("x.zarr") == expected()
    write("x.zarr/depth/c/.0.0123abcd")  # a draft, as SIGKILL leaves one
    assert run("depth in.csv --directions 32 --seed 1 -o x.zarr")[0] == 0
    assert depths("x.zarr") == expected(1)


def test_a_token_that_expires_at_any_moment_ends_the_job_with_4(run, s3, monkeypatch):
    zarr.create_array("s3://bucket/in.zarr", data=POINTS)
    line = "batch depth s3://bucket/in.zarr s3://bucket/out{}.zarr --directions 4"
    for number in itertools.count(0, 7):
        monkeypatch.setattr(Faults, "choose", failing_from(number, "ExpiredToken", ("GET", "HEAD", "PUT", "DELETE")))
        status, _, err = run(line.format(number))
        if Faults.choose.count <= number:
            break
        assert status == 4, (number, err)
        assert events(err)[-1]["status"] == 4, (number, err)
    assert status == 0
    assert number > 50
    monkeypatch.setattr(Faults, "choose", failing_from(0, "AccessDenied", ("GET", "HEAD")))
    assert run(line.format(0))[0] == 1


@pytest.mark.parametrize(("file", "is_own_kept"), [("README", True), ("c/0/0", False)])
def test_a_shard_whose_input_changes_stops_and_the_others_tiles_stay(run, monkeypatch, file, is_own_kept):
    zarr.create_array("in.zarr", data=POINTS)
    line, original = "batch depth in.zarr out.zarr --directions 32", contents("in.zarr").get(Path("in.zarr", file))
    assert run(f"{line} --shard 0/2")[0] == 0
    tiles = contents("out.zarr")
    at_tile(monkeypatch, 4, lambda: write(f"in.zarr/{file}"))
    status, _, err = run(f"{line} --shard 1/2")
    assert status == 3
    assert f"in.zarr/{file}" in events(err)[-1]["message"]
    assert tiles.items() <= contents("out.zarr").items()
    assert (contents("out.zarr") != tiles) == is_own_kept
    Path("in.zarr", file).write_bytes(original) if original else Path("in.zarr", file).unlink()
    assert run(line)[0] == 0
    assert depths("out.zarr") == expected()


@pytest.mark.parametrize("tile", [1, 8])
@pytest.mark.parametrize("is_new_one_done", [True, False])
def test_a_job_that_was_overwritten_stops_with_3(run, monkeypatch, tile, is_new_one_done):
    newer = LINE.format("out.zarr") + " --seed 1"

    def overwrite():
        with monkeypatch.context() as patch:
            if not is_new_one_done:
                at_tile(patch, 3, lambda: (_ for _ in ()).throw(KeyboardInterrupt))
            assert main([*newer.split(), "--overwrite"]) == (0 if is_new_one_done else 130)

    at_tile(monkeypatch, tile, overwrite)
    assert run(LINE.format("out.zarr"))[0] == 3
    assert len(list(Path("out.zarr").glob("unfinished/*/"))) == (not is_new_one_done)
    assert run(newer)[0] == 0
    assert depths("out.zarr") == expected(1)


@pytest.mark.parametrize("tile", [1, 8])
def test_a_job_whose_copy_finishes_first_ends_with_0(run, monkeypatch, tile):
    at_tile(monkeypatch, tile, lambda: main(LINE.format("out.zarr").split()))
    status, _, err = run(LINE.format("out.zarr"))
    assert status == 0
    assert depths("out.zarr") == expected()
    assert events(err)[-1]["event"] == "finished"
    assert not Path("out.zarr/unfinished").exists()


@pytest.mark.slow
def test_copies_of_a_job_that_race_all_end_with_0():
    line = [sys.executable, "-m", "gpudepth", *LINE.format("out.zarr").split(), "--shard", "0/1"]
    copies = [subprocess.Popen(line, stderr=subprocess.PIPE, text=True) for _ in range(3)]
    ends = [events(copy.communicate()[1])[-1] for copy in copies]
    assert [(copy.returncode, end["event"]) for copy, end in zip(copies, ends, strict=True)] == [(0, "finished")] * 3, (
        ends
    )
    assert depths("out.zarr") == expected()


@pytest.mark.parametrize("other", ["--shard 1/2", "--shard 0/1"], ids=["begins", "finishes"])
def test_a_shard_is_not_refused_for_the_files_that_another_writes_while_it_looks(run, monkeypatch, other):
    check, line = Manifest.check_nothing_in_the_way, LINE.format("out.zarr")

    def after_another_run(*arguments):
        monkeypatch.setattr(Manifest, "check_nothing_in_the_way", check)
        assert main(f"{line} {other}".split()) == 0
        check(*arguments)

    monkeypatch.setattr(Manifest, "check_nothing_in_the_way", after_another_run)
    assert run(f"{line} --shard 0/2")[0] == 0


def test_a_later_version_with_more_options_keeps_the_tiles(run, monkeypatch):
    assert run(LINE.format("out.zarr") + " --shard 0/2")[0] == 0
    monkeypatch.setattr(gpudepth, "__version__", "9.0.0")
    monkeypatch.setattr(command.depth, "params", [*command.depth.params, click.Option(["--novel"], default=7)])
    plan = command._depth
    monkeypatch.setattr(command, "_depth", lambda *arguments, novel, **options: plan(*arguments, **options))
    assert "novel was 7, not 8" in run(LINE.format("out.zarr") + " --novel 8")[2]
    log = events(run(LINE.format("out.zarr"))[2])
    assert [entry["resumed"] for entry in log if entry.get("stage") == "search"].count(True) == 4


def test_a_label_named_unfinished_is_kept_and_a_lost_label_is_made_again(run):
    Path("in.csv").write_text(Path("in.csv").read_text().replace("name", "unfinished"))
    for damage in (lambda: None, Path("out.zarr/unfinished/c/0").unlink, Path("out.zarr/unfinished/zarr.json").unlink):
        damage()
        status, _, err = run(LINE.format("out.zarr"))
        assert status == 0
        assert "already" not in err
        assert xr.open_zarr("out.zarr")["unfinished"].values[1] == "r1"
    assert "finished already" in run(LINE.format("out.zarr"))[2]


def test_a_changed_chunk_on_a_web_server_is_refused(run, monkeypatch):
    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    array = zarr.create_array("in.zarr", data=POINTS, chunks=(20, 3), compressors=None)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=Path.cwd())) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            line = f"batch depth http://127.0.0.1:{server.server_port}/in.zarr out.zarr --directions 32"
            assert run(line)[0] == 0
            assert depths("out.zarr") == expected()
            assert "already" in run(line)[2]
            array[25, 1] = 7
            assert run(line)[0] == 3
        finally:
            server.shutdown()


@pytest.mark.parametrize("point", [0, 63])
def test_a_job_that_failed_on_its_input_gives_way_to_the_advice(run, point):
    curves = np.random.default_rng(0).normal(size=(9, 64))
    curves[3, point] = np.nan
    zarr.create_array("in.zarr", data=curves, chunks=(9, 4))
    status, _, err = run("batch curves in.zarr out.zarr")
    assert status == 1
    assert "--omit-missing" in err
    assert run("batch curves in.zarr out.zarr --omit-missing")[0] == 0
    assert depths("out.zarr") == gpudepth.functional_depth(curves, nan_policy="omit").tolist()
    assert not Path("out.zarr/unfinished").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.slow
def test_a_killed_scheduler_ends_the_job_with_4():
    np.save("in.npy", np.random.default_rng(0).normal(size=(40_000, 2)))
    serve = (
        "import distributed, time; cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, "
        "processes=False, protocol='tcp', host='127.0.0.1', dashboard_address='127.0.0.1:0', local_directory='.'); "
        "print(cluster.scheduler_address, flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", serve], stdout=subprocess.PIPE, text=True) as cluster:
        try:
            line = f"batch depth in.npy out.zarr --scheduler {cluster.stdout.readline()}"
            with subprocess.Popen([sys.executable, "-m", "gpudepth", *line.split()], stderr=subprocess.PIPE) as client:
                for entry in map(json.loads, client.stderr):
                    if entry.get("stage") == "queries":
                        cluster.kill()
        finally:
            cluster.kill()
    assert client.returncode == 4
    assert entry["event"] == "error"
    assert list(Path("out.zarr").rglob("queries/*.npz"))
