"""The real CuPy runs NVRTC's own PTX on the simulator in tests/ptx, which needs a process of its own."""

import platform
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("simulator"),  # so that each kernel is translated once
    pytest.mark.skipif(
        (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the simulator is for x86-64 Linux"
    ),
]


@pytest.mark.parametrize(
    "file",
    [
        "tests/backends/test_device_arrays.py",
        "tests/ptx/with_faults.py",
        "tests/ptx/with_large_jobs.py",
        "tests/ptx/with_real_cupy.py",
    ],
)
def test_on_the_simulator(file):
    command = [sys.executable, "-m", "tests.ptx", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", file]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
