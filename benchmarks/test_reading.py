"""Reading a CSV file, with every check, and writing one, beside pandas."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

from gpudepth.cli.curve_input import CurveReading
from gpudepth.files import ReadOptions, read_dataset
from gpudepth.files.output.writing import write_columns


def wide(empty=0.0, decimals=4):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20_000, 500)).cumsum(axis=1)
    values[rng.random(values.shape) < empty] = np.nan
    frame = pd.DataFrame(values if decimals is None else values.round(decimals), columns=400 + 2 * np.arange(500))
    return frame.assign(name=[f"s{k}" for k in range(len(frame))])[["name", *frame.columns]]


def tall():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(1_000_000, 10)).round(4)).add_prefix("v")


def long():
    days = pd.date_range("2020-01-01", periods=500).strftime("%Y-%m-%d")
    ids = np.repeat([f"sensor{k}" for k in range(4000)], 500)
    values = np.random.default_rng(0).normal(size=len(ids)).round(4)
    return pd.DataFrame({"id": ids, "day": np.tile(days, 4000), "level": values})


def read_curves(path):
    return CurveReading.taken_from({"omit_missing": True}).read([path], ReadOptions()).queries.values


def read_points(path):
    return read_dataset(path, ReadOptions()).values


def read_readings(path):
    return CurveReading.taken_from({"curve": "id", "time": "day"}).read([path], ReadOptions()).queries.values


FILES = {
    "20,000 x 500": (wide, read_curves),
    "20,000 x 500, 17 digits": (partial(wide, decimals=None), read_curves),
    "20,000 x 500, 1% empty": (partial(wide, 0.01), read_curves),
    "1,000,000 x 10": (tall, read_points),
    "long, 2,000,000 rows": (long, read_readings),
}


@pytest.fixture(scope="module", params=FILES)
def table(request, tmp_path_factory):
    """Its title, its path and its numbers."""
    frame, path = FILES[request.param][0](), tmp_path_factory.mktemp("tables") / "table.csv"
    frame.to_csv(path, index=False)
    yield request.param, str(path), frame.select_dtypes("number").to_numpy()
    path.unlink()


@pytest.fixture
def backend():
    return "cpu"


def test_time(race, table):
    title, path, numbers = table
    values, ours = race.ours(partial(FILES[title][1], path), rounds=3)
    _, theirs = race.other(partial(pd.read_csv, path), rounds=3)
    np.testing.assert_array_equal(values.ravel(), numbers.ravel())
    race.note(f"{title}: over pandas", f"{ours:.3f} s; pandas {theirs:.3f} s", ours / theirs, at_most=1.3)


@pytest.mark.parametrize("distinct", [5000, 2**52])
def test_writing(race, tmp_path, distinct):
    depths = np.random.default_rng(0).integers(1, distinct, 2_000_000) / distinct
    columns = {"name": [f"s{k}" for k in range(len(depths))], "depth": depths}
    _, ours = race.ours(partial(write_columns, str(tmp_path / "ours.csv"), list(columns.items())), rounds=2)
    _, theirs = race.other(partial(pd.DataFrame(columns).to_csv, tmp_path / "theirs.csv", index=False), rounds=2)
    assert (tmp_path / "ours.csv").read_bytes() == (tmp_path / "theirs.csv").read_bytes()
    job = f"writing 2,000,000 results, {len(np.unique(depths)):,} distinct: over pandas"
    race.note(job, f"{ours:.2f} s; pandas {theirs:.2f} s", ours / theirs, at_most=1)


MEASURING = """
import re
from benchmarks.test_reading import FILES
peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
FILES[{title!r}][1]({path!r})
print(peak() - before)
"""


def test_memory(race, table):
    title, path, numbers = table
    command = [sys.executable, "-c", MEASURING.format(title=title, path=path)]
    grown = int(subprocess.run(command, capture_output=True, check=True).stdout)
    race.remark(f"{title}: peak memory", f"{grown / 1e6:.0f} MB for {numbers.nbytes / 1e6:.0f} MB of numbers")
