"""The sums over the grid from which the combined rule takes its indices."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from gpudepth.algorithms.curves.moments import Moments
from gpudepth.algorithms.curves.series import Increments, Series, Standardising
from gpudepth.arrays import Arrays, Floats
from gpudepth.functional.local import typical_and_least_scales
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.series_sums import QUANTUM_LENGTH, add_series_sums, series_sums
from gpudepth.location.zero_scale import row_medians
from gpudepth.progress import Report

LAGS = (1, 5)
_FEWEST_OBSERVED = 10
"""The MAD of fewer curves is so erratic that it would make spikes."""
_SINGLE_ROUNDING = 2.0**-23


def sampled_scales(data: CurveProblem) -> Arrays:
    """Returns what a sample of the grid shows of each channel: its scales, and how finely its values are recorded."""
    values, *later = np.split(data.sampled_values((0, *LAGS)), 1 + len(LAGS), axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        typical, least = typical_and_least_scales(values)
        typical_steps, least_steps = np.stack([typical_and_least_scales(far - values) for far in later], axis=1)
    shortest_steps = typical_steps[0]  # each channel's typical scale at the shortest lag
    digits = min(13, *(part.digits for part in data.sample.parts))
    quanta, slack = np.transpose([_quantum(values[..., k], shortest_steps[k], digits) for k in range(data.d)])
    gaps = np.diff(np.sort(values / 2, axis=0), axis=0)
    least_gaps = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    resolutions = 2 * np.nan_to_num(row_medians(np.where(least_gaps < np.inf, least_gaps, np.nan).T)[:, 0])
    return {
        "typical": typical,
        "least": np.array([least, *least_steps]),
        "quanta": quanta,
        "slack": slack,
        "resolutions": resolutions / np.where(typical > 0, typical, np.inf),
    }


def _quantum(values: Floats, scale_of_steps: float, digits: int) -> tuple[float, int]:
    """Returns the power of ten to which a channel's increments are rounded, so that those which were typed alike tie.

    It also returns by how many such quanta two increments may differ through rounding alone.
    """
    sizes = np.abs(values[np.abs(values) > 0])
    size = float(np.median(sizes)) if len(sizes) else 1.0
    quantum, finest = (10.0 ** max(-300, math.ceil(math.log10(size)) - kept) for kept in (digits, 13))
    if quantum == finest:
        return quantum, 1
    if (np.abs(sizes - quantum * np.rint(sizes / quantum)) <= _SINGLE_ROUNDING / 2 * sizes).all():
        return quantum, 0
    return (finest if scale_of_steps > 2 * _SINGLE_ROUNDING * size else quantum), 1


@dataclass(frozen=True)
class ChannelSums:
    """The moments over the grid of one channel's standardised values and increments."""

    values: Moments
    tilted: list[Moments]
    """For each axis, those of the values with more weight towards its start."""
    steps: list[Moments]
    """Those of the increments at each lag."""

    @classmethod
    def of(cls, tables: Floats) -> "ChannelSums":
        """Returns the sums from one channel's share of the moments of `combined_sum`."""
        values, *others = map(Moments, tables)
        return cls(values, others[: -len(LAGS)], others[-len(LAGS) :])


def combined_sum(scales: Arrays, problem: CurveProblem) -> GridSum:
    """Returns the pass over the grid that gives each channel's moments, and the grid points that had no say."""
    data = problem.sample.data
    return GridSum("combined", partial(_sums, data.domain, scales), partial(add_series_sums, data.size), max(LAGS))


def _sums(domain: tuple[int, ...], scales: Arrays, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the sums on one part of a grid of that shape. The scales are those of `sampled_scales`."""
    data, series = problem.sample.data, []
    for channel in range(problem.d):
        typical, quantum, slack = (float(scales[name][channel]) for name in ("typical", "quanta", "slack"))
        least, *least_by_lag = scales["least"][:, channel].tolist()
        first = channel * (1 + len(domain) + len(LAGS))
        series.append(Series(channel, typical, least, first))
        for (k, lag), axis in product(enumerate(LAGS), range(len(domain))):
            own_typical, own_least = (scale / quantum * QUANTUM_LENGTH for scale in (typical, least_by_lag[k]))
            table = first + 1 + len(domain) + k
            series.append(Series(channel, own_typical, own_least, table, Increments(lag, axis, quantum, slack)))
    own_shape = problem.own_shape or data.domain
    places = zip(data.corner or (0,) * len(domain), own_shape, domain, strict=True)
    tilts = tuple(1 + np.cos(np.pi * (start + np.arange(own) + 0.5) / whole) for start, own, whole in places)
    fewest = min(_FEWEST_OBSERVED, problem.n / 2) if problem.sample.omit else 0
    return series_sums(problem, Standardising(series, own_shape, "stahel-donoho", False, fewest, tilts), report)
