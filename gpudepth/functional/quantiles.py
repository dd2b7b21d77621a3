"""The quantiles of curves at each grid point."""

import sys
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays, Floats
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.labels import is_pandas_series, is_xarray
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import Report


def pointwise_quantiles(problem: CurveProblem, shares: Any) -> Any:
    """Returns a labelled curve for each share, along a first axis. Whole weights count as copies."""
    wanted = np.atleast_1d(finite_floats("shares", shares))
    if wanted.ndim > 1 or not len(wanted) or (wanted < 0).any() or (wanted > 1).any():
        raise InputError("shares must be a list of numbers from 0 to 1")
    table = problem.for_summaries().along_grid("quantiles", partial(_quantiles, wanted))
    curves = [problem.data.per_point(curve, "quantiles") for curve in table]
    if is_xarray(curves[0]):
        return sys.modules["xarray"].concat(curves, "quantile").assign_coords(quantile=wanted)
    if is_pandas_series(curves[0]):
        return sys.modules["pandas"].DataFrame(curves, wanted)
    return table.reshape(len(wanted), *problem.data.shape)


def _quantiles(shares: Floats, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the quantiles on one part of the grid. They are NaN where it is masked or has no value."""
    sample = problem.sample
    table = np.full((len(shares), sample.data.size, problem.d), np.nan)
    for span, _ in problem.tiles(report):
        values = sample.data.host_tile(span).astype(np.float64)
        values[np.isinf(values)] = np.nan  # which only a weightless point can have
        is_used = (sample.weights[span, None] > 0) & ~np.isnan(values).all(axis=0)
        table[:, span][:, is_used] = column_quantiles(values[:, is_used], shares, sample.member_weights)
    return {"values": table}


def column_quantiles(values: Floats, shares: Floats, weights: MemberWeights | None) -> Floats:
    """Returns the quantiles of each column, which has some value, as NumPy's would be among the rows' copies."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, 0)  # the missing values come last
    copies = weights.shares / max(weights.one_curve, 2.0**-60) if weights else np.ones(len(values))
    ends = np.where(np.isnan(ordered), 0, copies[order]).cumsum(axis=0)
    places = np.round(np.outer(shares, (ends[-1] - 1).clip(0)), 9)
    last = (ends < ends[-1]).sum(axis=0)

    def at(wanted: Floats) -> Floats:
        """Returns the values of the copies that have those places, from 0."""
        rows = np.array([(ends < place + 0.5).sum(axis=0) for place in wanted])
        return np.take_along_axis(ordered, np.minimum(rows, last), 0)

    below, above = at(np.floor(places)), at(np.ceil(places))
    return np.asarray(below + (above - below) * (places % 1))
