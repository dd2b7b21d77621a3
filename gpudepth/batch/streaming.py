"""Depths over given directions among more rows than memory holds. The rows are read again for each pass.

Halfspace depth: a histogram of each direction bounds every query's count. The least upper bound leaves one or two sides
of a query open, and a histogram whose edges are those very queries counts them. Projection depth: ever narrower
histograms close in on the median, and then on the MAD.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.base import Backend, Standardisation
from gpudepth.backends.ladders import Ladders, Scoring
from gpudepth.backends.twins.projecting import project
from gpudepth.batch.rows import Surveyed
from gpudepth.functional.study import Arrays
from gpudepth.inputs.frame import Frame
from gpudepth.location.projection import rounding_noise
from gpudepth.progress import silent

_GUIDE_SHARE = 0.55  # a lighter side holds about half of the rows at most
_BYTES_A_SIDE = 96
_RUNGS = 2048
_SIGN = np.int64(-(2**63))


@dataclass(frozen=True)
class Stream:
    """One tile: some directions, for some of the queries."""

    tables: Surveyed
    frame: Frame
    directions: Floats
    first_side: int
    bits: int
    queries: slice
    memory: int
    known: NDArray[np.int32] | None = None
    """The least counts that other tiles have given, which spare this one work."""

    def bounds(self, engine: Backend) -> Arrays:
        ladders = self._side_ladders()
        counts = self._counts(ladders, engine)
        scoring, best = self._scoring(counts), np.full(self.queries.stop - self.queries.start, 2**62)
        for span, table in self.tables.queries.tiles(self.memory, self.queries):
            best[span], _ = engine.bound_by_rungs(table, self.frame, ladders, scoring, best[span], False)
        return {"scores": best, "counts": counts}

    def scores(self, bounds: Integers, counts: Integers, engine: Backend) -> Arrays:
        """Of the queries whose `bounds` these directions beat."""
        ladders, best, pending = self._side_ladders(), bounds.copy(), list[tuple[Integers, Integers, Floats]]()
        room = most = max(2**12, self.memory // 3 // _BYTES_A_SIDE)
        for span, table in self.tables.queries.tiles(self.memory, self.queries, 2 * len(self.directions)):
            _, is_open = engine.bound_by_rungs(table, self.frame, ladders, self._scoring(counts), best[span], True)
            assert is_open is not None
            for side in np.flatnonzero(is_open.any(axis=1)).tolist():
                rows = np.flatnonzero(is_open[side])
                values, tolerances = project(self.frame.rows(table.rows(rows)).T, self.directions[side // 2])
                pending.append(
                    (np.full(len(rows), side), span.start + rows, (values if side % 2 else -values) + tolerances)
                )
                if (room := room - len(rows)) < 0:
                    self._settle(pending, best, engine)
                    pending, room = [], most
        if pending:
            self._settle(pending, best, engine)
        lowered = np.flatnonzero(best < bounds)
        return {"rows": lowered, "scores": best[lowered]}

    def _settle(self, pending: list[tuple[Integers, Integers, Floats]], best: Integers, engine: Backend) -> None:
        sides, rows, heights = (np.concatenate(parts) for parts in zip(*pending, strict=True))
        order = np.lexsort((heights, sides))
        lists = np.split(heights[order], sides[order].searchsorted(np.arange(1, 2 * len(self.directions))))
        counts = self._counts(Ladders.of(self.directions, lists), engine)
        np.minimum.at(best, rows[order], counts << self.bits | self.first_side + sides[order])

    def _side_ladders(self) -> Ladders:
        columns, lists = self.frame.rows(self.tables.guide).T, []
        for direction in self.directions:
            values, tolerances = project(columns, direction)
            for heights in (tolerances - values, values + tolerances):
                lists.append(np.unique(np.sort(heights)[: 1 + int(_GUIDE_SHARE * len(heights))]))
        return Ladders.of(self.directions, lists)

    def _scoring(self, counts: Integers) -> Scoring:
        return Scoring(counts, len(self.tables.data), self.first_side, self.bits)

    def _counts(self, ladders: Ladders, engine: Backend) -> Integers:
        tallies = np.zeros(len(ladders.rungs), np.int64)
        for _, table in self.tables.data.tiles(self.memory):
            tallies += engine.tally_rungs(table, self.frame, ladders)
        return ladders.counts(tallies)

    def outlyingness(self, engine: Backend) -> Arrays:
        medians = self._middle("projection", None, engine)
        fitted = np.array([medians, self._middle("distance", medians, engine)])
        rule = Standardisation("median", "mad", rounding_noise(self.directions, self.frame), fitted)
        ratios, sides = (np.empty(self.queries.stop - self.queries.start, kind) for kind in (np.float64, np.int32))
        for span, table in self.tables.queries.tiles(self.memory, self.queries):
            found = engine.outlyingness(self.tables.numbers(table, None), self.frame, self.directions, rule, silent)
            ratios[span], sides[span] = to_host(found.outlyingness), to_host(found.sides)
        return {"values": ratios, "sides": sides}

    def _middle(self, height: str, centres: Floats | None, engine: Backend) -> Floats:
        """Each direction's median height. Its two middle ranks are each above a `low` and at most a `high`."""
        n, k = len(self.tables.data), len(self.directions)
        guide = project(self.frame.rows(self.tables.guide).T, self.directions.T[..., None])[0]
        guide = np.sort(guide if centres is None else np.abs(guide - centres[:, None])).repeat(2, axis=0)
        ranks, each = np.tile([(n + 1) // 2, n // 2 + 1], k)[:, None], np.arange(2 * k)
        lows, highs = (np.full(2 * k, _ordered(np.array(end))) for end in (-np.inf, np.inf))
        rungs = _ordered(guide[:, guide.shape[1] * 9 // 20 : guide.shape[1] * 11 // 20 + 1])
        while (highs - 1 > lows).any():
            counts = self._counts(Ladders.of(self.directions, list(_floats(rungs)), height, centres), engine)
            passed = (counts.reshape(rungs.shape) < ranks).sum(axis=1)
            ends = np.column_stack([lows, rungs, highs])
            lows, highs = ends[each, passed], ends[each, passed + 1]
            steps = ((highs - lows).view(np.uint64) // np.uint64(_RUNGS)).astype(np.int64) + 1
            rungs = np.minimum(lows[:, None] + steps[:, None] * np.arange(1, _RUNGS), highs[:, None])
        return np.asarray(_floats(highs).reshape(k, 2).mean(axis=1))


def _ordered(values: Floats) -> Integers:
    """Whole numbers in the order of the floats, one apart for neighbours."""
    bits = np.ascontiguousarray(values).view(np.int64)
    return np.where(bits < 0, _SIGN - bits, bits)


def _floats(ordered: Integers) -> Floats:
    return np.where(ordered < 0, _SIGN - ordered, ordered).view(np.float64)
