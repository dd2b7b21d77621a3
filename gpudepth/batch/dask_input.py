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
from gpudepth.backends.workspace import boxes
from gpudepth.batch.cluster import Cluster
from gpudepth.batch.curves import TiledCurves
from gpudepth.batch.dask_arrays import DaskArray, client_holding
from gpudepth.batch.log import Log
from gpudepth.batch.machine import USUAL_MEMORY, Machine, OwnProcess, Pool, default_memory
from gpudepth.batch.point_tiles import memory_to_hold
from gpudepth.batch.points import point_depths
from gpudepth.batch.runner import Runner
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
from gpudepth.location.depth import Depth
from gpudepth.location.problem import Problem
from gpudepth.location.results import labelled
from gpudepth.typing import Result


def _dask_of(value: Any) -> Any:
    """Returns the Dask array that a value is or holds, or None."""
    return (value.data if is_xarray(value) else value) if is_dask(value) else None


def _without_values(value: Any, name: str) -> Any:
    """Returns the value with a stand-in for its Dask array, for the checks of its shape and its labels."""
    if (array := _dask_of(value)) is None:
        return value
    if np.isnan(array.shape).any():
        raise InputError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    return value.copy(data=stand_in(array)) if is_xarray(value) else stand_in(array)


def _array(value: Any, checked: Any) -> Any:
    """Returns the Dask array of a value in the shape of the checked array, or else the checked array on the host."""
    array = _dask_of(value)
    return to_host(checked) if array is None else array.reshape(checked.shape)


def _source(array: Any, name: str, *, is_sent_computed: bool = True) -> Values:
    return DaskArray(array, name, is_sent_computed=is_sent_computed) if is_dask(array) else cast(Values, array)


def _is_in_a_task() -> bool:
    """Returns whether this thread is one of a Dask worker's."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False


def _holding_client(inputs: list[Any]) -> Any:
    """Returns the client on whose cluster one of the inputs has been persisted, or None."""
    return next(filter(None, (client_holding(_dask_of(value)) for value in inputs)), None)


@contextmanager
def _runner(inputs: list[Any], backend: str, progress: bool, wanted_memory: int = 0) -> Iterator[Runner]:
    """Yields a runner on the cluster that holds the inputs, or else on the current client's if there is one.

    A call within a task does its own tiles, as the cluster may have no thread free for them.
    """
    log = Log(not progress)
    machine = Machine(backend, settings.memory_budget())
    with ExitStack() as stack:
        pool: Pool = OwnProcess()
        client = _holding_client(inputs)
        if _is_in_a_task():
            if client:  # its chunks may be yet to compute, so the worker must not wait for this thread
                stack.enter_context(sys.modules["distributed"].worker_client())
        else:
            with suppress(KeyError, ValueError):
                pool = stack.enter_context(Cluster(client or sys.modules["distributed"].default_client(), log))
        stack.callback(forget_held)
        stack.callback(log.close)
        yield Runner(pool, machine, machine.memory or default_memory(wanted_memory, pool, machine), log)


@contextmanager
def open_curves(curves: Any, others: Any, options: CurveOptions) -> Iterator[CurveProblem]:
    """Yields a problem that reads its Dask arrays a box at a time; or once and whole, if their chunks span the grid."""
    curves = arranged(curves, options.dim)
    others = aligned(others, Statement.of(curves).of_one_item(), ("others", "curves"))
    if options.dim is not None:
        options = replace(options, dim=curves.dims[0])
    problem = CurveProblem.of(_without_values(curves, "curves"), _without_values(others, "others"), options)
    parts = problem.sample.parts
    arrays = [_array(value, part.values) for value, part in zip((curves, others), parts, strict=False)]
    angles = problem.data.angles
    if is_dask(curves):
        angles = angles_of_curves(arrays[0], problem.data.statement, problem.data.has_channels)
    sources = [_source(turned(array, angles), part.name) for array, part in zip(arrays, parts, strict=True)]
    with _runner([curves, others], options.backend, options.progress) as runner:
        tiled = TiledCurves.over(problem, sources, runner)
        if any(isinstance(values, LazyArray) and rereading(values, tiled.sides(values)) > 2 for values in sources):
            data, *more = (replace(part, values=_gathered(own)) for part, own in zip(parts, sources, strict=True))
            yield problem.with_sample(data=data, others=more[0] if more else None)
        else:
            yield tiled
    # A figure reads some of the curves afterwards.
    runner.pool = OwnProcess()
    runner.log = Log()


def read_again(blank: CurveProblem, array: Any, backend: str) -> CurveProblem:
    """Returns a problem that reads the Dask array which a result has kept, in this process."""
    machine = Machine(restored_backend(backend).name, settings.memory_budget())
    runner = Runner(OwnProcess(), machine, machine.memory or USUAL_MEMORY)
    return TiledCurves.over(blank, [DaskArray(array, "curves")], runner)


def _gathered(values: Values) -> NDArray[Any]:
    """Reads once an array whose chunks span the grid: into memory, or if it is too large into a temporary file."""
    if not isinstance(values, DaskArray):
        return values[:]
    budget = settings.memory_budget() or USUAL_MEMORY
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
    rows = _array(data, sample.data.values)
    angles = sample.data.angles
    if angles and is_dask(data):  # those of its stand-in have no true centres
        angles = angles_of_curves(rows, Statement.of(data), has_channels=data.ndim == 2)
    queries = None if sample.points is None else turned(_array(points, sample.points.values), angles)
    n, d = sample.data.values.shape
    request = depth.matched_to(sample).request(n, d, details=details)
    if queries is not None and not len(queries):
        problem = Problem.of(data, backend, points)
        return labelled(request.evaluate(problem), request, sample, problem.backend.name)
    rows = turned(rows, angles)
    with _runner([data, points], backend, progress, memory_to_hold(rows)) as runner:
        arrays = [rows] if queries is None else [rows, queries]
        are_small = sum(array.nbytes for array in arrays) <= runner.memory // 2
        if not are_small and _holding_client(arrays):  # a worker could fetch its runs of rows only through a client
            runner.pool = OwnProcess()
        values = _source(rows, "data", is_sent_computed=are_small)
        asked = None if queries is None else _source(queries, "points", is_sent_computed=are_small)
        evaluation, _ = point_depths(values, asked, request, runner, _refusal, sample.data.columns)
    return labelled(evaluation, request, sample, ", ".join(sorted(runner.backends)))


def _refusal(name: str, row: int, column: int, value: float) -> InputError:
    return InputError(f"{name} has {'NaN' if np.isnan(value) else 'infinity'} at row {row}, column {column}")
