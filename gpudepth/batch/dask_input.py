"""The depth functions on Dask arrays, by the plans of batch jobs."""

import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.arrays import to_host
from gpudepth.backends.selection import restored_backend
from gpudepth.backends.workspace import Box, boxes
from gpudepth.batch.cluster import Cluster
from gpudepth.batch.curves import TiledCurves
from gpudepth.batch.log import Log
from gpudepth.batch.points import point_depths
from gpudepth.batch.runner import DEFAULT_MEMORY, Machine, OwnProcess, Pool, Runner
from gpudepth.batch.sources import forget_held, rereading
from gpudepth.dispatch import is_dask
from gpudepth.errors import InputError
from gpudepth.files.curves.ensemble import stand_in
from gpudepth.files.lazy import LazyArray, Values
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.curve_containers import arranged
from gpudepth.inputs.labels import column_names, is_xarray, match_columns
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.statement import Statement, aligned, with_rows_first
from gpudepth.inputs.unwrapping import angles_of_curves, turned
from gpudepth.location.depth import Depth, labelled
from gpudepth.location.problem import Problem
from gpudepth.typing import Result


class _DaskArray(LazyArray):
    def __init__(self, array: Any, name: str) -> None:
        self.dask_array, self.name, self.shape, self.chunks = array, name, array.shape, array.chunksize
        is_masked = np.ma.isMaskedArray(array._meta)
        self.dtype = np.promote_types(array.dtype, np.float32) if is_masked else array.dtype

    def read(self, box: Box) -> NDArray[Any]:
        """Returns a box. A worker runs the part of the graph that it needs, and a client fetches persisted chunks."""
        return self.computed(box, None if _is_persisted(self.dask_array) else "synchronous")

    def computed(self, box: Box, scheduler: str | None = None) -> NDArray[Any]:
        values = self.dask_array[box].compute(scheduler=scheduler)
        return values.astype(self.dtype).filled(np.nan) if np.ma.is_masked(values) else to_host(values)


def _is_persisted(array: Any) -> bool:
    return "distributed" in sys.modules and bool(sys.modules["distributed"].futures_of(array))


def _dask_of(value: Any) -> Any:
    return (value.data if is_xarray(value) else value) if is_dask(value) else None


def _without_values(value: Any, name: str) -> Any:
    if (array := _dask_of(value)) is None:
        return value
    if np.isnan(array.shape).any():
        raise InputError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    return value.copy(data=stand_in(array)) if is_xarray(value) else stand_in(array)


def _array(value: Any, checked: Any) -> Any:
    """Returns the Dask array of a value in the shape of the checked array, or else the checked array on the host."""
    array = _dask_of(value)
    return to_host(checked) if array is None else array.reshape(checked.shape)


def _source(array: Any, name: str) -> Values:
    return _DaskArray(array, name) if is_dask(array) else cast(Values, array)


@contextmanager
def _runner(inputs: list[Any], backend: str, progress: bool) -> Iterator[Runner]:
    """Returns a runner, on the current client's cluster if there is one and the inputs can go there."""
    log, memory = Log(not progress, as_bar=True), settings.memory_budget() or DEFAULT_MEMORY
    with ExitStack() as stack:
        pool: Pool = OwnProcess()
        if "distributed" in sys.modules and not any(_is_persisted(_dask_of(value)) for value in inputs):
            with suppress(ValueError):
                pool = stack.enter_context(Cluster(sys.modules["distributed"].default_client(), log))
        stack.callback(forget_held)
        stack.callback(log.close)
        yield Runner(pool, Machine(backend, memory), memory, log.tile)


@contextmanager
def open_curves(curves: Any, others: Any, options: CurveOptions) -> Iterator[CurveProblem]:
    """Yields a problem that reads its Dask arrays a box at a time; or once and whole, if their chunks span the grid."""
    curves = arranged(curves, options.dim)
    others = aligned(others, Statement.of(curves).of_one_item(), ("others", "curves"))
    if options.dim is not None:
        options = replace(options, dim=curves.dims[0])
    problem = CurveProblem.of(_without_values(curves, "curves"), _without_values(others, "others"), options)
    arrays = [_array(value, part.values) for value, part in zip((curves, others), problem.sample.parts, strict=False)]
    angles = problem.data.angles
    if is_dask(curves):
        angles = angles_of_curves(arrays[0], problem.data.statement, problem.data.has_channels)
    sources = [
        _source(turned(array, angles), part.name) for array, part in zip(arrays, problem.sample.parts, strict=True)
    ]
    with _runner([curves, others], options.backend, options.progress) as runner:
        tiled = TiledCurves.over(problem, sources, runner)
        shapes = [(len(values), *tiled.steps(), problem.d) for values in sources]
        if any(
            isinstance(values, LazyArray) and rereading(values, shape) > 2
            for values, shape in zip(sources, shapes, strict=True)
        ):
            data, *more = (
                replace(part, values=_gathered(values))
                for part, values in zip(problem.sample.parts, sources, strict=True)
            )
            yield replace(problem, sample=replace(problem.sample, data=data, others=more[0] if more else None))
        else:
            yield tiled
    runner.pool, runner.listener = OwnProcess(), _hear_nothing  # a figure reads some of the curves afterwards


def read_again(blank: CurveProblem, array: Any, backend: str) -> CurveProblem:
    """Returns a problem that reads the Dask array which a result has kept, in this process."""
    memory = settings.memory_budget() or DEFAULT_MEMORY
    runner = Runner(OwnProcess(), Machine(restored_backend(backend).name, memory), memory, _hear_nothing)
    return TiledCurves.over(blank, [_DaskArray(array, "curves")], runner)


def _hear_nothing(stage: str, done: int, total: int, was_kept: bool) -> None:
    """Stands for the listener of a runner whose progress is not shown."""


def _gathered(values: Values) -> NDArray[Any]:
    """Reads once an array whose chunks span the grid: into memory, or if it is too large into a temporary file."""
    if not isinstance(values, _DaskArray):
        return values[:]
    budget = settings.memory_budget() or DEFAULT_MEMORY
    if values.nbytes <= budget:
        return values.computed(())
    with tempfile.TemporaryFile() as file:
        gathered = np.memmap(file, values.dtype, "w+", shape=values.shape)
    rows = values.chunks[0] * max(1, budget // (4 * values.dtype.itemsize * math.prod(values.chunks)))
    for box in boxes(values.shape, (rows, *values.chunks[1:])):
        gathered[box] = values.computed(box)
    return gathered


def point_depths_of(depth: Depth, data: Any, points: Any, backend: str, progress: bool, details: bool) -> Result:
    """Returns what `Depth.run` does, for data or points that are Dask arrays."""
    data, points = with_rows_first(data), with_rows_first(points)
    if is_xarray(data) and is_xarray(points) and points.dims == data.dims[::-1]:
        points = points.transpose(*data.dims)
    points = match_columns(points, column_names(data), ("points", "data"))
    sample = Sample.of(_without_values(data, "data"), _without_values(points, "points"), unwraps=True)
    rows, angles = _array(data, sample.data.values), sample.data.angles
    if angles and is_dask(data):  # those of its stand-in have no true centres
        angles = angles_of_curves(rows, Statement.of(data), has_channels=data.ndim == 2)
    queries = None if sample.points is None else _source(turned(_array(points, sample.points.values), angles), "points")
    n, d = sample.data.values.shape
    request = depth.matched_to(sample).request(n, d, details=details)
    if queries is not None and not len(queries):
        problem = Problem.of(data, backend, points)
        return labelled(request.evaluate(problem), request, sample, problem.backend.name)
    with _runner([data, points], backend, progress) as runner:
        evaluation, _ = point_depths(
            _source(turned(rows, angles), "data"), queries, request, runner, _refusal, sample.data.columns
        )
    return labelled(evaluation, request, sample, ", ".join(sorted(runner.backends)))


def _refusal(name: str, row: int, column: int, value: float) -> InputError:
    return InputError(f"{name} has {'NaN' if np.isnan(value) else 'infinity'} at row {row}, column {column}")
