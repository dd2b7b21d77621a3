"""Results are values: they do not change after the call, and they pickle to little more than their answers."""

import pickle

import dask.array as da
import numpy as np
import pytest
from matplotlib.figure import Figure

import gpudepth
from tests.releases import results

INPUTS = ("PLANE", "SPACE", "CURVES", "CHANNELS", "FIELDS", "GAPS", "FRAME", "CUBE")
CURVES = np.random.default_rng(0).normal(size=(400, 500)) + 9 * (np.arange(400) == 7)[:, None]


@pytest.mark.parametrize("name", results.CALLS)
def test_a_result_does_not_follow_its_input(name, monkeypatch):
    expected = results.shown(results.CALLS[name]())
    for given in INPUTS:
        monkeypatch.setattr(results, given, getattr(results, given).copy())
    result = results.CALLS[name]()
    for given in INPUTS:
        values = getattr(results, given)
        getattr(values, "iloc", values)[:] = 7
    monkeypatch.undo()
    np.testing.assert_equal(results.shown(result), expected)


@pytest.mark.parametrize(
    ("call", "most"),
    [
        (gpudepth.functional_boxplot, 1.1),
        (gpudepth.functional_outliers, 1.1),
        (gpudepth.global_envelope, 0.05),
        (lambda curves: gpudepth.contour_boxplot(curves.reshape(400, 20, 25), level=1), 0.1),
        (lambda curves: gpudepth.depth_regions(curves.reshape(-1, 2), [0.1, 0.3]), 0.05),
        (lambda curves: gpudepth.theil_sen(*curves[:40].reshape(2, -1)), 0.11),
    ],
)
def test_a_pickle_holds_the_input_once_at_most(call, most):
    result = call(CURVES)
    getattr(result, "local", None)
    assert len(pickle.dumps(result)) < most * CURVES.nbytes


@pytest.mark.parametrize(
    "change",
    [lambda x: x.__setitem__((3, 7), 0.5), lambda x: x.sort(axis=1), lambda x: np.negative(x, out=x)],
    ids=["one value", "the order", "the signs"],
)
def test_large_curves_are_not_copied_and_are_refused_once_they_have_changed(change):
    curves = CURVES.copy()
    with gpudepth.configure(memory="1MB"):
        found, box = gpudepth.functional_outliers(curves), gpudepth.functional_boxplot(curves)
    assert box.plot(Figure().subplots()).has_data()
    change(curves)
    for use in (lambda: found.local, lambda: box.plot(Figure().subplots()), lambda: pickle.dumps(box)):
        with pytest.raises(gpudepth.InputError, match="the curves have changed"):
            use()


def test_a_result_of_dask_curves_pickles_and_reads_them_again():
    curves = CURVES[:20, :40]
    found, box = (
        pickle.loads(pickle.dumps(call(da.from_array(curves, (20, 10)))))
        for call in (gpudepth.functional_outliers, gpudepth.functional_boxplot)
    )
    np.testing.assert_allclose(found.local, gpudepth.functional_outliers(curves).local)
    assert box.plot(Figure().subplots()).has_data()
