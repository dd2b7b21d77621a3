"""Puts the emulator behind the `cuda` back end. Its arrays are NumPy's; tests/ptx has the real CuPy's."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np

from gpudepth.backends import selection
from gpudepth.backends.cuda import CudaDevice
from gpudepth.backends.device import Device
from tests.emulator.module import RawModule


class EmulatedDevice(CudaDevice):
    """It plans and launches as a GPU does."""

    streamed, keep_pace, release_unused = Device.streamed, Device.keep_pace, Device.release_unused
    holding = Device.holding

    def __init__(self, number):
        super().__init__(number)
        self.machine, self.xp = self.xp.machine, SimpleNamespace(**vars(np), RawModule=self.xp.RawModule)

    def active(self):
        return nullcontext()

    def memory_budget(self):
        return self.machine.capacity

    def empty(self, shape, dtype=np.float64):
        """Filled with a pattern, so that a value that was never written shows."""
        array = np.empty(shape, dtype)
        array.reshape(-1).view(np.uint8).fill(0xA5)
        return array

    def upload(self, array):
        return np.require(array, array.dtype.newbyteorder("="), ["C", "A", "E"])

    def assign(self, target, values):
        target[...] = values

    def wait(self):
        pass

    def _holds(self, array):
        return isinstance(array, np.ndarray)


def install(monkeypatch):
    """Gives what a test can change about the GPUs. Of CuPy, there is only what finds them."""
    machine = SimpleNamespace(gpus=2, current=0, multiprocessors=1, capacity=2**28)

    def count():
        if not machine.gpus:
            raise OSError("cudaErrorNoDevice: no CUDA-capable device is detected")
        return machine.gpus

    def device(number):
        attributes = {"MultiProcessorCount": machine.multiprocessors}
        return SimpleNamespace(compute_capability="90", attributes=attributes, use=lambda: None)

    runtime = SimpleNamespace(
        CUDARuntimeError=OSError,
        getDevice=lambda: machine.current,
        getDeviceCount=count,
        getDeviceProperties=lambda number: {"name": b"Emulated GPU"},
    )
    cupy = SimpleNamespace(
        machine=machine,
        RawModule=RawModule,
        cuda=SimpleNamespace(Device=device, runtime=runtime),
        ndarray=type("NoArray", (), {}),
    )
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(selection, "CudaDevice", EmulatedDevice)
    monkeypatch.setattr(selection, "LEAST_VALUES_FOR_A_GPU", 0)
    selection.forget_backends()
    return machine
