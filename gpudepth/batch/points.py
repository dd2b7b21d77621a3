"""Depths of points: a search over directions by tiles of directions, and every other method by tiles of queries."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.halfspace.counts import side_bits
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.sorted import halfspace_1d
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.batch.held_rows import HeldRows
from gpudepth.batch.least_deep import with_least_deep_refined
from gpudepth.batch.machine import Tile
from gpudepth.batch.point_tiles import (
    LEAST_DIRECTIONS,
    direction_runs,
    is_by_direction,
    memory_to_hold,
    query_runs,
    refines_least_deep,
    warms_up,
)
from gpudepth.batch.rows import Refusal, Rows, SummarizedTables
from gpudepth.batch.runner import Runner, Tiles
from gpudepth.batch.sources import held, new_token, reachable
from gpudepth.batch.streaming import Stream
from gpudepth.files.lazy import Values
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.sample import CheckedSample
from gpudepth.location.depth import Evaluation, Reduction, Request
from gpudepth.location.directions import Directions
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions
from gpudepth.progress import silent

_ABOVE_ALL = 2**62  # greater than any side's number, and any packed count


def point_depths(
    data: Values,
    points: Values | None,
    request: Request,
    runner: Runner,
    refusal: Refusal,
    columns: tuple[Hashable, ...] | None,
) -> tuple[Evaluation, Floats | None]:
    """Returns the depths, and the directions if they came from a search. Warnings name the `columns`."""
    n, d = data.shape
    request.check_time(n, d, n if points is None else len(points))
    is_adaptive = request.method == "adaptive" and d > 1 and is_by_direction(request, d)
    data = reachable(data, "data", runner)
    if points is not None:
        points = reachable(points, "points", runner)
    tables, search = SummarizedTables.of(data, points, runner, refusal, is_adaptive), None
    if request.searches_directions or is_by_direction(request, d):
        given = None if d == 1 else request.options["directions"]
        if is_adaptive:
            drawn = runner.once("directions", partial(_adaptive_directions, tables, request, runner))
            tables = replace(tables, searched=None)
        else:
            drawn = runner.once("directions", lambda: vars(Directions.of(given, request.seed, tables.coordinates)))
        search = Directions(drawn["working"], drawn["reported"])
    if search and is_by_direction(request, d):
        evaluation = _ByDirection(tables, search, request, runner).evaluation()
        if refines_least_deep(request, n, d) and memory_to_hold(data) <= runner.memory:
            evaluation = with_least_deep_refined(evaluation, tables, runner)
        if tables.points is not None and request.draws_within_flat and (flat := _flat_of(tables, runner.memory)):
            evaluation = _with_zero_off(evaluation, flat, tables.points, runner.memory)
    else:
        evaluation = _by_queries(tables, request, runner)
    sampled = tables.checked(replace(tables.subsample, columns=columns), None if points is None else tables.subsample)
    request.depth.diagnose(Problem.within(sampled, select_backend("numpy"), tables.coordinates), n, request, evaluation)
    return evaluation, search.reported if search and evaluation.method != "exact" else None


def _flat_of(tables: SummarizedTables, memory: int) -> Flat | None:
    """Returns the relations among the columns of the subsample that hold in every row of the data."""
    flat = Flat.of(tables.checked(tables.subsample, None), tables.coordinates)
    if flat is None:
        return None
    holds = np.all([flat.holds(rows).all(axis=0) for _, rows in tables.data.tiles(memory)], axis=0)
    return flat.only(holds) if holds.any() else None


def _with_zero_off(evaluation: Evaluation, flat: Flat, points: Rows, memory: int) -> Evaluation:
    """Returns the evaluation with a depth of 0 off the flat. The points are read a tile at a time."""
    arrays: dict[str, Any] = {
        name: values for name, values in vars(evaluation).items() if isinstance(values, np.ndarray)
    }
    for span, queries in points.tiles(memory):
        part = replace(evaluation, **{name: values[span] for name, values in arrays.items()})
        part = part.with_zero_off(flat, queries)
        for name, values in arrays.items():
            values[span] = getattr(part, name)
    return evaluation


def _adaptive_directions(tables: SummarizedTables, request: Request, runner: Runner) -> Arrays:
    """Returns the directions that a worker finds, as the process that leads the job may have no GPU."""
    assert tables.searched is not None
    tile = partial(_searched_directions, tables.checked(tables.searched, None), tables.coordinates, request)
    [(_, found)] = runner.every("direction-search", [tile])
    return {name: found[name] for name in ("working", "reported")}


def _searched_directions(
    checked: CheckedSample, coordinates: Coordinates, request: Request, backend: Backend
) -> Arrays:
    """Returns the adaptive directions of some sampled rows, as a tile's arrays."""
    problem, count = Problem.within(checked, backend, coordinates), request.options["directions"]
    is_projection = request.depth.by_direction is Reduction.GREATEST_RATIO
    return dict(vars(shared_directions(problem, "adaptive", count, request.seed, is_projection=is_projection)))


def _by_queries(tables: SummarizedTables, request: Request, runner: Runner) -> Evaluation:
    """Returns the depths from tiles that each hold all of the data and a run of the queries."""
    m, token = len(tables.queries), new_token()
    runs = query_runs(tables.data.values, tables.queries.values, request, runner.memory)
    tiles = Tiles(runs, lambda span: partial(_on_queries, tables, request, token, span))
    results: dict[str, Any] = {}
    method = request.method
    for number, tile in runner.shared("queries", tiles):
        for name in tile.keys() & Evaluation.__annotations__.keys():
            if name not in results:
                results[name] = np.empty((m, *tile[name].shape[1:]))
            results[name][runs[number]] = tile[name]
        method = str(tile.get("method_that_ran", request.method))
    return Evaluation(**results, method=method)


def _on_queries(tables: SummarizedTables, request: Request, token: str, span: slice, backend: Backend) -> Arrays:
    """Returns the evaluation of one run of queries, as a tile's arrays."""
    in_worker = held(token, lambda: HeldRows(tables.data.values[:]))
    points = in_worker.values[span] if tables.points is None else tables.points.values[span]
    with settings.configure(time_limit="inf"):  # the whole job is judged, not each tile
        evaluation = request.evaluate(Problem.of(in_worker.beside(backend), backend.name, points))
    names = ["depth", "outlyingness"]
    if request.details:
        names += ["direction", "standard_error"]
    arrays = {name: to_host(values) for name in names if (values := getattr(evaluation, name)) is not None}
    return arrays | {"method_that_ran": np.array(evaluation.method or request.method)}


def _in_memory(
    token: str, counts_rows: bool, with_sides: bool, stream: Stream, backend: Backend, is_rough: bool = False
) -> Arrays:
    """Returns each query's least count or greatest ratio over a tile's directions, for data that a worker can hold."""
    tables, span = stream.tables, stream.queries
    in_worker = held(token, lambda: HeldRows(tables.data.values[:]))
    checked = tables.checked(*in_worker.tables(tables, span))
    if not counts_rows:
        estimators = Estimators.of(stream.directions, stream.coordinates)
        ratios = max_over_directions(backend, checked, stream.coordinates, stream.directions, estimators, silent)
        values, sides = to_host(ratios.outlyingness), ratios.sides
    else:
        bounds = [counts for counts in (in_worker.known.get(span.start), stream.known) if counts is not None]
        known = np.min(bounds, axis=0).astype(np.int64) if bounds else None
        if checked.data.width == 1:
            lightest = halfspace_1d(backend, checked, None, silent)
        else:
            lightest = count_over_directions(
                backend, checked, stream.coordinates, stream.directions, None, silent, known, is_rough
            )
        values = np.rint(to_host(lightest.depth) * len(checked.data)).astype(np.int32)
        sides = lightest.sides
        in_worker.known = {span.start: values.astype(np.int64) if known is None else np.minimum(known, values)}
    return {"values": values, **({"sides": to_host(sides)} if with_sides else {})}


@dataclass(frozen=True)
class _ByDirection:
    """A job that is cut into tiles of directions."""

    tables: SummarizedTables
    search: Directions
    request: Request
    runner: Runner

    @property
    def counts_rows(self) -> bool:
        return self.request.depth.by_direction is Reduction.LEAST_COUNT

    @property
    def fits(self) -> bool:
        """Whether a worker holds all of the data. One column that only the host can rank is never streamed."""
        data = self.tables.data
        if data.values.shape[1] == 1 and (data.needs_host or self.tables.queries.needs_host):
            return True
        return memory_to_hold(data.values) <= self.runner.memory

    def streams(self) -> list[Stream]:
        """Returns the tiles: each run of the queries with each run of the directions."""
        tables, memory, directions = self.tables, self.runner.memory, self.search.working
        d, k = tables.data.values.shape[1], len(directions)
        coordinates = Coordinates.identity(1) if self.counts_rows and d == 1 else tables.coordinates
        runs = direction_runs(tables.data.values, tables.queries.values, k, memory, self.fits)
        if self.fits:
            tables = replace(tables, subsample=tables.subsample.rows(slice(1)))  # such tiles have no use for it
        return [
            Stream(tables, coordinates, directions[run], 2 * run.start, side_bits(k), queries, memory)
            for queries, run in runs
        ]

    def evaluation(self) -> Evaluation:
        streams, counts_rows, details = self.streams(), self.counts_rows, self.request.details
        if counts_rows and not self.fits:
            values, sides = np.divmod(self._streamed_counts(streams), 1 << streams[0].bits)
        else:
            work = partial(_in_memory, new_token(), counts_rows, details)
            values, sides = self._merged(streams, work if self.fits else Stream.outlyingness)
        direction = self.search.facing(sides) if details and self.request.searches_directions else None
        if counts_rows:
            return Evaluation(values / len(self.tables.data), direction=direction)
        return Evaluation(1 / (1 + values), values, direction)

    def _merged(self, streams: list[Stream], work: Callable[..., Arrays]) -> tuple[Floats, Integers]:
        """Returns each query's least count or greatest ratio over all the tiles, and the first side that gives it."""
        m, sign = len(self.tables.queries), 1 if self.counts_rows else -1  # so that the least is always the best
        best, sides = np.full(m, np.inf), np.full(m if self.request.details else 0, _ABOVE_ALL)
        for bounds in self._first_bounds(streams, work):
            np.minimum(best, bounds, out=best)

        def tile(stream: Stream) -> Tile:
            if self.counts_rows and np.isfinite(best[stream.queries.start]):
                stream = replace(stream, known=best[stream.queries].astype(np.int32))
            return partial(work, stream)

        for number, result in self.runner.shared("search", Tiles(streams, tile)):
            span, values = streams[number].queries, sign * result["values"]
            if self.request.details:
                tile_sides = result["sides"] + np.int64(streams[number].first_side)
                is_better = (values < best[span]) | ((values == best[span]) & (tile_sides < sides[span]))
                sides[span] = np.where(is_better, tile_sides, sides[span])
            np.minimum(best[span], values, out=best[span])
        return sign * best, sides

    def _first_bounds(self, streams: list[Stream], work: Callable[..., Arrays]) -> Iterator[Integers]:
        """Yields rough counts on a few directions, which rule most queries out of each worker's first tile."""
        is_one_block = streams[0].queries == streams[-1].queries
        is_worth_it = warms_up(self.tables.data.values, len(self.search.working), self.request)
        if is_worth_it and is_one_block and not self.tables.coordinates.has_ties:
            few = [replace(stream, directions=stream.directions[:LEAST_DIRECTIONS]) for stream in streams[-3:-1]]
            for _, result in self.runner.every("warm-up", [partial(work, stream, is_rough=True) for stream in few]):
                yield result["values"]

    def _streamed_counts(self, streams: list[Stream]) -> Integers:
        """Returns each query's least count, packed with its side, for data that no worker can hold.

        One stage bounds the counts, and the next settles them. A shard has only the bounds from its own directions.
        """
        runner, bounds, histograms = self.runner, np.full(len(self.tables.queries), _ABOVE_ALL), {}
        bounding = [stream.bounds for stream in streams]
        for number, result in runner.run_tiles("bounds", bounding, runner.own_tile_numbers(len(streams))):
            span, histograms[number] = streams[number].queries, result["counts"]
            np.minimum(bounds[span], result["scores"], out=bounds[span])

        def settling(number: int) -> Tile:
            stream = streams[number]
            return partial(stream.packed_counts, bounds[stream.queries].copy(), histograms[number])

        for number, result in runner.shared("counts", Tiles(range(len(streams)), settling)):
            np.minimum.at(bounds, streams[number].queries.start + result["rows"], result["scores"])
        return bounds
