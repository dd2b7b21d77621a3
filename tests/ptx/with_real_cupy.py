"""Tests that need the simulator's counts, or its second GPU. tests/backends/test_real_cupy.py runs them."""

import cupy
import numpy as np
import pytest
from sklearn.base import clone

import gpudepth
from gpudepth import functional_depth, halfspace_depth
from gpudepth.algorithms.crosscheck import disagreement, jobs
from gpudepth.algorithms.selection import select_backend
from gpudepth.backends.sources import signatures
from gpudepth.learn import DepthOutlierDetector
from tests.backends.test_device_arrays import numbers_in
from tests.ptx.driver import machine
from tests.ptx.work import counted

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")

RANDOM = np.random.default_rng(0)


def test_every_kernel_agrees_with_the_cpu():
    machine.forget()
    gpu, cpu = select_backend("cuda"), select_backend("cpu")
    faults = {job.name: disagreement(job.run(gpu), job.run(cpu), job.tolerance) for job in jobs(2100, 40, 8)}
    assert {name: fault for name, fault in faults.items() if fault} == {}
    assert signatures().keys() - {name for name, _ in machine.launches} == set()


def test_a_device_array_stays_on_its_device():
    data = RANDOM.normal(size=(3000, 3)).astype(np.float32)
    with cupy.cuda.Device(1):
        on_device = cupy.asarray(data)
    found = halfspace_depth(on_device, on_device[:9], directions=4, backend="cuda")
    assert type(found) is cupy.ndarray
    assert found.device.id == 1
    assert found.tolist() == halfspace_depth(data, data[:9], directions=4, backend="cpu").tolist()


def test_a_device_array_comes_back_to_its_device_from_another():
    data = RANDOM.normal(size=(12, 4, 2))
    for call, values in [(halfspace_depth, data[:, 0]), (functional_depth, data)]:
        found = call(cupy.asarray(values), backend="cuda:1")
        assert found.device.id == 0
        assert found.tolist() == call(values).tolist()


def test_an_array_on_another_device_is_refused():
    for table in (np.ones(8, np.int32), cupy.empty(8, np.int32)):
        with pytest.raises(TypeError, match="must be an array on cuda:1"):
            select_backend("cuda:1").device.launch("clear_counts", 1, table=table, length=8)


MANY_ROWS, TRIPLES = RANDOM.normal(size=(12_000, 4)), RANDOM.normal(size=(200, 40, 3))
LONG = RANDOM.normal(size=(100, 3000))
STAYING = {
    "halfspace": (lambda x, **o: halfspace_depth(x, x[:9], directions=4, **o), MANY_ROWS),
    "whitened spatial": (lambda x, **o: gpudepth.spatial_depth(x, x[:9], whiten=True, **o), MANY_ROWS),
    "sampled Oja": (lambda x, **o: gpudepth.oja_depth(x, x[:9], samples=50, **o), MANY_ROWS),
    "spatial on a line": (gpudepth.spatial_depth, MANY_ROWS.ravel()),
    "simplicial on a line": (lambda x, **o: gpudepth.simplicial_depth(x, x[:9], **o), MANY_ROWS.ravel()),
    "curves": (functional_depth, LONG),
    "boxplot": (lambda x, **o: gpudepth.functional_boxplot(x, factor=1.5, **o), LONG),
    "extremal": (lambda x, **o: functional_depth(x, depth="extremal", **o), LONG),
    "extremal, many curves": (lambda x, **o: functional_depth(x, depth="extremal", **o), LONG.reshape(300, -1)),
    "trimmed mean": (gpudepth.trimmed_mean, LONG),
    "outlier map": (lambda x, **o: gpudepth.functional_outliers(x, method="directional", **o), LONG[:, :2500]),
    "default outliers": (gpudepth.functional_outliers, RANDOM.normal(size=(12, 60_000))),
    "combined outliers": (lambda x, **o: gpudepth.functional_outliers(x, method="combined", **o), LONG[:20]),
    "showers": (lambda x, **o: gpudepth.functional_outliers(x, method="directional", **o), (LONG[:20] - 0.5).clip(0)),
    "pointwise": (lambda x, **o: functional_depth(x, pointwise=True, **o), LONG),
    "local": (lambda x, **o: gpudepth.functional_outliers(x, method="directional", **o).local, LONG[:, :2500]),
    "reference": (lambda x, **o: gpudepth.Reference(x, directions=4, **o).depth(x[:3] * 2), MANY_ROWS),
    "alpha": (lambda x, **o: functional_depth(x, alpha=0.25, **o), LONG),
    "two channels": (functional_depth, TRIPLES[:, :, :2].copy()),
    "three channels": (lambda x, **o: functional_depth(x, directions=8, **o), TRIPLES),
    "their outlier map": (
        lambda x, **o: gpudepth.functional_outliers(x, method="directional", directions=8, **o),
        TRIPLES,
    ),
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


@pytest.mark.parametrize(
    ("data", "fit"),
    [
        *[(MANY_ROWS, {"depth": name, "directions": 16}) for name in ("halfspace", "projection")],
        (MANY_ROWS, {"depth": "spatial"}),
        *[(LONG.T.copy(), {"depth": name, "curves": True}) for name in ("modified-band", "projection")],
        (LONG.T.copy(), DepthOutlierDetector("modified-band", curves=True, contamination=0.1, backend="cuda")),
    ],
)
def test_a_second_query_uploads_under_a_hundredth_of_the_reference(data, fit):
    if isinstance(fit, dict):
        ask, expected = (gpudepth.Reference(data, backend=name, **fit).depth for name in ("cuda", "cpu"))
    else:
        ask, expected = fit.fit(data).score_samples, clone(fit).set_params(backend="cpu").fit(data).score_samples
    ask(data[:1] * 2)
    machine.forget()
    found = ask(data[1:2] * 2)
    assert machine.uploaded < 0.01 * data.nbytes
    assert machine.downloaded < 0.45 * data.nbytes  # as above: a subsample, from which warnings are judged
    assert found == pytest.approx(expected(data[1:2] * 2), abs=1e-9)


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<i2"])
def test_host_curves_that_do_not_fit_go_up_while_the_kernels_run(monkeypatch, dtype):
    monkeypatch.setattr("gpudepth.algorithms.curves.ensembles.MOST_COPIED_CELLS", 100 * 300)
    monkeypatch.setattr("gpudepth.backends.cuda.LEAST_PINNED_BYTES", 1)
    monkeypatch.setattr("gpudepth.backends.cuda._HELD_SHARE", 0)
    monkeypatch.setattr("gpudepth.backends.uploads.PIECE_BYTES", 50_000)
    curves = (100 * LONG).astype(dtype)
    machine.forget()
    assert functional_depth(curves, backend="cuda").tolist() == functional_depth(curves, backend="cpu").tolist()
    assert 0.8 <= machine.overlapped / curves.nbytes < 0.9  # of about ten tiles, the first two wait for their room


@pytest.mark.parametrize("stored", [np.ascontiguousarray, np.asfortranarray], ids=["by curve", "by grid point"])
def test_host_curves_that_fit_go_up_once_for_all_the_passes_of_a_boxplot(stored):
    curves = stored(RANDOM.normal(size=(50, 3000)))
    machine.forget()
    found = gpudepth.functional_boxplot(curves, factor=1.5, backend="cuda")
    assert curves.nbytes <= machine.uploaded < 1.2 * curves.nbytes
    assert numbers_in(found) == numbers_in(gpudepth.functional_boxplot(curves, factor=1.5, backend="cpu"))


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
    assert plain.sectors == 404
    assert scattered.sectors == 3204
    assert plain.instructions == 32 * plain.warp_instructions
    assert lonely.instructions < 4 * lonely.warp_instructions


def test_an_ensemble_takes_one_kernel_of_under_ten_warp_instructions_a_value():
    total, kernels = counted("ensemble")
    assert list(kernels) == ["rank_single_ensemble"]
    assert total["warp_instructions"] < 10


@pytest.mark.parametrize(
    ("job", "most"),
    [
        ("halfspace", (90, 5, 0.2, 1.2)),
        ("projection", (80, 2, 0.02, 1.2)),
        ("wide projection", (900, 60, 0.12, 1.2)),
        ("many curves", (255, 10, 1.25, 1.25)),
        ("long curves", (230, 3, 0.04, 1.2)),
        ("few curves, three channels", (200, 4, 0.02, 1.8)),
        ("three channels", (250, 10, 0.02, 1.5)),
    ],
)
def test_the_work_of_a_job_does_not_grow(job, most):
    """The limits are a little above the counts that tests/ptx/work.py prints."""
    total, _ = counted(job)
    limits = dict(zip(("instructions", "float64", "global_atomics", "uploads"), most, strict=True))
    assert {name: total[name] for name, limit in limits.items() if total[name] > limit} == {}
