"""Reading a CSV file, with every check, beside `pandas.read_csv`."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

from gpudepth.files import ReadOptions, parsers, read_dataset
from gpudepth.files.curves.long import LongColumns, read_long
from gpudepth.files.curves.wide import read_wide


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
    return read_wide(path, ReadOptions(keep_missing=True)).rows.values


def read_points(path):
    return read_dataset(path, ReadOptions()).values


def read_readings(path):
    return read_long(path, ReadOptions(), LongColumns("id", "day", ["level"])).rows.values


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


@pytest.mark.parametrize("has_arrow", [True, False])
def test_time(race, table, has_arrow, monkeypatch):
    title, path, numbers = table
    monkeypatch.setattr(parsers, "has_arrow", lambda: has_arrow)
    values, ours = race.ours(partial(FILES[title][1], path), rounds=3)
    _, theirs = race.other(partial(pd.read_csv, path), rounds=3)
    np.testing.assert_array_equal(values.ravel(), numbers.ravel())
    job = f"{title}, {'pyarrow' if has_arrow else 'no extra'}: over pandas"
    race.note(job, f"{ours:.3f} s; pandas {theirs:.3f} s", ours / theirs, at_most=1.5 if has_arrow else 3)


MEASURING = """
import re, pyarrow.csv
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
