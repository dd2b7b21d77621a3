import gc
import os
from contextlib import suppress

import numpy as np
import pytest

from gpudepth.backends.cuda import gpu_count
from gpudepth.backends.selection import forget_backends
from gpudepth.cli import main
from gpudepth.errors import BackendError
from tests.emulator import gpu
from tests.s3 import s3, s3_endpoint  # noqa: F401

# The hardware check runs whichever tests it can on a machine that may lack Hypothesis, and any of the extras.
with suppress(ImportError):
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=60,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")
    # Hypothesis also draws constants from whichever of our modules are loaded. With all of them loaded, a test's
    # examples do not depend on the tests that ran before it.
    import tests.modules  # noqa: F401

for variable in [name for name in os.environ if name.startswith("GPUDEPTH_")]:
    del os.environ[variable]


def _has_gpu():
    try:
        return gpu_count() > 0
    except BackendError:
        return False


SLOW_FIXTURES = {"emulated", "s3", "cluster"}
REAL_GPU = ["cuda"] if _has_gpu() else []
collect_ignore = [] if REAL_GPU else ["backends/test_device_arrays.py"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs the emulated GPU, the emulated object store or a cluster of processes is slow."""
    for item in items:
        options = item.callspec.params if hasattr(item, "callspec") else {}
        is_emulated = any(options.get(name) == "emulated" for name in ("backend", "kernel_backend"))
        if is_emulated or SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all the libraries and all the tests


@pytest.fixture(autouse=True)
def _own_draws(request):
    """Seeds a module's generator afresh, so that a test's data do not depend on the tests that ran before it."""
    for name in ("RNG", "RANDOM"):
        if generator := getattr(request.module, name, None):
            generator.bit_generator.state = np.random.default_rng(100).bit_generator.state


@pytest.fixture
def emulated(monkeypatch):
    """Makes the `cuda` back end run on the emulator."""
    yield gpu.install(monkeypatch)
    forget_backends()


def _backend(request):
    if request.param != "emulated":
        return request.param
    request.getfixturevalue("emulated")
    request.getfixturevalue("monkeypatch").setenv("GPUDEPTH_BACKEND", "cpu")  # for calls that name none
    return "cuda"


@pytest.fixture(params=["numpy", "cpu", "emulated", *REAL_GPU])
def backend(request):
    """Every back end. Keep the job small: the emulator is slow."""
    return _backend(request)


@pytest.fixture(params=["cpu", "emulated", *REAL_GPU])
def kernel_backend(request):
    return _backend(request)


@pytest.fixture(params=["numpy", "cpu", *REAL_GPU])
def quick_backend(request):
    return request.param


@pytest.fixture(params=["cpu", *REAL_GPU])
def fast_backend(request):
    return request.param


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives its status, output and standard error."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())
