"""`theil_sen`, for one series or for many that share their x."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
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
from gpudepth.inputs.channels import as_channels
from gpudepth.inputs.containers import device_wrapper
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.days import in_days
from gpudepth.inputs.labels import is_pandas_frame, is_xarray, match_rows, row_labels
from gpudepth.inputs.missing import in_places, omits, with_nan
from gpudepth.inputs.options import checked_seed, real_number
from gpudepth.inputs.result_layout import labels_of
from gpudepth.inputs.statement import units_of
from gpudepth.inputs.unwrapping import unwrapped_series
from gpudepth.pickles import Stored
from gpudepth.regression.fit import Observations, Units, dataset_of_lines
from gpudepth.regression.significance import Significance
from gpudepth.regression.slopes import theil_sen_line
from gpudepth.typing import ArrayLike, Axis, Dataset, NanPolicy, Result, Seed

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
    p_value
        The p-value of Mann and Kendall's two-sided test of no trend, for each series.
    """

    slope: Result
    intercept: Result
    interval: Result
    slope_unit: str | None
    p_value: Result = None
    _units: Units = field(default=(None, None), repr=False)

    def to_dataset(self) -> Dataset:
        """Returns the lines as an xarray Dataset, with the series' coordinates and units. It can be saved as NetCDF."""
        count = len(self.slope.shape)
        dims, coordinates = labels_of(self.slope, ["series"] if count == 1 else [f"grid_{k}" for k in range(count)])
        return dataset_of_lines(self, dims, coordinates, self._units)


def theil_sen(
    x: Axis,
    y: ArrayLike,
    *,
    confidence: float = 0.95,
    dim: Hashable | None = None,
    autocorrelation: bool | None = None,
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
        (n,); (n, ...) for many series; or a DataArray or a Dataset, which may be backed by Dask.
    confidence
        The level of the slope's interval. An end is infinite if the values are too few for that confidence.
    dim
        The dimension of a DataArray along which its series run. By default that of x, or else the first.
    autocorrelation
        Whether the interval and the p-value allow for residuals that resemble their neighbours. By default they do if
        x holds dates or durations, or if `dim` is given. If not, the interval is that of `scipy.stats.theilslopes`.
    nan_policy
        "raise", or "omit" to leave out the missing values of each series.
    backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `Fit`; or for many series, `Trends`. Both have `slope`, `intercept`, `interval`, `p_value`, `slope_unit`
    and `to_dataset`.

    Examples
    --------
    >>> theil_sen([1, 2, 3, 4, 5], [2, 4, 6, 8, 100]).coefficients
    array([0., 2.])
    >>> theil_sen([1, 2, 3], [[0, 5], [1, 3], [2, 1]]).slope
    array([ 1., -2.])

    References
    ----------
    Sen (1968), Estimates of the regression coefficient based on Kendall's tau. Matousek (1991), Randomized optimal
    algorithm for slope selection. Mann (1945), Nonparametric tests against trend.
    """
    share = real_number("confidence", confidence, "above 0 and below 1", lambda value: 0 < value < 1)
    deviate, seed = -NormalDist().inv_cdf(float((1 - share) / 2)), checked_seed(seed)
    along, series = _along_first_axis(x, as_channels(y), dim)
    units = units_of(along), units_of(series)
    if not isinstance(autocorrelation, bool | np.bool_ | None):
        raise InputError(f"autocorrelation must be True, False or None, not {autocorrelation!r}")

    def significance(are_times: bool) -> Significance:
        by_default = are_times or dim is not None
        return Significance(deviate, by_default if autocorrelation is None else bool(autocorrelation))

    if math.prod(series.shape[1:]) == 1 and len(series.shape) <= 2:
        data = Observations.of(along, series, backend, "theil_sen", nan_policy)
        fit = theil_sen_line(data, significance(bool(data.time_kinds)), seed)
        return replace(fit, _units=units, _place=_place_of(series))
    lines = _Lines(significance(bool(in_days(along, "x")[1])), omits(nan_policy), backend, seed)
    return replace(_trends(along, unwrapped_series(series), lines), _units=units)


def _place_of(series: Any) -> dict[str, Any] | None:
    """Returns the coordinates of one series that do not run along it, if it is a DataArray."""
    if not is_xarray(series):
        return None
    return {str(name): own.variable.squeeze().compute() for name, own in series.coords.items() if own.size == 1}


def _along_first_axis(x: Any, y: Any, dim: Hashable | None) -> tuple[Any, Any]:
    """Returns the values of x, and y with its series running along the first axis."""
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
    """Returns the labelled lines of many series, in the caller's units."""
    x = match_rows(x, row_labels(y), ("x", "y"))
    days, time_kinds = in_days(x, "x")
    if (given := len(as_array(with_nan(days), "x"))) != y.shape[0]:
        raise InputError(f"x has {given} values, and each series of y has {y.shape[0]}")
    own = Observations.of(x, np.zeros(given), "numpy", "theil_sen", "omit" if lines.omit else "raise")
    own.require_spread()
    centre, scale = own.coordinates.centre[0], own.coordinates.scale[0]
    fit = partial(lines.of, in_places(own.working[0][:, 1], own.kept))
    device = None
    if is_dask(y):
        lazy = (y.data if is_xarray(y) else y).rechunk({0: -1} | dict.fromkeys(range(1, y.ndim), "auto"))
        table = lazy.map_blocks(fit, chunks=((5,), *lazy.chunks[1:]), meta=np.empty((0,) * y.ndim)).compute()
    else:
        values = as_array(y, "y", keep_mask=True)
        table, device = fit(values), device_of(values)
    label, slope = partial(_labelled, y, device), table[0] * scale
    return Trends(
        slope=label(slope, "slope"),
        intercept=label(table[1] - slope * centre, "intercept"),
        interval=label(table[2:4] * scale, "interval"),
        slope_unit="per day" if time_kinds else None,
        p_value=label(table[4], "p_value"),
    )


@dataclass(frozen=True)
class _Lines:
    """Fits a line to each of many series. Dask may send it to other processes."""

    significance: Significance
    omit: bool
    backend: str
    seed: int

    def of(self, x: Floats, y: Array, block_info: Any = None) -> Floats:
        """Returns the slope, the height at x = 0, the interval's ends and the p-value of series (n, ...), as (5, ...).

        Dask says where a block lies.
        """
        order = np.argsort(x, kind="stable")[: np.count_nonzero(~np.isnan(x))]
        y = with_nan(y)
        with where_it_is(y):
            if (is_bad := np.isinf(y) if self.omit else ~np.isfinite(y)).any():
                place = np.unravel_index(int(is_bad.argmax()), y.shape)
                corner = [start for start, _ in block_info[0]["array-location"]] if block_info else 0
                missing = "a missing value, which nan_policy='omit' leaves out,"
                fault = "infinity" if np.isinf(y[place]) else missing
                raise InputError(f"y has {fault} at index {tuple(np.add(place, corner).tolist())}")
            series = y.reshape(len(y), -1)
            series = (series if np.array_equal(order, np.arange(len(x))) else series[beside(y, order)]).T
            series = series if series.dtype.itemsize <= 8 else series.astype(np.float64)
        x = x[order]
        if not len(series):
            return np.empty((5, *y.shape[1:]))
        if len(x) > _MOST_VALUES_FOR_ALL_PAIRS:
            return np.transpose([self._of_one(x, own) for own in to_host(series)]).reshape(5, *y.shape[1:])
        backend = select_backend(self.backend, device_of(y), series.size * len(x))
        found = theil_sen_lines(backend, x, series, self.significance.table(len(x)))
        return np.vstack([found[:4], self.significance.p_values(*found[4:])]).reshape(5, *y.shape[1:])

    def _of_one(self, x: Floats, y: Floats) -> list[float]:
        """Returns what `of` does for one series, by selection among its slopes."""
        if len(np.unique(x[~np.isnan(y)])) < 2:
            return [math.nan] * 5
        fit = theil_sen_line(Observations.of(x, y, self.backend, None, "omit"), self.significance, self.seed)
        return [fit.slope, fit.intercept, *(fit.interval or ()), math.nan if fit.p_value is None else fit.p_value]


def _labelled(y: Any, device: int | None, values: Floats, name: str) -> Result:
    """Returns a value for each series, or the two of its "interval", in the kind of container that y came in."""
    bounds = ["lower", "upper"]
    if is_pandas_frame(y):
        pandas = sys.modules["pandas"]
        if name == "interval":
            return pandas.DataFrame(values, bounds, y.columns)
        return pandas.Series(values, y.columns, name=name)
    if not is_xarray(y):
        return values if device is None else device_wrapper(y, device)(values, name)
    coords = {key: value for key, value in y.coords.items() if y.dims[0] not in value.dims}
    dims, coords = (("bound", *y.dims[1:]), coords | {"bound": bounds}) if name == "interval" else (y.dims[1:], coords)
    return sys.modules["xarray"].DataArray(to_device(values, device), coords, dims, name)
