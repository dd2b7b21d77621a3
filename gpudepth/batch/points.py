"""Depths of points: a search over directions by tiles of directions, and every other method by tiles of queries."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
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
from gpudepth.backends.workspace import spans
from gpudepth.batch.rows import Refusal, Rows, SummarizedTables
from gpudepth.batch.runner import Runner, Tile, Tiles
from gpudepth.batch.sources import held, new_token, reachable
from gpudepth.batch.streaming import Stream
from gpudepth.files.lazy import Values
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Evaluation, Reduction, Request
from gpudepth.location.directions import Directions
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions
from gpudepth.progress import silent

_LEAST_TILES = 8
_LEAST_DIRECTIONS = 128  # of a large job's tile, which first brings all the rows to the device
_WORK_A_TILE = 2**35  # rows times directions times (d + 20)
_SECONDS_A_TILE = 20
_LEAST_ROWS_TO_WARM_UP = 300_000


def is_by_direction(request: Request, d: int) -> bool:
    """Returns whether the job can be cut into tiles of directions."""
    shares_directions = request.method in ("adaptive", "random") or d == 1
    return shares_directions and request.depth.by_direction is not None and request.depth.takes_short_cuts


def row_bytes(values: Values) -> int:
    """What a worker needs for each row that it holds."""
    return int(values.shape[1] * (values.dtype.itemsize + 20) + 120)


def point_depths(
    data: Values,
    points: Values | None,
    request: Request,
    runner: Runner,
    refusal: Refusal,
    columns: tuple[Hashable, ...] | None,
) -> tuple[Evaluation, Floats | None]:
    """Also gives the directions of a search. The names of the `columns` are for warnings."""
    n, d = data.shape
    request.check_time(n, d, n if points is None else len(points))
    is_adaptive = request.method == "adaptive" and d > 1 and is_by_direction(request, d)
    data, points = reachable(data, "data", runner), None if points is None else reachable(points, "points", runner)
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
        if tables.points is not None and request.draws_within_flat and (flat := _flat_of(tables, runner.memory)):
            evaluation = _with_zero_off(evaluation, flat, tables.points, runner.memory)
    else:
        evaluation = _by_queries(tables, request, runner)
    some = tables.checked(replace(tables.subsample, columns=columns), None if points is None else tables.subsample)
    request.depth.diagnose(Problem.within(some, select_backend("numpy"), tables.coordinates), n, request, evaluation)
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
    """A worker searches for them, as the process that leads the job may have no GPU."""
    assert tables.searched is not None
    tile = partial(_searched_directions, tables.checked(tables.searched, None), tables.coordinates, request)
    [(_, found)] = runner.every("direction-search", [tile])
    return {name: found[name] for name in ("working", "reported")}


def _searched_directions(
    checked: CheckedSample, coordinates: Coordinates, request: Request, backend: Backend
) -> Arrays:
    problem, count = Problem.within(checked, backend, coordinates), request.options["directions"]
    is_projection = request.depth.by_direction is Reduction.GREATEST_RATIO
    return dict(vars(shared_directions(problem, "adaptive", count, request.seed, is_projection=is_projection)))


def _by_queries(tables: SummarizedTables, request: Request, runner: Runner) -> Evaluation:
    (n, d), m, token = tables.data.values.shape, len(tables.queries), new_token()
    rule = request.depth.methods[request.method]
    count = max(_LEAST_TILES, round(min(rule.seconds(n, d, m) / _SECONDS_A_TILE, 4096)))
    if rule.has_costly_setup:
        count = max(1, m // 50_000)
    most_rows = max(1000, runner.memory // (2 * row_bytes(tables.queries.values)))
    runs = spans(m, min(max(1, -(-m // count)), most_rows))
    results: dict[str, Any] = {}
    method = request.method
    for number, tile in runner.shared(
        "queries", Tiles(runs, lambda span: partial(_on_queries, tables, request, token, span))
    ):
        for name in tile.keys() & Evaluation.__annotations__.keys():
            results.setdefault(name, np.empty((m, *tile[name].shape[1:])))[runs[number]] = tile[name]
        method = str(tile.get("method_that_ran", request.method))
    return Evaluation(**results, method=method)


def _on_queries(tables: SummarizedTables, request: Request, token: str, span: slice, backend: Backend) -> Arrays:
    data = held(token, lambda: tables.data.values[:])
    points = data[span] if tables.points is None else tables.points.values[span]
    with settings.configure(time_limit="inf"):  # the whole job is judged, not each tile
        evaluation = request.evaluate(Problem.of(data, backend.name, points))
    names = ("depth", "outlyingness", "direction", "standard_error")[: 4 if request.details else 2]
    arrays = {name: to_host(values) for name in names if (values := getattr(evaluation, name)) is not None}
    return arrays | {"method_that_ran": np.array(evaluation.method or request.method)}


@dataclass
class _Held:
    """In a worker: the data, and the least counts that its own tiles have given so far."""

    data: Table
    known: dict[int, Integers] = field(default_factory=dict)


def _in_memory(
    token: str, counts_rows: bool, with_sides: bool, stream: Stream, backend: Backend, is_rough: bool = False
) -> Arrays:
    tables, span = stream.tables, stream.queries
    in_worker = held(token, lambda: _Held(tables.data.table()))
    checked = tables.checked(in_worker.data, None if tables.points is None else tables.points.table(span))
    if not counts_rows:
        estimators = Estimators.of(stream.directions, stream.coordinates)
        ratios = max_over_directions(backend, checked, stream.coordinates, stream.directions, estimators, silent)
        values, sides = to_host(ratios.outlyingness), ratios.sides
    else:
        bounds = [counts for counts in (in_worker.known.get(span.start), stream.known) if counts is not None]
        known = np.minimum(bounds[0], bounds[-1], dtype=np.int64) if bounds else None
        if in_worker.data.width == 1:
            lightest = halfspace_1d(backend, checked, None, silent)
        else:
            lightest = count_over_directions(
                backend, checked, stream.coordinates, stream.directions, None, silent, known, is_rough
            )
        values = np.rint(to_host(lightest.depth) * len(in_worker.data)).astype(np.int32)
        sides = lightest.sides
        in_worker.known = {span.start: values.astype(np.int64) if known is None else np.minimum(known, values)}
    return {"values": values, **({"sides": to_host(sides)} if with_sides else {})}


@dataclass(frozen=True)
class _ByDirection:
    tables: SummarizedTables
    search: Directions
    request: Request
    runner: Runner

    @property
    def counts_rows(self) -> bool:
        return self.request.depth.by_direction is Reduction.LEAST_COUNT

    @property
    def fits(self) -> bool:
        data = self.tables.data
        is_odd_line = data.values.shape[1] == 1 and (
            data.needs_host or self.tables.queries.needs_host
        )  # ranked on the host
        return is_odd_line or len(data) * row_bytes(data.values) <= self.runner.memory

    def streams(self) -> list[Stream]:
        tables, memory, (n, d), k = (
            self.tables,
            self.runner.memory,
            self.tables.data.values.shape,
            len(self.search.working),
        )
        m, coordinates = (
            len(tables.queries),
            Coordinates.identity(1) if self.counts_rows and d == 1 else tables.coordinates,
        )
        step = min(-(-k // _LEAST_TILES), max(_LEAST_DIRECTIONS, _WORK_A_TILE // ((n + m) * (d + 20))))
        step = -(-step // 4) * 4 if self.fits else min(max(step, 64), 256, max(4, memory // 2**20))
        block = max(n, memory // (2 * row_bytes(tables.queries.values))) if self.fits else max(2**12, memory // 64)
        sent = replace(tables, subsample=tables.subsample.rows(slice(1))) if self.fits else tables
        return [
            Stream(sent, coordinates, self.search.working[chunk], 2 * chunk.start, side_bits(k), queries, memory)
            for queries, chunk in product(spans(m, max(1, block)), spans(k, max(1, step)))
        ]

    def evaluation(self) -> Evaluation:
        streams, counts_rows, details = self.streams(), self.counts_rows, self.request.details
        if counts_rows and not self.fits:
            values, sides = np.divmod(self._streamed_counts(streams), 1 << streams[0].bits)
        else:
            work = partial(_in_memory, new_token(), counts_rows, details)
            values, sides = self._merged(streams, work if self.fits else Stream.outlyingness, 1 if counts_rows else -1)
        direction = self.search.facing(sides) if details and self.request.searches_directions else None
        if counts_rows:
            return Evaluation(values / len(self.tables.data), direction=direction)
        return Evaluation(1 / (1 + values), values, direction)

    def _merged(self, streams: list[Stream], work: Callable[..., Arrays], sign: int) -> tuple[Floats, Integers]:
        """The least of sign * value, and the first side that gives it."""
        m = len(self.tables.queries)
        best, sides = np.full(m, np.inf), np.full(m * self.request.details, 2**62)
        for bounds in self._first_bounds(streams, work):
            np.minimum(best, bounds, out=best)

        def tile(stream: Stream) -> Tile:
            is_known = sign > 0 and np.isfinite(best[stream.queries.start])
            return partial(work, replace(stream, known=best[stream.queries].astype(np.int32)) if is_known else stream)

        for number, result in self.runner.shared("search", Tiles(streams, tile)):
            span, values = streams[number].queries, sign * result["values"]
            if self.request.details:
                tile_sides = result["sides"] + np.int64(streams[number].first_side)
                sides[span] = np.where(
                    (values < best[span]) | (values == best[span]) & (tile_sides < sides[span]), tile_sides, sides[span]
                )
            np.minimum(best[span], values, out=best[span])
        return sign * best, sides

    def _first_bounds(self, streams: list[Stream], work: Callable[..., Arrays]) -> Iterator[Integers]:
        """Rough counts on a few directions. Without them, each worker's first tile has most queries as candidates."""
        n, d = self.tables.data.values.shape
        is_large = n >= _LEAST_ROWS_TO_WARM_UP and len(self.search.working) >= 4 * _LEAST_DIRECTIONS
        is_one_block = streams[0].queries == streams[-1].queries
        if self.counts_rows and d > 1 and is_large and is_one_block and not self.tables.coordinates.has_ties:
            few = [replace(stream, directions=stream.directions[:_LEAST_DIRECTIONS]) for stream in streams[-3:-1]]
            for _, result in self.runner.every("warm-up", [partial(work, stream, is_rough=True) for stream in few]):
                yield result["values"]

    def _streamed_counts(self, streams: list[Stream]) -> Integers:
        """A shard makes do with the bounds from its own directions."""
        runner, bounds, counts = self.runner, np.full(len(self.tables.queries), 2**62), {}
        for number, result in runner.run_tiles(
            "bounds", [stream.bounds for stream in streams], runner.own_tile_numbers(len(streams))
        ):
            span, counts[number] = streams[number].queries, result["counts"]
            np.minimum(bounds[span], result["scores"], out=bounds[span])
        tiles = Tiles(
            range(len(streams)),
            lambda k: partial(streams[k].packed_counts, bounds[streams[k].queries].copy(), counts[k]),
        )
        for number, result in runner.shared("counts", tiles):
            np.minimum.at(bounds, streams[number].queries.start + result["rows"], result["scores"])
        return bounds
