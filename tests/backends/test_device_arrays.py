"""Arrays on a GPU, and uploads to it. These run where there is a GPU, and test_real_cupy.py has them simulated."""

import dataclasses
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

import gpudepth
from gpudepth import functional_depth, halfspace_depth
from gpudepth.algorithms.selection import select_backend

RANDOM = np.random.default_rng(0)
PLANE, SPACE = RANDOM.normal(size=(40, 2)), RANDOM.normal(size=(14, 3))
CURVES, CHANNELS = RANDOM.normal(size=(12, 9)), RANDOM.normal(size=(12, 4, 3))
LONG = RANDOM.normal(size=(100, 3000))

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
        lambda put: functional_depth(put(CURVES), depth="modal"),
        lambda put: functional_depth(put(CURVES + 1e7 * (np.arange(12)[:, None] % 2)), depth="modal"),
        lambda put: functional_depth(put(np.where(CURVES > 1.5, np.nan, CURVES)), depth="modal", nan_policy="omit"),
        lambda put: gpudepth.spatial_depth(put(LONG[np.arange(40) % 38, :32])),
        lambda put: gpudepth.theil_sen(np.arange(12), put(CURVES)).interval,
        lambda put: halfspace_depth(put(np.where(PLANE > 1.5, np.nan, PLANE)), nan_policy="omit"),
    ],
)
def test_further_options_take_device_arrays(call):
    np.testing.assert_allclose(call(cupy.asarray).get(), call(np.asarray), atol=1e-6)


def test_an_estimator_takes_device_arrays():
    pytest.importorskip("sklearn")
    labels = np.arange(40) % 2
    for estimator in (gpudepth.learn.DepthOutlierDetector(directions=8), gpudepth.learn.DDClassifier(directions=8)):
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


@pytest.mark.parametrize("place", [np.asarray, cupy.asarray])
def test_the_trends_of_subnormal_singles_are_not_flushed(place):
    least = np.finfo(np.float32).smallest_subnormal
    series = np.outer(np.arange(6), [3, -5, 2**22]).astype(np.float32) * least
    slopes = gpudepth.theil_sen(np.arange(6), place(series), backend="cuda").slope
    assert slopes.tolist() == [3 * float(least), -5 * float(least), 2**22 * float(least)]


@pytest.mark.parametrize(
    ("call", "data"),
    [
        (lambda x, **o: gpudepth.functional_outliers(x, method="combined", **o).scores, CURVES),
        (lambda x, **o: gpudepth.functional_outliers(x, method="magnitude-shape", directions=8, **o).scores, CHANNELS),
        (lambda x, **o: gpudepth.depth_grid(x, (8, 8), directions=8, **o).values, PLANE),
    ],
)
def test_outliers_and_grids_of_subnormal_singles_are_those_of_the_cpu(call, data):
    tiny = (1e-41 * data).astype(np.float32)
    np.testing.assert_allclose(call(cupy.asarray(tiny), backend="cuda").get(), call(tiny, backend="cpu"), atol=1e-6)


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
    labelled = pytest.importorskip("xarray").DataArray(cupy.asarray(PLANE), {"row": np.arange(40)}, ("row", "column"))
    found, expected = (gpudepth.depth_grid(data, (8, 8), directions=8).values for data in (labelled, PLANE))
    assert isinstance(found, cupy.ndarray)
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("name", ["auto", "cpu", "numpy"])
@pytest.mark.parametrize(("call", "data"), [(halfspace_depth, PLANE), (functional_depth, CHANNELS[:, :, :2])])
def test_a_device_array_comes_back_to_its_device_from_any_back_end(name, call, data):
    found = call(cupy.asarray(data), backend=name)
    assert found.device.id == 0
    assert found.tolist() == call(data).tolist()


def test_auto_leaves_a_small_job_to_the_cpu_unless_it_is_on_the_gpu():
    assert halfspace_depth(PLANE, details=True).backend == "cpu"
    assert halfspace_depth(cupy.asarray(PLANE), details=True).backend == "cuda:0"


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


def test_a_library_that_would_narrow_the_results_is_not_given_them():
    narrowing = Tensor(cupy.asarray(PLANE))
    narrowing.__array_namespace__ = lambda: SimpleNamespace(from_dlpack=lambda array: array.astype(np.float32))
    found = halfspace_depth(narrowing)
    assert isinstance(found, np.ndarray)
    assert found.tolist() == halfspace_depth(PLANE).tolist()


@pytest.mark.parametrize("dtype", ["float64", "float32", "bfloat16"])
def test_pytorch_tensors_go_in_and_come_out(dtype):
    torch = pytest.importorskip("torch")
    if not torch.cuda.is_available():
        pytest.skip("PyTorch has no GPU")
    tensor = torch.tensor(PLANE, dtype=getattr(torch, dtype), device="cuda", requires_grad=True)
    on_host = tensor.detach().cpu()
    found = halfspace_depth(tensor)
    assert found.device == tensor.device
    assert found.tolist() == halfspace_depth(on_host, backend="cpu").tolist()
    assert gpudepth.theil_sen(*tensor.T).slope == gpudepth.theil_sen(*on_host.T, backend="cpu").slope


@pytest.mark.parametrize("has_doubles", [False, True])
def test_jax_arrays_go_in_and_their_results_keep_every_digit(has_doubles):
    jax = pytest.importorskip("jax")
    if jax.default_backend() == "cpu":
        pytest.skip("JAX has no GPU")
    with jax.enable_x64(has_doubles):
        array = jax.numpy.asarray(PLANE)
        found = halfspace_depth(array)
        assert isinstance(found, jax.Array if has_doubles else np.ndarray)
        assert found.tolist() == halfspace_depth(np.asarray(array), backend="cpu").tolist()


def test_curves_that_stream_up_in_many_pieces_have_the_depths_of_the_cpu(monkeypatch):
    monkeypatch.setattr("gpudepth.algorithms.curves.ensembles.MOST_COPIED_CELLS", 100 * 300)
    monkeypatch.setattr("gpudepth.backends.cuda.LEAST_PINNED_BYTES", 1)
    monkeypatch.setattr("gpudepth.backends.cuda._HELD_SHARE", 0)
    monkeypatch.setattr("gpudepth.backends.uploads.PIECE_BYTES", 50_000)
    for stream in (cupy.cuda.Stream.null, cupy.cuda.Stream(non_blocking=True)):
        with stream:
            assert functional_depth(LONG, backend="cuda").tolist() == functional_depth(LONG, backend="cpu").tolist()


def test_a_large_table_goes_up_in_pieces(monkeypatch):
    for module in ("cuda", "uploads"):
        monkeypatch.setattr(f"gpudepth.backends.{module}.PIECE_BYTES", 1000)
    monkeypatch.setattr("gpudepth.backends.uploads._LEAST_BYTES_A_THREAD", 100)
    with gpudepth.configure(threads=3):
        for table in (LONG[:3], LONG.T[::7], LONG[0].astype(">f4"), LONG[:2, :50].astype(">f8")):
            assert select_backend("cuda").device.upload(table).tolist() == table.tolist()


def test_a_view_of_a_held_array_is_the_same_view_of_its_copy():
    device, whole = select_backend("cuda").device, LONG.reshape(100, 30, 100).swapaxes(0, 1)
    with device.holding([whole]), device.active():
        for view in (whole, whole[3:9, ::2], whole[..., 7], whole[2, 5:6, None], LONG[-1:]):
            assert device.at_hand(view).get().tolist() == view.tolist()
        for other in (LONG[::-1], LONG + 1, LONG.view(np.int64), np.ma.array(LONG)):
            assert device.at_hand(other) is other
    assert device.at_hand(whole) is whole


def test_many_long_curves_on_the_device_have_the_verdicts_of_the_cpu(monkeypatch):
    for name, value in {"sketch._MOST_CELLS": 3, "sketching._MOST_CURVES_AT_ONCE": 9, "rule.MOST_KEPT": 12}.items():
        monkeypatch.setattr(f"gpudepth.functional.detection.{name}", value)
    monkeypatch.setattr("gpudepth.functional.detection.measuring._FEWEST_FOR_THE_DEVICE", 9)
    for curves in (LONG[:40, :9].copy(), LONG[:40, :3].copy()):
        curves[3, 1], curves[5, 2] = np.nan, 30
        found, expected = (gpudepth.find_outliers(own, curves=True) for own in (cupy.asarray(curves), curves))
        np.testing.assert_allclose(found.score.get(), expected.score, atol=1e-6)
        assert found.episodes == expected.episodes != ()


def test_sparse_grid_points_and_the_hull_are_found_on_the_device():
    gappy = np.where((np.arange(12)[:, None] > 1) & (np.arange(9) > 2), np.nan, CURVES)
    clusters = np.resize([[0, 0], [10, 0], [5, 8.0]], (5100, 2)) + 0.01 * LONG.reshape(-1, 2)[:5100]
    for data, call in [
        (gappy, lambda curves, backend: gpudepth.functional_boxplot(curves, nan_policy="omit", backend=backend)),
        (clusters, lambda rows, backend: gpudepth.depth_grid(rows, (5, 5), directions=4, backend=backend)),
    ]:
        expected = numbers_in(call(data, "cpu"))
        assert numbers_in(call(cupy.asarray(data), "cuda")) == pytest.approx(expected, abs=1e-6, nan_ok=True)
