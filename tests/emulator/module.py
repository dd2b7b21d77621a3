"""The stand-in for `cupy.RawModule`: compiles CUDA source for the emulator, and launches it."""

import ctypes
import hashlib
import os
import re
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
BUILT = HERE.parents[1] / "build" / "emulator"

LAUNCHED: set[str] = set()
"""The names of the kernels that have run."""

_KERNEL_FLAGS = [
    "-O1", "-g", "-ffp-contract=off", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0",
    "-fno-gnu-unique", "-Wno-unknown-pragmas", "-include", str(HERE / "cuda.h"),
]  # fmt: skip


class KernelFaultError(RuntimeError):
    pass


def _library(source, flags, depends_on):
    key = hashlib.sha256("".join([source, *flags, (HERE / depends_on).read_text()]).encode()).hexdigest()[:24]
    path = BUILT / f"{key}.so"
    if not path.exists():
        BUILT.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        command = ["g++", "-std=c++17", "-fPIC", *flags, "-c", "-x", "c++", "-", "-o", f"{draft}.o"]
        subprocess.run(command, input=source, text=True, check=True)
        subprocess.run(["g++", "-shared", "-Wl,-Bsymbolic", f"{draft}.o", "-o", draft], check=True)
        Path(f"{draft}.o").unlink()
        draft.replace(path)
    return str(path)


@cache
def _runtime():
    flags = ["-O2", "-U_FORTIFY_SOURCE", "-fcf-protection=none", f"-I{HERE}"]
    runtime = ctypes.CDLL(_library((HERE / "runtime.cpp").read_text(), flags, "memory.h"), ctypes.RTLD_GLOBAL)
    runtime.emulate.restype = ctypes.c_char_p
    return runtime


class RawModule:
    def __init__(self, *, code, options=()):
        assert isinstance(options, tuple)
        assert '#include "' not in code, "CuPy's cache does not notice a change in an included file"
        names = re.findall(r"^KERNEL void (\w+)", code, re.MULTILINE)
        footer = "".join(f"\nEMULATE({name})" for name in names)
        footer += '\n__shared__ char anchor;\nextern "C" void* allocate_shared() { return &anchor; }\n'
        _runtime()
        self._library = ctypes.CDLL(_library(code + footer, _KERNEL_FLAGS, "cuda.h"))

    def get_function(self, name):
        widths = getattr(self._library, f"widths_{name}")
        widths.restype = ctypes.c_char_p

        def launch(grid, block, args):
            (blocks,), (threads,) = grid, block
            slots = [_as_cupy_passes(argument) for argument in args]
            if (passed := "".join(str(len(slot)) for slot in slots)) != widths().decode():
                raise KernelFaultError(f"{name} takes arguments of widths {widths().decode()}, not {passed}")
            buffers = [word for a in args if isinstance(a, np.ndarray) for word in (a.ctypes.data, a.nbytes)]
            self._library.allocate_shared()
            fault = _runtime().emulate(
                getattr(self._library, f"call_{name}"), b"".join(slot.ljust(8) for slot in slots), max(blocks, 1),
                threads, (ctypes.c_uint64 * len(buffers))(*buffers), len(buffers) // 2,
            )  # fmt: skip
            LAUNCHED.add(name)
            if fault:
                raise KernelFaultError(f"{name}: {fault.decode()}")

        return launch


def _as_cupy_passes(argument):
    if isinstance(argument, np.ndarray):
        return np.uint64(argument.ctypes.data).tobytes()
    if isinstance(argument, int | float | np.generic):
        return np.asarray(argument).tobytes()
    raise TypeError(f"Unsupported type {type(argument)}")
