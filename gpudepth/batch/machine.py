"""How one process runs tiles. A tile is a function of the back end that gives some arrays."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays
from gpudepth.backends.cuda import gpu_count
from gpudepth.backends.operation import Backend
from gpudepth.errors import BackendError, ServiceError, from_extra
from gpudepth.files.storage import Storage

USUAL_MEMORY = 2 * 10**9

Tile = Callable[[Backend], Arrays]

_CUDA_ERRORS = ("CUDARuntimeError", "CUDADriverError")
_NO_DRIVER = 35  # CUDA's status on a machine whose driver is missing or too old
_one_at_a_time = threading.RLock()


class GpuFault(BackendError, ServiceError):
    """A GPU failed, or could not be used. Another process, or another GPU, may well succeed."""


@dataclass(frozen=True)
class ReadFirst:
    """A tile whose reading needs no back end, and so can go on while the tile before it is computed."""

    read: Callable[[], Any]
    work: Callable[[Any, Backend], Arrays]

    def __call__(self, backend: Backend) -> Arrays:
        return self.work(self.read(), backend)


@dataclass(frozen=True)
class Machine:
    backend: str = "auto"
    memory: int | None = None
    """The limit that the user has set. Without one, a GPU's scratch is sized by the GPU."""
    threads: int | None = None
    storage: Storage = field(default_factory=Storage)

    def selected_backend(self, gpu: int | None = None) -> Backend:
        """Returns the back end. A GPU that is busy, lost or broken is a `GpuFault`, unlike a lack of its software."""
        try:
            return select_backend(self.backend, gpu)
        except Exception as error:
            if (cause := _cuda_error_behind(error)) and cause.status != _NO_DRIVER:
                raise GpuFault(str(error)) from error
            raise

    def ready(self, tile: Tile) -> Tile:
        """Returns the tile with its values read, if it is one that reads first."""
        with self.storage.in_use():
            return partial(tile.work, tile.read()) if isinstance(tile, ReadFirst) else tile

    def run(self, tile: Tile, gpu: int | None = None, threads: int | None = None) -> Arrays:
        """Returns a tile's arrays. It has the process's memory and threads to itself."""
        backend = self.selected_backend(gpu)
        on_host = max(2**16, min((self.memory or USUAL_MEMORY) // 4, settings.HOST_MEMORY))
        scratch = self.memory if _is_gpu(backend) else on_host
        with _one_at_a_time, settings.configure(threads=self.threads or threads, memory=scratch), self.storage.in_use():
            try:
                return {**tile(backend), "backend": np.array(backend.name)}
            except Exception as error:
                if _is_gpu(backend) and (isinstance(error, BackendError) or _cuda_error_behind(error)):
                    raise GpuFault(str(error)) from error
                raise


def _cuda_error_behind(error: BaseException | None) -> Any:
    """Returns the error of CUDA that this one is or was caused by, or None."""
    while error is not None and type(error).__name__ not in _CUDA_ERRORS:
        error = error.__cause__
    return error


def _is_gpu(backend: Backend) -> bool:
    return backend.name.startswith("cuda")


class Pool(Protocol):
    is_elsewhere: bool
    """Whether tiles run in other processes."""

    def run(self, tiles: Iterable[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        """Yields each tile's number and arrays, in any order. It draws a tile only when it is about to need it."""


class OwnProcess:
    """The pool that runs each tile in this process, while a thread reads the next."""

    is_elsewhere = False

    def run(self, tiles: Iterable[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        waiting: list[tuple[int, Future[Tile]]] = []

        def run_first() -> tuple[int, Arrays]:
            number, reading = waiting.pop(0)
            return number, machine.run(reading.result())

        with ThreadPoolExecutor(1) as reader:
            for number, tile in tiles:
                waiting.append((number, reader.submit(machine.ready, tile)))
                while len(waiting) > (1 if isinstance(tile, ReadFirst) else 0):
                    yield run_first()
            if waiting:
                yield run_first()


def default_memory(wanted: int, pool: Pool, machine: Machine) -> int:
    """Returns the memory that tiles are cut for if the user has set none: more than usual if a GPU has the room.

    It is then what the job wants and not what the GPU has, so that shards on different cards agree.
    """
    if wanted <= USUAL_MEMORY:
        return USUAL_MEMORY
    [(_, found)] = pool.run([(0, _room)], machine)
    return wanted if wanted <= found["room"] else USUAL_MEMORY


def _room(backend: Backend) -> Arrays:
    """Returns the bytes that both a worker's GPU and its share of the host have, or 0 if it has no GPU."""
    if backend.device is None or not _is_gpu(backend):
        return {"room": np.array(0)}
    with backend.active():
        # Dask's limit heeds that of a container or of a Slurm job.
        on_host = from_extra("batch", "distributed.system").MEMORY_LIMIT // gpu_count()
        return {"room": np.array(min(backend.device.memory_budget(), on_host))}
