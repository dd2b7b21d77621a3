"""What a launch plan needs from a processor, and the one way in to a kernel."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudepth.arrays import Array, to_host
from gpudepth.backends.launch import BLOCK_THREADS, Argument, Launch
from gpudepth.progress import Report, silent

Task = TypeVar("Task")
Shape = int | tuple[int, ...]


class Device(ABC):
    """Subclasses give the memory and the raw launch. The checks are here."""

    name: str
    description: str
    xp: Any
    """NumPy or CuPy."""
    tile_cells: int
    """The (row, direction) or (row, query) pairs that a worker should take on at once."""
    batch_cells: int
    """The pairs that one pass through a chain should cover."""
    grid_cells: int
    """The values of curves, and of their directions, that one call of a plan should cover."""

    @abstractmethod
    def active(self) -> AbstractContextManager[object]:
        """Returns the context within which every other method must be called."""

    @abstractmethod
    def memory_budget(self) -> int:
        """Returns the bytes of scratch that a job may take now."""

    @abstractmethod
    def worker_count(self) -> int:
        """Returns how many threads of the host can run launches side by side."""

    @abstractmethod
    def blocks(self, length: int, segments: int = 1, *, least: int = BLOCK_THREADS) -> int:
        """Returns a grid, a multiple of `segments`, for that many runs of `length` items, `least` or more a block."""

    @abstractmethod
    def parts(self, most: int) -> int:
        """Returns into how many parts, from 1 to `most`, to cut work that the host does best in one go."""

    @abstractmethod
    def upload_floats(self, array: Array) -> Array:
        """Uploads the array as float32 if it is that already, and otherwise as float64."""

    @abstractmethod
    def run_rows(self, row_bytes: int) -> int:
        """Returns how many rows of that size, a multiple of 32, a block takes if its neighbours read them again."""

    @abstractmethod
    def tile_blocks(self, rows: int, row_bytes: int, groups: int) -> int:
        """Returns a grid, a multiple of `groups`, for a tiled product whose blocks each end with a reduction."""

    @abstractmethod
    def block_threads(self, threads: int) -> int:
        """Returns how many threads really run in a block that is launched with that many."""

    @abstractmethod
    def upload(self, array: Array) -> Array:
        """Returns a contiguous array on this device, which may be `array` itself."""

    @abstractmethod
    def assign(self, target: Array, values: NDArray[Any]) -> None:
        """Fills a contiguous array on this device from the host."""

    @abstractmethod
    def wait(self) -> None:
        """Returns when every launch has finished."""

    @abstractmethod
    def _holds(self, array: object) -> bool: ...

    @abstractmethod
    def _chained(self, launches: Sequence[Launch]) -> Callable[[range], None]: ...

    def release_unused(self) -> None:  # noqa: B027
        """Gives back the memory that is kept for later arrays. Arrays that are still alive stay as they are."""

    def held_copy(self, array: Array) -> Array:
        """Returns the caller's array where several passes can read it cheaply: on a GPU, if there is room."""
        return array

    def holding(self, arrays: Sequence[Array]) -> AbstractContextManager[object]:
        """Returns a context in which those arrays do not change, so that a GPU need upload each only once."""
        return nullcontext()

    def at_hand(self, array: Array) -> Array:
        """Returns the same view of the GPU's copy, if the array is a view of one that is held. Otherwise, the array."""
        return array

    def streamed(
        self, tasks: Iterator[Task], fetch: Callable[[Task], Sequence[Array]]
    ) -> Iterator[tuple[Task, list[Array]]]:
        """Yields each task with its arrays, as `upload_floats` gives them. They are valid until the next is drawn.

        A GPU copies them while it runs the launches of the task before, unless the caller has waited for those.
        """
        return ((task, [self.upload_floats(array) for array in fetch(task)]) for task in tasks)

    def keep_pace(self) -> None:
        """Waits between tasks, so that the host stays near enough to the launches for Ctrl-C and a progress bar."""
        self.wait()

    def tasks_to_fill(self) -> int:
        """Returns how many tasks, of one block each, keep the whole processor busy."""
        return max(self.worker_count(), self.parts(2**30))

    def holds_whole(self, array: Array) -> bool:
        """Returns whether it is a plain, contiguous array on this device."""
        is_plain = self._holds(array) and not hasattr(array, "mask") and getattr(array.flags, "aligned", True)
        return bool(is_plain and array.flags.c_contiguous)

    def reads_in_place(self, array: Array) -> bool:
        """Returns whether a kernel can take the array just as it is, as doubles or as the bits of floats."""
        return self.holds_whole(array) and array.dtype in (np.float64, np.float32)

    def empty(self, shape: Shape, dtype: DTypeLike = np.float64) -> Array:
        return self.xp.empty(shape, dtype)

    def full(self, shape: Shape, value: float, dtype: DTypeLike = np.float64) -> Array:
        array = self.empty(shape, dtype)
        array.fill(value)
        return array

    def sort(self, values: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """Returns the values in rising order, and the running sums of their weights."""
        if weights is None:
            return self.xp.sort(values), None
        order = self.xp.argsort(values)
        return self.xp.take(values, order), self.xp.cumsum(self.xp.take(weights, order))

    def gather(self, array: Array, places: Array) -> NDArray[Any]:
        """Returns some items of an array, on the host."""
        return to_host(self.xp.take(array, self.upload(places)))

    def launch(self, kernel: str, blocks: int, threads: int = BLOCK_THREADS, /, **arguments: Argument) -> None:
        self.run(Launch(kernel, blocks, threads, **arguments))

    def run(self, *launches: Launch) -> None:
        self.chain(launches)(range(1))

    def chain(self, launches: Sequence[Launch]) -> Callable[[range], None]:
        """Checks launches once, and gives a function that runs them, in order, at each position of a range.

        A chain costs the CPU nothing a launch, so it can take one direction at a time through every kernel
        while that direction's tables are in the cache.
        """
        for launch in launches:
            launch.check(self._holds, self.name)
        return self._chained([launch for launch in launches if launch.blocks])  # CuPy runs no blocks as one

    def clearing(self, table: Array) -> Launch:
        """Returns the launch that fills a table of counts or weights with zeros."""
        kernel = "clear_counts" if table.dtype == np.int32 else "clear_weights"
        return Launch(kernel, self.blocks(table.size), table=table, length=table.size)

    def for_each(
        self, act: Callable[[Task], None], tasks: Sequence[Task], workers: int | None = None, report: Report = silent
    ) -> None:
        """Calls `act` with each task, as `spread` shares them out."""

        def work(drawn: Iterator[Task]) -> None:
            for task in drawn:
                act(task)

        self.spread(work, tasks, workers, report)

    def spread(
        self,
        work: Callable[[Iterator[Task]], None],
        tasks: Sequence[Task],
        workers: int | None = None,
        report: Report = silent,
        *,
        are_dealt: bool = False,
    ) -> None:
        """Calls `work` once in each worker thread. They draw from the same tasks, in order, until none is left.

        Each task is reported as an equal share of the job.
        Tasks that `are_dealt` go to the workers in turn, so that each one's sum in floating point is repeatable.
        An error or a Ctrl-C in one worker stops them all after their current task. On a GPU the last launches may
        still be running when it returns, so that the host can prepare the next step meanwhile.
        """
        if len(tasks) == 1:
            work(iter(tasks))
            report(1)
            return
        count = min(len(tasks), self.worker_count() if workers is None else workers)
        hands = [iter(tasks[number::count]) for number in range(count)] if are_dealt else [iter(tasks)] * count
        lock = threading.Lock()
        errors: list[BaseException] = []

        def draw(pending: Iterator[Task]) -> Iterator[Task]:
            while not errors:
                with lock:
                    try:
                        task = next(pending)
                    except StopIteration:
                        return
                yield task
                report(1 / len(tasks))
                self.keep_pace()

        def worker(pending: Iterator[Task]) -> None:
            try:
                work(draw(pending))
            except BaseException as error:
                errors.append(error)

        others = [threading.Thread(target=worker, args=[hand]) for hand in hands[1:]]
        for thread in others:
            thread.start()
        if count:
            worker(hands[0])
        for thread in others:
            thread.join()
        del errors[1:]
        if errors:
            raise errors.pop()  # left in the list, it would keep the failed worker's arrays alive in a cycle
