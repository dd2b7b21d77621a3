"""How a job on points is cut into tiles. It follows from the shapes alone, so it can be told before any work."""

import math
from functools import partial
from itertools import product

from gpudepth.backends.workspace import round_up, size, spans
from gpudepth.batch.rows import surveyed_runs
from gpudepth.batch.stages import Stage, requests_for
from gpudepth.files.lazy import Values
from gpudepth.location.depth import Reduction, Request
from gpudepth.location.directions import DEFAULT_DIRECTIONS
from gpudepth.location.own_halfspaces import deepest_searched

LEAST_DEEP_TILES = 8

_LEAST_DIRECTIONS = 128  # of a large job's tile, which first reads all the rows
_LEAST_TILES, _MOST_TILES = 8, 4096
_QUERIES_A_SETUP = 50_000  # for a method whose setup is costly, as each tile repeats that
_WORK_A_TILE = 2**35  # rows times directions times (d + 20)
_SECONDS_A_TILE = 20
_ADAPTIVE_DIRECTIONS = 3000  # about as many as a search for halfspace depth adds to the random ones
_STREAMED_PASSES = {"bounds": 2, "counts": 2, "search": 9}  # of one tile, as a rule


def is_by_direction(request: Request, d: int) -> bool:
    """Returns whether the job can be cut into tiles of directions."""
    shares_directions = request.method in ("adaptive", "random") or d == 1
    return shares_directions and request.depth.by_direction is not None and request.depth.takes_short_cuts


def counts_rows(request: Request) -> bool:
    """Returns whether the depth is a least count over directions, as opposed to a greatest ratio."""
    return request.depth.by_direction is Reduction.LEAST_COUNT


def refines_least_deep(request: Request, n: int, d: int) -> bool:
    """Returns whether the tiles of directions are followed by a search for the least deep queries, if there is room."""
    return is_by_direction(request, d) and counts_rows(request) and d > 1 and deepest_searched(request.method, n, d) > 0


def _row_bytes(values: Values) -> int:
    """Returns the bytes that a worker needs for each row that it holds."""
    return int(values.shape[1] * (values.dtype.itemsize + 20) + 120)


def memory_to_hold(values: Values) -> int:
    """Returns the bytes that a worker needs to hold all the rows."""
    return len(values) * _row_bytes(values)


def query_runs(data: Values, queries: Values, request: Request, memory: int) -> list[slice]:
    """Returns the runs of the queries, for tiles that each hold all of the data."""
    n, d = data.shape
    m = len(queries)
    rule = request.depth.methods[request.method]
    if rule.has_costly_setup:
        tile_count = max(1, m // _QUERIES_A_SETUP)
    else:
        tile_count = max(_LEAST_TILES, round(min(rule.seconds(n, d, m) / _SECONDS_A_TILE, _MOST_TILES)))
    most_rows = max(1000, memory // (2 * _row_bytes(queries)))
    return spans(m, min(max(1, math.ceil(m / tile_count)), most_rows))


def direction_runs(data: Values, queries: Values, k: int, memory: int, fits: bool) -> list[tuple[slice, slice]]:
    """Returns each run of the queries with each run of the k directions. Unless the data `fits`, it is streamed."""
    n, d = data.shape
    m = len(queries)
    affordable = max(_LEAST_DIRECTIONS, _WORK_A_TILE // ((n + m) * (d + 20)))
    directions_a_tile = min(math.ceil(k / _LEAST_TILES), affordable)
    if fits:
        directions_a_tile = round_up(directions_a_tile, 4)
        queries_a_tile = max(n, memory // (2 * _row_bytes(queries)))
    else:
        directions_a_tile = min(max(directions_a_tile, 64), 256, max(4, memory // 2**20))
        queries_a_tile = max(2**12, memory // 64)
    return list(product(spans(m, max(1, queries_a_tile)), spans(k, max(1, directions_a_tile))))


def point_stages(data: Values, points: Values | None, request: Request, memory: int) -> list[Stage]:
    """Returns the stages that `point_depths` will run. Their seconds are the depth's own estimate, for two cores."""
    n, d = data.shape
    queries = data if points is None else points
    tables = {"data": data} if points is None else {"data": data, "points": points}
    input_bytes = sum(values.nbytes for values in tables.values())
    stages = [_survey(name, values, input_bytes, memory) for name, values in tables.items()]
    requests = sum(stage.requests for stage in stages)
    held = memory_to_hold(data)
    seconds = request.depth.methods[request.method].seconds(n, d, len(queries))
    in_memory = partial(Stage, requests=requests, memory=held, seconds=seconds, is_read_by_each_worker=True)
    if not is_by_direction(request, d):
        return [*stages, in_memory("queries", len(query_runs(data, queries, request, memory)))]

    given = 1 if d == 1 else request.options["directions"] or DEFAULT_DIRECTIONS
    k = given if isinstance(given, int) else len(given)
    if request.method == "adaptive" and d > 1:
        k += min(n, _ADAPTIVE_DIRECTIONS) if counts_rows(request) else 0
        stages.append(Stage("direction-search", 1, passes=0))
    runs = direction_runs(data, queries, k, memory, held <= memory)
    if held <= memory:
        stages.append(in_memory("search", len(runs)))
        return [*stages, in_memory("least-deep", LEAST_DEEP_TILES)] if refines_least_deep(request, n, d) else stages
    for name in ("bounds", "counts") if counts_rows(request) else ("search",):
        passes = _STREAMED_PASSES[name] * len(runs)
        stages.append(Stage(name, len(runs), passes, passes * requests, memory, _STREAMED_PASSES[name] * seconds))
    return stages


def _survey(name: str, values: Values, input_bytes: int, memory: int) -> Stage:
    """Returns the stage that summarizes one table's columns."""
    runs = surveyed_runs(values, memory)
    requests = requests_for(values, [(run,) for run in runs])
    return Stage(f"survey-{name}", len(runs), values.nbytes / input_bytes, requests, size(runs[0]) * _row_bytes(values))
