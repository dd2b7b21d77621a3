"""What the driver needs from a processor, and the one way in to a kernel."""

import operator
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gpudepth.arrays import Array
from gpudepth.backends.sources import Parameter, Signature, signatures

Task = TypeVar("Task")
Shape = int | tuple[int, ...]

BLOCK_THREADS = 256  # the bound that KERNEL declares
_MOST_BLOCKS = 2**31 - 1  # grids have one axis, the long one


class Device(ABC):
    """Subclasses give the memory and the raw launch. The checks are here."""

    name: str
    description: str
    out_of_memory: type[Exception]
    xp: Any
    """NumPy or CuPy."""
    tile_cells: int
    """The (row, direction) or (row, query) pairs that a launch should cover."""

    @abstractmethod
    def active(self) -> AbstractContextManager[object]:
        """Every other method must be called within this."""

    @abstractmethod
    def memory_budget(self) -> int:
        """Bytes of scratch that a job may take now."""

    @abstractmethod
    def lane_count(self) -> int:
        """How many sequences of launches can run side by side."""

    @abstractmethod
    def blocks(self, length: int, lists: int = 1, *, least: int = BLOCK_THREADS) -> int:
        """A grid, a multiple of `lists`, for that many lists of `length` items, `least` or more to a block."""

    @abstractmethod
    def run_rows(self, row_bytes: int) -> int:
        """The rows of that size, a multiple of 32, for a block whose neighbours read them again."""

    @abstractmethod
    def upload(self, array: Array) -> Array:
        """A contiguous array on this device, which may be `array` itself."""

    @abstractmethod
    def wait(self) -> None:
        """Returns when every launch has finished."""

    @abstractmethod
    def _holds(self, array: object) -> bool: ...

    @abstractmethod
    def _run(self, signature: Signature, blocks: int, threads: int, arguments: list[Any]) -> None: ...

    def empty(self, shape: Shape, dtype: DTypeLike = np.float64) -> Array:
        return self.xp.empty(shape, dtype)

    def full(self, shape: Shape, value: float, dtype: DTypeLike = np.float64) -> Array:
        array = self.empty(shape, dtype)
        array.fill(value)
        return array

    def sort(self, values: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """The values in rising order, and the running sums of their weights."""
        if weights is None:
            return self.xp.sort(values), None
        order = self.xp.argsort(values)
        return self.xp.take(values, order), self.xp.cumsum(self.xp.take(weights, order))

    def launch(self, kernel: str, blocks: int, *arguments: Any, threads: int = BLOCK_THREADS) -> None:
        """Checks the arguments against the kernel's declaration, which neither CuPy nor ctypes does."""
        signature = signatures()[kernel]
        if len(arguments) != len(signature.parameters):
            raise TypeError(f"{kernel} takes {len(signature.parameters)} arguments, not {len(arguments)}")
        if not 0 <= blocks <= _MOST_BLOCKS or threads % 32 or not 0 < threads <= BLOCK_THREADS:
            raise ValueError(f"{kernel} cannot run as {blocks} blocks of {threads} threads")
        checked = []
        for parameter, argument in zip(signature.parameters, arguments, strict=True):
            try:
                check = self._checked_array if parameter.is_array else _checked_number
                checked.append(check(parameter, argument))
            except TypeError as error:
                raise TypeError(f"{kernel}: argument {parameter.name!r} {error}") from None
        if blocks:  # CuPy would run an empty grid as one block
            self._run(signature, blocks, threads, checked)

    def _checked_array(self, parameter: Parameter, array: Any) -> Any:
        if array is None and parameter.is_nullable:
            return None
        if not self._holds(array):
            raise TypeError(f"must be an array on {self.name}, not {type(array).__module__}.{type(array).__name__}")
        if array.dtype != parameter.dtype:
            raise TypeError(f"must hold {parameter.dtype}, not {array.dtype}")
        flags = array.flags
        if not flags.c_contiguous:
            raise TypeError("must be contiguous")
        if parameter.is_written and not getattr(flags, "writeable", True):
            raise TypeError("must be writable")
        return array

    def spread(self, work: Callable[[Iterator[Task]], None], tasks: Sequence[Task], lanes: int | None = None) -> None:
        """Calls `work` once in each lane. The lanes draw from the same tasks, in order, until none is left.

        An error or a Ctrl-C in one lane stops them all after their current task.
        """
        pending = iter(tasks)
        lock, errors = threading.Lock(), list[BaseException]()

        def draw() -> Iterator[Task]:
            while not errors:
                with lock:
                    try:
                        task = next(pending)
                    except StopIteration:
                        return
                yield task
                self.wait()

        def lane() -> None:
            try:
                work(draw())
            except BaseException as error:
                errors.append(error)

        count = min(len(tasks), self.lane_count() if lanes is None else lanes)
        others = [threading.Thread(target=lane) for _ in range(count - 1)]
        for thread in others:
            thread.start()
        if count:
            lane()
        for thread in others:
            thread.join()
        if errors:
            raise errors[0]


def _checked_number(parameter: Parameter, value: Any) -> Any:
    """A Python number takes the parameter's width if it fits. A NumPy scalar must have it already."""
    dtype = parameter.dtype
    if isinstance(value, np.generic):
        if value.dtype != dtype:
            raise TypeError(f"must be {dtype}, not {value.dtype}")
        return value.item()
    if not isinstance(value, int | float if dtype.kind == "f" else int):
        raise TypeError(f"must be {dtype}, not {type(value).__name__}")
    if dtype.kind == "f":
        return float(value)
    span = 1 << 8 * dtype.itemsize
    least = 0 if dtype.kind == "u" else -span // 2
    if not least <= value < least + span:
        raise TypeError(f"must fit in {dtype}, and {value} does not")
    return operator.index(value)
