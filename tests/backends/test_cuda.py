"""The `cuda` back end's own Python, on the stand-in device."""

import inspect
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from gpudepth import BackendError, BackendWarning, configure, halfspace_depth, projection_depth
from gpudepth.backends import cuda
from gpudepth.backends.sources import expanded_source
from tests.emulator import cupy as stand_in
from tests.samples import shaped

JOBS = [
    lambda **options: halfspace_depth(shaped("normal", 300, 3), directions=40, **options),
    lambda **options: halfspace_depth(shaped("normal", 300, 2), shaped("normal", 100, 2), **options),
    lambda **options: projection_depth(shaped("normal", 1600, 3), directions=20, **options),
]


@pytest.mark.parametrize("job", JOBS)
def test_tiles_fit_the_free_memory(emulated, job):
    emulated.machine.capacity = 250_000
    assert job(backend="cuda").tolist() == job(backend="cpu").tolist()
    assert emulated.machine.refusals == 0


@pytest.mark.parametrize("job", JOBS)
def test_running_out_of_memory_is_met_with_smaller_tiles(emulated, job):
    emulated.machine.capacity, emulated.machine.reported_free = 250_000, 10**7
    assert job(backend="cuda").tolist() == job(backend="cpu").tolist()
    assert emulated.machine.refusals > 0
    assert emulated.machine.used == 0


def test_the_budget_holds_on_a_gpu(emulated):
    with configure(memory="100kB"):
        JOBS[0](backend="cuda")
    assert emulated.machine.peak < 100_000 + 4 * 300 * 3 * 8


def test_data_that_cannot_fit_is_an_error_that_says_so(emulated):
    emulated.machine.capacity = 5000
    with pytest.raises(MemoryError, match="cuda:0 cannot hold the data"):
        JOBS[0](backend="cuda")


@pytest.mark.parametrize("job", JOBS)
def test_the_grids_of_a_large_gpu_give_the_same_answer(emulated, job):
    emulated.machine.multiprocessors = 132
    assert job(backend="cuda").tolist() == job(backend="cpu").tolist()


def test_auto_takes_a_gpu_that_passes_its_check(emulated):
    assert halfspace_depth([1, 2], details=True).backend == "cuda:0"
    with emulated.cuda.Device(1):
        assert halfspace_depth([1, 2], details=True).backend == "cuda:1"


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [("double(packed >> bits) / double(total + 1)", r"value \d+ of result \d+ is"), ("depths[-1]", "out of bounds")],
)
def test_auto_warns_once_of_a_gpu_that_fails_and_takes_the_cpu(emulated, monkeypatch, wrong, reason):
    monkeypatch.setattr(
        cuda,
        "expanded_source",
        lambda file: expanded_source(file).replace("double(packed >> bits) / double(total)", wrong),
    )
    with pytest.warns(BackendWarning, match=f"GPU 0 failed its first-use check.*{reason}"):
        assert halfspace_depth([1, 2], details=True).backend == "cpu"
    assert halfspace_depth([1, 2], details=True).backend == "cpu"


def test_with_no_gpu_auto_is_silent_and_cuda_is_an_error(emulated, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    emulated.machine.gpus = 0
    assert halfspace_depth([1, 2], details=True).backend == "cpu"
    with pytest.raises(BackendError, match=r"cuda back end is not available.*cudaErrorNoDevice"):
        halfspace_depth([1, 2], backend="cuda")


def test_a_missing_gpu_or_cupy_is_named(emulated, monkeypatch):
    with pytest.raises(BackendError, match="no GPU number 2"):
        halfspace_depth([1, 2], backend="cuda:2")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(BackendError, match="extra cuda12 or cuda13"):
        halfspace_depth([1, 2], backend="cuda")


@pytest.mark.skipif(sys.platform == "darwin", reason="there is no CuPy for macOS")
def test_the_stand_in_has_only_names_that_cupy_has():
    import cupy

    def compare(ours, theirs, own_names=()):
        for name, value in vars(ours).items():
            if name.startswith("_") or name in own_names:
                continue
            real = getattr(theirs, name)
            if isinstance(value, SimpleNamespace):
                compare(value, real)
            elif inspect.isfunction(value) and inspect.isfunction(real):
                names = list(inspect.signature(value).parameters)
                assert names == list(inspect.signature(real).parameters)[: len(names)], name

    own = [
        "weakref",
        "SimpleNamespace",
        "np",
        "Machine",
        "machine",
        "OutOfMemoryError",
        "CUDARuntimeError",
        "Device",
    ]
    compare(stand_in, cupy, own)
    compare(stand_in.ndarray, cupy.ndarray, ["extent"])
    compare(stand_in.RawModule, cupy.RawModule)
    compare(stand_in.cuda.get_current_stream(), cupy.cuda.Stream)
    compare(stand_in.get_default_memory_pool(), cupy.get_default_memory_pool())
    assert np.all(cupy.RawModule(code="", options=cuda.OPTIONS).options == cuda.OPTIONS)
