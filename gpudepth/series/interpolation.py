"""One channel of many curves, interpolated onto a grid. No line is drawn over an outage."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from gpudepth.arrays import Floats, Integers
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

    def _outages(self, rows: Integers) -> Integers:
        """Returns those readings whose next gap is far longer than the gaps beside it, and than most of its curve's."""
        # The irregularity is at least 1, so most gaps can be ruled out before it is measured.
        usual = np.zeros(len(rows))
        for usual_gaps in (self._median_gaps_before, self._median_gaps_after, self._upper_quartile_gaps):
            usual = np.fmax(usual, usual_gaps(rows))
            is_long = self._gaps[rows] > _OUTAGE_IN_GAPS * usual
            rows, usual = rows[is_long], usual[is_long]
            if not len(rows):
                return rows
        limit = _OUTAGE_IN_GAPS * _irregularity(self._gaps)
        rows = rows[self._gaps[rows] > limit * usual]
        # A long gap at a curve's end may be by design, as when samples are taken ever more rarely.
        is_outage = ~np.isnan(self._median_gaps_before(rows) + self._median_gaps_after(rows))
        is_outage |= self._gaps[rows] > limit * np.maximum(*(self._padded_gaps[rows + _AROUND + k] for k in (-1, 1)))
        if len(at_ends := rows[~is_outage]):
            ordered, others = np.sort(self.times), np.count_nonzero(np.diff(self.starts)) - 1
            within = ordered.searchsorted(self.times[at_ends + 1]) - ordered.searchsorted(self.times[at_ends], "right")
            is_outage[~is_outage] = within >= _READINGS_MISSED * others
        return np.asarray(rows[is_outage])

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

    def _readings_up_to(self, curves: slice, points: Floats) -> Integers:
        """Returns how many readings of each of those curves are at or before each point."""
        starts = self.starts[curves.start : curves.stop + 1]
        n, size = len(starts) - 1, len(points) + 1
        if starts[-1] - starts[0] >= n * (_LONG + len(points) // 2):
            return np.array([self.times[first:last].searchsorted(points, "right") for first, last in pairwise(starts)])
        cells = np.repeat(np.arange(n) * size, np.diff(starts))
        cells += points.searchsorted(self.times[starts[0] : starts[-1]])
        return np.bincount(cells, minlength=n * size).reshape(n, size)[:, :-1].cumsum(axis=1)

    def on_grid(self, points: Floats) -> OnGrid:
        """Returns the curves at the points. A point within rounding of a reading is at it."""
        n, times = len(self.starts) - 1, self.times
        slack = 4 * np.finfo(np.float64).eps * np.abs(points).max()
        # Each value's last reading, or -1 if there is none. The tables of readings have a last place for that.
        lefts = np.empty((n, len(points)), np.int64)
        is_bridged = np.zeros(len(times) + 1, bool)  # whether a line is drawn from a reading to the next
        blocks = spans(n if len(times) else 0, max(1, _CELLS_A_BLOCK // len(points)))
        for block in blocks:
            up_to = self._readings_up_to(block, points + slack)
            lefts[block] = left = np.where(up_to > 0, (self.starts[block, None] - 1) + up_to, -1)
            is_bridged[left[points - times[left] > slack]] = True
        is_bridged[self.starts - 1] = False  # these are the curves' last readings, and the last place
        is_bridged[self._outages(np.flatnonzero(is_bridged))] = False

        result, interpolated = np.full((n, len(points)), np.nan), 0
        is_used = is_bridged[:-1].copy()
        is_used[1:] |= is_bridged[:-2]
        for block in blocks:
            left = lefts[block]
            since = points - times[left]
            is_at_reading = (since <= slack) & (left >= 0)
            is_between = (since > slack) & is_bridged[left]
            values = self.values[left]
            shares = np.divide(since, self._gaps[left], out=np.zeros(left.shape), where=is_between)
            values += shares * (self.values[left + is_between] - values)
            np.copyto(result[block], values, where=is_at_reading | is_between)
            is_used[left[is_at_reading]] = True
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
