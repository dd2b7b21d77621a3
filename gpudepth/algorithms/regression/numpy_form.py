"""The NumPy forms of the kernels in kernels/regression/."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.algorithms.regression.turns import Steps, Turns
from gpudepth.arrays import Array, Floats, Integers, to_host

Settle = Callable[[Integers, Integers], Integers]
"""It returns the exact signs for some pairs of a form and a row."""


def form_signs(rows: Floats, forms: Floats, settle: Settle) -> NDArray[np.int32]:
    with np.errstate(over="ignore", invalid="ignore"):
        values, tolerances = project(rows, forms.T[..., None])
        signs = (values > tolerances + 2.0**-900).astype(np.int32) - (values < -tolerances - 2.0**-900)
    doubtful = np.nonzero(signs == 0)
    signs[doubtful] = settle(*doubtful)
    return np.asarray(signs)


def least_crossings(rows: Floats, forms: Floats, settle: Settle, sweeps: Steps) -> Integers:
    return _least_over(form_signs(rows, forms, settle), sweeps)


def least_over_turns(rows: Floats, forms: Floats, settle: Settle, turns: Turns) -> Integers:
    batches = turns.sweeps(np.arange(len(turns.heights)))
    return _least_over(form_signs(rows, forms, settle), (steps for _, batch in batches for steps in batch))


def _least_over(signs: NDArray[np.int32], sweeps: Iterable[Steps]) -> Integers:
    """Returns each form's least count over the sweeps, from its signs at the rows."""
    best = np.full(len(signs), signs.shape[1])
    for steps in (sweep.astype(np.int64) for sweep in sweeps):
        swept = signs[:, steps >> 2] * (1 - (steps & 2))
        at_cuts = (swept.cumsum(axis=1) - swept) * (steps & 1)
        counts = (swept <= 0).sum(axis=1) + at_cuts.min(axis=1), (swept >= 0).sum(axis=1) - at_cuts.max(axis=1)
        best = np.minimum.reduce([best, *counts])
    return best


def crossings_at_levels(steps: NDArray[np.int32], count: int) -> Integers:
    counts = np.empty((len(steps), count), np.int64)
    for level in range(count):
        signs = np.where(steps >> 1 > level, 1, -1)
        at_cuts = (signs.cumsum(axis=1) - signs) * (steps & 1)
        below = np.count_nonzero(signs < 0, axis=1)
        counts[:, level] = np.minimum(below + at_cuts.min(axis=1), steps.shape[1] - below - at_cuts.max(axis=1))
    return counts


def tie_term(count: Any) -> Any:
    """Returns 18 times the variance of Kendall's statistic for so many values, which a tie of so many takes away."""
    return count * (count - 1.0) * (2 * count + 5)


def interval_ranks(slopes: Any, variance: Any, deviate: Any) -> tuple[Any, Any]:
    """Returns the ranks, from 0, of the ends of Sen's interval. An end is infinite if no slope has its rank."""
    reach = deviate * np.sqrt(variance)
    return np.rint((slopes - reach) / 2) - 1, np.rint((slopes + reach) / 2)


def kendall_scores(statistic: Any, variance: Any) -> Any:
    """Returns Kendall's statistic in standard deviations. It is 0 if as many slopes rise as fall, as when none does."""
    return np.where(statistic == 0, 0.0, statistic / np.sqrt(np.where(variance > 0, variance, np.nan)))


def correlation_steps(x: Floats, y: Floats, slope: Floats, height: Floats, steps: int) -> Integers:
    """Returns the correlation of the neighbouring residuals of series (k, n), as one of some steps from -1 to 1."""
    residuals = y - slope[:, None] * x - height[:, None]
    residuals = np.take_along_axis(residuals, np.argsort(np.isnan(y), axis=1, kind="stable"), axis=1)
    present = np.count_nonzero(~np.isnan(y), axis=1)
    level = np.abs(height) + np.abs(slope) * np.abs(x).max()
    limit = _at(np.sort(np.abs(residuals)), present * 4 // 5) + 1e-11 * level + 1e-300
    clipped = residuals.clip(-limit[:, None], limit[:, None]) / limit[:, None]
    centred = np.nan_to_num(clipped - (np.nansum(clipped, axis=1) / present.clip(1))[:, None])
    correlation = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / ((centred**2).sum(axis=1) + 1e-3)
    return np.asarray(((correlation + 1) / 2 * steps).astype(np.int64).clip(0, steps - 1))


def _at(ordered: Floats, places: Any) -> Floats:
    """Returns one value of each row."""
    return np.take_along_axis(ordered, places.astype(np.int64).clip(0)[:, None], axis=1)[:, 0]


def theil_sen_lines(x: Floats, series: Array, deviates: Floats) -> Floats:
    first, second = np.triu_indices(len(x), 1)
    run = np.where(x[first] != x[second], x[second] - x[first], np.nan)
    results = np.empty((7, len(series)))
    for start in range(0, len(series), size := max(1, 2**18 // len(x) ** 2)):
        y = to_host(series[start : start + size]).astype(np.float64)
        slopes = np.sort((y[:, second] - y[:, first]) / run)
        is_seen = ~np.isnan(y)
        count = np.count_nonzero(~np.isnan(slopes), axis=1)
        present = is_seen.sum(axis=1)
        same = np.array([is_seen @ (x == x[:, None]).astype(np.float64), (y[:, None] == y[:, :, None]).sum(axis=2)])
        variance = (tie_term(present) - ((same - 1) * (2 * same + 5) * is_seen).sum(axis=(0, 2))) / 18
        slope = _at(slopes, (count - 1) // 2) / 2 + _at(slopes, count // 2) / 2
        heights = np.sort(y - slope[:, None] * x)
        height = _at(heights, (present - 1) // 2) / 2 + _at(heights, present // 2) / 2
        step = correlation_steps(x, y, slope, height, deviates.shape[1])
        low, high = interval_ranks(count, variance.clip(0), deviates[present, step])
        ends = [
            np.where(low < 0, -np.inf, _at(slopes, low)),
            np.where(high >= count, np.inf, _at(slopes, np.minimum(high, count - 1))),
        ]
        score = kendall_scores(np.nansum(np.sign(slopes), axis=1), variance)
        found = [slope, height, *np.where(variance >= 0, ends, np.nan), score, present, step]
        results[:, start : start + size] = np.where(count > 0, found, np.nan)
    return results
