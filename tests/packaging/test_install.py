"""The package installs and runs outside the checkout, on old processors, and with no compiler."""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from gpudepth.algorithms.selection import select_backend
from tests.packaging.test_extras import USES, write_inputs
from tests.tools import tool

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.slow, pytest.mark.release, pytest.mark.xdist_group("install")]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the files as they are now."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("gpudepth", "kernels"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("compiled", "__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m."],
    ):
        call("git", *step, cwd=folder)
    return folder


def installed(source, folder, **variables):
    """Installs into `folder`, and gives a function that runs the command from there alone."""
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-cache-dir",
        "--target",
        folder,
        source,
        env=os.environ | variables,
    )
    (folder / "rows.csv").write_text("x,y\n0,0\n2,0\n2,2\n0,2\n1,1\n")
    # -S leaves out the hook of an editable install; the dependencies are found by their folder.
    paths = {
        "PYTHONPATH": os.pathsep.join([str(folder), sysconfig.get_path("purelib")]),
        "CUDA_VISIBLE_DEVICES": "",
    }
    return lambda *line, via=(): call(
        *via, sys.executable, "-S", "-m", "gpudepth", *line, cwd=folder, env=os.environ | paths
    )


@pytest.fixture(scope="module")
def wheel(repository):
    """`make wheel` makes the sdist, and the wheel from that."""
    built = repository / "dist"
    if sys.platform == "linux":
        tools = Path(sys.executable).parent
        ready = ["--assume-old", ".venv/group-wheel", f"BIN={tools}"]
        call("make", "--file", ROOT / "Makefile", *ready, "wheel", cwd=repository)
        assert ["-py3-none-manylinux" in path.name for path in built.glob("*.whl")] == [True]
    else:
        call(sys.executable, "-m", "build", repository)
    return next(built.glob("*.whl"))


@pytest.fixture(scope="module")
def from_wheel(wheel, tmp_path_factory):
    """The wheel is installed with no compiler."""
    folder = tmp_path_factory.mktemp("site")
    command = installed(wheel, folder, CXX="no-such-compiler")
    assert (folder / "gpudepth" / "py.typed").exists()
    assert (folder / "gpudepth" / "kernels" / "primitives" / "block.cuh").exists()
    return command


def assert_ranks(command, backend):
    done = command("depth", "rows.csv")
    assert done.stdout == "depth\n0.2\n0.2\n0.2\n0.2\n0.6\n"
    assert f"back end: {backend}" in done.stderr
    return done.stderr


def test_a_wheel_built_from_the_sdist_runs_the_cpu_kernels(from_wheel):
    assert_ranks(from_wheel, "cpu")
    assert f"cpu     {select_backend('cpu').description}" in from_wheel("selftest", "--rows", "100").stdout


def test_the_wheel_writes_a_page(from_wheel, tmp_path):
    from_wheel("view", "rows.csv", "-o", tmp_path / "page.html")
    assert "Plotly.react" in (tmp_path / "page.html").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="an environment has no folder `bin` there")
@pytest.mark.parametrize("extra", ["", "s3", *USES])
def test_the_wheel_and_a_git_url_run_the_main_job_with_each_extra_alone(wheel, repository, extra, tmp_path):
    commit = call("git", "rev-parse", "HEAD", cwd=repository).stdout.strip()  # pip builds a named commit only once
    python = tmp_path / "venv" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    alone = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    for number, source in enumerate([wheel.as_uri(), f"git+{repository.as_uri()}@{commit}"]):
        folder = tmp_path / str(number)
        folder.mkdir()
        write_inputs(folder)
        call(*pip, "install", "--no-compile", f"gpudepth[{extra}] @ {source}", env=alone)
        command = python.with_name("gpudepth")
        done = call(command, "curves", ROOT / "examples" / "el-nino.csv", cwd=folder, env=alone)
        assert [row[:4] for row in done.stdout.splitlines() if row.endswith("true")] == ["1983", "1997", "1998"]
        assert "back end: cpu" in done.stderr
        if extra:
            use = USES.get(extra, "fsspec.get_filesystem_class('s3') is None")
            script = f"import fsspec, gpudepth, sys; from gpudepth.cli import main; sys.exit({use})"
            call(python, "-c", script, cwd=folder, env=alone)
        call(*pip, "uninstall", "--yes", "gpudepth", env=alone)


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="emulates x86-64 Linux")
def test_the_wheel_runs_on_a_processor_without_avx(from_wheel):
    # OpenBLAS must not be told to use the kernels of the real processor.
    emulator = [tool("qemu-x86_64"), "-cpu", "Nehalem", "-U", "OPENBLAS_CORETYPE"]
    report = from_wheel("selftest", "--rows", "100", "--directions", "4", via=emulator)
    assert "cpu     baseline" in report.stdout
    assert "Agreed with NumPy: cpu." in report.stdout


def test_with_no_compiler_numpy_serves_and_says_why(repository, tmp_path):
    told = assert_ranks(installed(repository, tmp_path, CXX="no-such-compiler"), "numpy")
    assert "warning: using the much slower numpy back end" in told
    assert "no C++ compiler named 'no-such-compiler'" in told


@pytest.mark.parametrize("compiler", ["aarch64-linux-gnu-g++", "x86_64-w64-mingw32-g++", "clang++"])
def test_the_kernels_build_with_other_compilers_and_no_warning(compiler, tmp_path):
    from kernels.host import build

    flags = [
        *build.GNU_FLAGS,
        "-O1",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-Wno-pass-failed",
        "-Wno-unused-but-set-variable",
    ]
    call(tool(compiler), *flags, "-x", "c++", "-", "-o", tmp_path / "kernels.lib", input=build.entry_source())
    assert b"launch_even_keys" in (tmp_path / "kernels.lib").read_bytes()
