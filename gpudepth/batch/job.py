"""A batch job from its start, or from where it was stopped, to its finished output."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from gpudepth.arrays import Floats
from gpudepth.backends import select_backend
from gpudepth.batch.cluster import Cluster, default_workers
from gpudepth.batch.fingerprint import fingerprint
from gpudepth.batch.log import Log
from gpudepth.batch.output import Output
from gpudepth.batch.runner import DEFAULT_MEMORY, Machine, OwnProcess, Pool, Runner, ShardDone
from gpudepth.batch.sources import forget_held
from gpudepth.errors import ChangedJobError, InputError, Terminated, from_extra
from gpudepth.io import Dataset, check_writable
from gpudepth.io.writing import named_once, result_columns


@dataclass(frozen=True)
class Placement:
    """Where a job runs. No result depends on it."""

    workers: int | None
    scheduler: str | None
    shard: tuple[int, int] | None
    memory: int | None
    threads: int | None
    backend: str
    overwrite: bool


@dataclass(frozen=True)
class Outcome:
    rows: Dataset
    depths: Floats
    directions: Floats | None
    record: dict[str, Any]


def run_job(
    inputs: dict[str, str], name: str, options: dict[str, Any], work: Callable[[Runner], Outcome], placement: Placement,
    log: Log,
) -> None:  # fmt: skip
    started = time.monotonic()
    from_extra("batch", "zarr")
    if "-" in (name, *inputs.values()):
        raise InputError("a batch job must be able to read and write again, so it takes no standard input or output")
    check_writable(name, inputs.values(), is_folder=True)
    if placement.scheduler is None:
        select_backend(placement.backend)
    output = Output(name, _fingerprints(inputs), options)
    if output.is_finished(placement.overwrite):
        log.say("finished", f"{name} is finished already")
        return
    with ExitStack() as stack:
        stack.enter_context(_ending_on_sigterm())
        stack.callback(forget_held)
        pool: Pool = OwnProcess()
        if placement.shard is None:
            pool = stack.enter_context(
                Cluster(placement.scheduler or placement.workers or default_workers(placement.backend), log)
            )
        folder, memory = output.begin(placement.memory, DEFAULT_MEMORY)
        machine = Machine(placement.backend, placement.memory or memory, placement.threads)
        runner, outcome = Runner(pool, machine, memory, log.tile, folder, placement.shard or (0, 1)), None
        try:
            outcome = work(runner)
        except ShardDone:
            pass
        except InputError:
            output.abandon(folder)
            raise
        if _fingerprints(inputs) != output.inputs:
            folder.remove()
            raise ChangedJobError("the input changed while it was being read; give --overwrite to start again")
        if outcome is None:
            log.say("finished", "this shard is done; once all are, run the command without --shard to merge them")
            return
        columns = result_columns(outcome.rows, {"depth": outcome.depths})
        columns = [(label + "_label" * (label == "directions"), values) for label, values in columns]
        columns += [] if outcome.directions is None else [("directions", outcome.directions)]
        output.finish(named_once(columns), {**outcome.record, "backends": sorted(runner.backends)})
        summary = (
            f"{name} is finished; method: {outcome.record['method']}; back ends: {', '.join(sorted(runner.backends))}"
        )
        log.say("finished", summary, seconds=round(time.monotonic() - started, 3))


def _fingerprints(inputs: dict[str, str]) -> dict[str, str]:
    return {name: fingerprint(path) for name, path in inputs.items()}


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    def end(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
