"""Bands and means of some of the curves, and the curves that leave a fence. See kernels/curves/summaries.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.over_grid import parts_for
from gpudepth.algorithms.curves.tiles import device_tiles, is_read_in_place
from gpudepth.algorithms.prepare.convert import as_numbers
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.launch import Argument, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, size
from gpudepth.inputs.curves import CurveSample

_LEAST_ROWS_A_PART = 256
_LEAST_TILE = 256


def _for_each_tile(
    workspace: Workspace, sample: CurveSample, act: Callable[[slice, int, dict[str, Argument]], None]
) -> None:
    """Calls `act` with each tile's span, its number of columns, and the arguments by which a kernel reads it."""
    device, curves = workspace.device, sample.data
    cells = len(curves) * curves.width
    workers = workspace.workers(16 * cells)
    usual = workspace.tile(8 * cells)
    if is_read_in_place(device, sample):  # then it need not fit in a cache, and a long tile saves launches
        usual = max(usual, min(workspace.tile(cells), -(-curves.size // workers)))
    tile = min(max(_LEAST_TILE, usual), workspace.fitting(24 * cells + 64 * curves.width, workers))

    def work(spans: Iterator[slice]) -> None:
        for span, [(values, stride)] in device_tiles(device, [curves], spans):
            columns = size(span) * curves.width
            act(span, columns, {**as_numbers(values), "stride": stride, "columns": columns})

    device.spread(work, list(sample.spans(tile)), workers)


@operation(numpy_form.reduce_rows)
def reduce_rows(workspace: Workspace, sample: CurveSample, rows: Integers, weights: Floats | None) -> Floats:
    """Returns the least and the greatest values of those curves, as (2, T, d).

    Given a weight for each of them, it returns their weighted sum and their weight instead. At a grid point that has
    no weight the result may be anything.
    """
    return np.asarray(_reduce(workspace, sample, [rows], weights)[0])


@operation(lambda sample, groups: np.array([numpy_form.reduce_rows(sample, rows, None) for rows in groups]))
def group_ranges(workspace: Workspace, sample: CurveSample, groups: list[Integers]) -> Floats:
    """Returns the least and the greatest values that `reduce_rows` gives for each group, from one pass."""
    return _reduce(workspace, sample, groups, None)


def _reduce(workspace: Workspace, sample: CurveSample, groups: list[Integers], weights: Floats | None) -> Floats:
    """Returns the (len(groups), 2, T, d) results of `reduce_rows`."""
    device, d = workspace.device, sample.data.width
    listed = [device.upload(rows.astype(np.int32)) for rows in groups]
    row_weights = None if weights is None else device.upload(weights)
    result = np.zeros((len(groups), 2, sample.data.size, d))
    join_firsts, join_seconds = (np.minimum, np.maximum) if weights is None else (np.add, np.add)

    def reduce(span: slice, columns: int, tile: dict[str, Argument]) -> None:
        for rows, (first, second) in zip(listed, result[:, :, span], strict=True):
            parts = parts_for(device, len(rows), columns, _LEAST_ROWS_A_PART)
            results = device.empty((parts, 2, size(span), d))
            own = {"rows": rows, "count": len(rows), "parts": parts, "weights": row_weights, "results": results}
            device.launch("reduce_rows", device.blocks(columns, parts), **tile, **own)
            firsts, seconds = to_host(results).swapaxes(0, 1)
            join_firsts.reduce(firsts, out=first)
            join_seconds.reduce(seconds, out=second)

    _for_each_tile(workspace, sample, reduce)
    return result


@operation(numpy_form.mark_outside)
def mark_outside(workspace: Workspace, sample: CurveSample, limits: Floats) -> Integers:
    """Returns (n,) states from (4, T, d) limits, as the kernel describes them. No value is beyond NaN."""
    device, n = workspace.device, len(sample.data)
    states = device.full(n, 0, np.int64)

    def mark(span: slice, columns: int, tile: dict[str, Argument]) -> None:
        own_limits = device.upload(limits[:, span])
        blocks = device.blocks(columns, n, least=2048)
        device.launch("mark_outside", blocks, threads_for(columns // 4), **tile, n=n, limits=own_limits, states=states)

    _for_each_tile(workspace, sample, mark)
    return to_host(states)
