import io
import pickle
import tracemalloc
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from matplotlib.figure import Figure
from scipy import stats

from gpudepth import (
    InputError,
    deepest_regression,
    l1_regression,
    linearity_test,
    lms_regression,
    plot,
    regression_depth,
    repeated_median,
    theil_sen,
)
from tests import regression_oracle as oracle
from tests.samples import SHAPES, lattice, shaped

FITS = [deepest_regression, theil_sen, repeated_median, l1_regression, lms_regression]


def assert_as_defined(x, y, with_objectives=True):
    rows, deepest = oracle.points(x, y), deepest_regression(x, y)
    assert round(deepest.depth * len(x)) == oracle.greatest_count(rows) == oracle.line_count(rows, *deepest.fractions)
    assert regression_depth(x, y, deepest).tolist() == [deepest.depth]
    for fit, slope in [(theil_sen, oracle.theil_sen), (repeated_median, oracle.repeated_median)]:
        expected = pytest.approx(float(slope(rows)), rel=1e-12, abs=1e-15)
        assert fit(x, y).slope == expected
        with patch("gpudepth.regression.slopes._MOST_ROWS_FOR_ALL_PAIRS", 0):
            assert fit(x, y).slope == expected
    if not with_objectives:
        return
    for fit, objective in [(lms_regression, oracle.lms_objective), (l1_regression, oracle.l1_objective)]:
        assert fit(x, y).objective == pytest.approx(float(objective(rows)), rel=1e-6, abs=1e-13)


@given(lattice(2))
def test_each_fit_is_as_defined_on_a_lattice(data):
    assume(np.ptp(data[:, 0]))
    assert_as_defined(*data.T / 10)


@pytest.mark.parametrize("kind", SHAPES)
def test_each_fit_is_as_defined_on_awkward_data(kind):
    assert_as_defined(*shaped(kind, 22, 2).T, with_objectives=kind != "wild")


def test_points_within_rounding_of_a_line_are_told_apart():
    x = shaped("normal", 24, 1)[:, 0]
    assert_as_defined(x, 2.5 * x + 1)
    assert_as_defined(x, x * x)
    assert_as_defined(np.arange(12) + 2**60, np.arange(12) ** 2 % 7)


@pytest.mark.parametrize("n", [600, 601])
@pytest.mark.parametrize("kind", SHAPES)
def test_slopes_are_selected_as_scipy_sorts_them(kind, n):
    x, y = shaped(kind, n, 2).T
    assert theil_sen(x, y).slope == pytest.approx(stats.theilslopes(y, x).slope, rel=1e-9, abs=1e-14)
    assert repeated_median(x, y).slope == pytest.approx(stats.siegelslopes(y, x).slope, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("kind", ["normal", "rounded", "clusters"])
def test_no_line_through_two_points_beats_the_deepest_or_the_lms_line(kind):
    x, y = shaped(kind, 150, 2).T
    i, j = np.nonzero(x[:, None] < x)
    slopes = (y[j] - y[i]) / (x[j] - x[i])
    heights = np.sort(y - slopes[:, None] * x)
    assert lms_regression(x, y).objective == pytest.approx(
        ((heights[:, 75:] - heights[:, :75]).min() / 2) ** 2, rel=1e-6
    )
    lines = np.column_stack([y[i] - slopes * x[i], slopes])
    assert 0 <= deepest_regression(x, y).depth - regression_depth(x, y, lines).max() <= 6.1 / 150


@pytest.mark.parametrize("fit", [theil_sen, repeated_median])
def test_slopes_need_memory_of_the_order_of_the_input(fit):
    x, y = shaped("normal", 30_000, 2).T
    tracemalloc.start()
    found = fit(x, y + 2 * x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * 16 * len(x)
    assert found.slope == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("fit", [deepest_regression, l1_regression, lms_regression])
def test_several_regressors_withstand_outliers(fit):
    frame = pd.DataFrame(shaped("normal", 400, 3) @ np.triu(np.ones((3, 3))) * [1, 1e6, 1e-6], columns=list("abc"))
    y = 5 + frame @ [1, 2e-6, -3e6] + 0.1 * shaped("normal", 400, 1, 1)[:, 0] + 1e30 * (np.arange(400) < 60)
    found = pickle.loads(pickle.dumps(fit(frame, y)))
    np.testing.assert_allclose(found.coefficients, [5, 1, 2e-6, -3e6], rtol=0.1)
    assert found.exact == (fit is l1_regression)
    np.testing.assert_allclose(found.predict(frame[list("cab")])[60:], (y - found.residuals)[60:])
    assert found.depth is None or found.depth == regression_depth(frame, y, found)[0] > 0.35


@pytest.mark.slow
def test_the_linearity_test_keeps_its_level():
    x, noises = np.arange(30), shaped("cauchy", 12, 30)
    assert np.mean([linearity_test(x, x + noise, simulations=19).p_value <= 0.1 for noise in noises]) <= 0.25


def test_the_linearity_test_finds_a_bend():
    x, noises = np.arange(30), shaped("cauchy", 12, 30)
    assert linearity_test(x, (x - 15) ** 2 + noises[0], simulations=39).p_value <= 0.05


@pytest.mark.parametrize("fit", FITS)
def test_a_constant_regressor_is_refused(fit):
    with pytest.raises(InputError, match="x has the same value in all 3 rows"):
        fit([1, 1, 1], [1, 2, 3])


def test_the_command_writes_and_draws_the_fits(run):
    frame = pd.DataFrame(shaped("rounded", 30, 3), columns=["y", "a", "b"])
    frame.to_csv("a.csv")
    status, out, _ = run("fit a.csv --y y --x a --method deepest,lms --method theil-sen --plot a.svg")
    found = pd.read_csv(io.StringIO(out), index_col="method")
    assert status == 0
    assert found.a.tolist() == pytest.approx([FITS[k](frame.a, frame.y).slope for k in (0, 4, 1)])
    assert found.depth.idxmax() == "deepest"
    assert "theil-sen" in Path("a.svg").read_text()
    assert run("fit a.csv --y y")[1].startswith("method,intercept,a,b,depth,objective,exact\ndeepest,")
    assert (
        "takes one regressor, and x has 2; --x chooses the regressors" in run("fit a.csv --y y --method theil-sen")[2]
    )


def test_the_picture_of_depth_is_darkest_by_the_deepest_line():
    x, y = shaped("normal", 200, 2).T
    depths = plot.regression_depth(x, y, ax=Figure().add_subplot(), shape=(41, 41)).images[0].get_array()
    assert np.abs(np.subtract(np.unravel_index(depths.argmax(), depths.shape), 20)).max() <= 1
