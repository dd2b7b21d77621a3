"""Outliers of level, of shape, by spikes and by roughness, in time linear in the curves and the grid.

Each channel is standardised by its median and MAD at every grid point, and so are its increments at two lags along each
axis. A few indices sum those up for each curve, and each index is standardised in turn among the curves.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from statistics import NormalDist

import numpy as np

from gpudepth.algorithms.curves.moments import Moments
from gpudepth.algorithms.curves.series import Increments, Series, Standardising
from gpudepth.arrays import Arrays, Floats
from gpudepth.functional.local import typical_and_least_scales
from gpudepth.functional.outlier_rule import Scores, SummedRule, student_limit
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.series_sums import QUANTUM_LENGTH, add_series_sums, series_sums
from gpudepth.location.zero_scale import fallback_scales, row_medians
from gpudepth.progress import Report

_CUTOFF = 3.1
"""For one channel and very many curves, in standard deviations. It flags about 1% of Gaussian curves."""
_FREEDOM_A_CURVE = 0.5
"""A MAD varies as much as a standard deviation with about this many degrees of freedom for each curve."""
_LEAST = 0.01
"""An index, or a spread of indices, below this many MADs is of no interest, and may be rounding."""
_MAD_IN_DEVIATIONS = 1.4826
_TILT_WEIGHT = 0.9
_SHIFT_ALLOWANCE = 0.3
_SPREAD_OF_ROUNDING = 0.33
"""The least MAD of the largest values of rounded curves, in units of their last digit."""
_LAGS = (1, 5)
_FEWEST_OBSERVED = 10
"""The MAD of fewer curves is so erratic that it would make spikes."""
_SINGLE_ROUNDING = 2.0**-23


class Combined(SummedRule):
    """Its measures are the rows of each channel's `_Indices`."""

    def sampled(self, data: CurveProblem) -> Arrays:
        """Returns each channel's scales, and how finely its values are recorded, from a sample of the grid."""
        values, *later = np.split(data.sampled_values((0, *_LAGS)), 1 + len(_LAGS), axis=1)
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
            "least": least,
            "least_steps": least_steps,
            "quanta": quanta,
            "slack": slack,
            "resolutions": resolutions / np.where(typical > 0, typical, np.inf),
        }

    def grid_sum(self, scales: Arrays, problem: CurveProblem) -> GridSum:
        data = problem.sample.data
        return GridSum("combined", partial(_sums, data.domain, scales), partial(add_series_sums, data.size), max(_LAGS))

    def measures_from(self, moments: Floats, problem: CurveProblem) -> Floats:
        channels = np.split(moments, problem.d)
        is_observed = np.any([Moments(tables[0]).is_observed for tables in channels], axis=0)
        return problem.where_observed(np.vstack([_Indices.from_moments(own).rows for own in channels]), is_observed)

    def compare(self, state: Arrays, measures: Floats, usual: Floats, backend: str) -> Scores:
        d = len(state["resolutions"])
        limit = -NormalDist().inv_cdf(NormalDist().cdf(-_CUTOFF) / d)
        cutoff = student_limit(limit, _FREEDOM_A_CURVE * usual.shape[1])
        channels = [
            _scores_by_kind(_Indices.from_rows(queries), _Indices.from_rows(data), resolution, cutoff)
            for queries, data, resolution in zip(
                np.split(measures, d), np.split(usual, d), state["resolutions"], strict=True
            )
        ]
        by_kind = {kind: np.max([channel[kind] for channel in channels], axis=0) for kind in channels[0]}
        level, *others = by_kind.values()
        shape = np.max(others, axis=0)
        return Scores(np.maximum(level, shape), cutoff, level, shape, by_kind)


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


def _sums(domain: tuple[int, ...], scales: Arrays, problem: CurveProblem, report: Report) -> Arrays:
    """Returns each channel's moments on one part of a grid of that shape, and the points that had no say.

    A channel has the moments of its values; for each axis, of those values with more weight towards its start; and of
    its increments at each lag.
    """
    data, series = problem.sample.data, []
    for channel in range(problem.d):
        typical, least, quantum, slack = (
            float(scales[name][channel]) for name in ("typical", "least", "quanta", "slack")
        )
        least_by_lag = scales["least_steps"][:, channel].tolist()
        first = channel * (1 + len(domain) + len(_LAGS))
        series.append(Series(channel, typical, least, first))
        for (k, lag), axis in product(enumerate(_LAGS), range(len(domain))):
            own_typical, own_least = (scale / quantum * QUANTUM_LENGTH for scale in (typical, least_by_lag[k]))
            table = first + 1 + len(domain) + k
            series.append(Series(channel, own_typical, own_least, table, Increments(lag, axis, quantum, slack)))
    own_shape = problem.own_shape or data.domain
    places = zip(data.corner or (0,) * len(domain), own_shape, domain, strict=True)
    tilts = tuple(1 + np.cos(np.pi * (start + np.arange(own) + 0.5) / whole) for start, own, whole in places)
    fewest = min(_FEWEST_OBSERVED, problem.n / 2) if problem.sample.omit else 0
    return series_sums(problem, Standardising(series, own_shape, "stahel-donoho", False, fewest, tilts), report)


@dataclass(frozen=True)
class _Indices:
    """One channel's standardised values, summed up. Each array has a column for each curve."""

    mean: Floats
    deviation: Floats
    peak: Floats
    """The largest departure from the mean."""
    weight: Floats
    """The weight of the grid points at which the curve had a say."""
    largest_steps: Floats
    """A row for each lag. It is NaN for a curve that has no increment."""
    rms_steps: Floats
    tilts: Floats
    """A row for each axis."""

    @classmethod
    def from_moments(cls, tables: Floats) -> "_Indices":
        """Returns the indices from one channel's share of the moments of `_sums`."""
        values, *others = map(Moments, tables)
        tilted, by_lag = others[: -len(_LAGS)], others[-len(_LAGS) :]
        has_steps = [steps.weight > 0 for steps in by_lag]
        largest_steps = [steps.reach_from(0) for steps in by_lag]
        rms_steps = [np.hypot(steps.mean, np.sqrt(steps.variance)) for steps in by_lag]
        return cls(
            mean=values.mean,
            deviation=np.sqrt(values.variance),
            peak=values.reach_from(values.mean),
            weight=values.weight,
            largest_steps=np.where(has_steps, largest_steps, np.nan),
            rms_steps=np.where(has_steps, rms_steps, np.nan),
            tilts=np.array([np.where(axis.weight > 0, axis.mean - values.mean, 0) for axis in tilted]),
        )

    @classmethod
    def from_rows(cls, rows: Floats) -> "_Indices":
        mean, deviation, peak, weight = rows[:4]
        largest_steps, rms_steps, tilts = np.split(rows[4:], [len(_LAGS), 2 * len(_LAGS)])
        return cls(mean, deviation, peak, weight, largest_steps, rms_steps, tilts)

    @property
    def roughness(self) -> Floats:
        """The root mean square of the increments at the shortest lag."""
        return np.asarray(self.rms_steps[0])

    @property
    def rows(self) -> Floats:
        return np.vstack(list(vars(self).values()))


def _scores_by_kind(queries: _Indices, data: _Indices, resolution: float, cutoff: float) -> dict[str, Floats]:
    """Returns one channel's level, shape, spike and roughness scores."""
    # A mean over fewer grid points varies more. The largest of fewer values is no larger.
    certainty = np.sqrt(np.minimum(1, queries.weight / (np.median(data.weight) or 1)))
    level = certainty * np.maximum(*(_above(sign * queries.mean, sign * data.mean, is_skewed=True) for sign in (1, -1)))
    # A shift is not the same number of MADs at every grid point. That much variation is no further reason for its flag.
    allowance = np.where(level > cutoff, _SHIFT_ALLOWANCE * np.abs(queries.mean), 0)
    deviation = _log_above((queries.deviation - allowance).clip(0), data.deviation)
    # A rough curve tilts by chance, so a tilt counts in proportion to the curve's smoothness.
    usual_step = max(_LEAST, float(np.median(np.nan_to_num(data.roughness))))
    tilts = np.sign(queries.tilts) * (np.abs(queries.tilts) - allowance).clip(0)
    tilts = tilts * usual_step / np.fmax(usual_step, queries.roughness)
    usual_tilts = data.tilts * usual_step / np.fmax(usual_step, data.roughness)
    leaning = [
        _TILT_WEIGHT * _above(sign * tilt, sign * usual, _outer_scale(usual))
        for tilt, usual in zip(tilts, usual_tilts, strict=True)
        for sign in (1, -1)
    ]
    peak = (queries.peak - 2 * allowance).clip(0)
    largest = zip([peak, *queries.largest_steps], [data.peak, *data.largest_steps], strict=True)
    return {
        "level": level,
        "shape": certainty * np.max([deviation, *leaning], axis=0),
        "spike": np.max([_log_above(own, usual, resolution) for own, usual in largest], axis=0),
        "roughness": certainty * np.max(list(map(_log_above, queries.rms_steps, data.rms_steps)), axis=0),
    }


def _outer_scale(tilts: Floats) -> float:
    """Returns a scale from the outer fifth, a little under the MAD of normal values. Clear days, say, do not tilt at
    all, so the MAD of all the tilts would make outliers of the cloudy ones."""
    return float(np.quantile(np.abs(tilts - np.median(tilts)), 0.8)) / 2.1


def _log_above(values: Floats, usual: Floats, resolution: float = 0) -> Floats:
    """Returns `_above` for the logarithms of an index that has no sign, and that moves in steps of `resolution`."""
    least = _SPREAD_OF_ROUNDING * resolution / (_LEAST + max(resolution, np.median(np.nan_to_num(usual))))
    return _above(np.log(_LEAST + values), np.log(_LEAST + usual), least)


def _above(values: Floats, usual: Floats, least_scale: float = 0, *, is_skewed: bool = False) -> Floats:
    """Returns how many robust standard deviations each value lies above the usual median: 0 if below it, or NaN."""
    if not len(usual := usual[~np.isnan(usual)]):
        return np.zeros(len(values))
    centre = np.median(usual)
    offsets = np.where(np.abs(usual - centre) > 1e-4, usual - centre, 0)
    scale = max(_LEAST, least_scale, fallback_scales(offsets[None])[0], np.quantile(offsets, 0.75) if is_skewed else 0)
    return np.asarray(np.fmax(0, (values - centre) / (_MAD_IN_DEVIATIONS * scale)))
