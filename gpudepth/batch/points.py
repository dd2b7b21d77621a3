"""Depths of points: a search over directions by tiles of directions, and every other method by tiles of queries."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gpudepth import settings
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.base import KINDS, Backend, side_bits
from gpudepth.batch.rows import Refusal, Surveyed
from gpudepth.batch.runner import Runner, Tile, Tiles
from gpudepth.batch.sources import held, new_token, reachable
from gpudepth.batch.streaming import Stream
from gpudepth.data_warnings import no_data_warnings
from gpudepth.functional.study import Arrays
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.table import Table
from gpudepth.io.arrays import Values
from gpudepth.io.lazy import boxes
from gpudepth.location.depths import named_depth
from gpudepth.location.diagnostics import warn_if_on_the_hull, warn_if_scale_is_zero
from gpudepth.location.directions import Directions
from gpudepth.location.methods import check_exact, exact_seconds
from gpudepth.location.projection import standardisation
from gpudepth.progress import silent

_LEAST_TILES = 8
_LEAST_DIRECTIONS = 128  # of a large job's tile, which first brings all the rows to the device
_WORK_A_TILE = 2**35  # rows times directions times (d + 20)
_SECONDS_A_TILE = 20
_RESULTS = ("depth", "outlyingness", "direction", "standard_error")


@dataclass(frozen=True)
class Request:
    depth: str
    method: str
    """Never "auto"."""
    options: dict[str, Any]
    """The others of that depth's function."""
    details: bool = False
    columns: tuple[Hashable, ...] | None = None
    """Their names, for warnings."""

    @property
    def searches(self) -> bool:
        return self.depth in ("halfspace", "projection") and self.method != "exact"

    def is_by_direction(self, d: int) -> bool:
        rule = (self.options.get("location", "median"), self.options.get("scale", "mad"))
        is_plain = self.options.get("weights") is None and rule == ("median", "mad")
        return is_plain and self.depth in ("halfspace", "projection") and (self.method == "random" or d == 1)


def row_bytes(values: Values) -> int:
    """What a worker needs for each row that it holds."""
    return int(values.shape[1] * (values.dtype.itemsize + 20) + 120)


def point_depths(data: Values, points: Values | None, request: Request, runner: Runner, refusal: Refusal) -> Arrays:
    """The depths, the fields of their details if those are asked for, and the `directions` of a search."""
    n, d = data.shape
    if request.method == "exact":
        check_exact(request.depth, n, d, n if points is None else len(points))
    data, points = reachable(data, "data", runner), None if points is None else reachable(points, "points", runner)
    tables, found = Surveyed.of(data, points, runner, refusal), {}
    if request.searches or request.is_by_direction(d):
        given = None if d == 1 else request.options.get("directions")
        drawn = runner.once(
            "directions", lambda: vars(Directions.of(given, request.options.get("seed", 0), tables.frame))
        )
        search, found["directions"] = Directions(drawn["working"], drawn["reported"]), drawn["reported"]
    if request.is_by_direction(d):
        found |= _ByDirection(tables, search, request, runner).results()
    else:
        found |= _by_queries(tables, request, runner)
    if request.depth == "projection":
        numbers = tables.numbers(
            replace(tables.guide, columns=request.columns), None if points is None else tables.guide
        )
        warn_if_scale_is_zero(numbers, tables.frame, n, KINDS[0], found["outlyingness"])
    elif request.depth in ("halfspace", "simplicial"):
        warn_if_on_the_hull(request.depth, found["depth"], d, points is None)
    return found


def _spans(length: int, step: int) -> list[slice]:
    return [span for (span,) in boxes([length], [max(1, step)])]


def _by_queries(tables: Surveyed, request: Request, runner: Runner) -> Arrays:
    (n, d), m, token = tables.data.values.shape, len(tables.queries), new_token()
    seconds = exact_seconds(request.depth, n, d, m) if request.method == "exact" else 1e-8 * n * m * d
    count = max(_LEAST_TILES, round(min(seconds / _SECONDS_A_TILE, 4096)))
    if (request.depth, request.method) == ("projection", "exact") or (
        request.depth in ("simplicial", "oja") and request.method == "random"
    ):
        count = max(1, m // 50_000)  # each tile would find the same directions or simplices again
    spans = _spans(m, min(-(-m // count), max(1000, runner.memory // (2 * row_bytes(tables.queries.values)))))
    results: Arrays = {}
    for number, found in runner.shared(
        "queries", Tiles(spans, lambda span: partial(_on_queries, tables, request, token, span))
    ):
        for name in found.keys() & _RESULTS:
            results.setdefault(name, np.empty((m, *found[name].shape[1:])))[spans[number]] = found[name]
    return results


def _on_queries(tables: Surveyed, request: Request, token: str, span: slice, engine: Backend) -> Arrays:
    data = held(token, lambda: tables.data.values[:])
    points = data[span] if tables.points is None else tables.points.values[span]
    with settings.configure(time_limit="inf"), no_data_warnings():  # the whole job is judged, not each tile
        found = named_depth(
            request.depth, data, points, method=request.method, backend=engine.name, details=True, **request.options
        )
    names = _RESULTS if request.details else _RESULTS[:2]
    return {name: values for name in names if (values := getattr(found, name, None)) is not None}


@dataclass
class _Held:
    """In a worker: the data, and the least counts that its own tiles have given so far."""

    data: Table
    known: dict[int, Integers] = field(default_factory=dict)


def _in_memory(token: str, is_halfspace: bool, with_sides: bool, stream: Stream, engine: Backend) -> Arrays:
    tables, span = stream.tables, stream.queries
    own = held(token, lambda: _Held(tables.data.table()))
    numbers = tables.numbers(own.data, None if tables.points is None else tables.points.table(span))
    if not is_halfspace:
        rule = standardisation(stream.directions, stream.frame)
        found = engine.outlyingness(numbers, stream.frame, stream.directions, rule, silent)
        values = to_host(found.outlyingness)
    else:
        bounds = [counts for counts in (own.known.get(span.start), stream.known) if counts is not None]
        known = np.minimum(bounds[0], bounds[-1], dtype=np.int64) if bounds else None
        if own.data.width == 1:
            found = engine.halfspace_line(numbers, None, silent)
        else:
            found = engine.halfspace_directions(numbers, stream.frame, stream.directions, None, silent, known)
        values = np.rint(to_host(found.depth) * len(own.data)).astype(np.int32)
        own.known = {span.start: values.astype(np.int64) if known is None else np.minimum(known, values)}
    return {"values": values, **({"sides": to_host(found.sides)} if with_sides else {})}


@dataclass(frozen=True)
class _ByDirection:
    tables: Surveyed
    search: Directions
    request: Request
    runner: Runner

    @property
    def fits(self) -> bool:
        data = self.tables.data
        is_odd_line = data.values.shape[1] == 1 and (data.unusual or self.tables.queries.unusual)  # ranked on the host
        return is_odd_line or len(data) * row_bytes(data.values) <= self.runner.memory

    def streams(self) -> list[Stream]:
        tables, memory, (n, d), k = (
            self.tables,
            self.runner.memory,
            self.tables.data.values.shape,
            len(self.search.working),
        )
        m, frame = (
            len(tables.queries),
            Frame.identity(1) if (self.request.depth, d) == ("halfspace", 1) else tables.frame,
        )
        step = min(-(-k // _LEAST_TILES), max(_LEAST_DIRECTIONS, _WORK_A_TILE // ((n + m) * (d + 20))))
        step = -(-step // 4) * 4 if self.fits else min(max(step, 64), 256, max(4, memory // 2**20))
        block = max(n, memory // (2 * row_bytes(tables.queries.values))) if self.fits else max(2**12, memory // 64)
        own = replace(tables, guide=tables.guide.rows(slice(1))) if self.fits else tables
        return [
            Stream(own, frame, self.search.working[wave], 2 * wave.start, side_bits(k), queries, memory)
            for queries, wave in product(_spans(m, block), _spans(k, step))
        ]

    def results(self) -> Arrays:
        streams, is_halfspace, details = self.streams(), self.request.depth == "halfspace", self.request.details
        if is_halfspace and not self.fits:
            values, sides = np.divmod(self._streamed_scores(streams), 1 << streams[0].bits)
        else:
            work = partial(_in_memory, new_token(), is_halfspace, details)
            values, sides = self._merged(streams, work if self.fits else Stream.outlyingness, 1 if is_halfspace else -1)
        found = (
            {"depth": values / len(self.tables.data)}
            if is_halfspace
            else {"depth": 1 / (1 + values), "outlyingness": values}
        )
        return found | ({"direction": self.search.facing(sides)} if details and self.request.searches else {})

    def _merged(self, streams: list[Stream], work: Callable[..., Arrays], sign: int) -> tuple[Floats, Integers]:
        """The least of sign * value, and the first side that gives it."""
        m = len(self.tables.queries)
        best, sides = np.full(m, np.inf), np.full(m * self.request.details, 2**62)

        def tile(stream: Stream) -> Tile:
            is_known = sign > 0 and np.isfinite(best[stream.queries.start])
            return partial(work, replace(stream, known=best[stream.queries].astype(np.int32)) if is_known else stream)

        for number, found in self.runner.shared("search", Tiles(streams, tile)):
            span, values = streams[number].queries, sign * found["values"]
            if self.request.details:
                own = found["sides"] + np.int64(streams[number].first_side)
                sides[span] = np.where(
                    (values < best[span]) | (values == best[span]) & (own < sides[span]), own, sides[span]
                )
            np.minimum(best[span], values, out=best[span])
        return sign * best, sides

    def _streamed_scores(self, streams: list[Stream]) -> Integers:
        """A shard makes do with the bounds from its own directions."""
        runner, bounds, counts = self.runner, np.full(len(self.tables.queries), 2**62), {}
        for number, found in runner.some("bounds", [stream.bounds for stream in streams], runner.own(len(streams))):
            span, counts[number] = streams[number].queries, found["counts"]
            np.minimum(bounds[span], found["scores"], out=bounds[span])
        tiles = Tiles(
            range(len(streams)), lambda k: partial(streams[k].scores, bounds[streams[k].queries].copy(), counts[k])
        )
        for number, found in runner.shared("counts", tiles):
            np.minimum.at(bounds, streams[number].queries.start + found["rows"], found["scores"])
        return bounds
