"""Counts what the host does on a large GPU, at sizes at which the tiles are real ones.

The real CuPy runs on the simulator, but our own kernels run in their CPU build, on the grids that a GPU would get.
`python -m tests.ptx tests.ptx.at_scale [JOB]...` prints the counts, and with_large_jobs.py holds them to limits.
"""

import sys
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch

import cupy
import numpy as np

import gpudepth
from gpudepth.backends.cpu import CpuDevice
from gpudepth.backends.cuda import CudaDevice
from gpudepth.backends.launch import Launch
from gpudepth.backends.selection import forget_backends
from tests.ptx.driver import machine

MULTIPROCESSORS = 132
"""As an H100 has."""


def normal(*shape):
    return np.random.default_rng(61).standard_normal(shape, np.float32)


def showers(*shape):
    """Returns fields in which most members are dry at most grid points."""
    return (normal(*shape) - 0.5).clip(0).round(1)


def with_gaps(*shape):
    values = normal(*shape)
    return np.where(np.abs(values) < 0.1, np.nan, values)


def call(function, **options):
    return lambda data, backend: getattr(gpudepth, function)(data, backend=backend, **options)


_OMIT = {"nan_policy": "omit"}
JOBS = {
    "halfspace": (call("halfspace_depth", method="adaptive"), normal, (100_000, 10)),
    "projection": (call("projection_depth"), normal, (100_000, 10)),
    "many rows": (call("halfspace_depth", method="random", directions=26), normal, (2_000_000, 3)),
    "their projections": (call("projection_depth", method="random", directions=160), normal, (2_000_000, 3)),
    "grid": (call("depth_grid", shape=(1024, 1024)), normal, (1_000_000, 2)),
    "curves": (call("functional_depth", depth="modified-band"), normal, (100_000, 500)),
    "curve outliers": (call("functional_outliers"), normal, (100_000, 500)),
    "curve map": (call("functional_outliers", method="directional"), normal, (100_000, 500)),
    "short curves": (call("functional_depth", depth="modified-band"), normal, (1_000_000, 32)),
    "their map": (call("functional_outliers", method="directional"), normal, (1_000_000, 32)),
    "fields": (call("functional_depth"), normal, (51, 1_000_000)),
    "extremal": (call("functional_depth", depth="extremal"), normal, (51, 1_000_000)),
    "field outliers": (call("functional_outliers"), normal, (51, 1_000_000)),
    "combined": (call("functional_outliers", method="combined"), normal, (51, 1_000_000)),
    "rain": (call("functional_outliers", method="directional"), showers, (51, 1_000_000)),
    "gaps": (call("functional_outliers", **_OMIT), with_gaps, (51, 500_000, 2)),
    "combined with gaps": (call("functional_outliers", method="combined", **_OMIT), with_gaps, (51, 500_000, 2)),
    "boxplot": (call("functional_boxplot"), normal, (51, 1_000_000)),
}
"""The call, what draws its data, and their shape."""


@dataclass(frozen=True)
class Counts:
    waits: int
    down: float
    up: float
    """Bytes over those of the input."""
    launches: int
    in_small_grids: Counter
    """By kernel, the megabytes in the arrays of its launches that have fewer blocks than multiprocessors."""


def _on_the_host(argument):
    """Returns a device array as one of the host, which it is on the simulator."""
    if not isinstance(argument, cupy.ndarray):
        return argument.item()
    interface = {
        "data": (argument.data.ptr, False),
        "shape": argument.shape,
        "typestr": argument.dtype.str,
        "version": 3,
    }
    return np.asarray(type("Memory", (), {"__array_interface__": interface}))


@contextmanager
def large_gpu():
    """Yields a list that gets the kernel, the blocks and the bytes of the arrays of each launch."""
    cpu, launches = CpuDevice(), []

    def find_kernel(device, signature):
        def launch(grid, block, arguments):
            named = dict(zip(signature.names, map(_on_the_host, arguments), strict=True))
            arrays = [value for value in named.values() if isinstance(value, np.ndarray)]
            launches.append((signature.name, grid[0], sum(array.nbytes for array in arrays)))
            named |= {own.name: None for own in signature.parameters if own.is_array and np.isscalar(named[own.name])}
            if "strips" in named:  # each block of the host's transposition takes all of them
                grid, named["strips"] = (1,), 1
            cpu.run(Launch(signature.name, *grid, **named))
            machine.is_busy = True

        return launch

    forget_backends()
    sizes = {"multiprocessors": MULTIPROCESSORS, "capacity": 80 * 10**9, "marks_new_memory": False}
    with patch.multiple(machine, **sizes), patch.object(CudaDevice, "_kernel", find_kernel):
        yield launches
    cupy.get_default_memory_pool().free_all_blocks()
    forget_backends()


def counted(job):
    """Returns the job's data, its result on the GPU, and its counts."""
    run, draw, shape = JOBS[job]
    data, small = draw(*shape), Counter()
    with large_gpu() as launches:
        machine.forget()
        result = run(data, "cuda")
    for kernel, blocks, size in launches:
        if blocks < MULTIPROCESSORS:
            small[kernel] += size / 1e6
    shares = machine.downloaded / data.nbytes, machine.uploaded / data.nbytes
    return data, result, Counts(machine.waits, *shares, len(launches), small)


if __name__ == "__main__":
    for job in sys.argv[1:] or JOBS:
        counts = counted(job)[2]
        small = ", ".join(f"{kernel} {size:.2g} MB" for kernel, size in counts.in_small_grids.most_common(8))
        print(f"{job}: {counts.launches} launches, {counts.waits} waits, down {counts.down:.2g}, up {counts.up:.3g}")
        print(f"    in small grids: {small or 'none'}", flush=True)
