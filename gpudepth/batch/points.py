"""Depths of points: a search over directions by tiles of directions, and every other method by tiles of queries."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Array, Arrays, Floats, to_host
from gpudepth.backends.operation import Backend
from gpudepth.batch.by_direction import by_directions
from gpudepth.batch.point_tiles import counts_rows, is_by_direction, query_runs
from gpudepth.batch.rows import Refusal, Rows, SummarizedTables
from gpudepth.batch.runner import Runner
from gpudepth.batch.sources import held, new_token, reachable
from gpudepth.files.lazy import Values
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.sample import CheckedSample
from gpudepth.location.depth import Evaluation, Request
from gpudepth.location.directions import Directions
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions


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
    tables = SummarizedTables.of(data, points, runner, refusal, is_adaptive)
    search = None
    if request.searches_directions or is_by_direction(request, d):
        search = Directions(**runner.once("directions", partial(_directions, tables, request, runner)))
        tables = replace(tables, searched=None)  # so that no tile carries those rows
    if search and is_by_direction(request, d):
        evaluation = by_directions(tables, search, request, runner)
        if tables.points is not None and request.draws_within_flat:
            _set_zero_off_flat(evaluation, tables, tables.points, runner.memory)
    else:
        evaluation = _by_queries(tables, request, runner)
    sampled = tables.checked(replace(tables.subsample, columns=columns), None if points is None else tables.subsample)
    request.depth.diagnose(Problem.within(sampled, select_backend("numpy"), tables.coordinates), n, request, evaluation)
    return evaluation, search.reported if search and evaluation.method != "exact" else None


def _directions(tables: SummarizedTables, request: Request, runner: Runner) -> Arrays:
    """Returns the fields of the directions. A worker finds adaptive ones, as the job's own process may have no GPU."""
    if tables.searched is None:
        given = None if tables.subsample.width == 1 else request.options["directions"]
        return vars(Directions.of(given, request.seed, tables.coordinates))
    tile = partial(_adaptive_directions, tables.checked(tables.searched, None), tables.coordinates, request)
    [(_, found)] = runner.every("direction-search", [tile])
    return found


def _adaptive_directions(
    checked: CheckedSample, coordinates: Coordinates, request: Request, backend: Backend
) -> Arrays:
    """Returns the adaptive directions of some sampled rows, as a tile's arrays."""
    problem = Problem.within(checked, backend, coordinates)
    count = request.options["directions"]
    return vars(shared_directions(problem, "adaptive", count, request.seed, is_projection=not counts_rows(request)))


def _set_zero_off_flat(evaluation: Evaluation, tables: SummarizedTables, points: Rows, memory: int) -> None:
    """Gives a depth of 0 to each of the points that breaks a relation which holds in every row of the data."""
    flat = Flat.of(tables.checked(tables.subsample, None), tables.coordinates)
    if flat is None:
        return
    holds = np.all([flat.holds(rows).all(axis=0) for _, rows in tables.data.tiles(memory)], axis=0)
    if not holds.any():
        return
    arrays: dict[str, Any] = {name: own for name, own in vars(evaluation).items() if isinstance(own, np.ndarray)}
    for span, queries in points.tiles(memory):
        part = Evaluation(**{name: values[span] for name, values in arrays.items()})
        part = part.with_zero_off(flat.only(holds), queries)
        for name, values in arrays.items():
            values[span] = getattr(part, name)


def _by_queries(tables: SummarizedTables, request: Request, runner: Runner) -> Evaluation:
    """Returns the depths from tiles that each hold all of the data and a run of the queries."""
    runs = query_runs(tables.data.values, tables.queries.values, request, runner.memory)
    work = partial(_on_queries, tables, request, new_token())
    results: dict[str, Any] = {}
    method = request.method
    for number, tile in runner.pooled("queries", [partial(work, span) for span in runs]):
        method = str(tile.pop("method"))
        for name, values in tile.items():
            if name not in results:
                results[name] = np.empty((len(tables.queries), *values.shape[1:]))
            results[name][runs[number]] = values
    return Evaluation(**results, method=method)


def _on_queries(tables: SummarizedTables, request: Request, token: str, span: slice, backend: Backend) -> Arrays:
    """Returns the evaluation of one run of queries, as a tile's arrays. The worker keeps the rows for its next tile."""
    rows, copies = held(token, lambda: (tables.data.values[:], dict[str, Array]()))
    if backend.name not in copies:  # the rows go up to a GPU only once, if it has the room
        with backend.active():
            copies[backend.name] = backend.device.held_copy(rows) if backend.device else rows
    points = rows[span] if tables.points is None else tables.points.values[span]
    with settings.configure(time_limit="inf"):  # the whole job is judged, not each tile
        evaluation = request.evaluate(Problem.of(copies[backend.name], backend.name, points))
    names = ["depth", "outlyingness"]
    if request.details:
        names += ["direction", "standard_error"]
    arrays = {name: to_host(values) for name in names if (values := getattr(evaluation, name)) is not None}
    return arrays | {"method": np.array(evaluation.method or request.method)}
