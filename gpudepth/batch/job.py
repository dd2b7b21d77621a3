"""A batch job from its start, or from where it was stopped, to its finished output."""

import re
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays
from gpudepth.batch.cluster import Cluster, default_workers
from gpudepth.batch.fingerprint import Fingerprint
from gpudepth.batch.log import Log
from gpudepth.batch.machine import Machine, OwnProcess, Pool, default_memory
from gpudepth.batch.output import FinishedElsewhere, Identity, Outcome, Output
from gpudepth.batch.runner import Runner, ShardDone
from gpudepth.batch.sources import forget_held
from gpudepth.batch.stages import STAGES, Stage, tiles_by_stage
from gpudepth.errors import ChangedJobError, InputError, ServiceError, Terminated, UnreadableError, from_extra
from gpudepth.files import check_writable
from gpudepth.files.lazy import Values

_NAME_OF_A_FILE = re.compile(r".*\.(nc|nc4|cdf|h5|hdf5|grib|csv|tsv|json|parquet|npy|npz)/*", re.IGNORECASE)


@dataclass(frozen=True)
class Placement:
    """Where a job runs. No result depends on it."""

    machine: Machine
    workers: int | None
    scheduler: str | None
    shard: tuple[int, int] | None
    """This shard's number, and how many there are."""
    overwrite: bool


@dataclass(frozen=True)
class Plan:
    """What a job will do, once its input has been opened."""

    inputs: list[Values]
    stages: Callable[[Runner, bool], list[Stage]]
    """Returns the stages that the work will have, and times them if it is told to."""
    work: Callable[[Runner], Outcome]
    wanted_memory: int = 0
    """What would let a worker hold all of the data, if that is much faster."""


@dataclass(frozen=True)
class Job:
    inputs: dict[str, str]
    """Each input's role and path."""
    output: str
    options: dict[str, Any]
    defaults: dict[str, Any]
    plan: Callable[[], Plan]


def check_job(job: Job, placement: Placement) -> None:
    """Refuses, before anything is read, a job that cannot run."""
    from_extra("batch", "zarr")
    if "-" in (job.output, *job.inputs.values()):
        raise InputError("a batch job must be able to read and write again, so it takes no standard input or output")
    check_writable(job.output, job.inputs.values(), is_folder=True)
    if _NAME_OF_A_FILE.fullmatch(job.output):
        raise InputError(
            f"{job.output}: a batch job writes a Zarr group, which is a folder; name it with .zarr, and for one file "
            "call xarray.open_zarr(...).to_netcdf(...) on it"
        )
    if placement.scheduler is None:
        placement.machine.selected_backend()


def run_job(job: Job, placement: Placement, log: Log) -> None:
    """Does what is left of a job, or of this shard of it."""
    started = time.monotonic()
    check_job(job, placement)
    inputs = {role: Fingerprint.of(path) for role, path in job.inputs.items()}
    digests = {role: own.digest for role, own in inputs.items()}
    linked = {role: own.linked_digest for role, own in inputs.items() if own.linked_digest}
    output = Output(job.output, Identity(digests, linked, job.options, job.defaults), placement.overwrite)
    if output.is_finished():
        log.say("finished", f"{job.output} is finished already")
        return
    try:
        with _ending_on_sigterm(), ExitStack() as stack:
            stack.callback(forget_held)
            plan = job.plan()
            runner = _begin(output, plan, placement, log, stack)
            with _checking(inputs.values(), output, runner):
                outcome = _work(plan, runner)
            if outcome is None:
                runner.mark_shard("ended")
                shard = f"{runner.shard}/{runner.shard_count}"
                message = f"shard {shard} is done; once all are, run the command without --shard to finish the job"
                log.say("shard-finished", message, shard=shard, seconds=round(time.monotonic() - started, 3))
                return
            output.finish(outcome)
    except FinishedElsewhere:
        log.say("finished", f"{job.output} was finished by another copy of this job")
        return
    summary = f"method: {outcome.record['method']}; back ends: {', '.join(outcome.record['backends'])}"
    log.say("finished", f"{job.output} is finished; {summary}", seconds=round(time.monotonic() - started, 3))


def _begin(output: Output, plan: Plan, placement: Placement, log: Log, stack: ExitStack) -> Runner:
    """Claims the output, and returns the runner of its tiles."""
    machine = placement.machine
    pool: Pool = OwnProcess()
    if placement.shard is None:
        target = placement.scheduler or placement.workers or default_workers(machine.backend)
        pool = stack.enter_context(Cluster(target, log))
    memory = output.begin(machine.memory, partial(default_memory, plan.wanted_memory, pool, machine), log)
    shard, shard_count = placement.shard or (0, 1)
    return Runner(pool, machine, memory, log, output.tiles, shard, shard_count, output.check_claim)


def _work(plan: Plan, runner: Runner) -> Outcome | None:
    """Tells the plan's stages, and runs them. Returns None if this is a shard, whose tiles are then kept."""
    runner.mark_shard("begun")

    def planned_tiles() -> Arrays:
        counts = tiles_by_stage(plan.stages(runner, False))
        return {name: np.array(count) for name, count in counts.items()}

    tiles = {name: int(count) for name, count in runner.once(STAGES, planned_tiles).items()}
    runner.log.stages(tiles, runner.shard_count)
    runner.last_stage = next(reversed(tiles), None)
    try:
        outcome = plan.work(runner)
    except ShardDone:
        return None
    outcome.record.update(tiles=sum(tiles.values()), backends=sorted(runner.backends))
    return outcome if runner.shard_count == 1 else None


@contextmanager
def _checking(inputs: Iterable[Fingerprint], output: Output, runner: Runner) -> Iterator[None]:
    """Checks, after the work, that the output is still this job's and the inputs are as they were.

    It does so after a failure too, as either may be its cause. After bad input it gives the output up.
    """
    try:
        yield
    except ChangedJobError:
        raise
    except (InputError, ServiceError) as error:
        output.check_claim()
        if isinstance(error, InputError):
            _check_unchanged(inputs, runner)
            if not isinstance(error, UnreadableError):
                output.abandon()
        raise
    output.check_claim()
    _check_unchanged(inputs, runner)


def _check_unchanged(inputs: Iterable[Fingerprint], runner: Runner) -> None:
    """Refuses an input that has changed during the run.

    The tiles stay, as the input may be put back. Only those that this run made from changed values are removed.
    """
    for before in inputs:
        if (now := Fingerprint.of(before.path, before)) != before:
            if not before.has_same_values(now):
                runner.discard_new_tiles()
            raise ChangedJobError(
                f"the input changed while it was being read: {before.changed_files(now)[0]}; "
                "undo that to go on, or give --overwrite to start again"
            )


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
