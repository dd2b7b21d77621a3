"""Batch jobs, run as a user runs them. A time is that from the cluster's start to the finished output."""

import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from threading import Event, Thread

import numpy as np
import psutil
import pytest
import zarr

from benchmarks.samples import sample
from gpudepth import functional_depth, halfspace_depth

MEMBERS, COLUMNS = 100, 1000


def ensemble(path, rows):
    """400 kB a row of the grid. Every chunk has the same noise, shifted, which is quicker to make."""
    fields = zarr.create_array(path, shape=(MEMBERS, rows, COLUMNS), chunks=(MEMBERS, 50, COLUMNS), dtype="f4")
    noise = np.random.default_rng(0).standard_normal((MEMBERS, 50, COLUMNS), np.float32)
    for k, start in enumerate(range(0, rows, 50)):
        fields[:, start : start + 50] = (
            np.roll(noise, k * k, axis=0) + np.arange(MEMBERS, dtype="f4")[:, None, None] / 50
        )
    return f"curves {path} --domain-ndim 2 --outliers none"


def run(line, output, backend):
    """The depths, the seconds, and the most memory that any one process held."""
    shutil.rmtree(output, ignore_errors=True)
    command = [sys.executable, "-m", "gpudepth", "batch", *line.split(), output, "--backend", backend]
    peak, ended = [0], Event()

    def watch(process):
        while not ended.wait(0.5):
            with suppress(psutil.Error, OSError):
                for own in [process, *process.children(recursive=True)]:
                    status = Path(f"/proc/{own.pid}/status").read_text().splitlines()
                    peak.extend(1024 * int(row.split()[1]) for row in status if row.startswith("VmHWM"))

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        Thread(target=watch, args=[psutil.Process(process.pid)]).start()
        log = process.stderr.read()
        ended.set()
    assert process.returncode == 0, log
    times = {entry["event"]: datetime.fromisoformat(entry["time"]) for entry in map(json.loads, log.splitlines())}
    return zarr.open_group(output)["depth"][:], (times["finished"] - times["cluster"]).total_seconds(), max(peak)


def least(line, output, backend):
    return min((run(line, output, backend) for _ in range(2)), key=lambda result: result[1])


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


def test_an_ensemble_of_8_gb(race, backend, folder):
    small, large = (ensemble(folder / f"{rows}.zarr", rows) + " --workers 2" for rows in (2000, 20_000))
    _, short, low = least(small, folder / "out.zarr", backend)
    found, long, high = run(large, folder / "out.zarr", backend)
    assert 40 < found.argmax() < 60
    race.note("Batch: a worker's memory for 8 GB, over 1 GB", f"{high / 1e6:.0f} MB", high / 1e9, at_most=1)
    race.note("Batch: time for 8 GB over 0.8 GB", f"{long:.1f} s; {short:.1f} s", long / short)
    race.note("Batch: memory for 8 GB over 0.8 GB", f"{high / 1e6:.0f} MB; {low / 1e6:.0f} MB", high / low)
    with_summaries, longer, higher = run(f"{large} --summaries", folder / "out.zarr", backend)
    assert with_summaries.tolist() == found.tolist()
    race.note(
        "Batch: --summaries over depths alone", f"{longer:.1f} s; {higher / 1e6:.0f} MB", longer / long, at_most=3
    )


@pytest.mark.parametrize("kind", ["curves", "points"])
def test_two_workers_beside_one_and_beside_memory(race, backend, folder, kind):
    path = folder / "in.zarr"
    if kind == "curves":
        line, depth = ensemble(path, 3000), lambda values: functional_depth(values, domain_ndim=2, backend=backend)
    else:
        zarr.create_array(path, data=sample("normal", 1_000_000, 10), chunks=(100_000, 10))
        line, depth = f"depth {path} --method random", partial(halfspace_depth, method="random", backend=backend)
    found, two, _ = least(f"{line} --workers 2 --threads 1", folder / "out.zarr", backend)
    _, one, _ = least(f"{line} --workers 1 --threads 1", folder / "out.zarr", backend)
    values, loading = race.other(lambda: zarr.open_array(path)[:], rounds=1)
    expected, in_memory = race.other(lambda: depth(values))
    assert found.tolist() == expected.tolist()
    race.faster(f"Batch {kind}: two workers", two, "one worker of one thread", one, 1.6)
    detail = f"{two:.1f} s; {loading:.1f} s to load and {in_memory:.1f} s to rank"
    race.note(
        f"Batch {kind}: over the time in memory",
        detail,
        two / (loading + in_memory),
        at_most=1.5 if kind == "curves" else 1.3,
    )


def test_the_merge_is_a_small_share_of_a_job_in_shards(race, backend, folder):
    line = ensemble(folder / "in.zarr", 8000).replace("--outliers none", "--summaries")
    command = [sys.executable, "-m", "gpudepth", "batch", *line.split(), folder / "out.zarr", "--backend", backend]

    def seconds_of(*runs):
        """The time of those runs side by side, and the tiles that each has made."""
        started = time.monotonic()
        with ThreadPoolExecutor() as threads:
            ends = list(threads.map(lambda more: subprocess.run(command + more, capture_output=True, check=True), runs))
        return time.monotonic() - started, [end.stderr.count(b'"resumed": false') for end in ends]

    shards, made = seconds_of(*(["--shard", f"{k}/2", "--threads", "1"] for k in range(2)))
    merge, [left] = seconds_of([])
    assert left == 0
    detail = f"{merge:.1f} s after {shards:.1f} s; the shards made {made[0]} and {made[1]} tiles"
    race.note("Batch: the merge's share of a job with summaries", detail, merge / (shards + merge), at_most=0.33)


def test_more_rows_than_a_worker_holds(race, backend, folder):
    results = []
    for n in (300_000, 3_000_000):
        data = sample("normal", n, 10)
        zarr.create_array(folder / f"{n}.zarr", data=data, chunks=(20_000, 10))
        results.append(
            run(f"depth {folder}/{n}.zarr --workers 2 --directions 200 --memory 100MB", folder / "out.zarr", backend)
        )
    expected, in_memory = race.other(lambda: halfspace_depth(data, directions=200, backend=backend), rounds=1)
    (_, short, low), (found, long, high) = results
    assert found.tolist() == expected.tolist()
    race.note("Streamed rows: time for 3,000,000 over 300,000", f"{long:.1f} s; {short:.1f} s", long / short)
    race.note("Streamed rows: memory, likewise", f"{high / 1e6:.0f} MB; {low / 1e6:.0f} MB", high / low)
    race.note("Streamed rows: over the time in memory", f"{long:.1f} s; {in_memory:.1f} s", long / in_memory)
