"""The kernels of the outlier rules give what their NumPy forms do, on the kinds of data that take their rarer ways."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpudepth
from gpudepth import find_outliers, functional_outliers
from tests.outliers.laws import with_gaps

RANDOM = np.random.default_rng(1)


def walks(*shape):
    return RANDOM.normal(size=shape).cumsum(axis=1)


def rain(*shape):
    return (RANDOM.gamma(0.5, 3, shape) * (RANDOM.random(shape) < 0.6 * RANDOM.random(shape[1:]))).round(1)


OMIT = {"nan_policy": "omit"}
CASES = {
    "rain": (rain(30, 2100), {}),
    "rain in float32": (rain(12, 40, 31).astype(np.float32), {"domain_ndim": 2}),
    "typed temperatures": ((293 + walks(20, 90) / 9).round(2).astype(np.float32), {}),
    "six digits": (np.char.mod("%.6g", 1000 + walks(12, 40) / 9).astype(np.float32), {}),
    "counts": (RANDOM.poisson(0.3, (25, 1100)), {}),
    "peaks": (np.exp(-(((np.linspace(0, 1, 90) - RANDOM.normal(0.5, 0.03, (40, 1))) / 0.03) ** 2)), {}),
    "masked volumes": (
        np.ma.masked_invalid(with_gaps(RANDOM, walks(14, 12, 11, 9), 0.3)),
        OMIT | {"domain_ndim": 3, "mask": RANDOM.random((12, 11, 9)) < 0.2},
    ),
    "stored by grid point": (np.asfortranarray(walks(9, 40, 30)), {"domain_ndim": 2}),
    "many showers": (with_gaps(RANDOM, rain(530, 12), 0.02).astype(np.float32), OMIT),
    "huge": (1e298 * walks(16, 40), {}),
    "subnormal": (1e-310 * walks(16, 40), {}),
    "three points": (walks(12, 3), {}),
}


@pytest.mark.parametrize("method", ["auto", "combined", "directional", "bagdistance"])
@pytest.mark.parametrize("name", CASES)
def test_the_scores_are_those_of_numpy_whatever_the_budget(name, method):
    curves, options = CASES[name]
    expected = functional_outliers(curves, method=method, backend="numpy", **options)
    for memory in ("256MB", "300kB"):
        with gpudepth.configure(memory=memory):
            found = functional_outliers(curves, method=method, backend="cpu", **options)
        assert_allclose(found.scores, expected.scores, rtol=1e-7, atol=1e-7)
        assert_array_equal(found.flat, expected.flat)


@pytest.mark.parametrize("method", ["combined", "directional"])
@pytest.mark.parametrize(("value", "told"), [(np.nan, "NaN at curve 4"), (np.inf, "infinity at curve 4")])
def test_a_bad_value_is_refused_unless_it_has_no_weight(method, value, told):
    curves = walks(12, 50)
    curves[4, 49] = value
    with pytest.raises(gpudepth.InputError, match=f"{told}, grid point 49"):
        functional_outliers(curves, method=method)
    assert np.isfinite(functional_outliers(curves, method=method, mask=np.arange(50) == 49).scores).all()


def test_sums_on_several_threads_are_repeatable():
    curves = walks(20, 60_000)
    with gpudepth.configure(threads=4, memory="2MB"):
        first, *later = (functional_outliers(curves, method="combined").scores for _ in range(3))
    assert_array_equal(later, [first, first])


@pytest.mark.parametrize("has_history", [False, True])
@pytest.mark.parametrize("shape", [(60, 21, 2), (60, 5)], ids=["long", "short"])
def test_many_curves_have_the_verdicts_that_their_features_give(monkeypatch, shape, has_history):
    """The limits are lowered, so that a few curves take the way of thousands."""
    limits = {"sketch._MOST_CELLS": 7, "rule.MOST_KEPT": 20, "sketching._MOST_CURVES_AT_ONCE": 30}
    for name, value in (limits | {"measuring._FEWEST_FOR_THE_DEVICE": 30}).items():
        monkeypatch.setattr(f"gpudepth.functional.detection.{name}", value)
    curves = walks(*shape).round(1)
    curves[:9], curves[9], curves[20, 3], curves[21, 1:] = with_gaps(RANDOM, curves[:9], 0.3), np.nan, 50, curves[21, 0]
    options = {"curves": True, "mask": np.arange(shape[1]) == 2, "against": walks(*shape)[:25] if has_history else None}
    found, expected = (find_outliers(curves, backend=backend, **options) for backend in ("cpu", "numpy"))
    assert_allclose(found.score, expected.score, atol=1e-7)
    assert found.episodes == expected.episodes != ()


def test_the_sketch_of_many_long_curves_is_never_held_whole():
    curves = RANDOM.standard_normal((4000, 1030), np.float32)  # their totals would take 115 MB
    tracemalloc.start()
    with gpudepth.configure(memory="8MB", threads=1):
        find_outliers(curves, curves=True, backend="cpu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 70e6  # the model of 256 curves takes most of it
