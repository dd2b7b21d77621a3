"""How far clean items go in one view, judged from the logarithms of the items' distances.

The logarithms are taken to follow Gumbel's law, as those of a greatest value do. Its upper tail is exponential, so the
distances may have any power law, and the spacings of the sorted logarithms say which.

The items lie along the last axis. Any axes before it hold several views, or several samples, each with its own tail.
"""

from typing import NamedTuple

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask

TIE = 1e-5
"""Logarithms or scores that are this close differ only by rounding."""
_WANTED_SPACINGS = 18  # below the tail's start, if there are as many
_REACH_OF_SPACINGS = 2.5  # they are taken from this many times the tail's share of the items, or more
_MOST_UPPER_SPACING = 2  # in scales of the spacings below the tail
_LEAST_SCALE = 0.055  # distances in many dimensions crowd together, and yet have a tail
_LEAST_TIED_SCALE = 0.3
_LIGHT_SCALE = 0.22  # normal data stay below it
_MARKUP = 0.8  # on the rest of a scale, as a heavy tail is heavier at its end than the spacings show
_HEAVIEST_SCALE = 1.3  # Cauchy's law has 1
_LEAST_GAP = 0.2  # a narrower one does not set a group apart
_REACH_OF_AN_EDGE = 0.8  # a little over the logarithm of 2
_GAP_IN_A_CROWD = 0.1
_FEW_IN_A_CROWD = 4
_FEWEST_FOR_A_GROUP = 3  # in the tail
_TIED_GAP = 0.8  # ties widen it by this, so that counts of 2 are not set apart from counts of 1


class Tail(NamedTuple):
    """Each array has a last axis of length 1, so that it broadcasts against the items."""

    start: Floats
    share: Floats
    """Of the items, those at or beyond the start."""
    scale: Floats
    spacings: Floats
    """The degrees of freedom of the scale: one fewer than the spacings that gave it."""
    ties: Floats
    """How much of the distances is due to tied values, from 0 to 1."""

    @classmethod
    def fitted(cls, ordered: Floats, quantile: float, ties: Floats, *, is_clean: bool) -> "Tail":
        """Returns the tail of sorted logarithms that starts at a quantile, which outliers are taken not to reach.

        The spacings in the tail count too. But unless the items are clean, the widest may be the gap below the
        outliers and is left out, and the others are capped.
        """
        n, steps = ordered.shape[-1], np.diff(ordered)
        start = place_of_start(n, quantile)
        first = max(0, min(start - _WANTED_SPACINGS, round(n * (1 - _REACH_OF_SPACINGS * (1 - quantile)))))
        ranks = np.arange(first + 1, n)
        spacings = steps[..., first:] * ranks * np.log(n / ranks)  # under Gumbel's law, each has the scale as its mean
        below, above = np.split(spacings, [start - first], axis=-1)
        ties = np.where(_total(steps > TIE / n) < n / 2, 1, ties)
        least_scale = np.maximum(_LEAST_SCALE, _LEAST_TIED_SCALE * ties)  # as ties make spacings too short
        if not is_clean:
            cap = _MOST_UPPER_SPACING * np.maximum(least_scale, _total(below) / max(1, below.shape[-1]))
            above = np.minimum(np.sort(above)[..., :-1], cap)
        count = max(1, below.shape[-1] + above.shape[-1])
        scale = (_total(below) + _total(above)) / count
        scale += _MARKUP * np.maximum(0, scale - _LIGHT_SCALE)
        share, freedom = np.full_like(scale, (n - start) / n), np.full_like(scale, max(1, count - 1))
        return cls(ordered[..., start, None], share, np.maximum(least_scale, scale), freedom, ties)

    def evidence(self, logs: Floats) -> Floats:
        """Returns minus the logarithm of the share of clean items beyond each measure. Below the start it is linear."""
        return np.asarray(self._surprise(logs - self.start) - np.log(self.share))

    def limit_in_a_crowd(self, ordered: Floats, logs: Floats) -> Floats:
        """Returns the most evidence that each measure may have, given how many of the sorted ones are as remote.

        At the edge of evenly spread data, the neighbours all lie on one side, and are up to twice as far. No tail
        foresees that. So among the items that follow on from the start without a gap, and are no further out than an
        edge can be, an item is only as rare as its rank says. The last few of them have no limit.
        """
        top = self._top(ordered)
        follows_a_gap = np.diff(np.maximum(top, self.start), prepend=self.start) > _GAP_IN_A_CROWD
        is_beyond_crowd = np.logical_or.accumulate(follows_a_gap, axis=-1) | (top > self.start + _REACH_OF_AN_EDGE)
        nearer = np.maximum(counts_below(top, logs - TIE), _total(top < self.start))
        as_remote = _total(~is_beyond_crowd) - nearer - _FEW_IN_A_CROWD
        return np.where((as_remote > 0) & (logs > self.start), np.log(ordered.shape[-1] / as_remote.clip(1)), np.inf)

    def lift_of_a_group(self, ordered: Floats, logs: Floats) -> Floats:
        """Returns the evidence that each measure gains by lying beyond a wide gap among the sorted ones.

        Like outliers may each be too near the start to be flagged alone. But in an exponential tail, the gap below
        the j greatest measures is only about the scale over j.
        """
        top = self._top(ordered)
        if top.shape[-1] < _FEWEST_FOR_A_GROUP:
            return np.zeros(logs.shape)
        is_in_tail, beyond = top >= self.start, np.arange(top.shape[-1] - 1, 0, -1)
        excesses = np.where(is_in_tail[..., :-1], beyond * (np.diff(top) - _LEAST_GAP - _TIED_GAP * self.ties), 0)
        widest, excess = excesses.argmax(axis=-1, keepdims=True), excesses.max(axis=-1, keepdims=True)
        in_tail = _total(is_in_tail)
        share_at_stake = (in_tail - 1) / 2 * self.share  # the items beyond each of the gaps, added up
        below_gap, above_gap = (np.take_along_axis(top, widest + step, axis=-1) for step in (0, 1))
        lift = np.maximum(0, self._surprise(excess) - np.log(share_at_stake) - self.evidence(above_gap))
        return np.where((in_tail >= _FEWEST_FOR_A_GROUP) & (excess > 0) & (logs > below_gap), lift, 0)

    def _top(self, ordered: Floats) -> Floats:
        """Returns as many of the greatest measures as the longest tail holds."""
        return ordered[..., int(_total(ordered < self.start).min()) :]

    def _surprise(self, excess: Floats) -> Floats:
        """Returns minus the logarithm of the chance that a measure in the tail exceeds its start by so much.

        Allowing for the error of the scale turns the exponential into a power, which protects small samples. But
        however few the items are, the tail is not taken to be much heavier than Cauchy's.
        """
        by_the_scale = self.spacings * np.log1p(excess.clip(0) / self.scale / self.spacings)
        return np.where(excess > 0, np.maximum(by_the_scale, excess / _HEAVIEST_SCALE), excess / self.scale)


def _total(values: Floats | Mask) -> Floats:
    return np.asarray(values.sum(axis=-1, keepdims=True))


def counts_below(ordered: Floats, values: Floats) -> Integers:
    """Returns for each value how many of the sorted ones in its row are less."""
    rows = zip(ordered.reshape(-1, ordered.shape[-1]), values.reshape(-1, values.shape[-1]), strict=True)
    return np.reshape([own.searchsorted(sought) for own, sought in rows], values.shape)


def place_of_start(n: int, quantile: float) -> int:
    """Returns the place among n sorted items at which a tail starts. At least one item lies beyond it."""
    return max(0, min(n - 2, int(quantile * n)))
