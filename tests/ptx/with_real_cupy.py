"""Tests that need the real CuPy. tests/backends/test_real_cupy.py runs them, in a process that has the simulator."""

import dataclasses
import gc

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
    **{name: (CURVES, {}) for name in ("deepest_curve", "central_band", "trimmed_mean")},
    "functional_depth": (CHANNELS, {"directions": 8}),
    **{name: (PLANE, {}) for name in ("mahalanobis_depth", "zonoid_depth", "peeling_depth")},
    "spatial_quantile": (PLANE, {"u": [0.2, 0.1]}),
    "global_envelope": (CURVES, {"alpha": 0.25, "alternative": "less"}),
    "contour_boxplot": (CHANNELS, {"level": 0}),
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


@pytest.mark.parametrize(
    "call",
    [
        lambda put: gpudepth.functional_outliers(put(CHANNELS), method="combined", nan_policy="omit").scores,
        lambda put: gpudepth.functional_outliers(put(CURVES), method="muod").scores,
        lambda put: gpudepth.functional_outliers(put(CHANNELS), method="outliergram").scores,
        lambda put: functional_depth(put(CURVES), weights=np.arange(12)),
        lambda put: functional_depth(put(CURVES > 0), depth="inclusion"),
        lambda put: gpudepth.theil_sen(np.arange(12), put(CURVES)).interval,
        lambda put: halfspace_depth(put(np.where(PLANE > 1.5, np.nan, PLANE)), nan_policy="omit"),
    ],
)
def test_further_options_take_device_arrays(call):
    np.testing.assert_allclose(call(cupy.asarray).get(), call(np.asarray), atol=1e-6)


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


def test_a_device_array_stays_on_its_device():
    data = RANDOM.normal(size=(3000, 3)).astype(np.float32)
    with cupy.cuda.Device(1):
        on_device = cupy.asarray(data)
    found = halfspace_depth(on_device, on_device[:9], directions=4, backend="cuda")
    assert (type(found), found.device.id) == (cupy.ndarray, 1)
    assert found.tolist() == halfspace_depth(data, data[:9], directions=4, backend="cpu").tolist()


@pytest.mark.parametrize("name", ["auto", "cpu", "numpy", "cuda:1"])
@pytest.mark.parametrize(("call", "data"), [(halfspace_depth, PLANE), (functional_depth, CHANNELS[:, :, :2])])
def test_a_device_array_comes_back_to_its_device_from_any_back_end(name, call, data):
    found = call(cupy.asarray(data), backend=name)
    assert (found.device.id, found.tolist()) == (0, call(data).tolist())


def test_an_array_on_another_device_is_refused():
    for table in (np.ones(8, np.int32), cupy.empty(8, np.int32)):
        with pytest.raises(TypeError, match="must be an array on cuda:1"):
            select_backend("cuda:1").device.launch("clear_counts", 1, table=table, length=8)


class Tensor:
    """Of a library that speaks only DLPack."""

    def __init__(self, array):
        self.array, self.__dlpack__, self.__dlpack_device__ = array, array.__dlpack__, array.__dlpack_device__

    def __array_namespace__(self):
        return type("library", (), {"from_dlpack": Tensor})


def test_a_foreign_device_array_goes_in_and_out_through_dlpack():
    tensor = Tensor(cupy.asarray(PLANE))
    assert halfspace_depth(tensor).array.tolist() == halfspace_depth(PLANE).tolist()
    found, expected = (gpudepth.depth_grid(data, (3, 20), directions=8).values for data in (tensor, PLANE))
    assert found.array.tolist() == expected.tolist()


def test_a_device_tensor_of_bfloat16_is_widened_by_its_own_library():
    narrow = Tensor(cupy.zeros(PLANE.shape, np.uint16))
    narrow.dtype, narrow.float = "torch.bfloat16", lambda: Tensor(cupy.asarray(PLANE, np.float32))
    assert halfspace_depth(narrow).array.tolist() == halfspace_depth(PLANE.astype(np.float32)).tolist()


MANY_ROWS, TRIPLES = RANDOM.normal(size=(12_000, 4)), RANDOM.normal(size=(200, 40, 3))
LONG = RANDOM.normal(size=(100, 3000))
STAYING = {
    "halfspace": (lambda x, **o: halfspace_depth(x, x[:9], directions=4, **o), MANY_ROWS),
    "whitened spatial": (lambda x, **o: gpudepth.spatial_depth(x, x[:9], whiten=True, **o), MANY_ROWS),
    "sampled Oja": (lambda x, **o: gpudepth.oja_depth(x, x[:9], samples=50, **o), MANY_ROWS),
    "spatial on a line": (gpudepth.spatial_depth, MANY_ROWS.ravel()),
    "simplicial on a line": (lambda x, **o: gpudepth.simplicial_depth(x, x[:9], **o), MANY_ROWS.ravel()),
    "curves": (functional_depth, LONG),
    "boxplot": (gpudepth.functional_boxplot, LONG),
    "trimmed mean": (gpudepth.trimmed_mean, LONG),
    "outlier map": (gpudepth.functional_outliers, LONG[:, :2500]),
    "alpha": (lambda x, **o: functional_depth(x, alpha=0.25, **o), LONG),
    "two channels": (functional_depth, TRIPLES[:, :, :2].copy()),
    "three channels": (lambda x, **o: functional_depth(x, directions=8, **o), TRIPLES),
    "their outlier map": (lambda x, **o: gpudepth.functional_outliers(x, directions=8, **o), TRIPLES),
    "their shapes": (
        lambda x, **o: gpudepth.functional_outliers(x, method="magnitude-shape", directions=8, **o),
        TRIPLES,
    ),
}


@pytest.mark.parametrize("job", STAYING)
def test_data_on_the_device_stay_there(job, monkeypatch):
    """What comes down is a subsample, and a few numbers for each curve or grid point."""
    monkeypatch.setattr("gpudepth.functional.problem._MOST_SAMPLED_POINTS", 4)
    call, data = STAYING[job]
    on_device, expected = cupy.asarray(data), numbers_in(call(data, backend="cpu"))
    machine.forget()
    found = call(on_device, backend="cuda")
    assert machine.downloaded < 0.45 * data.nbytes
    assert numbers_in(found) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<i2"])
def test_large_host_curves_go_up_while_the_kernels_run(monkeypatch, dtype):
    monkeypatch.setattr("gpudepth.algorithms.curves.univariate._MOST_TILE_CELLS", 100 * 300)
    monkeypatch.setattr("gpudepth.backends.cuda.LEAST_PINNED_BYTES", 1)
    monkeypatch.setattr("gpudepth.backends.uploads.PIECE_BYTES", 50_000)
    curves = (100 * LONG).astype(dtype)
    machine.forget()
    assert functional_depth(curves, backend="cuda").tolist() == functional_depth(curves, backend="cpu").tolist()
    assert machine.overlapped == 0.8 * curves.nbytes  # of ten tiles, the first two wait for their room


def test_a_large_table_goes_up_in_pieces(monkeypatch):
    for module in ("cuda", "uploads"):
        monkeypatch.setattr(f"gpudepth.backends.{module}.PIECE_BYTES", 1000)
    for table in (LONG[:3], LONG.T[::7], LONG[0].astype(">f4")):
        assert select_backend("cuda").device.upload(table).tolist() == table.tolist()


SMALL_JOBS = [
    lambda **options: halfspace_depth(MANY_ROWS[:300, :3], directions=40, **options),
    lambda **options: halfspace_depth(MANY_ROWS[:300, :2], MANY_ROWS[:100, 2:], **options),
    lambda **options: gpudepth.projection_depth(MANY_ROWS[:1600, :3], directions=20, **options),
    lambda **options: functional_depth(LONG[:30, :900], **options),
]


@pytest.fixture
def small_gpu(monkeypatch):
    """With no pool, whose blocks would blur the counts of bytes."""
    gc.collect()
    cupy.get_default_memory_pool().free_all_blocks()
    held = sum(len(memory) for memory, gpu in machine.allocations.values() if gpu == 0)
    monkeypatch.setattr(machine, "capacity", held + 250_000)
    machine.forget()

    def allocate(size):
        try:
            return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)
        except cupy.cuda.runtime.CUDARuntimeError:
            raise cupy.cuda.memory.OutOfMemoryError(size, 0) from None  # as the pool does

    with cupy.cuda.using_allocator(allocate):
        yield held


@pytest.mark.parametrize("job", SMALL_JOBS)
@pytest.mark.parametrize("reported_free", [None, 10**7])
def test_tiles_fit_the_free_memory_or_shrink_until_they_do(small_gpu, monkeypatch, job, reported_free):
    monkeypatch.setattr(machine, "reported_free", reported_free)
    assert job(backend="cuda").tolist() == job(backend="cpu").tolist()
    assert (machine.refusals > 0) == bool(reported_free)
    assert sum(len(memory) for memory, gpu in machine.allocations.values() if gpu == 0) == small_gpu


def test_the_budget_holds_on_a_gpu(small_gpu):
    with gpudepth.configure(memory="100kB"):
        SMALL_JOBS[0](backend="cuda")
    assert 0 < machine.peak - small_gpu < 100_000 + 4 * 300 * 3 * 8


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
    with pytest.raises(MemoryError, match=r"cuda:0 cannot hold the data.*another back end"):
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
        ("halfspace", (90, 5, 0.2, 1.2)),
        ("projection", (80, 2, 0.02, 1.2)),
        ("wide projection", (900, 60, 0.12, 1.2)),
        ("many curves", (250, 10, 1.25, 1.25)),
        ("long curves", (400, 10, 0.03, 1.2)),
        ("three channels", (250, 10, 0.02, 1.5)),
    ],
)
def test_the_work_of_a_job_does_not_grow(job, most):
    """The limits are a little above the counts in docs/gpu.md."""
    total, _ = counted(job)
    limits = dict(zip(("instructions", "float64", "global_atomics", "uploads"), most, strict=True))
    assert {name: total[name] for name, limit in limits.items() if total[name] > limit} == {}
