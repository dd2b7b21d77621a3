"""The `cuda` back end's choice of a GPU, and its grids, on the emulator."""

import sys

import pytest

from gpudepth import BackendError, BackendWarning, halfspace_depth, projection_depth
from gpudepth.backends import cuda
from gpudepth.backends.sources import expanded_source
from tests.samples import shaped

JOBS = [
    lambda **options: halfspace_depth(shaped("normal", 300, 3), directions=40, **options),
    lambda **options: halfspace_depth(shaped("normal", 300, 2), shaped("normal", 100, 2), **options),
    lambda **options: projection_depth(shaped("normal", 1600, 3), directions=20, **options),
]


@pytest.mark.parametrize("job", JOBS)
def test_the_grids_of_a_large_gpu_give_the_same_answer(emulated, job):
    emulated.multiprocessors = 132
    assert job(backend="cuda").tolist() == job(backend="cpu").tolist()


def test_auto_takes_a_gpu_that_passes_its_check(emulated):
    assert halfspace_depth([1, 2], details=True).backend == "cuda:0"
    emulated.current = 1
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
    emulated.gpus = 0
    assert halfspace_depth([1, 2], details=True).backend == "cpu"
    with pytest.raises(BackendError, match=r"cuda back end is not available.*cudaErrorNoDevice"):
        halfspace_depth([1, 2], backend="cuda")


def test_a_missing_gpu_or_cupy_is_named(emulated, monkeypatch):
    with pytest.raises(BackendError, match="no GPU number 2"):
        halfspace_depth([1, 2], backend="cuda:2")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(BackendError, match="extra cuda12 or cuda13"):
        halfspace_depth([1, 2], backend="cuda")
