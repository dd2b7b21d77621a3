"""Depths of points by tiles of directions, and then a search of its own for each of the least deep queries."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gpudepth.algorithms.halfspace.counts import side_bits
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.sorted import halfspace_1d
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.arrays import Arrays, Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.batch.machine import Tile
from gpudepth.batch.point_tiles import LEAST_DEEP_TILES, counts_rows, direction_runs, memory_to_hold, refines_least_deep
from gpudepth.batch.rows import SummarizedTables
from gpudepth.batch.runner import Runner, Tiles
from gpudepth.batch.sources import held, new_token
from gpudepth.batch.streaming import ABOVE_ALL, Stream
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Evaluation, Request
from gpudepth.location.directions import Directions
from gpudepth.location.own_halfspaces import HalfspaceSearch, refined_further, searched_queries
from gpudepth.location.problem import Problem
from gpudepth.progress import silent


def by_directions(tables: SummarizedTables, search: Directions, request: Request, runner: Runner) -> Evaluation:
    """Returns the depths from tiles that are each a run of the queries with a run of the directions."""
    data, queries = tables.data, tables.queries
    n, d = data.values.shape
    k = len(search.working)
    is_for_the_host = d == 1 and (data.needs_host or queries.needs_host)  # no kernel can rank it, so none streams it
    fits = is_for_the_host or memory_to_hold(data.values) <= runner.memory
    if fits:
        tables = replace(tables, subsample=tables.subsample.rows(slice(1)))  # such tiles have no use for it
    coordinates = Coordinates.identity(1) if counts_rows(request) and d == 1 else tables.coordinates
    streams = [
        Stream(tables, coordinates, search.working[run], 2 * run.start, side_bits(k), span, runner.memory)
        for span, run in direction_runs(data.values, queries.values, k, runner.memory, fits)
    ]
    if fits:
        work = _least_counts if counts_rows(request) else _greatest_ratios
        values, sides = _best_of_all(streams, partial(work, new_token(), request.details), request, runner)
    elif counts_rows(request):
        values, sides = np.divmod(_streamed_counts(streams, runner), 1 << side_bits(k))
    else:
        values, sides = _best_of_all(streams, Stream.outlyingness, request, runner)
    direction = search.facing(sides) if request.details and request.searches_directions else None
    if not counts_rows(request):
        return Evaluation(1 / (1 + values), values, direction)
    evaluation = Evaluation(values / n, direction=direction)
    if fits and refines_least_deep(request, n, d):
        _refine_least_deep(evaluation, tables, runner)
    return evaluation


def _best_of_all(
    streams: list[Stream], work: Callable[[Stream, Backend], Arrays], request: Request, runner: Runner
) -> tuple[Floats, Integers]:
    """Returns each query's least count or greatest ratio over all the tiles, and the first side that gives it."""
    m = len(streams[0].tables.queries)
    sign = 1 if counts_rows(request) else -1  # so that the least is always the best
    best = np.full(m, np.inf)
    sides = np.full(m if request.details else 0, ABOVE_ALL)

    def tile(stream: Stream) -> Tile:
        if counts_rows(request) and np.isfinite(best[stream.queries.start]):
            stream = replace(stream, known=best[stream.queries].astype(np.int32))
        return partial(work, stream)

    for number, result in runner.pooled("search", Tiles(streams, tile)):
        span = streams[number].queries
        values = sign * result["values"]
        if request.details:
            tile_sides = result["sides"] + np.int64(streams[number].first_side)
            is_better = (values < best[span]) | ((values == best[span]) & (tile_sides < sides[span]))
            sides[span] = np.where(is_better, tile_sides, sides[span])
        np.minimum(best[span], values, out=best[span])
    return sign * best, sides


def _streamed_counts(streams: list[Stream], runner: Runner) -> Integers:
    """Returns each query's least count, packed with its side, for data that no worker can hold.

    One stage bounds the counts, and the next settles them. A shard has only the bounds from its own directions.
    """
    bounds = np.full(len(streams[0].tables.queries), ABOVE_ALL)
    histograms = {}
    for number, result in runner.own("bounds", [stream.bounds for stream in streams]):
        span = streams[number].queries
        np.minimum(bounds[span], result["scores"], out=bounds[span])
        histograms[number] = result["counts"]

    def settling(number: int) -> Tile:
        stream = streams[number]
        return partial(stream.packed_counts, bounds[stream.queries].copy(), histograms[number])

    for number, result in runner.pooled("counts", Tiles(range(len(streams)), settling)):
        np.minimum.at(bounds, streams[number].queries.start + result["rows"], result["scores"])
    return bounds


@dataclass
class _Held:
    """What a worker keeps between its tiles. The tables keep their copies on a GPU.

    It needs no lock, as `Machine.run` lets one tile at a time run in a process.
    """

    data: Table
    span: slice | None = None
    """The latest run of the queries, to which `points` and `least_counts` belong."""
    points: Table | None = None
    least_counts: Integers | None = None
    searches: dict[str, HalfspaceSearch] = field(default_factory=dict)
    """The search for the least deep queries, by the name of its back end."""

    @classmethod
    def of(cls, token: str, tables: SummarizedTables) -> "_Held":
        return held(token, lambda: cls(replace(tables.data.table(), held=[])))

    def sample_for(self, stream: Stream) -> CheckedSample:
        """Returns the data and the tile's queries, which are read unless the tile before had the same."""
        tables = stream.tables
        if stream.queries != self.span:
            self.points = None if tables.points is None else replace(tables.points.table(stream.queries), held=[])
            self.least_counts = None
            self.span = stream.queries
        return tables.checked(self.data, self.points)


def _greatest_ratios(token: str, with_sides: bool, stream: Stream, backend: Backend) -> Arrays:
    """Returns each query's greatest ratio over a tile's directions, for data that a worker can hold."""
    checked = _Held.of(token, stream.tables).sample_for(stream)
    estimators = Estimators.of(stream.directions, stream.coordinates)
    ratios = max_over_directions(backend, checked, stream.coordinates, stream.directions, estimators, silent)
    return {"values": to_host(ratios.outlyingness)} | ({"sides": to_host(ratios.sides)} if with_sides else {})


def _least_counts(token: str, with_sides: bool, stream: Stream, backend: Backend) -> Arrays:
    """Returns each query's least count over a tile's directions. It may be too high where another tile's is less."""
    in_worker = _Held.of(token, stream.tables)
    checked = in_worker.sample_for(stream)
    bounds = [counts for counts in (in_worker.least_counts, stream.known) if counts is not None]
    known = np.min(bounds, axis=0).astype(np.int64) if bounds else None
    if checked.data.width == 1:
        lightest = halfspace_1d(backend, checked, None, silent)
    else:
        lightest = count_over_directions(backend, checked, stream.coordinates, stream.directions, None, silent, known)
    values = np.rint(to_host(lightest.depth) * len(checked.data)).astype(np.int32)
    in_worker.least_counts = values.astype(np.int64) if known is None else np.minimum(known, values)
    return {"values": values} | ({"sides": to_host(lightest.sides)} if with_sides else {})


def _refine_least_deep(shared: Evaluation, tables: SummarizedTables, runner: Runner) -> None:
    """Lowers the depths on the shared directions, as `adaptive` halfspace depth does in memory."""
    depths, directions = shared.depth, shared.direction
    runs = np.array_split(searched_queries(depths, "adaptive", *tables.data.values.shape), LEAST_DEEP_TILES)
    work = partial(_refined, new_token(), tables, runner.memory)
    tiles = [
        partial(work, run, Evaluation(depths[run], direction=None if directions is None else directions[run]))
        for run in runs
    ]
    for number, found in runner.every("least-deep", tiles):
        depths[runs[number]] = found["depth"]
        if directions is not None:
            directions[runs[number]] = found["direction"]


def _refined(
    token: str, tables: SummarizedTables, memory: int, asked: Integers, found: Evaluation, backend: Backend
) -> Arrays:
    """Returns the depths and the directions of some queries after their searches, as a tile's arrays."""
    if len(asked):
        in_worker = _Held.of(token, tables)
        points = in_worker.data.rows(asked) if tables.points is None else tables.points.picked(asked, memory)
        problem = Problem.within(tables.checked(in_worker.data, points), backend, tables.coordinates)
        if backend.name not in in_worker.searches:
            in_worker.searches[backend.name] = HalfspaceSearch.of(problem, None)
        found = refined_further(problem, "adaptive", found, lambda: in_worker.searches[backend.name], silent)
    return {"depth": found.depth} | ({} if found.direction is None else {"direction": found.direction})
