"""The steps that compare the GPU's answers with the CPU's and with NumPy's."""

from functools import cache, partial

from gpudepth.arrays import load_cupy, to_host
from gpudepth.cli import main
from tests.hardware.checks import checking, is_simulated
from tests.hardware.jobs import JOBS

_TOY_SIZE = ["--rows", "40", "--directions", "4"]


def _run_selftest(name, size):
    with checking(name):
        status = main(["selftest", "--require", "cuda", *(_TOY_SIZE if is_simulated() else size)])
        assert status == 0, "gpudepth selftest failed; log.txt has its output"


def selftest():
    _run_selftest("selftest", [])


def selftest_with_no_pool(tool):
    """Runs the self-test without CuPy's pool, in whose blocks an access past an array's end would pass for good."""
    load_cupy().cuda.set_allocator(None)
    _run_selftest(f"selftest under {tool}", ["--rows", "300"])


def _from_host(job, data):
    return job.run(data, "cuda")


def _from_device(job, data):
    return to_host(job.run(load_cupy().asarray(data), "cuda"))


def _on_another_stream(job, data):
    with load_cupy().cuda.Stream(non_blocking=True):
        return job.run(data, "cuda")


WAYS = {"from host": _from_host, "from device": _from_device, "on a non-blocking stream": _on_another_stream}


def compare(name):
    """Compares one job with the CPU, on its example and at medium size, in each of the `WAYS`."""
    job = JOBS[name]
    for size, data in {"example": job.example(), "medium": job.data("medium")}.items():
        expected = cache(partial(job.run, data, "cpu"))
        for way, run in WAYS.items():
            with checking(f"{name}: {size} {way}") as tell:
                tell(shape=data.shape)
                job.compare(run(job, data), expected())
