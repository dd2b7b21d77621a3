"""Outliers of level, of shape, by spikes and by roughness, in time linear in the curves and the grid.

Each channel is standardised by its median and MAD at every grid point, and so are its increments at two lags along each
axis. A few indices sum those up for each curve, and each index is standardised in turn among the curves.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gpudepth.arrays import Arrays, Floats
from gpudepth.functional.combined_sums import LAGS, ChannelSums, combined_sum, sampled_scales
from gpudepth.functional.outlier_rule import Scores, SummedRule, student_limit
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.zero_scale import fallback_scales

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


class Combined(SummedRule):
    """Its measures are the rows of each channel's `_Indices`."""

    def sampled(self, data: CurveProblem) -> Arrays:
        return sampled_scales(data)

    def grid_sum(self, scales: Arrays, problem: CurveProblem) -> GridSum:
        return combined_sum(scales, problem)

    def measures_from(self, moments: Floats, problem: CurveProblem) -> Floats:
        sums = [ChannelSums.of(tables) for tables in np.split(moments, problem.d)]
        measures = np.vstack([_Indices.from_sums(channel).rows for channel in sums])
        return problem.where_observed(measures, np.any([channel.values.is_observed for channel in sums], axis=0))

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
    def from_sums(cls, sums: ChannelSums) -> "_Indices":
        values, has_steps = sums.values, [steps.weight > 0 for steps in sums.steps]
        largest_steps = [steps.reach_from(0) for steps in sums.steps]
        rms_steps = [np.hypot(steps.mean, np.sqrt(steps.variance)) for steps in sums.steps]
        return cls(
            mean=values.mean,
            deviation=np.sqrt(values.variance),
            peak=values.reach_from(values.mean),
            weight=values.weight,
            largest_steps=np.where(has_steps, largest_steps, np.nan),
            rms_steps=np.where(has_steps, rms_steps, np.nan),
            tilts=np.array([np.where(axis.weight > 0, axis.mean - values.mean, 0) for axis in sums.tilted]),
        )

    @classmethod
    def from_rows(cls, rows: Floats) -> "_Indices":
        mean, deviation, peak, weight = rows[:4]
        largest_steps, rms_steps, tilts = np.split(rows[4:], [len(LAGS), 2 * len(LAGS)])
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
