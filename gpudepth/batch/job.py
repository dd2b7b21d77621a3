"""A batch job from its start, or from where it was stopped, to its finished output."""

import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from gpudepth.batch.cluster import Cluster, default_workers
from gpudepth.batch.fingerprint import Fingerprint
from gpudepth.batch.log import Log
from gpudepth.batch.machine import Machine, OwnProcess, Pool, default_memory
from gpudepth.batch.output import FinishedElsewhere, Identity, Output
from gpudepth.batch.runner import Runner, ShardDone
from gpudepth.batch.sources import forget_held
from gpudepth.batch.stages import STAGES, Stage, tiles_by_stage
from gpudepth.errors import ChangedJobError, InputError, ServiceError, Terminated, UnreadableError, from_extra
from gpudepth.files import check_writable
from gpudepth.files.lazy import Values
from gpudepth.files.storage import Storage

_NAME_OF_A_FILE = re.compile(r".*\.(nc|nc4|cdf|h5|hdf5|grib|csv|tsv|json|parquet|npy|npz)/*", re.IGNORECASE)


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
    storage: Storage

    @property
    def machine(self) -> Machine:
        return Machine(self.backend, self.memory, self.threads, self.storage)


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, Any]
    """They are in the form that `write_group` takes."""
    record: dict[str, Any]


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
    started = time.monotonic()
    check_job(job, placement)
    fingerprints = {path: Fingerprint.of(path) for path in job.inputs.values()}
    output = Output(job.output, _identity(job, fingerprints), placement.overwrite)
    if output.is_finished():
        log.say("finished", f"{job.output} is finished already")
        return
    try:
        with _ending_on_sigterm(), ExitStack() as stack:
            stack.callback(forget_held)
            plan = job.plan()
            runner = _begin(output, plan, placement, log, stack)
            outcome = _checked_outcome(partial(_work, plan, runner, log), runner, output, fingerprints)
            if outcome is None:
                runner.mark_shard("ended")
                shard = "/".join(map(str, runner.shard))
                message = f"shard {shard} is done; once all are, run the command without --shard to finish the job"
                log.say("shard-finished", message, shard=shard, seconds=round(time.monotonic() - started, 3))
                return
            output.finish(outcome.arrays, {**outcome.record, "backends": sorted(runner.backends)})
    except FinishedElsewhere:
        log.say("finished", f"{job.output} was finished by another copy of this job")
        return
    summary = f"method: {outcome.record['method']}; back ends: {', '.join(sorted(runner.backends))}"
    log.say("finished", f"{job.output} is finished; {summary}", seconds=round(time.monotonic() - started, 3))


def _identity(job: Job, fingerprints: dict[str, Fingerprint]) -> Identity:
    by_role = {role: fingerprints[path] for role, path in job.inputs.items()}
    digests = {role: fingerprint.digest for role, fingerprint in by_role.items()}
    linked = {role: fingerprint.linked_digest for role, fingerprint in by_role.items() if fingerprint.linked_digest}
    return Identity(digests, linked, job.options, job.defaults)


def _begin(output: Output, plan: Plan, placement: Placement, log: Log, stack: ExitStack) -> Runner:
    """Claims the output, and returns the runner of its tiles."""
    pool: Pool = OwnProcess()
    if placement.shard is None:
        target = placement.scheduler or placement.workers or default_workers(placement.backend)
        pool = stack.enter_context(Cluster(target, log))
    machine, shard = placement.machine, placement.shard or (0, 1)
    default = partial(default_memory, plan.wanted_memory, pool, machine)
    memory = output.begin(placement.memory, default, partial(log.say, "note"))
    return Runner(pool, machine, memory, log.tile, output.tiles, shard, output.check_claim, partial(log.say, "waiting"))


def _work(plan: Plan, runner: Runner, log: Log) -> Outcome:
    """Tells the plan's stages, and runs them."""
    runner.mark_shard("begun")
    kept = runner.once(STAGES, lambda: tiles_by_stage(plan.stages(runner, False)))
    tiles = dict(zip(kept["names"].tolist(), kept["tiles"].tolist(), strict=True))
    log.stages(tiles, runner.shard[1])
    runner.last_stage = next(reversed(tiles), None)
    outcome = plan.work(runner)
    if runner.has_other_shards:
        raise ShardDone
    return Outcome(outcome.arrays, {**outcome.record, "tiles": sum(tiles.values())})


def _checked_outcome(
    work: Callable[[], Outcome], runner: Runner, output: Output, fingerprints: dict[str, Fingerprint]
) -> Outcome | None:
    """Returns the work's outcome, or None if this was a shard, whose tiles are now kept."""
    try:
        outcome = work()
    except ShardDone:
        outcome = None
    except ChangedJobError:
        raise
    except (InputError, ServiceError) as error:
        output.check_claim()  # another job may have removed the files that this one was using
        if isinstance(error, InputError):
            _check_unchanged(fingerprints, runner)
            if output.tiles.path in str(error):
                raise ServiceError(f"{error}; run the command again") from error
            if not isinstance(error, UnreadableError):
                output.abandon()
        raise
    output.check_claim()
    _check_unchanged(fingerprints, runner)
    return outcome


def _check_unchanged(fingerprints: dict[str, Fingerprint], runner: Runner) -> None:
    """Refuses an input that has changed during the run.

    The tiles stay, as the input may be put back. Only those that this run made from changed values are removed.
    """
    for path, before in fingerprints.items():
        if (now := Fingerprint.of(path, before)) != before:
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
