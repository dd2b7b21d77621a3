import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from gpudepth import BackendError, configure, halfspace_depth, projection_depth
from gpudepth.algorithms.crosscheck import disagreement, jobs
from gpudepth.algorithms.selection import select_backend
from gpudepth.backends.cpu import CpuDevice, usable_instruction_sets
from gpudepth.backends.operation import Backend
from tests.samples import shaped


@pytest.fixture(scope="module")
def jobs_with_answers():
    return [(job, job.run(select_backend("numpy"))) for job in jobs(n=5001, m=20, k=21)]


@pytest.mark.parametrize("instruction_set", usable_instruction_sets())
def test_each_instruction_set_agrees_with_numpy(jobs_with_answers, instruction_set):
    backend = Backend.on(CpuDevice(instruction_set))
    for job, expected in jobs_with_answers:
        assert disagreement(job.run(backend), expected, job.tolerance) is None, job.name


@pytest.mark.parametrize("wrong", [[0.5, np.nan], [0.5, 0.2500001], [0.5]])
def test_the_cross_check_lets_nothing_wrong_pass(wrong):
    assert disagreement([np.array(wrong)], [np.array([0.5, 0.25])], 1e-9)


def test_a_library_built_from_other_sources_is_refused(monkeypatch):
    monkeypatch.setattr("gpudepth.backends.cpu.source_checksum", lambda: -1)
    with pytest.raises(BackendError, match="install gpudepth again"):
        CpuDevice()


@pytest.mark.parametrize(
    ("files", "advice"),
    [
        (["pyproject.toml"], "its source folder .*`pip install -e .`"),
        (["pyproject.toml", "gpudepth/backends/compiled/baseline.failed"], "install a C.+ compiler"),
        ([], "install a C.+ compiler"),
    ],
)
def test_absent_kernels_get_the_advice_that_fits_their_cause(monkeypatch, tmp_path, files, advice):
    compiled = tmp_path / "gpudepth/backends/compiled"
    compiled.mkdir(parents=True)
    for file in files:
        (tmp_path / file).touch()
    monkeypatch.setattr("gpudepth.backends.cpu.COMPILED", compiled)
    with pytest.raises(BackendError, match=advice):
        CpuDevice()


def test_the_environment_sets_the_default_back_end(monkeypatch):
    monkeypatch.setenv("GPUDEPTH_BACKEND", "numpy")
    assert halfspace_depth([1, 2], details=True).backend == "numpy"
    assert halfspace_depth([1, 2], details=True, backend="cpu").backend == "cpu"


def test_an_interrupt_stops_every_worker_and_leaves_no_thread():
    interrupted, done = threading.Event(), []

    def work(tasks):
        for task in tasks:
            if threading.current_thread() is threading.main_thread():
                interrupted.set()
                raise KeyboardInterrupt
            interrupted.wait()
            done.append(task)

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        CpuDevice().spread(work, range(10**8), workers=3)
    assert len(done) < 10**7
    assert threading.active_count() == before


@pytest.mark.parametrize("tasks", [1, 2, 7])
@pytest.mark.parametrize("workers", [1, 3])
def test_the_shares_of_the_tasks_add_up_to_the_whole_job(tasks, workers):
    done, shares = [], []
    CpuDevice().for_each(done.append, range(tasks), workers, shares.append)
    assert sorted(done) == list(range(tasks))
    assert sum(shares) == pytest.approx(1)


@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_scratch_does_not_grow_with_the_directions(depth):
    data = shaped("normal", 20_000, 3)
    with configure(memory="4MB"):
        tracemalloc.start()
        depth(data, directions=2000, backend="cpu")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 4_000_000 + 4 * data.nbytes


def test_importing_the_package_loads_numpy_and_nothing_heavier():
    code = """if True:
        import sys
        old = set(sys.modules)
        from gpudepth import halfspace_depth
        print(*{name.split(".")[0] for name in set(sys.modules) - old})"""
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {name for name in loaded if name not in sys.stdlib_module_names and name[0] != "_"} - {"cython_runtime"} == {
        "gpudepth",
        "numpy",
    }
