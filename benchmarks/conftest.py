"""Times us beside the peers in one run, and prints the ratios at its end."""

import os
import platform
import time
from dataclasses import dataclass

import pytest

from benchmarks.wide.row import table
from gpudepth.algorithms.selection import select_backend
from gpudepth.errors import BackendError
from gpudepth.settings import thread_count

LINES = []
WIDE_TIMINGS = []


def pytest_addoption(parser):
    parser.addoption("--cpu-time", action="store_true", help="time the wide benchmark by one thread's CPU time")


@pytest.fixture
def wide_timings():
    return WIDE_TIMINGS


def _backends():
    try:
        select_backend("cuda")
    except BackendError:
        return ["cpu"]
    return ["cpu", "cuda"]


@pytest.fixture(params=_backends())
def backend(request):
    return request.param


@dataclass
class Race:
    benchmark: object
    backend: str

    def ours(self, job, rounds=7):
        """The result of a job, and its least time."""
        result = self.benchmark.pedantic(job, rounds=rounds, warmup_rounds=1)
        return result, self.benchmark.stats.stats.min

    @staticmethod
    def other(job, rounds=2):
        times = []
        for _ in range(rounds):
            start = time.perf_counter()
            result = job()
            times.append(time.perf_counter() - start)
        return result, min(times)

    def faster(self, job, ours, peer, theirs, at_least):
        self.note(job, f"{ours:.3f} s; {peer} {theirs:.3f} s", theirs / ours, at_least=at_least)

    def remark(self, job, detail):
        LINES.append(f"{job:54}{self.backend:5}{detail}")

    def note(self, job, detail, ratio, at_least=None, at_most=None):
        goal = f"at least {at_least}" if at_least else f"at most {at_most}" if at_most else ""
        is_missed = (at_least and ratio < at_least) or (at_most and ratio > at_most)
        LINES.append(f"{job:54}{self.backend:5}{ratio:8.2f}x  {goal:13}{'MISSED' if is_missed else '':7}{detail}")


@pytest.fixture
def race(benchmark, backend):
    yield Race(benchmark, backend)
    if benchmark.stats is None:  # a job in other processes keeps its own time
        benchmark.pedantic(time.perf_counter, rounds=1)


def pytest_terminal_summary(terminalreporter):
    machine = f"{platform.machine()}, {select_backend('cpu').description}, {thread_count()} of {os.cpu_count()} cores"
    terminalreporter.section(f"ratios ({machine})")
    for line in [*LINES, *(table(WIDE_TIMINGS) if WIDE_TIMINGS else [])]:
        terminalreporter.line(line)
