"""Fits the coordinates of all the samples in a stack at once. See kernels/prepare/fit_stack.cu."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.prepare.convert import as_numbers, held_values, summarizer
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.launch import WARP, Shared
from gpudepth.backends.operation import Backend, operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates, StackCoordinates, fitted_rows
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.whitening import KnownWhitening

_MOST_COLUMNS = constant("kMostFittedColumns")


def fitted_stack(backend: Backend, sample: CurveSample, span: slice) -> Stack:
    """Returns the grid points of a span that weigh something, ready for the plans that take a whole stack."""
    stack = Stack.read(sample, span, summarizer(backend))
    return replace(stack, from_kernel=fit_stack(backend, stack))


def _left_to_the_host(stack: Stack) -> StackCoordinates | None:
    return None


@operation(_left_to_the_host)
def fit_stack(workspace: Workspace, stack: Stack) -> StackCoordinates | None:
    """Returns the samples' coordinates, or None if that is left to `Stack.coordinates`, which is the NumPy form."""
    device = workspace.device
    g, n, _, d = stack.shape
    table = stack.checked.data
    if not 1 < d <= min(_MOST_COLUMNS, n - 1) or table.needs_host:
        return None
    picks = fitted_rows(n, d)
    values = held_values(workspace, table) if len(picks) == n else table.rows(picks).values
    results, is_irregular = device.full((g, 4 + 2 * d, d), 1.0), device.empty(g, np.int32)
    shared = Shared(
        as_numbers(device.upload_floats(values)),
        n=len(picks),
        samples=g,
        width=d,
        digits=device.upload(table.digits),
        largest=device.upload(stack.checked.largest),
        roundings=device.upload(table.relative_rounding),
        results=results,
        is_irregular=is_irregular,
    )
    cells = len(picks) * (d + 2)
    workers = workspace.workers(8 * cells)
    tile = min(-(-g // workers), workspace.tile(16 * cells), workspace.fitting(8 * cells, workers))

    def work(tiles: Iterator[slice]) -> None:
        scratch = device.empty((tile, cells))
        for span in tiles:
            blocks = device.blocks(size(span), least=WARP)
            device.run(shared.bind("fit_stack", blocks, WARP, first=span.start, count=size(span), scratch=scratch))

    device.spread(work, spans(g, tile), workers)
    return _completed(stack, to_host(results), np.flatnonzero(to_host(is_irregular)))


def _completed(stack: Stack, results: Floats, left: Integers) -> StackCoordinates:
    """Fits on the host the samples that the kernel has left."""
    g, _, _, d = stack.shape
    checked, irregular = stack.checked, None
    if len(left):
        columns = (left[:, None] * d + np.arange(d)).ravel()
        table = checked.data.with_columns(columns)
        part = CheckedSample(table, None, checked.places[columns], checked.largest[columns])
        irregular = Coordinates.fit(part, samples=len(left))
        whitening = irregular.whitening
        vectors = np.stack([irregular.centre, irregular.scale, irregular.typical_size, whitening.centre], axis=1)
        results[left] = np.concatenate([vectors, whitening.matrix, whitening.inverse], axis=1)
    centre, scale, sizes, middle = np.ascontiguousarray(results[:, :4].swapaxes(0, 1))
    return StackCoordinates(
        centre,
        scale,
        np.empty((g, 0, d)),
        sizes=sizes,
        known_whitening=KnownWhitening(middle, sizes, [], (results[:, 4 : 4 + d], results[:, 4 + d :])),
        is_irregular=np.isin(np.arange(g), left),
        irregular=irregular,
    )
