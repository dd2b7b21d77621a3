"""Runs the steps of a stage, each in a process of its own, and keeps the stage's JSON file up to date."""

import json
import os
import signal
import subprocess
import sys
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

ROOT = Path(__file__).parents[2]
_POLL_SECONDS = 0.1
_SECONDS_TO_DIE = 2
_LOGGED_CHARACTERS = 40_000  # from each end of a step's output
_QUOTED_CHARACTERS = 2000


@dataclass
class Run:
    """What the stages share."""

    out: Path
    scratch: Path
    jobs: list[str]
    sanitizer: str | None
    is_simulated: bool
    machine: dict | None = None
    """The description of the GPU and its host, once the GPU has run a kernel."""


@dataclass(frozen=True)
class Step:
    name: str
    function: str
    """A module of this package and a function in it, such as "machine.describe"."""
    arguments: tuple[str, ...] = ()
    share: float = 1.0
    """The most that it may take of the time that the stage has left when it starts."""
    wrapper: tuple[str, ...] = ()
    """A program to run it under, with that program's options."""


class Report:
    """The checks of one stage. Each has a status: passed, failed, skipped or unfinished."""

    def __init__(self, stage, run):
        self.stage, self.checks, self.seconds = stage, {}, 0.0
        self._run, self._has_ended = run, False
        self.begin(0)

    def begin(self, seconds):
        self._started, self._start = datetime.now(UTC).isoformat(timespec="seconds"), time.monotonic()
        self._deadline = self._start + seconds
        self._write()

    def end(self):
        self._has_ended = True
        self._write()

    def add(self, name, **facts):
        self.checks.setdefault(name, {}).update(facts)
        self._write()

    @property
    def status(self):
        statuses = {check["status"] for check in self.checks.values()}
        if "failed" in statuses:
            return "failed"
        return "passed" if self._has_ended and "unfinished" not in statuses else "unfinished"

    def run(self, steps, at_once=1):
        """Runs the steps in their order, that many at a time, until the stage's time is up."""
        waiting, running = deque(steps), []
        try:
            while waiting or running:
                while waiting and len(running) < at_once:
                    step, left = waiting.popleft(), self._deadline - time.monotonic()
                    if left > 0:
                        running.append(_Process(step, self._run, step.share * left))
                    else:
                        self.add(step.name, status="unfinished", reason="no time was left to start it")
                time.sleep(_POLL_SECONDS)
                for process in list(running):
                    if self._follow(process):
                        running.remove(process)
        finally:
            for process in running:
                process.kill()

    def _follow(self, process):
        """Takes in what a step has found since the last look. Returns whether the step is over."""
        outcome = process.outcome()
        if news := process.news():
            for facts in news:
                self.checks.setdefault(facts.pop("name"), {}).update(facts)
            self._write()
        if outcome is None:
            return False
        name, output = process.step.name, process.output()
        with (self._run.out / "log.txt").open("a", encoding="utf-8") as log:
            log.write(f"\n==== {self.stage}: {name}\n{output}")
        if outcome:
            self.add(f"{name}: process", **outcome, output=output[-_QUOTED_CHARACTERS:])
        print(f"{self.stage}: {name} took {process.seconds():.0f} s", flush=True)
        return True

    def _write(self):
        self.seconds = time.monotonic() - self._start
        document = {
            "stage": self.stage,
            "status": self.status,
            "simulated": self._run.is_simulated,
            "started": self._started,
            "seconds": self.seconds,
            "machine": self._run.machine,
            "checks": self.checks,
        }
        draft = self._run.out / f"{self.stage}.part"
        draft.write_text(json.dumps(document, indent=1), encoding="utf-8")
        draft.replace(draft.with_suffix(".json"))


class _Process:
    def __init__(self, step, run, limit):
        self.step, self._start, self._limit = step, time.monotonic(), limit
        stem = run.scratch / str(time.monotonic_ns())
        self._log, self._checks, self._bytes_read = stem.with_suffix(".log"), stem.with_suffix(".jsonl"), 0
        self._checks.touch()
        variables = {name: value for name, value in os.environ.items() if not name.startswith("GPUDEPTH_")}
        variables |= {
            "HARDWARE_CHECKS": str(self._checks),
            "HARDWARE_DEADLINE": str(self._start + limit),
            "PYTHONUNBUFFERED": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # or JAX takes three quarters of the GPU
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",  # the machine may have any number of them
        }
        simulator = ["tests.ptx"] if run.is_simulated else []
        python = [sys.executable, "-m", *simulator, "tests.hardware.checks", step.function, *step.arguments]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [*step.wrapper, *python],
                cwd=ROOT,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                process_group=0,
            )

    def seconds(self):
        return time.monotonic() - self._start

    def outcome(self):
        """Returns None while the step runs, {} if it ended well, and otherwise a status and a reason."""
        if (status := self._process.poll()) is not None:
            return {"status": "failed", "reason": f"it ended with status {status}"} if status else {}
        if self.seconds() < self._limit:
            return None
        self.kill()
        return {"status": "unfinished", "reason": f"it was stopped at its limit of {self._limit:.0f} s"}

    def kill(self):
        """Ends the process and its children. One that is stuck in the driver is not waited for."""
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait(_SECONDS_TO_DIE)

    def news(self):
        """Returns the whole lines that it has added to its checks since the last call."""
        lines, newline, _ = self._checks.read_bytes()[self._bytes_read :].rpartition(b"\n")
        self._bytes_read += len(lines + newline)
        return [json.loads(line) for line in lines.splitlines()]

    def output(self):
        text = self._log.read_text(encoding="utf-8", errors="replace")
        if len(text) <= 2 * _LOGGED_CHARACTERS:
            return text
        return f"{text[:_LOGGED_CHARACTERS]}\n[...]\n{text[-_LOGGED_CHARACTERS:]}"
