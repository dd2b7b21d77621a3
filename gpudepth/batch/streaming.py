"""Depths over given directions among more rows than memory holds. The rows are read again for each pass.

Halfspace depth: a histogram of each direction bounds every query's count. The least upper bound leaves one or two sides
of a query open, and a histogram whose edges are those very queries counts them. Projection depth: ever narrower
histograms close in on the median, and then on the MAD.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators, location_tolerances
from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.algorithms.streaming.edges import BinCounts, Edges
from gpudepth.algorithms.streaming.histograms import bound_by_edges, tally_bins
from gpudepth.arrays import Arrays, Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import size
from gpudepth.batch.rows import SummarizedTables
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.progress import silent

ABOVE_ALL = 2**62  # greater than any side's number, and any packed count

_SUBSAMPLE_SHARE = 0.55  # a lighter side holds about half of the rows at most
_BYTES_A_SIDE = 96
_EDGES_A_PASS = 2048
_SIGN = np.int64(-(2**63))


@dataclass(frozen=True)
class Stream:
    """One tile: some directions, for some of the queries."""

    tables: SummarizedTables
    coordinates: Coordinates
    directions: Floats
    first_side: int
    bits: int
    queries: slice
    memory: int
    known: NDArray[np.int32] | None = None
    """The least counts that other tiles have given, which spare this one work."""

    def bounds(self, backend: Backend) -> Arrays:
        """Returns an upper bound on each query's packed count, and the histograms that gave it."""
        edges = self._side_edges()
        counts = self._counts(edges, backend)
        bins = self._bins(counts)
        best = np.full(size(self.queries), ABOVE_ALL)
        for span, table in self.tables.queries.tiles(self.memory, self.queries):
            best[span], _ = bound_by_edges(backend, table, self.coordinates, edges, bins, best[span], False)
        return {"scores": best, "counts": counts}

    def packed_counts(self, bounds: Integers, counts: Integers, backend: Backend) -> Arrays:
        """Returns the queries whose `bounds` these directions beat, with their new packed counts."""
        edges = self._side_edges()
        best = bounds.copy()
        pending: list[tuple[Integers, Integers, Floats]] = []
        room = most = max(2**12, self.memory // 3 // _BYTES_A_SIDE)
        for span, table in self.tables.queries.tiles(self.memory, self.queries, 2 * len(self.directions)):
            _, is_open = bound_by_edges(backend, table, self.coordinates, edges, self._bins(counts), best[span], True)
            assert is_open is not None
            for side in np.flatnonzero(is_open.any(axis=1)).tolist():
                rows = np.flatnonzero(is_open[side])
                values, tolerances = project(self.coordinates.rows(table.rows(rows)).T, self.directions[side // 2])
                binned = (values if side % 2 else -values) + tolerances
                pending.append((np.full(len(rows), side), span.start + rows, binned))
                if (room := room - len(rows)) < 0:
                    self._settle(pending, best, backend)
                    pending, room = [], most
        if pending:
            self._settle(pending, best, backend)
        lowered = np.flatnonzero(best < bounds)
        return {"rows": lowered, "scores": best[lowered]}

    def _settle(self, pending: list[tuple[Integers, Integers, Floats]], best: Integers, backend: Backend) -> None:
        """Lowers `best` by the exact counts of some open sides, each given by its number, its query and its edge."""
        sides, rows, binned = (np.concatenate(parts) for parts in zip(*pending, strict=True))
        order = np.lexsort((binned, sides))
        all_edges = np.split(binned[order], sides[order].searchsorted(np.arange(1, 2 * len(self.directions))))
        counts = self._counts(Edges.of(self.directions, all_edges), backend)
        np.minimum.at(best, rows[order], counts << self.bits | self.first_side + sides[order])

    def _side_edges(self) -> Edges:
        """Returns the edges for both sides of each direction, which are the outer values of the subsample."""
        columns = self.coordinates.rows(self.tables.subsample).T
        all_edges = []
        for direction in self.directions:
            values, tolerances = project(columns, direction)
            for binned in (tolerances - values, values + tolerances):
                all_edges.append(np.unique(np.sort(binned)[: 1 + int(_SUBSAMPLE_SHARE * len(binned))]))
        return Edges.of(self.directions, all_edges)

    def _bins(self, counts: Integers) -> BinCounts:
        return BinCounts(counts, len(self.tables.data), self.first_side, self.bits)

    def _counts(self, edges: Edges, backend: Backend) -> Integers:
        """Returns the rows up to each edge, from one pass over the data."""
        tallies = np.zeros(len(edges.values), np.int64)
        for _, table in self.tables.data.tiles(self.memory):
            tallies += tally_bins(backend, table, self.coordinates, edges)
        return edges.counts(tallies)

    def outlyingness(self, backend: Backend) -> Arrays:
        """Returns each query's greatest ratio over these directions, and the side that gives it."""
        medians = self._middle("projection", None, backend)
        fitted = np.array([medians, self._middle("distance", medians, backend)])
        estimators = Estimators("median", "mad", location_tolerances(self.directions, self.coordinates), fitted)
        ratios = np.empty(size(self.queries))
        sides = np.empty(size(self.queries), np.int32)
        for span, table in self.tables.queries.tiles(self.memory, self.queries):
            checked = self.tables.checked(table, None)
            greatest = max_over_directions(backend, checked, self.coordinates, self.directions, estimators, silent)
            ratios[span], sides[span] = to_host(greatest.outlyingness), to_host(greatest.sides)
        return {"values": ratios, "sides": sides}

    def _middle(self, quantity: str, centres: Floats | None, backend: Backend) -> Floats:
        """Returns each direction's median of what is binned, by narrowing a range round its two middle ranks."""
        n, k = len(self.tables.data), len(self.directions)
        subsample = project(self.coordinates.rows(self.tables.subsample).T, self.directions.T[..., None])[0]
        subsample = np.sort(subsample if centres is None else np.abs(subsample - centres[:, None])).repeat(2, axis=0)
        ranks = np.tile([(n + 1) // 2, n // 2 + 1], k)[:, None]
        each = np.arange(2 * k)
        lows, highs = (np.full(2 * k, _ordered(np.array(end))) for end in (-np.inf, np.inf))
        limits = _ordered(subsample[:, subsample.shape[1] * 9 // 20 : subsample.shape[1] * 11 // 20 + 1])
        while (highs - 1 > lows).any():
            counts = self._counts(Edges.of(self.directions, list(_floats(limits)), quantity, centres), backend)
            passed = (counts.reshape(limits.shape) < ranks).sum(axis=1)
            ends = np.column_stack([lows, limits, highs])
            lows, highs = ends[each, passed], ends[each, passed + 1]
            steps = ((highs - lows).view(np.uint64) // np.uint64(_EDGES_A_PASS)).astype(np.int64) + 1
            limits = np.minimum(lows[:, None] + steps[:, None] * np.arange(1, _EDGES_A_PASS), highs[:, None])
        return np.asarray(_floats(highs).reshape(k, 2).mean(axis=1))


def _ordered(values: Floats) -> Integers:
    """Returns whole numbers in the order of the floats, one apart for neighbours."""
    bits = np.ascontiguousarray(values).view(np.int64)
    return np.where(bits < 0, _SIGN - bits, bits)


def _floats(ordered: Integers) -> Floats:
    """Undoes `_ordered`."""
    return np.where(ordered < 0, _SIGN - ordered, ordered).view(np.float64)
