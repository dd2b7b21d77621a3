"""Tiles on a Dask cluster."""

import logging
import sys
import tempfile
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

from gpudepth import settings
from gpudepth.arrays import Arrays
from gpudepth.backends.cuda import gpu_count, settle_on_gpu
from gpudepth.batch.dask_arrays import pickled, unpickled
from gpudepth.batch.log import Log
from gpudepth.batch.machine import Machine, ReadFirst, Tile
from gpudepth.batch.sources import forget_held, new_token
from gpudepth.errors import BackendError, ServiceError, from_extra
from gpudepth.files.lazy import Values

_BRIEF_SECONDS = 0.5  # for such tiles a worker has a second one waiting; longer ones start from the latest results
_SECONDS_TO_CONNECT = 20
_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_BETWEEN_WORDS = 30
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
_SETTINGS = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.limit": "1h"}


def usable_gpus(backend: str) -> int:
    """Returns how many GPUs that back end can use in this process."""
    with suppress(BackendError):
        return gpu_count() if backend in ("auto", "cuda") else 0
    return 0


def default_workers(backend: str) -> int:
    """Returns one worker a GPU; or one for four cores and two at least, so that one reads while another computes."""
    cores = settings.thread_count()
    return usable_gpus(backend) or min(cores, max(2, cores // 4))


class Cluster(ExitStack):
    """Runs tiles on workers. The target is a scheduler's address, a client, or a number of workers to start here."""

    is_elsewhere = True

    def __init__(self, target: Any, log: Log) -> None:
        super().__init__()
        self._target = target
        self._log = log
        self._distributed = from_extra("batch", "distributed")
        self._next_word = 0.0

    @cached_property
    def client(self) -> Any:
        """The client, which connects or starts the workers when it is first needed."""
        client = self._target
        if not isinstance(client, self._distributed.Client):
            self.enter_context(self._log.capturing(*_LOGGERS))
            client = self._connect(self._start_workers(client) if isinstance(client, int) else client)
        if not isinstance(self._target, int):
            self.callback(_free_workers, client)
        workers = len(client.scheduler_info(n_workers=-1)["workers"])
        self._log.say("cluster", f"{workers} workers at {client.scheduler.address}", scheduler=client.scheduler.address)
        return client

    def _start_workers(self, count: int) -> Any:
        """Returns a cluster of that many processes on this machine, which ends with the job."""
        self.enter_context(from_extra("batch", "dask").config.set(_SETTINGS))
        cluster = self._distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            preload=[__name__, "zarr"],
            silence_logs=logging.CRITICAL,
            local_directory=self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
        )
        return self.enter_context(cluster)

    def _connect(self, cluster: Any) -> Any:
        """Returns a client of a cluster, or of the scheduler at an address."""
        try:
            client = self._distributed.Client(cluster, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            return self.enter_context(client)
        except (OSError, ValueError) as error:
            raise ServiceError(f"no Dask scheduler answers at {self._target}: {error}") from error

    def run(self, tiles: Iterable[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        """Yields what `Pool.run` does. Dask's failures have no common base, so their module tells them."""
        waiting = iter(tiles)
        try:
            if first := next(waiting, None):  # no workers are started for nothing
                yield from self._run(chain([first], waiting), machine)
        except Exception as error:
            is_dasks = type(error).__module__.partition(".")[0] in ("distributed", "tornado", "concurrent")
            is_lost = "client" in vars(self) and self.client.status != "running"
            if is_dasks or is_lost or isinstance(error, OSError):
                raise ServiceError(f"the cluster failed: {error}") from error
            raise

    def _run(self, waiting: Iterator[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        """Yields each tile's number and arrays as it ends, and keeps one or two tiles submitted for each worker."""
        running: dict[Any, _Submitted] = {}
        has_second = False
        if isinstance(self._target, int) and machine.threads is None:
            machine = replace(machine, threads=max(1, settings.thread_count() // self._target))
        try:
            while True:
                workers = self._workers()
                room = (2 if has_second else 1) * max(1, len(workers)) - len(running)
                for number, tile in islice(waiting, max(0, room)):
                    workers = workers or self._awaited_workers()
                    loads = Counter(submitted.worker for submitted in running.values())
                    worker = min(workers, key=loads.__getitem__)
                    reads_first = isinstance(tile, ReadFirst)
                    future = self._submit(tile, machine, _ranks(workers), worker)
                    running[future] = _Submitted(number, worker, reads_first, time.monotonic())
                    has_second = has_second or reads_first
                if not running:
                    return
                if not workers:
                    self._tell_waiting()
                for future in self._some_ended(running):
                    ended = running.pop(future)
                    is_brief = time.monotonic() - ended.started < (2 if has_second else 1) * _BRIEF_SECONDS
                    has_second = is_brief or ended.reads_first
                    yield ended.number, future.result()
        finally:
            for future in running:
                future.release()

    def _workers(self) -> dict[str, Any]:
        """Returns the workers by their addresses."""
        return dict(self.client.scheduler_info(n_workers=-1)["workers"])

    def _awaited_workers(self) -> dict[str, Any]:
        """Returns the workers, once there is one."""
        while not (workers := self._workers()):
            if self.client.status != "running":
                raise ServiceError("its scheduler is gone")
            self._tell_waiting()
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        return workers

    def _tell_waiting(self) -> None:
        if time.monotonic() >= self._next_word:
            self._log.say("waiting", f"waiting for a worker to join {self.client.scheduler.address}")
            self._next_word = time.monotonic() + _SECONDS_BETWEEN_WORDS

    def _submit(self, tile: Tile, machine: Machine, ranks: dict[str, int], worker: str) -> Any:
        """Returns a tile's future. It goes to that worker, unless Dask can run it where its values are."""
        content, arrays = pickled(tile)
        task = _Task(content, machine, ranks)
        inputs = [array.sent_by(self.client) for array in arrays]
        place = {} if inputs else {"workers": [worker], "allow_other_workers": True}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a tile may bring its queries' bounds along
            return self.client.submit(task, *inputs, key=f"gpudepth-{new_token()}", retries=1, **place)

    def _some_ended(self, futures: Iterable[Any]) -> list[Any]:
        """Returns the futures that have ended, after waiting a little for one."""
        with suppress(TimeoutError), self.client.as_current():
            self._distributed.wait(list(futures), _SECONDS_BETWEEN_LOOKS, "FIRST_COMPLETED")
        return [future for future in futures if future.done()]


@dataclass(frozen=True)
class _Submitted:
    number: int
    worker: str
    reads_first: bool
    started: float


def _ranks(workers: dict[str, Any]) -> dict[str, int]:
    """Returns each worker's number among those of its host, by its name, which outlasts a restart."""
    seen = Counter[str]()
    ranks = {}
    for worker in sorted(workers.values(), key=lambda worker: str(worker["name"])):
        ranks[str(worker["name"])] = seen[worker["host"]]
        seen[worker["host"]] += 1
    return ranks


class _Task:
    """A tile as a worker runs it, on the GPU that is that worker's. The tile's Dask arrays come as its arguments."""

    def __init__(self, content: bytes, machine: Machine, ranks: dict[str, int]) -> None:
        self._content = content
        self._machine = machine
        self._ranks = ranks

    def __call__(self, *inputs: Values) -> Arrays:
        distributed = from_extra("batch", "distributed")
        worker = distributed.get_worker()
        tile = unpickled(self._content, inputs)
        if (gpu := self._gpu_of(str(worker.name))) is not None:
            settle_on_gpu(gpu)
        if isinstance(tile, ReadFirst):
            tile = self._machine.ready(tile)
            distributed.secede()  # so that the worker begins to read its next tile
        return self._machine.run(tile, gpu, worker.state.nthreads)

    def _gpu_of(self, worker: str) -> int | None:
        """Returns the number of the GPU that a worker of that name is to use, if it is to use one."""
        kind, _, named = self._machine.backend.partition(":")
        if not (gpus := usable_gpus(kind)):
            return None
        if named.isdecimal():
            return int(named)
        if "dask_cuda" in sys.modules:  # which puts each worker's own GPU first
            return 0
        return self._ranks.get(worker, zlib.crc32(worker.encode())) % gpus


async def _forget_held() -> None:
    """Frees what a worker holds. It is a coroutine, as Dask runs nothing else without waiting for it."""
    forget_held()


def _free_workers(client: Any) -> None:
    """Tells the workers of a cluster that outlives the job to free what they hold for it."""
    with suppress(Exception):  # the scheduler may be gone, and its workers with it
        if client.status == "running":
            client.run(_forget_held, wait=False, on_error="ignore")
