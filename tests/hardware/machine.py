"""The steps that look at the machine and make it ready."""

import platform
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from importlib import metadata

import numpy as np

import gpudepth
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import load_cupy
from gpudepth.backends.cpu import COMPILED, CpuDevice
from gpudepth.backends.cuda import OPTIONS
from gpudepth.backends.sources import KERNELS, expanded_source, signatures, source_checksum
from gpudepth.settings import thread_count
from tests.hardware.checks import checking, is_simulated

_PACKAGES = ("numpy", "scipy", "torch", "jax", "moderngl", "data-depth")


def describe():
    """Runs one kernel, and tells what the GPU, its host and the packages are."""
    with checking("gpu") as tell:
        device = select_backend("cuda").device
        with device.active():
            table = device.upload(np.ones(8, np.int32))
            device.chain([device.clearing(table)])(range(1))
            assert not table.get().any(), "a kernel that clears a table did not clear it"
        cupy, versions = load_cupy(), {}
        for name in _PACKAGES:
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
        machine = {
            "gpu": device.description,
            "multiprocessors": cupy.cuda.Device().attributes["MultiProcessorCount"],
            "gpu_bytes": cupy.cuda.runtime.memGetInfo()[1],
            "cuda_of_driver": cupy.cuda.runtime.driverGetVersion(),
            "nvrtc": ".".join(map(str, cupy.cuda.nvrtc.getVersion())),
            "cpu_threads": thread_count(),
            "platform": platform.platform(),
            "python": platform.python_version(),
            "gpudepth": gpudepth.__version__,
            "kernels_checksum": source_checksum(),
            "cupy": cupy.__version__,
        }
        tell(machine=machine | versions)


def build_cpu_kernels():
    """Builds the CPU kernels unless they load. Another process tries that, as a stale library cannot be unloaded."""
    with checking("cpu kernels") as tell:
        loading = [sys.executable, "-c", "from gpudepth.backends.cpu import CpuDevice; CpuDevice()"]
        is_needed = subprocess.run(loading, capture_output=True).returncode != 0
        if is_needed:
            chosen = ["baseline"] if is_simulated() else []
            subprocess.run([sys.executable, KERNELS / "host" / "build.py", COMPILED, *chosen], check=True)
        tell(was_built=is_needed, instruction_set=CpuDevice().description)


def compile_kernels(part, parts):
    """Compiles a part of the kernels' files as the back end does, so that it finds them in CuPy's cache."""
    for file in sorted({signature.file for signature in signatures().values()})[int(part) :: int(parts)]:
        with checking(file) as tell:
            start = time.perf_counter()
            module = load_cupy().RawModule(code=expanded_source(file), options=OPTIONS)
            kernels = {name: module.get_function(name) for name, found in signatures().items() if found.file == file}
            tell(seconds=time.perf_counter() - start)
            tell(registers={name: kernel.num_regs for name, kernel in kernels.items()})
            tell(local_bytes={name: kernel.local_size_bytes for name, kernel in kernels.items()})


def seconds_of(call, wait):
    """Returns the time that a call takes, given a function that waits for the GPU."""
    wait()
    start = time.perf_counter()
    call()
    wait()
    return time.perf_counter() - start


def measure_ceilings():
    """Measures the rates that the floors rest on, in bytes or operations a second."""
    cupy, random = load_cupy(), np.random.default_rng(0)
    count, side = (2**12, 16) if is_simulated() else (2**28, 8192)

    def rate(amount, call):
        return amount / min(seconds_of(call, cupy.cuda.runtime.deviceSynchronize) for _ in range(5))

    with checking("bandwidth") as tell:
        pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(4 * count), np.float32, count)
        random.random(dtype=np.float32, out=pinned)
        source, target = cupy.empty(count, np.float32), cupy.empty(count, np.float32)
        tell(upload=rate(pinned.nbytes, partial(source.set, pinned)))
        tell(pageable_upload=rate(pinned.nbytes, partial(source.set, pinned.copy())))
        tell(download=rate(pinned.nbytes, partial(source.get, out=pinned)))
        # A copy reads each byte and writes it.
        tell(device=rate(2 * source.nbytes, partial(target.data.copy_from_device, source.data, source.nbytes)))
    with checking("arithmetic") as tell:
        matrix = cupy.asarray(random.random((side, side), np.float32))
        tell(float32=rate(2 * side**3, partial(cupy.matmul, matrix, matrix)))
