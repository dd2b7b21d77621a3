"""Curves, surfaces and series."""

from functools import partial
from operator import attrgetter

import numpy as np

import gpudepth as gd
from benchmarks import peers
from benchmarks.wide import alternatives as plain
from benchmarks.wide.data import (
    curves,
    curves_with_gaps,
    directions,
    fields,
    forecasts,
    rain,
    readings,
    series,
    then,
    unlike_halves,
)
from benchmarks.wide.row import Other, Row

_SIZES = [(50, 100), (4000, 500)]
_GRID = np.linspace(0.2, 0.7, 200)


def _depth(name, **options):
    return partial(gd.functional_depth, depth=name, **options)


def _by_ranks(run):
    return Other("NumPy", run, heeds_ties=False)


def _with_untied(data):
    return data, np.random.default_rng(0).normal(size=data.shape)


def _weighted(data):
    return gd.functional_depth(data, weights=1 + np.arange(len(data)) % 3)


ROWS = [
    Row("functional_depth", curves, _SIZES, gd.functional_depth, _by_ranks(plain.curves_halfspace)),
    Row("functional_depth, modified band", curves, _SIZES, _depth("modified-band"), _by_ranks(plain.modified_band)),
    Row("functional_depth, projection", curves, _SIZES, _depth("projection"), Other("NumPy", plain.curves_projection)),
    Row(
        "functional_depth, projection with gaps",
        curves_with_gaps,
        _SIZES,
        _depth("projection", nan_policy="omit"),
        Other("NumPy", partial(plain.curves_projection, median=np.nanmedian, mean=np.nanmean)),
    ),
    Row("functional_depth, extremal", curves, _SIZES, _depth("extremal")),
    Row("functional_depth, band", curves, [(50, 100), (2000, 100)], _depth("band")),
    Row(
        "functional_depth, band of rain",
        then(rain, _with_untied),
        [(50, 100), (4000, 100)],
        lambda data: gd.functional_depth(data[0], depth="band"),
        Other("ours, untied", lambda data: gd.functional_depth(data[1], depth="band"), None),
    ),
    Row("functional_depth, zonoid", curves, [(50, 100), (1000, 100)], _depth("zonoid"), _by_ranks(plain.curves_zonoid)),
    Row("functional_depth, modal", curves, [(50, 100), (3000, 200)], _depth("modal"), Other("NumPy", plain.modal)),
    Row(
        "functional_depth, Mahalanobis",
        curves,
        [(50, 100, 3), (200, 5000, 3)],
        _depth("mahalanobis"),
        Other("NumPy", plain.curves_mahalanobis),
    ),
    Row(
        "functional_depth, channels",
        curves,
        [(50, 30, 3), (300, 100, 3)],
        _depth("halfspace", directions=directions(3)),
        Other(
            "NumPy, float32",
            lambda data: peers.numpy_channels(data, directions(3), "halfspace"),
            1e-2,
            heeds_ties=False,
        ),
    ),
    Row(
        "functional_depth, weights",
        curves,
        [(50, 100, 2), (100, 2000, 2)],
        _weighted,
        Other("ours, unweighted", gd.functional_depth, None),
    ),
    Row(
        "functional_depth, inclusion",
        then(fields, lambda values: values > 0.5),
        [(30, 32, 32), (200, 256, 256)],
        _depth("inclusion", domain_ndim=2),
        Other("NumPy, float32", plain.inclusion, 1e-4),
    ),
    Row(
        "deepest_curve",
        curves,
        _SIZES,
        partial(gd.deepest_curve, depth="modified-band"),
        _by_ranks(lambda data: plain.deepest_curves(data, 1)[0]),
    ),
    Row("central_band", curves, _SIZES, partial(gd.central_band, depth="modified-band"), _by_ranks(plain.central_band)),
    Row(
        "trimmed_mean",
        curves,
        _SIZES,
        partial(gd.trimmed_mean, depth="modified-band"),
        _by_ranks(lambda data: plain.deepest_curves(data, len(data) * 4 // 5).mean(axis=0)),
    ),
    Row("functional_boxplot", curves, _SIZES, gd.functional_boxplot),
    Row(
        "functional_boxplot, with a fence",
        curves,
        _SIZES,
        partial(gd.functional_boxplot, factor=1.5),
        _by_ranks(lambda data: plain.functional_boxplot(data)[0]),
        attrgetter("central"),
    ),
    Row("functional_outliers", curves, _SIZES, gd.functional_outliers),
    Row("functional_outliers, MUOD", curves, _SIZES, partial(gd.functional_outliers, method="muod")),
    Row("find_outliers, curves", curves, _SIZES, partial(gd.find_outliers, curves=True)),
    Row("Reference, curves", curves, _SIZES, partial(gd.Reference, curves=True)),
    Row("rank_histogram", forecasts, [(50, 20, 10), (2000, 50, 50)], lambda data: gd.rank_histogram(*data)),
    Row("contour_boxplot", fields, [(30, 32, 32), (200, 256, 256)], partial(gd.contour_boxplot, level=0.5)),
    Row(
        "global_envelope",
        curves,
        [(100, 50), (10_000, 300)],
        gd.global_envelope,
        _by_ranks(lambda data: plain.envelope_p_value(data)[0]),
        attrgetter("p_value"),
    ),
    Row(
        "two_sample_test, modified band",
        unlike_halves(curves),
        [(15, 20), (75, 50)],
        lambda samples: gd.two_sample_test(*samples, depth="modified-band"),
        _by_ranks(plain.two_samples_by_modified_band),
        attrgetter("statistic"),
    ),
    Row(
        "two_sample_test, curves",
        unlike_halves(curves),
        [(15, 20), (75, 50)],
        lambda d: gd.two_sample_test(*d, curves=True),
    ),
    Row(
        "resample_curves",
        readings,
        [(50, 500), (200, 50_000)],
        lambda data: gd.resample_curves(*data, grid=_GRID),
        Other(
            "np.interp, which checks nothing",
            lambda data: [np.interp(_GRID, *curve) for curve in zip(*data, strict=True)],
        ),
        attrgetter("values"),
    ),
    Row("resample_curves, own grid", readings, [(50, 500), (200, 20_000)], lambda data: gd.resample_curves(*data)),
    Row(
        "cut_series",
        series,
        [(10,), (5000,)],
        lambda data: gd.cut_series(data, "1D"),
        Other("pandas", plain.days),
        attrgetter("values"),
    ),
]
