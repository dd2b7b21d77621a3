"""The NumPy forms of the kernels in kernels/regression/."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.arrays import Array, Floats, Integers, to_host

Sweeps = Callable[[], Iterable[NDArray[np.uint32]]]
"""Gives batches (k, n) of steps, as the kernel takes them."""
Settle = Callable[[Integers, Integers], Integers]
"""Gives the exact signs for some pairs of a form and a row."""


def form_signs(rows: Floats, forms: Floats, settle: Settle) -> NDArray[np.int32]:
    with np.errstate(over="ignore", invalid="ignore"):
        values, tolerances = project(rows, forms.T[..., None])
        signs = (values > tolerances + 2.0**-900).astype(np.int32) - (values < -tolerances - 2.0**-900)
    doubtful = np.nonzero(signs == 0)
    signs[doubtful] = settle(*doubtful)
    return np.asarray(signs)


def least_crossings(rows: Floats, forms: Floats, settle: Settle, sweeps: Sweeps) -> Integers:
    signs, best = form_signs(rows, forms, settle), np.full(len(forms), rows.shape[1])
    for steps in (steps for batch in sweeps() for steps in batch.astype(np.int64)):
        swept = signs[:, steps >> 2] * (1 - (steps & 2))
        at_cuts = (swept.cumsum(axis=1) - swept) * (steps & 1)
        counts = (swept <= 0).sum(axis=1) + at_cuts.min(axis=1), (swept >= 0).sum(axis=1) - at_cuts.max(axis=1)
        best = np.minimum.reduce([best, *counts])
    return best


def tie_term(count: Any) -> Any:
    """18 times the variance of Kendall's statistic for that many values; and what a tie of that many takes from it."""
    return count * (count - 1.0) * (2 * count + 5)


def interval_ranks(slopes: Any, variance: Any, deviate: float) -> tuple[Any, Any]:
    """Returns the ranks, from 0, of the ends of Sen's interval. An end is infinite if no slope has its rank."""
    reach = deviate * np.sqrt(variance)
    return np.rint((slopes - reach) / 2) - 1, np.rint((slopes + reach) / 2)


def theil_sen_lines(x: Floats, series: Array, deviate: float) -> Floats:
    first, second = np.triu_indices(len(x), 1)
    run, results = np.where(x[first] != x[second], x[second] - x[first], np.nan), np.full((4, len(series)), np.nan)

    def at(ordered: Floats, places: Any) -> Floats:
        return np.take_along_axis(ordered, places.astype(np.int64).clip(0)[:, None], axis=1)[:, 0]

    for start in range(0, len(series), step := max(1, 2**18 // len(x) ** 2)):
        y = to_host(series[start : start + step]).astype(np.float64)
        slopes, is_seen = np.sort((y[:, second] - y[:, first]) / run), ~np.isnan(y)
        count, present = np.count_nonzero(~np.isnan(slopes), axis=1), is_seen.sum(axis=1)
        same = np.array([is_seen @ (x == x[:, None]).astype(np.float64), (y[:, None] == y[:, :, None]).sum(axis=2)])
        variance = (tie_term(present) - ((same - 1) * (2 * same + 5) * is_seen).sum(axis=(0, 2))) / 18
        slope = at(slopes, (count - 1) // 2) / 2 + at(slopes, count // 2) / 2
        heights = np.sort(y - slope[:, None] * x)
        low, high = interval_ranks(count, variance.clip(0), deviate)
        ends = [
            np.where(low < 0, -np.inf, at(slopes, low)),
            np.where(high >= count, np.inf, at(slopes, np.minimum(high, count - 1))),
        ]
        results[:, start : start + step] = (
            slope,
            at(heights, (present - 1) // 2) / 2 + at(heights, present // 2) / 2,
            *np.where((variance >= 0) & (count > 0), ends, np.nan),
        )
    return results
