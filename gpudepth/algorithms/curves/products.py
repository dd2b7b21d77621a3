"""Sums over the grid of each curve's terms, and of their products. See kernels/curves/products.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.over_grid import parts_for
from gpudepth.algorithms.curves.terms import Terms
from gpudepth.algorithms.curves.tiles import Source, device_tiles
from gpudepth.algorithms.prepare.convert import as_numbers
from gpudepth.arrays import Array, Floats, device_of, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, size
from gpudepth.inputs.curves import Curves, CurveSample

_RUN = constant("kHostRun")
_LEAST_TILE = 512
_LEAST_ROWS_A_PART = 256
_LEAST_COLUMNS_A_BLOCK = 4096


def _tiles(device: Device, parts: list[Curves], spans: Iterator[slice]) -> Iterator[tuple[slice, list[Source]]]:
    """Does what `device_tiles` does, but masks of bytes stay bytes."""
    if not all(part.values.dtype in (np.bool_, np.uint8) and not hasattr(part.values, "mask") for part in parts):
        return device_tiles(device, parts, spans)
    return ((span, [_bytes(device, part, span) for part in parts]) for span in spans)


def _bytes(device: Device, curves: Curves, span: slice) -> Source:
    if device.holds_whole(curves.values):
        return curves.values.reshape(-1)[span.start * curves.width :].view(np.uint8), curves.size * curves.width
    return device.upload(curves.tile(span)).view(np.uint8), size(span) * curves.width


def _summed(
    workspace: Workspace,
    sample: CurveSample,
    parts: list[Curves],
    terms: Terms,
    launch: Callable[[list[Shared], int], Array],
) -> Floats:
    """Returns the (k, m) sums over the tiles, which are added in their order.

    `launch` takes each part's arguments and the number of blocks that the queries get, and gives (blocks, k) results.
    """
    device, m, width = workspace.device, len(sample.queries), sample.data.width
    cells = sum(map(len, parts)) * width
    workers = workspace.workers(16 * cells)
    tile = min(max(_LEAST_TILE, workspace.tile(cells // 4)), workspace.fitting(24 * cells + 64 * width, workers))
    tile = tile // _RUN * _RUN or tile
    of_parts = [
        Shared(rows=len(part), level=terms.level_of(part), offsets=device.upload(terms.offsets_of(part, sample)))
        for part in parts
    ]
    sums: dict[int, Floats] = {}

    def work(spans: Iterator[slice]) -> None:
        for span, sources in _tiles(device, parts, spans):
            weights = device.upload(sample.weights[span].repeat(width))
            tables = [
                Shared(own, **_by_type(values), stride=stride, columns=len(weights), weights=weights)
                for own, (values, stride) in zip(of_parts, sources, strict=True)
            ]
            blocks = device.blocks(len(weights), m, least=_LEAST_COLUMNS_A_BLOCK)
            sums[span.start] = to_host(launch(tables, blocks)).reshape(m, blocks // m, -1).sum(axis=1)

    device.spread(work, list(sample.spans(tile)), workers)
    return np.asarray(sum(sums[start] for start in sorted(sums))).T


def _by_type(values: Array) -> dict[str, Argument]:
    """Returns the three arguments of which one takes the values."""
    return {**as_numbers(None), "bytes": values} if values.dtype == np.uint8 else {**as_numbers(values), "bytes": None}


def _run_sums(vectors: Array) -> Array:
    """Returns the sum of each whole run of (k, columns) values. Only the host's kernels read them."""
    count = len(vectors)
    runs = vectors.shape[1] // _RUN
    if device_of(vectors) is not None or not runs:
        return vectors
    return np.einsum("krc->kr", vectors[:, : runs * _RUN].reshape(count, runs, _RUN), order="C")


@operation(numpy_form.survey_rows)
def survey_rows(workspace: Workspace, sample: CurveSample, terms: Terms) -> Floats:
    """Returns (5, m) facts about the queries.

    They are the weight of the missing values; how many are infinite; 1 if there is no level and any lie outside
    [0, 1]; and the weighted sums of the terms and of their squares.
    """
    device = workspace.device

    def launch(tables: list[Shared], blocks: int) -> Array:
        queries = tables[0]
        results = device.empty((blocks, 5))
        threads = threads_for(queries["columns"] // 4)
        run_weights = _run_sums(queries["weights"][None])
        device.run(queries.bind("survey_rows", blocks, threads, run_weights=run_weights, results=results))
        return results

    sums = _summed(workspace, sample, [sample.queries], terms, launch)
    sums[2] = sums[2] > 0
    return sums


@operation(numpy_form.row_products)
def row_products(workspace: Workspace, sample: CurveSample, terms: Terms, coefficients: Floats) -> Floats:
    """Returns the (2, m) weighted sums over the grid of each query's terms, times two combinations of the data's.

    `coefficients` is (2, n).
    """
    device = workspace.device
    on_device = device.upload(coefficients)

    def launch(tables: list[Shared], blocks: int) -> Array:
        data, queries, columns = tables[0], tables[-1], tables[0]["columns"]
        parts = parts_for(device, len(sample.data), columns, _LEAST_ROWS_A_PART)
        combined, results = device.empty((parts, 2, columns)), device.empty((blocks, 2))
        data.update(coefficients=on_device, parts=parts)
        device.run(data.bind("combine_rows", device.blocks(columns, parts), results=combined))
        vectors = combined.sum(axis=0) if parts > 1 else combined[0]
        queries.update(vectors=vectors, run_sums=_run_sums(vectors))
        device.run(queries.bind("multiply_rows", blocks, threads_for(columns // 4), results=results))
        return results

    return _summed(workspace, sample, sample.parts, terms, launch)
