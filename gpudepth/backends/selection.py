"""Turns the `backend` option into a back end."""

import math
import os
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from gpudepth.arrays import load_cupy
from gpudepth.backends.cpu import CpuDevice
from gpudepth.backends.cuda import CudaDevice, NoGpuError, gpu_count, may_have_driver
from gpudepth.backends.operation import Backend
from gpudepth.errors import BackendError, BackendWarning, InputError

LEAST_VALUES_FOR_A_GPU = 2**15
"""The CPU ranks a smaller input in less time than the kernels take to compile."""

FirstUseCheck = Callable[[Backend, Backend], str | None]
"""Compares a GPU with the host on a tiny job, and says where they differ."""


def find_backend(name: str, device: int | None, check: FirstUseCheck, values: float = math.inf) -> Backend:
    """Returns the back end of that name. `device` is the GPU that holds the input, if any, and `values` its size."""
    source = "backend"
    if name == "auto" and os.environ.get("GPUDEPTH_BACKEND"):
        source, name = "GPUDEPTH_BACKEND", os.environ["GPUDEPTH_BACKEND"]
    if not isinstance(name, str) or not re.fullmatch(r"auto|cpu|numpy|cuda(:\d+)?", name):
        raise InputError(f"{source} must be 'auto', 'cuda', 'cuda:N', 'cpu' or 'numpy', not {name!r}")
    if name == "auto":
        return _host() if device is None and values < LEAST_VALUES_FOR_A_GPU else _automatic(device, check)
    try:
        return _named(f"cuda:{_default_gpu(device)}" if name == "cuda" else name)
    except BackendError as error:
        raise BackendError(f"the {name} back end is not available: {error}") from error


def restored_backend(name: str) -> Backend:
    """Returns the back end that a pickle names, or the host's if this machine lacks it. All give the same answers."""
    try:
        return _named("cuda:0" if name == "cuda" else name)
    except BackendError:
        return _host()


def forget_backends() -> None:
    """Makes the next call look at the machine afresh."""
    for function in (_named, _host, _trusted_gpu, _gpu_is_present):
        function.cache_clear()


def _default_gpu(device: int | None) -> int:
    gpu_count()
    return int(load_cupy().cuda.runtime.getDevice()) if device is None else device


@cache
def _named(name: str) -> Backend:
    if name == "numpy":
        return Backend("numpy", f"NumPy {np.__version__}")
    return Backend.on(CpuDevice() if name == "cpu" else CudaDevice(int(name.removeprefix("cuda:"))))


def _automatic(device: int | None, check: FirstUseCheck) -> Backend:
    try:
        gpu = _trusted_gpu(_default_gpu(device), check) if _gpu_is_present() else None
    except (MemoryError, NoGpuError) as error:  # it is full or taken, or this process is a fork of one that used it
        _warn(f"the GPU is not used for this call: {error}")
        return _host()
    return gpu or _host()


@cache
def _gpu_is_present() -> bool:
    if not may_have_driver():
        return False
    try:
        gpu_count()
    except BackendError as error:
        # The kernel driver's control file exists only on a Linux machine that has an NVIDIA GPU.
        is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
        if not isinstance(error, NoGpuError) or (os.access("/dev/nvidiactl", os.F_OK) and not is_hidden):
            _warn(f"the GPU is not used: {error}")
        return False
    return True


@cache
def _trusted_gpu(number: int, check: FirstUseCheck) -> Backend | None:
    """Returns the GPU, or None if it fails its check. One that cannot take it now raises, and so is asked again."""
    try:
        gpu = _named(f"cuda:{number}")
        failure = check(gpu, _host())
    except (MemoryError, NoGpuError):
        raise
    except Exception as error:  # CuPy's errors have no common base
        failure = f"{type(error).__name__}: {error}"
    if failure is None:
        return replace(gpu, fallback=_host())
    _warn(f"GPU {number} failed its first-use check ({failure}), so the CPU is used; run `gpudepth selftest`")
    return None


@cache
def _host() -> Backend:
    try:
        return _named("cpu")
    except BackendError as error:
        _warn(f"using the much slower numpy back end: {error}")
        return _named("numpy")


def _warn(message: str) -> None:
    warnings.warn(message, BackendWarning, stacklevel=2)
