"""`theil_sen`, for one series or for many that share their x."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from gpudepth.algorithms.regression.trends import theil_sen_lines
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Array, Floats, beside, device_of, to_device, to_host, where_it_is
from gpudepth.dispatch import is_dask
from gpudepth.display import summarised
from gpudepth.errors import InputError
from gpudepth.inputs.containers import device_wrapper
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.days import in_days
from gpudepth.inputs.labels import is_pandas_frame, is_xarray, match_rows, row_labels
from gpudepth.inputs.missing import in_places, omits, with_nan
from gpudepth.inputs.options import checked_seed, real_number
from gpudepth.inputs.unwrapping import unwrapped_series
from gpudepth.pickles import Stored
from gpudepth.regression.fit import Observations
from gpudepth.regression.slopes import theil_sen_line
from gpudepth.typing import ArrayLike, Axis, NanPolicy, Result, Seed

_MOST_VALUES_FOR_ALL_PAIRS = 1500


@summarised
@dataclass(frozen=True, eq=False)
class Trends(Stored):
    """The Theil-Sen lines of many series, labelled as those are. One with no two values at different x has NaN.

    Attributes
    ----------
    slope, intercept
        One for each series.
    interval
        The least and the greatest slopes of their confidence intervals, along a first axis of length 2.
    slope_unit
        "per day" if x holds dates or durations. The intercepts are then at 1970-01-01, or at no time.
    """

    slope: Result
    intercept: Result
    interval: Result
    slope_unit: str | None


def theil_sen(
    x: Axis,
    y: ArrayLike,
    *,
    confidence: float = 0.95,
    dim: Hashable | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
) -> Result:
    """The line whose slope is the median of those of all pairs with unequal x, through the median residual.

    One series is fitted exactly, in O(n log n) time and O(n) memory. `seed` steers the selection, not its result.

    Parameters
    ----------
    x
        (n,) numbers or dates; or the name of a coordinate of y.
    y
        (n,); (n, ...) for many series; or a DataArray, which may be backed by Dask.
    confidence
        Of the slope's interval, which is that of `scipy.stats.theilslopes`. It assumes independent errors.
        An end is infinite if the values are too few for that confidence.
    dim
        The dimension of a DataArray along which its series run. By default that of x, or else the first.
    nan_policy
        "raise", or "omit" to leave out the missing values of each series.
    backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `Fit`; or for many series, `Trends`. Both have `slope`, `intercept`, `interval` and `slope_unit`.

    Examples
    --------
    >>> theil_sen([1, 2, 3, 4, 5], [2, 4, 6, 8, 100]).coefficients
    array([0., 2.])
    >>> theil_sen([1, 2, 3], [[0, 5], [1, 3], [2, 1]]).slope
    array([ 1., -2.])

    References
    ----------
    Sen (1968), Estimates of the regression coefficient based on Kendall's tau. Matousek (1991), Randomized optimal
    algorithm for slope selection.
    """
    share = real_number("confidence", confidence, "above 0 and below 1", lambda value: 0 < value < 1)
    deviate, seed = -NormalDist().inv_cdf(float((1 - share) / 2)), checked_seed(seed)
    along, series = _along_first_axis(x, y, dim)
    if math.prod(series.shape[1:]) == 1 and len(series.shape) <= 2:
        return theil_sen_line(Observations.of(along, series, backend, "theil_sen", nan_policy), deviate, seed)
    return _trends(along, unwrapped_series(series), _Lines(deviate, omits(nan_policy), backend, seed))


def _along_first_axis(x: Any, y: Any, dim: Hashable | None) -> tuple[Any, Any]:
    if not is_xarray(y):
        if dim is not None:
            raise InputError(f"dim names a dimension of an xarray DataArray, and y is a {type(y).__name__}")
        return x, y if hasattr(y, "shape") else as_array(y, "y", keep_mask=True)
    if x is None or isinstance(x, str):
        if (name := x or dim) not in y.coords:
            raise InputError(f"y has no coordinate {name!r} to take for x")
        x = y[name]
    dim = dim or (x.dims[0] if is_xarray(x) and x.ndim == 1 and x.dims[0] in y.dims else y.dims[0])
    if dim not in y.dims:
        raise InputError(f"y has no dimension {dim!r}; its dimensions are {y.dims}")
    return x, y.transpose(dim, ...)


def _trends(x: Any, y: Any, lines: _Lines) -> Trends:
    x = match_rows(x, row_labels(y), ("x", "y"))
    days, time_kinds = in_days(x, "x")
    if (given := len(as_array(with_nan(days), "x"))) != y.shape[0]:
        raise InputError(f"x has {given} values, and each series of y has {y.shape[0]}")
    own = Observations.of(x, np.zeros(given), "numpy", "theil_sen", "omit" if lines.omit else "raise")
    own.require_spread()
    centre, scale = own.coordinates.centre[0], own.coordinates.scale[0]
    fit = partial(lines.of, in_places(own.working[0][:, 1], own.kept))
    if is_dask(y):
        lazy = (y.data if is_xarray(y) else y).rechunk({0: -1} | dict.fromkeys(range(1, y.ndim), "auto"))
        table = lazy.map_blocks(fit, chunks=((4,), *lazy.chunks[1:]), meta=np.empty((0,) * y.ndim)).compute()
    else:
        table = fit(values := as_array(y, "y", keep_mask=True))
    slope, interval, label = (
        table[0] * scale,
        table[2:] * scale,
        partial(_labelled, y, None if is_dask(y) else device_of(values)),
    )
    intercept = label(table[1] - slope * centre, "intercept")
    return Trends(label(slope, "slope"), intercept, label(interval, "interval"), "per day" if time_kinds else None)


@dataclass(frozen=True)
class _Lines:
    deviate: float
    omit: bool
    backend: str
    seed: int

    def of(self, x: Floats, y: Array, block_info: Any = None) -> Floats:
        """(4, ...) for series (n, ...), as `theil_sen_lines` gives them. Dask says where a block lies."""
        y = with_nan(y)
        with where_it_is(y):
            if (is_bad := np.isinf(y) if self.omit else ~np.isfinite(y)).any():
                place = np.unravel_index(int(is_bad.argmax()), y.shape)
                corner = [start for start, _ in block_info[0]["array-location"]] if block_info else 0
                fault = (
                    "infinity"
                    if self.omit or np.isinf(y[place])
                    else "a missing value, which nan_policy='omit' leaves out,"
                )
                raise InputError(f"y has {fault} at index {tuple(np.add(place, corner).tolist())}")
            series = y.reshape(len(y), -1)
            series = (series if not np.isnan(x).any() else series[beside(y, np.flatnonzero(~np.isnan(x)))]).T
            series = series if series.dtype.itemsize <= 8 else series.astype(np.float64)
        x = x[~np.isnan(x)]
        if not len(series):
            return np.empty((4, *y.shape[1:]))
        if len(x) > _MOST_VALUES_FOR_ALL_PAIRS:
            return np.transpose([self._of_one(x, own) for own in to_host(series)]).reshape(4, *y.shape[1:])
        backend = select_backend(self.backend, device_of(y), series.size * len(x))
        return theil_sen_lines(backend, x, series, self.deviate).reshape(4, *y.shape[1:])

    def _of_one(self, x: Floats, y: Floats) -> list[float]:
        if len(np.unique(x[~np.isnan(y)])) < 2:
            return [math.nan] * 4
        fit = theil_sen_line(Observations.of(x, y, self.backend, None, "omit"), self.deviate, self.seed)
        return [fit.slope, fit.intercept, *(fit.interval or ())]


def _labelled(y: Any, device: int | None, values: Floats, name: str) -> Result:
    bounds = ["lower", "upper"]
    if is_pandas_frame(y):
        pandas = sys.modules["pandas"]
        return (
            pandas.DataFrame(values, bounds, y.columns)
            if name == "interval"
            else pandas.Series(values, y.columns, name=name)
        )
    if not is_xarray(y):
        return values if device is None else device_wrapper(y, device)(values, name)
    coords = {key: value for key, value in y.coords.items() if y.dims[0] not in value.dims}
    dims, coords = (("bound", *y.dims[1:]), coords | {"bound": bounds}) if name == "interval" else (y.dims[1:], coords)
    return sys.modules["xarray"].DataArray(to_device(values, device), coords, dims, name)
