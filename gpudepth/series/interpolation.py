"""One channel of many curves, interpolated onto a grid. No line is drawn over an outage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.workspace import spans

_CELLS_A_BLOCK = 2**16
_OUTAGE_IN_GAPS = 3.5
_FEWEST_GAPS = 4  # fewer do not show how often a curve is read
_READINGS_MISSED = 2  # that each other curve has in a gap, on average, if it is an outage
_LOST_SHARE = 0.2  # of a curve's range
_LOST_STEPS = 5  # times the usual change from one reading to the next, so that noise makes no peaks
_MOST_SAMPLED = 2**14


@dataclass(frozen=True)
class OnGrid:
    values: Floats
    """(n, T)."""
    dropped: int
    interpolated: int


@dataclass(frozen=True)
class Channel:
    """The readings that have a value, by curve and then by time."""

    curves: Integers
    times: Floats
    values: Floats
    starts: Integers
    """(n + 1,): where each curve's readings start."""

    @classmethod
    def of(cls, curves: Integers, times: Floats, values: Floats, n: int) -> "Channel":
        if (is_missing := np.isnan(values)).any():
            curves, times, values = curves[~is_missing], times[~is_missing], values[~is_missing]
        return cls(curves, times, np.ascontiguousarray(values), np.searchsorted(curves, np.arange(n + 1)))

    @cached_property
    def _gaps(self) -> Floats:
        """The time from each reading to the next, which is NaN at a curve's last."""
        gaps = np.diff(self.times, append=np.nan)
        gaps[self.starts[self.starts > 0] - 1] = np.nan
        return gaps

    def first_repeat(self) -> int | None:
        """Returns the first reading that shares its curve and its time with the next."""
        return int(is_repeat.argmax()) if (is_repeat := self._gaps == 0).any() else None

    @cached_property
    def _starts_outage(self) -> Mask:
        """Whether the gap after each reading is far longer than those on both sides, and than most of its curve's."""
        gaps, is_outage = np.pad(self._gaps, 3, constant_values=np.nan), np.zeros(len(self.times), bool)
        limit = _OUTAGE_IN_GAPS * _irregularity(self._gaps)
        lesser, greater = np.minimum(gaps[:-2], gaps[1:-1]), np.maximum(gaps[:-2], gaps[1:-1])
        medians = np.maximum(lesser, np.minimum(greater, gaps[2:]))  # of each three in a row
        before, after = medians[:-4], medians[4:]
        rows = np.flatnonzero((self._gaps > 0) & ~(self._gaps <= limit * np.fmax(before, after)))
        rows = rows[self._gaps[rows] > limit * self._upper_quartile_gaps(self.curves[rows])]
        # A long gap at a curve's end may be by design, as when samples are taken ever more rarely.
        is_amid = ~np.isnan(before[rows] + after[rows]) | (
            self._gaps[rows] > limit * np.maximum(gaps[rows + 2], gaps[rows + 4])
        )
        is_outage[rows[is_amid]] = True
        if len(rows := rows[~is_amid]):
            ordered, others = np.sort(self.times), np.count_nonzero(np.diff(self.starts)) - 1
            within = np.searchsorted(ordered, self.times[rows + 1]) - np.searchsorted(
                ordered, self.times[rows], "right"
            )
            is_outage[rows] = within >= _READINGS_MISSED * others
        return is_outage

    def _upper_quartile_gaps(self, curves: Integers) -> Floats:
        """Returns that gap for each of those curves, or infinity if it has too few."""
        counts = np.diff(self.starts)[curves] - 1
        quartiles = np.full(len(curves), np.inf)
        for count in np.unique(counts[counts >= _FEWEST_GAPS]).tolist():
            distinct, which = np.unique(curves[counts == count], return_inverse=True)
            table = np.sort(self._gaps[self.starts[distinct, None] + np.arange(count)], axis=1)
            quartiles[counts == count] = table[which, 3 * (count - 1) // 4]
        return quartiles

    def on_grid(self, points: Floats) -> OnGrid:
        """Returns the curves at the points. A point within rounding of a reading is at it."""
        n, times = len(self.starts) - 1, self.times
        result, is_used, interpolated = np.full((n, len(points)), np.nan), np.zeros(len(times), bool), 0
        slack = 4 * np.finfo(np.float64).eps * np.abs(points).max()
        for block in spans(n if len(times) else 0, max(1, _CELLS_A_BLOCK // len(points))):
            starts = self.starts[block.start : block.stop + 1]
            rows, size = slice(starts[0], starts[-1]), len(points) + 1
            cells = (self.curves[rows] - block.start) * size + np.searchsorted(points + slack, times[rows])
            up_to = np.bincount(cells, minlength=(len(starts) - 1) * size).reshape(-1, size)[:, :-1].cumsum(axis=1)
            left = (starts[:-1, None] + up_to - 1).clip(0)
            since, gaps = points - times[left], self._gaps[left]
            is_read = (up_to > 0) & (since <= slack)
            is_between = (up_to > 0) & (since > slack) & (gaps > 0) & ~self._starts_outage[left]
            right, values = left + is_between, self.values[left]
            values += np.divide(since, gaps, out=np.zeros(gaps.shape), where=is_between) * (self.values[right] - values)
            is_known = is_read | is_between
            result[block] = np.where(is_known, values, np.nan)
            is_used[left[is_known]] = is_used[right[is_between]] = True
            interpolated += int(np.count_nonzero(is_between))
        return OnGrid(result, len(times) - int(np.count_nonzero(is_used)), interpolated)

    def lost_peaks(self, points: Floats, table: Floats, most: int) -> Floats:
        """Returns the times of the readings that lie far beyond both grid values beside them: `most`, at the most."""
        if len(self.times) < 3 or len(points) < 2:
            return np.empty(0)
        cells = self.curves * len(points) + np.searchsorted(points, self.times).clip(1, len(points) - 1)
        left, right = table.ravel()[cells - 1], table.ravel()[cells]
        losses = np.maximum(self.values - np.fmax(left, right), np.fmin(left, right) - self.values)
        sampled = _sampled(len(self.times) - 1)
        rows = np.flatnonzero(losses > _LOST_STEPS * np.median(np.abs(self.values[sampled + 1] - self.values[sampled])))
        firsts = np.unique(self.starts[self.starts < len(self.times)])
        ranges = np.maximum.reduceat(self.values, firsts) - np.minimum.reduceat(self.values, firsts)
        rows = rows[losses[rows] > _LOST_SHARE * ranges[np.searchsorted(firsts, rows, "right") - 1]]
        rows = rows[np.argsort(-losses[rows], kind="stable")]
        greatest_of_each_cell = np.sort(np.unique(cells[rows], return_index=True)[1])
        return np.asarray(self.times[rows[greatest_of_each_cell[:most]]])


def _sampled(count: int) -> Integers:
    return np.arange(count) if count <= _MOST_SAMPLED else np.random.default_rng(0).integers(count, size=_MOST_SAMPLED)


def _irregularity(gaps: Floats) -> float:
    """Returns the usual factor between one gap and the next: 1 for a steady clock, and 3 for random times."""
    rows = _sampled(max(0, len(gaps) - 1))
    changes = np.abs(np.log(gaps[rows + 1] / gaps[rows]))
    return float(np.exp(np.nanmedian(changes))) if np.isfinite(changes).any() else 1.0
