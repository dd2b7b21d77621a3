"""The kernels on an NVIDIA GPU, compiled by NVRTC through CuPy when each file is first used."""

import ctypes
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.arrays import Array, device_of, is_single, load_cupy, to_device
from gpudepth.backends.device import Device, Task
from gpudepth.backends.held import HeldArray
from gpudepth.backends.launch import BLOCK_THREADS, POSITION, From, Launch
from gpudepth.backends.sources import Parameter, Signature, expanded_source
from gpudepth.backends.uploads import LEAST_PINNED_BYTES, PIECE_BYTES, Uploader
from gpudepth.errors import BackendError

# Exact predicates, and equality between back ends, need every product rounded before it is added.
OPTIONS = ("--std=c++17", "--fmad=false")

_BLOCKS_A_MULTIPROCESSOR = 16  # two full loads, so that uneven blocks even out
_FREE_SHARE = 0.8
_HELD_SHARE = 1 / 3  # of the budget, for the whole of a caller's array
_MOST_UNUSED_BYTES = 2**28  # what may stay in CuPy's pool, where no other library can use it
_SECONDS_BEFORE_A_WORD = 1
_OUT_OF_MEMORY, _NOT_INITIALIZED, _UNAVAILABLE = 2, 3, 46  # the runtime and the driver number their errors alike


class NoGpuError(BackendError):
    """There is no GPU to use, as opposed to one that fails."""


def may_have_driver() -> bool:
    """Returns False if there is surely no GPU. That saves importing CuPy, which takes most of a second."""
    if "cupy" in sys.modules:
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return os.access("/dev/nvidiactl", os.F_OK)
    return True


def gpu_count() -> int:
    try:
        cupy = load_cupy()
    except BackendError as error:
        if getattr(error.__cause__, "name", None) == "cupy":
            raise NoGpuError(str(error)) from error
        raise
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
        cupy.cuda.runtime.getDevice()  # in a forked child the count may be the parent's, but this call fails
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise NoGpuError(f"CUDA finds no usable GPU ({_reason(error)})") from error
    if count == 0:
        raise NoGpuError("CUDA finds no GPU")
    return count


def settle_on_gpu(number: int) -> None:
    """Makes a GPU this thread's current one for good.

    Each call ends by going back to the GPU that was current, at first number 0, and CUDA then makes a context there.
    """
    cuda = load_cupy().cuda
    with suppress(cuda.runtime.CUDARuntimeError):  # the choice of a back end tells what is wrong with that GPU
        cuda.Device(number).use()


def _reason(error: Exception) -> str:
    if getattr(error, "status", None) == _NOT_INITIALIZED:
        return f"{error}; CUDA does not survive a fork, so start processes by 'spawn'"
    return str(error)


class _ThreadState(threading.local):
    nesting = 0
    """How many `active` blocks the thread is in."""
    last_task: Any = None
    """The event after which the launches of its last task have ended."""
    held: tuple[HeldArray, ...] = ()
    """The arrays of the `holding` blocks that it is in."""


class CudaDevice(Device):
    tile_cells = batch_cells = 2**28  # milliseconds on any GPU, far from the 2 s at which Windows ends a launch
    grid_cells = 2**26

    def __init__(self, number: int) -> None:
        if number >= (count := gpu_count()):
            raise BackendError(f"there is no GPU number {number}: CUDA finds {count}, numbered from 0")
        self.xp = load_cupy()
        self.number = number
        self.name = f"cuda:{number}"
        gpu = self.xp.cuda.Device(number)
        name = self.xp.cuda.runtime.getDeviceProperties(number)["name"].decode()
        self.description = f"{name}, sm_{gpu.compute_capability}"
        self._full_grid = _BLOCKS_A_MULTIPROCESSOR * int(gpu.attributes["MultiProcessorCount"])
        self._modules: dict[str, Any] = {}
        self._kernels: dict[str, Any] = {}
        self._thread = _ThreadState()

    @contextmanager
    def active(self) -> Iterator[None]:
        cuda = self.xp.cuda
        self._thread.nesting += 1
        try:
            with cuda.Device(self.number):
                yield
                self.wait()  # a kernel's fault shows here, not in the caller's next line
                if self._thread.nesting == 1 and not self._thread.held:
                    self._release_if_much()
        except MemoryError:
            self._stop_holding()
            raise
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if error.status == _OUT_OF_MEMORY:
                self._stop_holding()
                raise MemoryError(f"{self.name} is out of memory: {error}") from error
            if error.status in (_NOT_INITIALIZED, _UNAVAILABLE):
                raise NoGpuError(f"{self.name} cannot be used: {_reason(error)}") from error
            raise BackendError(f"{self.name} failed: {error}") from error
        finally:
            self._thread.nesting -= 1

    def release_unused(self) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()

    def _release_if_much(self) -> None:
        if self.xp.get_default_memory_pool().free_bytes() > _MOST_UNUSED_BYTES:
            self.release_unused()

    @contextmanager
    def holding(self, arrays: Sequence[Array]) -> Iterator[None]:
        """Holds the arrays. The pool also keeps its scratch until the outermost such block ends, for the next step."""
        outer = self._thread.held
        new = (HeldArray.of(array) for array in arrays if not any(held.has(array) for held in outer))
        self._thread.held = (*outer, *filter(None, new))
        has_any = len(self._thread.held) > len(outer)
        try:
            yield
        finally:
            self._thread.held = outer
        if has_any and not outer:
            # The CPU has taken over from a GPU that raises these errors.
            with suppress(MemoryError, NoGpuError), self.active():
                pass  # leaving the block frees the pool's scratch, if there is much

    def at_hand(self, array: Array) -> Array:
        held = next((held for held in self._thread.held if held.fits and held.has(array)), None)
        if held is None:
            return array
        if held.on_gpu is None:
            held.fits = held.on_host.nbytes <= _HELD_SHARE * self.memory_budget()
            if not held.fits:
                return array
            with Uploader(self.xp) as uploader:
                held.on_gpu = uploader.whole(held.on_host)
        return held.like(array)

    def _stop_holding(self) -> None:
        """Frees the held arrays when memory has run out. They go up in tiles from then on."""
        for held in self._thread.held:
            held.on_gpu, held.fits = None, False

    def memory_budget(self) -> int:
        free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        budget = int(_FREE_SHARE * free)
        return min(budget, settings.memory_budget() or budget)

    def worker_count(self) -> int:
        return 1

    def blocks(self, length: int, segments: int = 1, *, least: int = BLOCK_THREADS) -> int:
        return segments * min(-(-length // least), -(-self._full_grid // max(segments, 1)))

    def parts(self, most: int) -> int:
        return max(1, min(most, self._full_grid))

    def upload_floats(self, array: Array) -> Array:
        """Sends the array in its own type. The kernels widen float32, as CuPy would flush subnormals to zero."""
        if array.dtype.itemsize > 8:
            array = array.astype(np.float64)
        return self.upload(array) if is_single(array) else self.upload(array).astype(np.float64, copy=False)

    def streamed(
        self, tasks: Iterator[Task], fetch: Callable[[Task], Sequence[Array]]
    ) -> Iterator[tuple[Task, list[Array]]]:
        with Uploader(self.xp) as uploader:
            for task in tasks:
                arrays = [self.at_hand(array) for array in fetch(task)]
                on_host = [array for array in arrays if device_of(array) is None]
                if sum(array.nbytes for array in on_host) >= LEAST_PINNED_BYTES:
                    uploaded = iter(uploader.alongside(on_host))
                    arrays = [next(uploaded) if device_of(array) is None else array for array in arrays]
                yield task, [self.upload_floats(array) for array in arrays]

    def held_copy(self, array: Array) -> Array:
        is_worth_holding = device_of(array) is None and array.dtype.isnative and array.dtype.itemsize <= 8
        if not is_worth_holding or array.nbytes > self.memory_budget() // 8:
            return array
        if array.nbytes <= _MOST_UNUSED_BYTES:
            return self.upload(array)
        # The copy outlives the call's last `active` block, so the pool would be left with it.
        cuda = self.xp.cuda
        with cuda.using_allocator(lambda size: cuda.MemoryPointer(cuda.Memory(size), 0)):
            return self.upload(array)

    def run_rows(self, row_bytes: int) -> int:
        return 4 * BLOCK_THREADS

    def tile_blocks(self, rows: int, row_bytes: int, groups: int) -> int:
        return self.blocks(rows, groups, least=self.run_rows(row_bytes))

    def block_threads(self, threads: int) -> int:
        return threads

    def upload(self, array: Array) -> Array:
        array = self.at_hand(array)
        if device_of(array) is None and (array.nbytes > PIECE_BYTES or not array.dtype.isnative):
            with Uploader(self.xp) as uploader:
                return uploader.whole(array)
        return self.xp.ascontiguousarray(to_device(array, self.number))

    def assign(self, target: Array, values: NDArray[Any]) -> None:
        target.set(np.ascontiguousarray(values))

    def wait(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def keep_pace(self) -> None:
        """Waits for the task before the last, so that the GPU is never without work."""
        earlier, self._thread.last_task = self._thread.last_task, self.xp.cuda.get_current_stream().record()
        if earlier is not None:
            earlier.synchronize()

    def _holds(self, array: Any) -> bool:
        return isinstance(array, self.xp.ndarray) and array.device.id == self.number

    def _chained(self, launches: Sequence[Launch]) -> Callable[[range], None]:
        def run(positions: range) -> None:
            for position in positions:
                for launch in launches:
                    pairs = zip(launch.signature.parameters, launch.arguments, strict=True)
                    arguments = tuple(_argument(parameter, value, position) for parameter, value in pairs)
                    self._kernel(launch.signature)((launch.blocks,), (launch.threads,), arguments)

        return run

    def _kernel(self, signature: Signature) -> Any:
        if signature.file not in self._modules:
            self._modules[signature.file] = self.xp.RawModule(code=expanded_source(signature.file), options=OPTIONS)
        if signature.name not in self._kernels:
            timer = threading.Timer(_SECONDS_BEFORE_A_WORD, _say_that_it_compiles)
            timer.start()
            try:
                self._kernels[signature.name] = self._modules[signature.file].get_function(signature.name)
            finally:
                timer.cancel()
        return self._kernels[signature.name]


@cache
def _say_that_it_compiles() -> None:
    logging.getLogger("gpudepth").warning("gpudepth is compiling kernels for this GPU. CuPy keeps them for next time.")


def _argument(parameter: Parameter, value: Any, position: int) -> Any:
    if not parameter.is_array:  # CuPy would pass a Python number as 64 bits, whatever the kernel takes
        return parameter.dtype.type(position if value is POSITION else value)
    if isinstance(value, From):
        return value.array[position % value.array.shape[0] :]
    return np.uint64(0) if value is None else value
