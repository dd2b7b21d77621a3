"""Tests that need the real CuPy. tests/backends/test_real_cupy.py runs them, in a process that has the simulator."""

import dataclasses

import cupy
import numpy as np
import pytest
import xarray as xr

import gpudepth
from gpudepth import BackendWarning, functional_depth, halfspace_depth
from gpudepth.algorithms.crosscheck import disagreement, jobs
from gpudepth.algorithms.selection import select_backend
from gpudepth.backends.sources import signatures
from gpudepth.learn import DDClassifier, DepthOutlierDetector
from tests.ptx.driver import machine
from tests.ptx.work import counted

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")

RANDOM = np.random.default_rng(0)
PLANE, SPACE = RANDOM.normal(size=(40, 2)), RANDOM.normal(size=(14, 3))
CURVES, CHANNELS = RANDOM.normal(size=(12, 9)), RANDOM.normal(size=(12, 4, 3))


def test_every_kernel_agrees_with_the_cpu():
    machine.forget()
    gpu, cpu = select_backend("cuda"), select_backend("cpu")
    faults = {job.name: disagreement(job.run(gpu), job.run(cpu), job.tolerance) for job in jobs(2100, 40, 8)}
    assert {name: fault for name, fault in faults.items() if fault} == {}
    assert signatures().keys() - {name for name, _ in machine.launches} == set()


CALLS = {
    **{name: (SPACE, {}) for name in ("halfspace_depth", "simplicial_depth", "oja_depth", "spatial_depth")},
    **{name: (PLANE, {}) for name in ("projection_depth", "bagdistance", "median", "centerpoint", "bagplot")},
    **{name: (PLANE, {}) for name in ("central_region", "symmetry_test", "scale_curve")},
    **{name: (CURVES, {}) for name in ("functional_boxplot", "functional_outliers")},
    "outlyingness": (SPACE, {"kind": "adjusted", "directions": 8}),
    "medcouple": (PLANE[:, 0], {}),
    "depth_grid": (PLANE, {"shape": (8, 8), "directions": 8}),
    "depth_regions": (PLANE, {"levels": [3]}),
    "functional_depth": (CHANNELS, {"directions": 8}),
}


def numbers_in(result):
    if dataclasses.is_dataclass(result):
        return numbers_in([getattr(result, field.name) for field in dataclasses.fields(result) if field.repr])
    if isinstance(result, list | tuple):
        return [number for part in result for number in numbers_in(part)]
    values = cupy.asnumpy(result) if isinstance(result, cupy.ndarray) else np.asarray(result)
    return values.ravel().tolist() if values.dtype.kind in "biuf" else []


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", CALLS)
def test_a_function_takes_a_device_array(name, dtype):
    data, options = CALLS[name]
    call, data = getattr(gpudepth, name), data.astype(dtype)
    expected = numbers_in(call(data, backend="cpu", **options))
    assert numbers_in(call(cupy.asarray(data), backend="cuda", **options)) == pytest.approx(expected, abs=1e-6) != []


@pytest.mark.parametrize("name", ["theil_sen", "repeated_median", "deepest_regression", "l1_regression"])
def test_a_fit_takes_device_arrays(name):
    fit = getattr(gpudepth, name)
    assert fit(*map(cupy.asarray, PLANE.T)).coefficients == pytest.approx(fit(*PLANE.T).coefficients)


def test_an_estimator_takes_device_arrays():
    labels = np.arange(40) % 2
    for estimator in (DepthOutlierDetector(directions=8), DDClassifier(directions=8)):
        expected = estimator.fit(PLANE, labels).predict(PLANE).tolist()
        assert (
            estimator.fit(cupy.asarray(PLANE), cupy.asarray(labels)).predict(cupy.asarray(PLANE)).tolist() == expected
        )


@pytest.mark.parametrize("place", [np.asarray, cupy.asarray])
def test_subnormal_singles_are_not_flushed(place):
    peaks = np.exp(-(((np.linspace(0, 1, 60) - np.linspace(0.45, 0.55, 20)[:, None]) / 0.04) ** 2)).astype(np.float32)
    assert ((peaks > 0) & (peaks < np.finfo(np.float32).tiny)).any()
    assert functional_depth(place(peaks), backend="cuda").tolist() == functional_depth(peaks, backend="cpu").tolist()
    assert halfspace_depth(place(peaks[:, 5]), backend="cuda").tolist() == halfspace_depth(peaks[:, 5]).tolist()


class OnlyAnInterface:
    """As Numba's arrays are."""

    def __init__(self, array):
        self.array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


def test_other_device_containers():
    on_gpu, expected = cupy.asarray(PLANE), halfspace_depth(PLANE).tolist()
    assert halfspace_depth(OnlyAnInterface(on_gpu)).tolist() == halfspace_depth(list(on_gpu)).tolist() == expected
    extent = (on_gpu[:, 0].min(), on_gpu[:, 0].max(), -1, 1)
    assert gpudepth.depth_grid(PLANE, (4, 4), extent=extent).extent == (PLANE[:, 0].min(), PLANE[:, 0].max(), -1, 1)


def test_a_grid_of_labelled_device_data_is_a_plain_device_array():
    labelled = xr.DataArray(cupy.asarray(PLANE), {"row": np.arange(40)}, ("row", "column"))
    found, expected = (gpudepth.depth_grid(data, (8, 8), directions=8).values for data in (labelled, PLANE))
    assert isinstance(found, cupy.ndarray)
    assert found.tolist() == expected.tolist()


def test_auto_leaves_a_small_job_to_the_cpu_unless_it_is_on_the_gpu():
    assert halfspace_depth(PLANE, details=True).backend == "cpu"
    assert halfspace_depth(cupy.asarray(PLANE), details=True).backend == "cuda:0"


def test_auto_takes_the_cpu_when_the_gpu_is_full(monkeypatch):
    data = np.random.default_rng(1).normal(size=(40_000, 3))
    assert select_backend("auto").name == "cuda:0"
    cupy.get_default_memory_pool().free_all_blocks()
    monkeypatch.setattr(machine, "capacity", 2**18)
    with pytest.warns(BackendWarning, match="cannot hold the data.*runs on cpu"):
        assert (
            halfspace_depth(data, directions=4).tolist() == halfspace_depth(data, directions=4, backend="cpu").tolist()
        )
    with pytest.raises(MemoryError, match="another back end"):
        halfspace_depth(data, directions=4, backend="cuda")


def test_the_counts_see_idle_lanes_and_scattered_loads():
    source = """extern "C" __global__ void gather(const float* from, float* to, int step, int lanes) {
      float sum = 0;
      for (int i = 0; i < 100 && threadIdx.x < lanes; ++i) sum += from[(i * 32 + threadIdx.x) * step];
      to[threadIdx.x] = sum;
    }"""
    kernel, values, sums = cupy.RawKernel(source, "gather"), cupy.ones(2**16, np.float32), cupy.empty(32, np.float32)
    for step, lanes in [(1, 32), (8, 32), (1, 1)]:
        kernel((1,), (32,), (values, sums, np.int32(step), np.int32(lanes)))
    plain, scattered, lonely = (grid for _, grid in machine.launches[-3:])
    assert (plain.sectors, scattered.sectors) == (404, 3204)
    assert plain.instructions == 32 * plain.warp_instructions
    assert lonely.instructions < 4 * lonely.warp_instructions


@pytest.mark.parametrize(
    ("job", "most"),
    [
        ("halfspace", (150, 5, 0.25, 1.2)),
        ("projection", (135, 5, 0.02, 1.2)),
        ("wide projection", (1900, 150, 0.12, 1.2)),
        ("many curves", (340, 42, 1.25, 1.25)),
        ("long curves", (690, 30, 0.03, 1.2)),
        ("three channels", (250, 5, 0.02, 1.5)),
    ],
)
def test_the_work_of_a_job_does_not_grow(job, most):
    """The limits are a little above the counts in docs/gpu.md."""
    total, _ = counted(job)
    limits = dict(zip(("instructions", "float64", "global_atomics", "uploads"), most, strict=True))
    assert {name: total[name] for name, limit in limits.items() if total[name] > limit} == {}
