"""The stand-in for CuPy. It has only the names that the package may use, and is as strict as the real one."""

import weakref
from types import SimpleNamespace

import numpy as np

from tests.emulator.module import RawModule

__all__ = ["RawModule"]


class Machine:
    """What a test can change about the GPUs."""

    def __init__(self):
        self.gpus, self.current, self.multiprocessors = 2, 0, 1
        self.capacity = 2**28
        self.reported_free = None  # set it to have memory run out unforeseen
        self.used = self.peak = self.refusals = self.downloaded = 0


machine = Machine()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class Device:
    def __init__(self, device=None):
        self.id = machine.current if device is None else device
        self._outer = []

    compute_capability = "90"
    attributes = property(lambda self: {"MultiProcessorCount": machine.multiprocessors})

    def __enter__(self):
        if self.id >= machine.gpus:
            raise CUDARuntimeError("cudaErrorInvalidDevice")
        self._outer.append(machine.current)
        machine.current = self.id
        return self

    def __exit__(self, *error):
        machine.current = self._outer.pop()


class _Allocation:
    def __init__(self, size):
        if machine.used + size > machine.capacity:
            machine.refusals += 1
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        machine.used += size
        machine.peak = max(machine.peak, machine.used)
        self.gpu = machine.current
        weakref.finalize(self, _release, machine, size)


def _release(owner, size):
    owner.used -= size


class ndarray:
    __array_ufunc__ = None

    def __init__(self, host, allocation=None):
        self._host, self._allocation = host, allocation or _Allocation(host.nbytes)

    shape = property(lambda self: self._host.shape)
    ndim = property(lambda self: self._host.ndim)
    size = property(lambda self: self._host.size)
    nbytes = property(lambda self: self._host.nbytes)
    dtype = property(lambda self: self._host.dtype)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._host.flags.c_contiguous))
    device = property(lambda self: Device(self._allocation.gpu))

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __iter__(self):
        raise TypeError("a loop over a device array would be a round trip for each item")

    def __dlpack_device__(self):
        return 2, self._allocation.gpu

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        assert all(part is None or isinstance(part, int | slice) for part in parts), "only views are emulated"
        return ndarray(self._host[(*parts, ...)], self._allocation)

    def __int__(self):
        return int(self._host)

    def __float__(self):
        return float(self._host)

    def reshape(self, *shape):
        return ndarray(self._host.reshape(*shape), self._allocation)

    def view(self, dtype):
        return ndarray(self._host.view(dtype), self._allocation)

    def fill(self, value):
        self._here().fill(value)

    def max(self):
        return ndarray(np.asarray(self._here().max()))

    def min(self):
        return ndarray(np.asarray(self._here().min()))

    def set(self, arr):
        if not isinstance(arr, np.ndarray) or (arr.dtype, arr.shape) != (self.dtype, self.shape):
            raise TypeError("set takes a NumPy array of the same type and shape")
        if not self._host.flags.c_contiguous and not self._host.flags.f_contiguous:
            raise RuntimeError("Cannot set to non-contiguous array")
        self._here()[...] = arr

    def get(self):
        machine.downloaded += self.nbytes
        return self._host.copy()

    def extent(self):
        """For the emulator: the first byte and the size."""
        return self._here().ctypes.data, self.nbytes

    def _here(self):
        if self._allocation.gpu != machine.current:
            raise ValueError(f"the array is on GPU {self._allocation.gpu}, and GPU {machine.current} is current")
        return self._host


def _on_device(array):
    if not isinstance(array, ndarray):
        raise TypeError(f"Argument 'a' has incorrect type (expected cupy.ndarray, got {type(array).__name__})")
    return array._here()


def empty(shape, dtype=float):
    allocation = _Allocation(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    host = np.empty(shape, dtype)
    host.reshape(-1).view(np.uint8).fill(0xA5)
    return ndarray(host, allocation)


def asarray(a):
    if isinstance(a, np.ndarray) and (a.dtype.kind not in "biufc" or a.dtype == np.longdouble):
        raise ValueError(f"Unsupported dtype {a.dtype}")
    return a if isinstance(a, ndarray) else ndarray(np.array(a, order="K"))


def ascontiguousarray(a, dtype=None):
    host = np.ascontiguousarray(_on_device(a), dtype)
    return a if host is a._host else ndarray(host)


def from_dlpack(array):
    return array.__dlpack__()


def sort(a):
    return ndarray(np.sort(_on_device(a)))


def argsort(a):
    return ndarray(np.argsort(_on_device(a)))


def cumsum(a):
    return ndarray(np.cumsum(_on_device(a)))


def take(a, indices, axis=None):
    return ndarray(np.take(_on_device(a), _on_device(indices), axis, mode="wrap"))


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


def _device_count():
    if not machine.gpus:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return machine.gpus


cuda = SimpleNamespace(
    Device=Device,
    get_current_stream=lambda: SimpleNamespace(synchronize=lambda: None),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDevice=lambda: machine.current,
        getDeviceCount=_device_count,
        getDeviceProperties=lambda device: {"name": b"Emulated GPU"},
        memGetInfo=lambda: (machine.reported_free or machine.capacity - machine.used, machine.capacity),
    ),
)
