"""Fits, their depth, and arrangements of lines."""

from operator import attrgetter

import numpy as np

import gpudepth as gd
from benchmarks.wide import alternatives as plain
from benchmarks.wide.data import curves, fits, lines, observations, rows
from benchmarks.wide.row import Other, Row


def _of_each(function, **options):
    """Returns the function with the parts of an input as its arguments."""
    return lambda data: function(*data, **options)


def _scipy(name):
    return Other(f"SciPy's {name}", lambda data: plain.scipy_slope(name, *data), most_items=2000)


def _trends_by_scipy(series):
    return [plain.scipy_slope("theilslopes", np.arange(series.shape[1]), own) for own in series]


_LINE_SIZES = [(150,), (2000,), (100_000,)]
_STATSMODELS = Other("statsmodels", _of_each(plain.quantile_regression), 1e-5)
_SWEEPS = Other("NumPy", _of_each(plain.regression_depth), 0.1, heeds_ties=False)

ROWS = [
    Row("theil_sen", observations, _LINE_SIZES, _of_each(gd.theil_sen), _scipy("theilslopes"), attrgetter("slope")),
    Row(
        "theil_sen, many series",
        curves,
        [(100, 40), (10_000, 40)],
        lambda series: gd.theil_sen(np.arange(40), series.T),
        Other("SciPy's theilslopes", _trends_by_scipy, most_items=100),
        attrgetter("slope"),
    ),
    Row(
        "repeated_median",
        observations,
        [(150,), (2000,), (30_000,)],
        _of_each(gd.repeated_median),
        _scipy("siegelslopes"),
        attrgetter("slope"),
    ),
    Row("repeated_median, two regressors", observations, [(20, 2), (60, 2)], _of_each(gd.repeated_median)),
    Row(
        "l1_regression",
        observations,
        [(150,), (1_000_000,)],
        _of_each(gd.l1_regression),
        _STATSMODELS,
        attrgetter("objective"),
    ),
    Row(
        "l1_regression, more regressors",
        observations,
        [(150, 5), (30_000, 5)],
        _of_each(gd.l1_regression),
        _STATSMODELS,
        attrgetter("objective"),
    ),
    Row("lms_regression", observations, [(150,), (1000,), (20_000,)], _of_each(gd.lms_regression)),
    Row("lms_regression, more regressors", observations, [(50, 3), (10_000, 3)], _of_each(gd.lms_regression)),
    Row("deepest_regression", observations, [(150,), (20_000,)], _of_each(gd.deepest_regression)),
    Row("deepest_regression, more regressors", observations, [(150, 3), (5000, 3)], _of_each(gd.deepest_regression)),
    Row("linearity_test", observations, [(150,), (1000,)], _of_each(gd.linearity_test)),
    Row("regression_depth", fits, [(150, 1, 1), (20_000, 1, 1000)], _of_each(gd.regression_depth)),
    Row(
        "regression_depth, more regressors", fits, [(150, 5, 1), (20_000, 5, 1)], _of_each(gd.regression_depth), _SWEEPS
    ),
    Row("regression_depth, many fits", fits, [(150, 5, 100), (20_000, 5, 100)], _of_each(gd.regression_depth)),
    Row("quantile_regions", rows, [(150, 3), (500, 3)], lambda data: gd.quantile_regions(data[:, 0], data[:, 1:], 0.1)),
    Row(
        "arrangement_depth",
        lines,
        [(150,), (20_000,)],
        lambda data: gd.arrangement_depth(data, rows("skewed", 1000, 2)),
    ),
    Row("arrangement_levels", lines, [(30,), (300,)], gd.arrangement_levels),
    Row("arrangement_regions", lines, [(30,), (150,), (300,)], gd.arrangement_regions),
]
