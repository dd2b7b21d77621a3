"""Finds the few rows that can shape a depth region. The back ends share this plan, and differ in one step.

The region of level k is where u . x is at most q(u), the k-th highest projection, for every direction u. The
directions are cut into four faces, (1, t) for t in [-1, 1] and its quarter turns. On a face, only the corners of
the lower convex hull of q(t) matter. So sectors of t are split again and again. Each keeps only the rows that can
be k-th highest in it, and is dropped once q provably stays above the hull. What is left is for exact arithmetic.

Nearby levels keep nearly the same rows. So a run of them shares the first rounds, which have most of the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask

FAN = 4
MOST_SEARCHES = 512  # at once: a search's number and its t then fit one float
_FEW_ROWS = 8
_WIDEST_RUN = 8
_ROWS_A_SHARED_RANK = 8
_MOST_STALLS = 3
_NARROWEST = 2.0**-38
_BLUR = 2.0**-43


class Leaf(NamedTuple):
    start: float
    stop: float
    rank: int
    """The level's rank among `rows`, from the top."""
    rows: list[int]


class KeptRows(Protocol):
    """The rows that each sector of the latest round has kept. At first there is one list, of every row."""

    def narrow(
        self, parents: Integers, faces: Integers, ranks: Integers, later: Integers, spans: Floats
    ) -> tuple[Floats, Integers]:
        """Starts a new round, in which each sector serves its rank and that many `later` ones.

        Returns the `bounds` and the `results` of kernels/regions/sectors.cu.
        """

    def reader(self, sectors: Integers) -> Callable[[int], list[int]]:
        """Returns a function from a place in `sectors` to that sector's rows, which outlasts this round."""


@dataclass(frozen=True)
class _Sectors:
    searches: Integers
    spans: Floats
    lower_bounds: Floats
    """The two ends of a line that stays under q."""
    ranks: Integers
    counts: Integers
    """How many rows each has kept."""
    stalls: Integers
    """How often splitting has failed on the way to them."""
    places: Integers
    """The numbers of their lists of rows."""

    def __getitem__(self, which: Integers) -> "_Sectors":
        return _Sectors(*(values.take(which, axis=0) for values in vars(self).values()))


def runs_of_ranks(faces: Integers, ranks: Integers, most: int) -> Integers:
    """Numbers the runs, of at most that many searches, that can share rounds. They are sorted by face and rank."""
    runs = np.zeros(len(faces), np.int64)
    first = 0
    for i in range(1, len(faces)):
        if faces[i] != faces[first] or ranks[i] - ranks[first] >= _WIDEST_RUN or i - first >= most:
            runs[i], first = 1, i
    return np.cumsum(runs)


def find_leaves(kept_rows: KeptRows, faces: Integers, ranks: Integers, runs: Integers) -> list[list[Leaf]]:
    """Returns, for each search of a face and a rank, sectors that between them hold every corner of the hull."""
    count = len(faces)
    finished = []
    live, hull = _shared_rounds(kept_rows, faces, ranks, runs)
    while len(live.searches):
        live, parent_counts = _split(kept_rows, live, hull, faces, np.zeros(count, np.int64))
        counts, spans = live.counts, live.spans
        matters = hull.may_touch(live) & ((counts > 1) | _ends_face(live))
        live.stalls[:] += _stalls(matters & (counts >= 0.9 * parent_counts), counts)
        is_done = (counts <= 2) | (live.stalls >= _MOST_STALLS) | (spans[:, 1] - spans[:, 0] <= _NARROWEST)
        done, live = live[np.flatnonzero(matters & is_done)], live[np.flatnonzero(matters & ~is_done)]
        if len(done.places):
            finished.append((done, kept_rows.reader(done.places)))

    leaves: list[list[Leaf]] = [[] for _ in range(count)]
    for done, rows_of in finished:
        kept = np.flatnonzero(hull.may_touch(done))
        parts = (kept, done.searches[kept], done.spans[kept], done.ranks[kept])
        for i, search, (start, stop), rank in zip(*(part.tolist() for part in parts), strict=True):
            leaves[search].append(Leaf(start, stop, rank, rows_of(i)))
    return [sorted(sectors) for sectors in leaves]


def _shared_rounds(kept_rows: KeptRows, faces: Integers, ranks: Integers, runs: Integers) -> tuple[_Sectors, "_Hull"]:
    """Splits for whole runs while that pays, and then gives each search a copy of its run's sectors and chain."""
    sizes = np.bincount(runs)
    firsts = np.cumsum(sizes) - sizes
    later = ranks[firsts + sizes - 1] - ranks[firsts]
    whole = np.tile([-1.0, 1.0], (len(sizes), 1))
    zeros = np.zeros_like(sizes)
    live = _Sectors(np.arange(len(sizes)), whole, whole, ranks[firsts], zeros + 2**62, zeros, zeros)
    hull = _Hull()
    if sizes.max() == 1:
        return live, hull
    while True:
        live, parent_counts = _split(kept_rows, live, hull, faces[firsts], later)
        matters = np.flatnonzero((hull.may_touch(live) & (live.counts > 1)) | _ends_face(live))
        live = live[matters]
        has_stalled = live.stalls.any() or 2 * live.counts.sum() > parent_counts[matters].sum(dtype=float)
        if has_stalled or live.counts.mean() <= _ROWS_A_SHARED_RANK * (later.max() + 4):
            break
    searches, sectors = _pairs(runs, live.searches)
    live = live[sectors]
    return replace(live, searches=searches, ranks=live.ranks + (ranks - ranks[firsts][runs])[searches]), hull.of(runs)


def _ends_face(sectors: _Sectors) -> Mask:
    """Returns which sectors are at an end of their face. Only those have a corner if one row is k-th throughout."""
    return np.asarray((np.abs(sectors.spans) == 1).any(axis=1))


def _pairs(runs: Integers, owners: Integers) -> tuple[Integers, Integers]:
    """Returns each search, beside each of the places in the sorted `owners` that hold its run."""
    starts, ends = np.searchsorted(owners, [runs, runs + 1])
    searches = np.repeat(np.arange(len(runs)), ends - starts)
    return searches, np.arange(len(searches)) + (ends - np.cumsum(ends - starts))[searches]


def _split(
    kept_rows: KeptRows, live: _Sectors, hull: "_Hull", faces: Integers, later: Integers
) -> tuple[_Sectors, Integers]:
    """Runs one round. Returns the new sectors, and how many rows the parent of each had."""
    live = live[np.repeat(np.arange(len(live.searches)), FAN)]
    steps = np.arange(len(live.searches))[:, None] % FAN + [0, 1]
    spans = live.spans[:, :1] + np.diff(live.spans) * steps / FAN
    bounds, results = kept_rows.narrow(live.places, faces[live.searches], live.ranks, later[live.searches], spans)
    hull.add(live.searches, spans, bounds[:, :2])
    lower_bounds = bounds[:, :2] + bounds[:, 2:3]
    counts, ranks = results.T
    # Where q is straight to within rounding, but not for one row's sake, no narrower sector lets floats tell more.
    is_blurred = (counts > 1) & (bounds[:, 3] - bounds[:, 2] <= _BLUR * np.abs(bounds[:, :2]).sum(axis=1))
    stalls = np.where(is_blurred, _MOST_STALLS, live.stalls)
    return _Sectors(live.searches, spans, lower_bounds, ranks, counts, stalls, np.arange(len(spans))), live.counts


def _stalls(is_no_smaller: Mask, counts: Integers) -> Integers:
    """Returns how much each sector's failure to shrink counts against splitting it again.

    A few rows that stay together are on one line. Rows that stay together in several sibling sectors differ by less
    than floats can tell, and further splits would only multiply the sectors.
    """
    siblings = is_no_smaller.reshape(-1, FAN).sum(axis=1).repeat(FAN)
    stalls = np.where(counts <= _FEW_ROWS, siblings, siblings - 1)
    return np.where(is_no_smaller, stalls, 0)


class _Hull:
    """A chain of upper bounds on q, for every search at once.

    Any chord between two is above the true hull, so rounding in the choice of the chain costs only work.
    """

    def __init__(self) -> None:
        self._keys, self._heights = np.empty(0), np.empty(0)

    @staticmethod
    def _key(searches: Integers, spans: Floats) -> Floats:
        return 4.0 * searches[:, None] + spans

    def add(self, searches: Integers, spans: Floats, heights: Floats) -> None:
        keys, first = np.unique(np.append(self._key(searches, spans), self._keys), return_index=True)
        heights = np.append(heights, self._heights)[first]
        while True:
            gaps = np.diff(keys)
            slopes = np.diff(heights) / gaps
            ends_face = keys[1:-1] % 2 == 1
            is_corner = np.concatenate([[True], (slopes[:-1] < slopes[1:]) | ends_face, [True]])
            if is_corner.all():
                break
            keys, heights = keys[is_corner], heights[is_corner]
        self._keys, self._heights = keys, heights

    def of(self, runs: Integers) -> "_Hull":
        """Returns a chain for each search. It is that of its run, which is above q for all of them."""
        searches, places = _pairs(runs, np.rint(self._keys / 4).astype(np.int64))
        hull = _Hull()
        hull._keys, hull._heights = self._keys[places] + 4.0 * (searches - runs[searches]), self._heights[places]
        return hull

    def may_touch(self, sectors: _Sectors) -> Mask:
        """Returns which sectors' lower bounds come down to the chain. The chain is convex, so the ends tell."""
        keys = self._key(sectors.searches, sectors.spans)
        chain = np.interp(keys, self._keys, self._heights)
        # Interpolation errs by the size of a chord's ends, as does a chain that rounding left not quite convex.
        after = np.searchsorted(self._keys, keys)
        before = after - (self._keys[after] > keys)
        error = 2.0**-44 * (np.abs(self._heights[before]) + np.abs(self._heights[after]) + np.abs(sectors.lower_bounds))
        touches = sectors.lower_bounds <= chain + error
        return np.asarray(touches[:, 0] | touches[:, 1])
