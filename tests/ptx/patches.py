"""Puts Python's functions in the place of machine code that the simulator cannot run."""

import ctypes
import math
import os
import subprocess
from ctypes import c_size_t, c_void_p

import numpy as np


def _redirect(address, function):
    """`mov rax, function; jmp rax`."""
    page, everything = os.sysconf("SC_PAGE_SIZE"), 7
    if ctypes.CDLL(None).mprotect(c_void_p(address - address % page), c_size_t(2 * page), everything):
        raise OSError("the code of a library cannot be made writable")
    jump = b"\x48\xb8" + ctypes.cast(function, c_void_p).value.to_bytes(8, "little") + b"\xff\xe0"
    ctypes.memmove(address, jump, len(jump))


def redirect_all(library, known_symbol, calls):
    listing = subprocess.run(["nm", "--defined-only", library._name], capture_output=True, text=True, check=True).stdout
    offsets = {name: int(offset, 16) for offset, _, name in map(str.split, listing.splitlines())}
    start = ctypes.cast(library[known_symbol], c_void_p).value - offsets[known_symbol]
    for name in offsets.keys() & calls.keys():
        _redirect(start + offsets[name], calls[name])


def sort_with_numpy(thrust):
    """Thrust comes as machine code alone."""

    def view(address, dtype, shape):
        memory = (ctypes.c_char * (math.prod(shape) * np.dtype(dtype).itemsize)).from_address(address)
        return np.frombuffer(memory, dtype).reshape(shape)

    def argsort(dtype, order, values, keys, shape, *_, **__):
        view(order, np.int64, shape)[...] = np.argsort(view(values, dtype, shape), kind="stable")

    thrust.sort, thrust.argsort = (
        lambda dtype, values, keys, shape, *_, **__: view(values, dtype, shape).sort(),
        argsort,
    )


def multiply_with_numpy(cupy, machine):
    """cuBLAS comes as machine code alone, too. It would copy nothing, so the copies of its stand-in are not counted."""

    def matmul(left, right):
        counts = machine.uploaded, machine.downloaded, machine.waits
        product = cupy.asarray(left.get() @ right.get())
        machine.uploaded, machine.downloaded, machine.waits = counts
        return product

    cupy.matmul = matmul
