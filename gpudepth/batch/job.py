"""A batch job from its start, or from where it was stopped, to its finished output."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from gpudepth.algorithms.selection import select_backend
from gpudepth.batch.cluster import Cluster, default_workers
from gpudepth.batch.fingerprint import Fingerprint
from gpudepth.batch.log import Log
from gpudepth.batch.output import FinishedElsewhere, Identity, Output
from gpudepth.batch.runner import DEFAULT_MEMORY, Machine, OwnProcess, Pool, Runner, ShardDone
from gpudepth.batch.sources import forget_held
from gpudepth.errors import ChangedJobError, InputError, ServiceError, Terminated, UnreadableError, from_extra
from gpudepth.files import check_writable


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
    arrays: dict[str, Any]
    """They are in the form that `write_group` takes."""
    record: dict[str, Any]


Plan: TypeAlias = Callable[[Runner], Outcome]
"""What a job will do, once its input has been opened."""


@dataclass(frozen=True)
class Job:
    inputs: dict[str, str]
    """Each input's role and path."""
    output: str
    options: dict[str, Any]
    defaults: dict[str, Any]
    plan: Callable[[], Plan]


def run_job(job: Job, placement: Placement, log: Log) -> None:
    started = time.monotonic()
    from_extra("batch", "zarr")
    if "-" in (job.output, *job.inputs.values()):
        raise InputError("a batch job must be able to read and write again, so it takes no standard input or output")
    check_writable(job.output, job.inputs.values(), is_folder=True)
    if placement.scheduler is None:
        select_backend(placement.backend)
    fingerprints = {path: Fingerprint.of(path) for path in job.inputs.values()}
    output = Output(job.output, _identity(job, fingerprints), placement.overwrite)
    if output.is_finished():
        log.say("finished", f"{job.output} is finished already")
        return
    try:
        with _ending_on_sigterm(), ExitStack() as stack:
            plan = job.plan()
            runner = _begin(output, placement, log, stack)
            outcome = _work(plan, runner, output, fingerprints)
            if outcome is None:
                log.say("finished", "this shard is done; once all are, run the command without --shard to merge them")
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


def _begin(output: Output, placement: Placement, log: Log, stack: ExitStack) -> Runner:
    stack.callback(forget_held)
    pool: Pool = OwnProcess()
    if placement.shard is None:
        target = placement.scheduler or placement.workers or default_workers(placement.backend)
        pool = stack.enter_context(Cluster(target, log))
    memory = output.begin(placement.memory, DEFAULT_MEMORY, lambda note: log.say("note", note))
    machine = Machine(placement.backend, placement.memory or memory, placement.threads)
    return Runner(pool, machine, memory, log.tile, output.tiles, placement.shard or (0, 1), output.check_claim)


def _work(plan: Plan, runner: Runner, output: Output, fingerprints: dict[str, Fingerprint]) -> Outcome | None:
    """Returns the plan's outcome, or None if this was a shard, whose tiles are now kept."""
    try:
        outcome = plan(runner)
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
        if (now := Fingerprint.of(path)) != before:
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
