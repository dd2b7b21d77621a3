"""A stand-in for CUDA's driver and runtime, with the few calls that CuPy makes. Device memory is host memory.

CuPy opens the driver by name, so a library of that name is loaded first. Its runtime is linked into one of CuPy's own
modules, so the first bytes of each function there are overwritten with a jump to ours.
"""

import ctypes
import hashlib
import importlib.util
import itertools
import os
import re
import subprocess
import threading
import time
import traceback
from ctypes import c_char_p, c_float, c_int, c_size_t, c_uint, c_ulonglong, c_void_p
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tests.ptx.parse import Variable, operands_of
from tests.ptx.patches import multiply_with_numpy, redirect_all, sort_with_numpy
from tests.ptx.streams import StreamOrder
from tests.ptx.translate import translate

HERE = Path(__file__).parent
BUILT = HERE.parents[1] / "build" / "ptx"
COUNTS = ("instructions", "warp_instructions", "float64", "global_atomics", "shared_atomics", "bytes", "sectors")

_FLAGS = [
    "-std=c++17",
    "-O1",
    "-w",
    "-march=native",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-fwrapv",
    "-Wno-narrowing",
]
_INVALID_VALUE, _OUT_OF_MEMORY, _NOT_INITIALIZED, _UNAVAILABLE, _NO_DEVICE, _INVALID_DEVICE = 1, 2, 3, 46, 100, 101
_NOT_READY, _LAUNCH_FAILED, _NOT_SUPPORTED = 600, 719, 801
_PAGEABLE = "pageable"
_UPLOAD, _DOWNLOAD = 1, 2


class Grid(ctypes.Structure):
    _fields_ = [(name, c_ulonglong) for name in ("blocks", "threads", "block", "arguments", *COUNTS)]


@dataclass
class Machine:
    """Two GPUs like a T4, and a record of what they were asked to do."""

    gpus: int = 2
    multiprocessors: int = 2
    capacity: int = 2**32
    reported_free: int | None = None
    """Set it to have memory run out unforeseen."""
    can_pin: bool = True
    marks_new_memory: bool = True
    """Whether it is filled with a pattern, which shows a value that was never written, but takes the host's memory."""
    stack_bytes: int = 0
    """The free memory that a launch needs, as the driver sets some aside for the stacks of the threads."""
    is_taken: bool = False
    """Whether another process has the GPUs to itself."""
    contexts: set = field(default_factory=set)
    """The GPUs that were made current, on each of which CUDA would have made a context."""
    allocations: dict = field(default_factory=dict)
    launches: list = field(default_factory=list)
    """Each is a kernel's name and its `Grid`."""
    uploaded: int = 0
    downloaded: int = 0
    waits: int = 0
    """How often the host has waited for the GPU."""
    overlapped: int = 0
    """The bytes that went up from pinned memory, on a stream of their own, while launches had not been waited for."""
    is_busy: bool = False
    peak: int = 0
    refusals: int = 0

    def forget(self):
        self.launches = []
        self.uploaded = self.downloaded = self.waits = self.overlapped = self.peak = self.refusals = 0


machine = Machine()
_calls, _objects, _handles = {}, {}, itertools.count(64, 8)
_launches_before, _waits_for_launches = {}, {}
_thread, _running = threading.local(), threading.Lock()
_order, _first_process = StreamOrder(), os.getpid()


def _call(*types, names=None):
    """Offers a function to C under its own name. It returns an error's number, or nothing if all is well."""

    def offer(function):
        def guarded(*arguments):
            if os.getpid() != _first_process and names != ["cudaGetDeviceCount"]:  # CUDA does not survive a fork
                return _NOT_INITIALIZED
            try:
                return function(*arguments) or 0
            except Exception:  # it cannot pass through C
                traceback.print_exc()
                return _LAUNCH_FAILED

        _calls.update(dict.fromkeys(names or [function.__name__], ctypes.CFUNCTYPE(c_int, *types)(guarded)))
        return function

    return offer


def _put(address, value, kind=c_int):
    kind.from_address(address).value = value


def _new_handle(address, thing=None):
    _put(address, handle := next(_handles), c_void_p)
    _objects[handle] = thing


def _device():
    return getattr(_thread, "device", 0)


def _library(key, source, *flags):
    path = BUILT / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.so"
    if not path.exists():
        BUILT.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        command = ["g++", *_FLAGS, *flags, f"-I{HERE}", "-shared", "-fPIC", "-x", "c++", "-", "-o", draft]
        subprocess.run(command, input=source(), text=True, check=True)
        draft.replace(path)
    return ctypes.CDLL(str(path))


# ---- The driver

_call(names=["cuInit"])(lambda: _NO_DEVICE)  # only NVRTC asks, and would go on to want private tables
_call(names=["cuGetExportTable"])(lambda: _NOT_SUPPORTED)
_call(names=["cuLinkDestroy", "cuModuleUnload"])(lambda: None)
_call(c_void_p, names=["cuCtxGetCurrent"])(lambda out: _put(out, 8 + _device(), c_void_p))
_call(c_void_p, names=["cuCtxGetDevice", "cudaGetDevice"])(lambda out: _put(out, _device()))
_call(c_uint, c_void_p, c_void_p, c_void_p, names=["cuLinkCreate_v2"])(lambda *arguments: _new_handle(arguments[3]))
_call(c_void_p, c_int, names=["cuFuncGetAttribute"])(lambda out, which: _put(out, 1024 * (which == 0)))
_call(c_int, c_void_p, names=["cuGetErrorName", "cuGetErrorString"])(lambda _, out: _put(out, b"simulated", c_char_p))


@_call(c_void_p, c_int, c_void_p, c_size_t)
def cuLinkAddData_v2(link, kind, data, size):
    """Linking leaves the PTX as it is."""
    _objects[link] = ctypes.create_string_buffer(ctypes.string_at(data, size))


@_call(c_void_p, c_void_p, c_void_p)
def cuLinkComplete(link, data, size):
    _put(data, ctypes.addressof(_objects[link]), c_void_p)
    _put(size, len(_objects[link]), c_size_t)


@_call(c_void_p, c_char_p)
def cuModuleLoadData(module, ptx):
    tools = "".join((HERE / name).read_text() for name in ("parse.py", "instructions.py", "translate.py", "warp.h"))
    _new_handle(module, (_library(tools + ptx.decode(), lambda: translate(ptx.decode())), ptx.decode()))


@_call(c_void_p, c_void_p, c_char_p)
def cuModuleGetFunction(function, module, name):
    (library, ptx), name = _objects[module], name.decode()
    run = getattr(library, f"launch_{name}")
    run.restype = c_char_p
    [declared] = re.findall(rf"\.entry {name}\(([^)]*)\)", ptx)
    _new_handle(function, (name, run, [Variable.of(text).size for text in operands_of(declared)]))


@_call(c_void_p, *[c_uint] * 7, c_void_p, c_void_p)
def cuLaunchKernel(function, blocks, grid_y, grid_z, threads, block_y, block_z, shared, stream, arguments):
    if not (0 < blocks < 2**31 and 0 < threads <= 1024 and grid_y == grid_z == block_y == block_z == 1):
        return _INVALID_VALUE
    if machine.stack_bytes and machine.stack_bytes > _free_bytes():
        return _OUT_OF_MEMORY
    (name, run, sizes), grid = _objects[function], Grid(blocks, threads, 0, arguments or 0)
    # An array is passed as a pointer, or by CuPy's own kernels as a structure that starts with one.
    places = zip((c_void_p * len(sizes)).from_address(arguments or 0), sizes, strict=True)
    _order.use(_queue(stream), [c_ulonglong.from_address(place).value for place, size in places if size >= 8])
    with _running:
        if fault := run(ctypes.byref(grid)):
            raise RuntimeError(f"{name}: {fault.decode()}")
    machine.launches.append((name, grid))
    machine.is_busy = True
    return None


# ---- The runtime. Work has finished when its call returns, and `_order` checks that it need not have.

_call(c_void_p, names=["cudaEventCreate", "cudaEventCreateWithFlags"])(_new_handle)
_call(c_void_p, names=["cudaStreamCreate", "cudaStreamCreateWithFlags", "cudaStreamCreateWithPriority"])(_new_handle)
_call(names=["cudaEventDestroy", "cudaStreamDestroy", "cudaGetLastError"])(lambda: None)
_call(c_void_p, names=["cudaEventQuery"])(lambda event: None if _order.has_ended(event) else _NOT_READY)


def _queue(handle):
    """Returns what `_order` knows a stream or an event by. Each GPU has a default stream of its own."""
    return handle if handle in _objects else f"default stream {_device()}"


@_call(c_void_p, c_void_p)
def cudaEventRecord(event, stream):
    _order.record(event, _queue(stream))
    _objects[event] = time.perf_counter()
    _launches_before[event] = len(machine.launches) if stream not in _objects else -1


@_call(c_void_p, c_void_p, c_void_p)
def cudaEventElapsedTime(milliseconds, start, end):
    if not _order.has_ended(end):
        return _NOT_READY
    return _put(milliseconds, 1000 * (_objects[end] - _objects[start]), c_float)


@_call(c_void_p, c_void_p)
def cudaStreamWaitEvent(stream, event):
    _order.wait_in_stream(_queue(stream), event)
    _waits_for_launches[stream] = _launches_before[event] == len(machine.launches)


@_call(c_void_p, names=["cudaEventSynchronize", "cudaStreamSynchronize"])
def _synchronize(handle):
    machine.waits += 1
    _wait(handle)


def _wait(handle):
    _order.wait_on_host(_queue(handle))
    machine.is_busy &= handle in _objects and _launches_before.get(handle) != len(machine.launches)


@_call()
def cudaDeviceSynchronize():
    machine.waits += 1
    _order.wait_on_host()
    machine.is_busy = False


_call(c_void_p, names=["cudaGetDeviceCount"])(lambda out: _put(out, machine.gpus))
_call(c_void_p, names=["cudaDriverGetVersion", "cudaRuntimeGetVersion"])(lambda out: _put(out, 13_000))
_call(c_void_p, names=["cudaDeviceCanAccessPeer"])(lambda out: _put(out, 0))
_call(c_void_p, c_void_p, names=["cudaStreamIsCapturing"])(lambda stream, out: _put(out, 0))


@_call(c_int)
def cudaSetDevice(device):
    if not 0 <= device < machine.gpus:
        return _INVALID_DEVICE
    if machine.is_taken:
        return _UNAVAILABLE
    machine.contexts.add(device)
    _thread.device = device
    return None


@_call(c_void_p, c_int)
def cudaDeviceGetAttribute(out, attribute):
    """By their numbers: threads a block, lanes, multiprocessors, threads a multiprocessor, and the two parts of
    sm_75."""
    _put(out, {1: 1024, 10: 32, 16: machine.multiprocessors, 39: 1024, 75: 7, 76: 5}.get(attribute, 0))


@_call(c_void_p)
def cudaGetDeviceProperties(out):
    """Only the name, which comes first, and the size of a warp."""
    ctypes.memmove(out, b"Simulated GPU\0", 14)
    _put(out + 308, 32)


def _owner(address):
    """Returns the number of the GPU that holds an address, None for pinned memory, and `_PAGEABLE` for any other."""
    held = list(machine.allocations.items())
    return next((gpu for start, (memory, gpu) in held if 0 <= (address or 0) - start < len(memory)), _PAGEABLE)


@_call(c_void_p, c_void_p)
def cudaPointerGetAttributes(out, address):
    """Its type and its device."""
    owner = _owner(address)
    is_on_gpu = owner not in (None, _PAGEABLE)
    _put(out, 2 if is_on_gpu else 0)
    _put(out + 4, owner if is_on_gpu else 0)


def _allocate(out, size, gpu):
    memory = np.full(size + 256, 0xA5, np.uint8) if machine.marks_new_memory else np.empty(size + 256, np.uint8)
    start = memory.ctypes.data + -memory.ctypes.data % 256
    machine.allocations[start] = memory[start - memory.ctypes.data :][:size], gpu
    _put(out, start, c_void_p)


def _free_bytes():
    return max(
        0, machine.capacity - sum(len(memory) for memory, gpu in list(machine.allocations.values()) if gpu == _device())
    )


@_call(c_void_p, c_size_t)
def cudaMalloc(out, size):
    if size > _free_bytes():
        machine.refusals += 1
        return _OUT_OF_MEMORY
    _allocate(out, size, _device())
    machine.peak = max(machine.peak, machine.capacity - _free_bytes())
    return None


@_call(c_void_p, c_size_t)
def cudaHostAlloc(out, size):
    return _allocate(out, size, None) if machine.can_pin else _OUT_OF_MEMORY


@_call(c_void_p, names=["cudaFree", "cudaFreeHost"])
def _free(address):
    _order.wait_on_host()
    machine.allocations.pop(address, None)


@_call(c_void_p, c_void_p)
def cudaMemGetInfo(free, total):
    _put(free, machine.reported_free or _free_bytes(), c_size_t)
    _put(total, machine.capacity, c_size_t)


@_call(c_void_p, c_void_p, c_size_t, c_int, c_void_p, names=["cudaMemcpyAsync"])
def _copy(target, source, size, kind, stream):
    if kind == _UPLOAD:
        is_pinned = _owner(source) is None
        _order.upload(_queue(stream), target, source, size, is_pinned)
        machine.uploaded += size
        if is_pinned and stream in _objects and machine.is_busy and not _waits_for_launches.get(stream):
            machine.overlapped += size
    else:
        _order.use(_queue(stream), [source, target])
    ctypes.memmove(target, source, size)
    if kind == _DOWNLOAD:
        machine.downloaded += size
        _wait(stream)


@_call(c_void_p, c_void_p, c_size_t, c_int)
def cudaMemcpy(target, source, size, kind):
    machine.waits += 1
    _copy(target, source, size, kind, None)
    if kind == _UPLOAD:
        _order.wait_on_host(_queue(None))


@_call(c_void_p, c_int, c_size_t, c_void_p)
def cudaMemsetAsync(target, byte, size, stream):
    _order.use(_queue(stream), [target])
    ctypes.memset(target, byte, size)


_call(c_void_p, c_int, c_size_t, names=["cudaMemset"])(lambda *arguments: cudaMemsetAsync(*arguments, None))


def install():
    """It must come before CuPy is imported."""
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="", CUPY_CACHE_DIR=str(BUILT / "cupy"))
    room = "".join(
        f'extern "C" void {name}() {{ asm(".skip 16"); }}\n' for name in _calls if not name.startswith("cuda")
    )
    redirect_all(_library(room, lambda: room, "-Wl,-soname,libcuda.so.1"), "cuInit", _calls)
    [runtime] = Path(importlib.util.find_spec("cupy_backends").origin).parent.glob("cuda/api/runtime.*.so")
    redirect_all(ctypes.CDLL(str(runtime)), "PyInit_runtime", _calls)
    sort_with_numpy(importlib.import_module("cupy.cuda.thrust"))
    multiply_with_numpy(importlib.import_module("cupy"), machine)
