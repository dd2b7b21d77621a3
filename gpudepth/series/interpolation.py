"""One channel of many curves, interpolated onto a grid. No line is drawn over an outage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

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
_AROUND = 3  # the gaps on each side that a gap is compared with
_LONG = 200  # readings, for which a call of its own costs a curve little


@dataclass(frozen=True)
class OnGrid:
    """One channel of the curves at the points of a grid."""

    values: Floats
    """(n, T)."""
    dropped: int
    """The readings that no value comes from."""
    interpolated: int
    """The values that lie between two readings."""


@dataclass(frozen=True)
class Channel:
    """The readings that have a value, by curve and then by time."""

    times: Floats
    values: Floats
    starts: Integers
    """(n + 1,): where each curve's readings start."""

    @classmethod
    def of(cls, starts: Integers, times: Floats, values: Floats) -> "Channel":
        if (is_missing := np.isnan(values)).any():
            starts = starts - np.flatnonzero(is_missing).searchsorted(starts)
            times, values = times[~is_missing], values[~is_missing]
        return cls(times, np.ascontiguousarray(values), starts)

    @cached_property
    def _padded_gaps(self) -> Floats:
        gaps = np.empty(len(self.times) + 2 * _AROUND)
        np.subtract(self.times[1:], self.times[:-1], out=gaps[_AROUND : -_AROUND - 1])
        gaps[:_AROUND] = gaps[-_AROUND:] = gaps[self.starts + _AROUND - 1] = np.nan
        return gaps

    @property
    def _gaps(self) -> Floats:
        """The time from each reading to the next, which is NaN at a curve's last."""
        return self._padded_gaps[_AROUND:-_AROUND]

    def first_repeat(self) -> int | None:
        """Returns the first reading that shares its curve and its time with the next."""
        return int(is_repeat.argmax()) if (is_repeat := self._gaps == 0).any() else None

    @cached_property
    def _outage_factor(self) -> float:
        return _OUTAGE_IN_GAPS * _irregularity(self._gaps)

    def _starts_outage(self, rows: Integers) -> Mask:
        """Returns whether the gap after each reading is far longer than those beside it, and most of its curve's."""
        limit, is_outage, places = self._outage_factor, np.zeros(len(rows), bool), np.arange(len(rows))
        for usual in (self._median_gaps_before, self._median_gaps_after, self._upper_quartile_gaps):
            own = self._gaps[rows]
            is_long = (own > 0) & ~(own <= limit * usual(rows))
            rows, places = rows[is_long], places[is_long]
        # A long gap at a curve's end may be by design, as when samples are taken ever more rarely.
        is_amid = ~np.isnan(self._median_gaps_before(rows) + self._median_gaps_after(rows))
        is_amid |= self._gaps[rows] > limit * np.maximum(*(self._padded_gaps[rows + _AROUND + k] for k in (-1, 1)))
        is_outage[places[is_amid]] = True
        if len(rows := rows[~is_amid]):
            ordered, others = np.sort(self.times), np.count_nonzero(np.diff(self.starts)) - 1
            within = ordered.searchsorted(self.times[rows + 1]) - ordered.searchsorted(self.times[rows], "right")
            is_outage[places[~is_amid]] = within >= _READINGS_MISSED * others
        return is_outage

    def _median_gaps_before(self, rows: Integers) -> Floats:
        """Returns the median of the three gaps before each of those readings, or NaN if its curve has fewer."""
        first, second, third = (self._padded_gaps[k:][rows] for k in range(_AROUND))
        return np.asarray(np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third)))

    def _median_gaps_after(self, rows: Integers) -> Floats:
        return self._median_gaps_before(rows + _AROUND + 1)

    def _upper_quartile_gaps(self, rows: Integers) -> Floats:
        """Returns that gap for the curve of each of those readings, or infinity if it has too few."""
        curves, which = np.unique(curves_of(self.starts, rows), return_inverse=True)
        firsts, counts = self.starts[curves], np.diff(self.starts)[curves] - 1
        quartiles = np.full(len(curves), np.inf)
        for count in np.unique(counts[counts >= _FEWEST_GAPS]).tolist():
            table = np.array([self._gaps[first : first + count] for first in firsts[counts == count].tolist()])
            rank = 3 * (count - 1) // 4
            table.partition(rank, axis=1)
            quartiles[counts == count] = table[:, rank]
        return quartiles[which]

    def _readings_up_to(self, points: Floats) -> Iterator[tuple[slice, Integers]]:
        """Yields runs of the curves, with how many readings of each are at or before each point."""
        n, size = len(self.starts) - 1, len(points) + 1
        for block in spans(n if len(self.times) else 0, max(1, _CELLS_A_BLOCK // len(points))):
            starts = self.starts[block.start : block.stop + 1]
            if starts[-1] - starts[0] >= (len(starts) - 1) * (_LONG + len(points) // 2):
                curves = (self.times[first:last] for first, last in pairwise(starts.tolist()))
                yield block, np.array([times.searchsorted(points, "right") for times in curves])
                continue
            cells = np.repeat(np.arange(len(starts) - 1) * size, np.diff(starts))
            cells += np.searchsorted(points, self.times[starts[0] : starts[-1]])
            yield block, np.bincount(cells, minlength=(len(starts) - 1) * size).reshape(-1, size)[:, :-1].cumsum(axis=1)

    def on_grid(self, points: Floats) -> OnGrid:
        """Returns the curves at the points. A point within rounding of a reading is at it."""
        n, times = len(self.starts) - 1, self.times
        slack = 4 * np.finfo(np.float64).eps * np.abs(points).max()
        # Each value's last reading, or -1 if there is none. The tables of readings have a last place for that.
        lefts, spans_a_point = np.empty((n, len(points)), np.int64), np.zeros(len(times) + 1, bool)
        for block, up_to in self._readings_up_to(points + slack):
            lefts[block] = left = np.where(up_to > 0, self.starts[block, None] + up_to - 1, -1)
            spans_a_point[left[points - times[left] > slack]] = True
        rows, is_bridged = np.flatnonzero(spans_a_point[:-1]), np.zeros(len(times) + 1, bool)
        is_bridged[rows] = (self._gaps[rows] > 0) & ~self._starts_outage(rows)

        result, is_used, interpolated = np.full((n, len(points)), np.nan), np.zeros(len(times), bool), 0
        for block in spans(n if len(times) else 0, max(1, _CELLS_A_BLOCK // len(points))):
            left = lefts[block]
            since, gaps = points - times[left], self._gaps[left]
            is_between = (since > slack) & is_bridged[left]
            right, values = left + is_between, self.values[left]
            values += np.divide(since, gaps, out=np.zeros(gaps.shape), where=is_between) * (self.values[right] - values)
            is_known = ((left >= 0) & (since <= slack)) | is_between
            result[block] = np.where(is_known, values, np.nan)
            is_used[left[is_known]] = is_used[right[is_between]] = True
            interpolated += int(np.count_nonzero(is_between))
        return OnGrid(result, len(times) - int(np.count_nonzero(is_used)), interpolated)

    def lost_peaks(self, points: Floats, table: Floats, most: int) -> Floats:
        """Returns the times of the readings that lie far beyond both grid values beside them: `most`, at the most."""
        if len(self.times) < 3 or len(points) < 2:
            return np.empty(0)
        cells = np.repeat(np.arange(len(table)) * len(points), np.diff(self.starts))
        cells += np.searchsorted(points, self.times).clip(1, len(points) - 1)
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


def curves_of(starts: Integers, rows: Integers | int) -> Integers:
    """Returns the curve that each of those readings belongs to."""
    return np.asarray(starts.searchsorted(rows, "right") - 1)


def _sampled(count: int) -> Integers:
    """Returns all the numbers below `count`, or a fixed sample of them if they are many."""
    return np.arange(count) if count <= _MOST_SAMPLED else np.random.default_rng(0).integers(count, size=_MOST_SAMPLED)


def _irregularity(gaps: Floats) -> float:
    """Returns the usual factor between one gap and the next: 1 for a steady clock, and 3 for random times."""
    rows = _sampled(max(0, len(gaps) - 1))
    changes = np.abs(np.log(gaps[rows + 1] / gaps[rows]))
    return float(np.exp(np.nanmedian(changes))) if np.isfinite(changes).any() else 1.0
