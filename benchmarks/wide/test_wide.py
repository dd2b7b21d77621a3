import os
import re
import time

import pytest
from threadpoolctl import threadpool_limits

import gpudepth
from benchmarks.wide import ROWS
from benchmarks.wide.row import measure

# A peer's warnings are its own affair.
pytestmark = pytest.mark.filterwarnings("ignore")


def cpu_seconds():
    """Of this process, and of those that it has waited for."""
    return time.process_time() + sum(os.times()[2:4])


@pytest.mark.parametrize("row", ROWS, ids=lambda row: re.sub(r"[ ,]+", "-", row.title))
def test_row(row, request, wide_timings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if not request.config.getoption("--cpu-time"):
        wide_timings.extend(measure(row, time.perf_counter))
        return
    with gpudepth.configure(threads=1), threadpool_limits(1):
        wide_timings.extend(measure(row, cpu_seconds))
