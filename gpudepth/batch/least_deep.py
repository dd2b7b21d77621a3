"""The last stage of `adaptive` halfspace depth on a large table: a search for each of the least deep queries."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.batch.point_tiles import LEAST_DEEP_TILES
from gpudepth.batch.rows import Rows, SummarizedTables, surveyed_runs
from gpudepth.batch.runner import Runner
from gpudepth.batch.sources import held, new_token
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Evaluation
from gpudepth.location.own_halfspaces import HalfspaceSearch, refined_further, searched_queries
from gpudepth.location.problem import Problem
from gpudepth.progress import silent


def with_least_deep_refined(shared: Evaluation, tables: SummarizedTables, runner: Runner) -> Evaluation:
    """Returns the depths on the shared directions, lowered as they are in memory. A worker must hold all the rows."""
    runs = np.array_split(searched_queries(shared.depth, "adaptive", *tables.data.values.shape), LEAST_DEEP_TILES)
    tables, directions = replace(tables, subsample=tables.subsample.rows(slice(1))), shared.direction
    work = partial(_refined, new_token(), tables, runner.memory)
    tiles = [partial(work, run, shared.depth[run], None if directions is None else directions[run]) for run in runs]
    for number, found in runner.every("least-deep", tiles):
        shared.depth[runs[number]] = found["depth"]
        if directions is not None:
            directions[runs[number]] = found["direction"]
    return shared


def _refined(
    token: str,
    tables: SummarizedTables,
    memory: int,
    asked: Integers,
    depth: Floats,
    direction: Floats | None,
    backend: Backend,
) -> Arrays:
    """Returns the depths and the directions of some queries after their searches, as a tile's arrays."""
    found = Evaluation(depth, direction=direction)
    if len(asked):
        data, searches = held(token, lambda: (replace(tables.data.table(), held=[]), dict[str, HalfspaceSearch]()))
        points = data.rows(asked) if tables.points is None else _rows_of(tables.points, asked, memory)
        problem = Problem.within(tables.checked(data, points), backend, tables.coordinates)
        if backend.name not in searches:
            searches[backend.name] = HalfspaceSearch.of(problem, None)
        found = refined_further(problem, "adaptive", found, lambda: searches[backend.name], silent)
    return {"depth": found.depth} | ({} if found.direction is None else {"direction": found.direction})


def _rows_of(points: Rows, asked: Integers, memory: int) -> Table:
    """Returns those of the points, whose numbers rise. The points are read a run at a time."""
    parts = []
    for span in surveyed_runs(points.values, memory):
        if len(own := asked[(asked >= span.start) & (asked < span.stop)]):
            parts.append(points.values[span][own - span.start])
    return points.holding(np.concatenate(parts))
