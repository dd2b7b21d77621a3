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
from gpudepth.backends.launch import Argument, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, size
from gpudepth.inputs.curves import Curves, CurveSample

_RUN = constant("kHostRun")
_LEAST_TILE = 512
_LEAST_ROWS_A_PART = 256
_LEAST_COLUMNS_A_BLOCK = 4096

Table = dict[str, Argument]
"""The arguments by which a kernel reads a tile."""


def _tiles(device: Device, parts: list[Curves], spans: Iterator[slice]) -> Iterator[tuple[slice, list[Source]]]:
    """Masks of bytes stay bytes."""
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
    launch: Callable[[list[Table], Array, int], Array],
) -> Floats:
    """(k, m): the sum over the tiles, in their order. `launch` takes the tables, the columns' weights and the number of
    blocks that the queries get, and gives (blocks, k) results."""
    device, m, width = workspace.device, len(sample.queries), sample.data.width
    cells = sum(map(len, parts)) * width
    workers = workspace.workers(16 * cells)
    tile = min(max(_LEAST_TILE, workspace.tile(cells // 4)), workspace.fitting(24 * cells + 64 * width, workers))
    tile = tile // _RUN * _RUN or tile
    offsets, sums = [device.upload(terms.offsets_of(part, sample)) for part in parts], dict[int, Floats]()

    def work(spans: Iterator[slice]) -> None:
        for span, sources in _tiles(device, parts, spans):
            columns, tables = size(span) * width, list[Table]()
            for part, own_offsets, (values, stride) in zip(parts, offsets, sources, strict=True):
                is_bytes = values.dtype == np.uint8
                numbers = {"doubles": None, "singles": None} if is_bytes else as_numbers(values)
                shape = {"stride": stride, "columns": columns, "rows": len(part), "level": terms.level_of(part)}
                tables.append({**numbers, **shape, "bytes": values if is_bytes else None, "offsets": own_offsets})
            blocks = device.blocks(columns, m, least=_LEAST_COLUMNS_A_BLOCK)
            results = to_host(launch(tables, device.upload(sample.weights[span].repeat(width)), blocks))
            sums[span.start] = results.reshape(m, blocks // m, -1).sum(axis=1)

    device.spread(work, list(sample.spans(tile)), workers)
    return np.asarray(np.sum([sums[start] for start in sorted(sums)], axis=0).T)


def _run_sums(vectors: Array) -> Array:
    """Of each whole run of (k, columns). Only the host reads them."""
    count, runs = len(vectors), vectors.shape[1] // _RUN
    if device_of(vectors) is not None or not runs:
        return vectors
    return np.einsum("krc->kr", vectors[:, : runs * _RUN].reshape(count, runs, _RUN), order="C")


@operation(numpy_form.survey_rows)
def survey_rows(workspace: Workspace, sample: CurveSample, terms: Terms) -> Floats:
    """(5, m), for each query: the weight of its missing values; how many are infinite; 1 if there is no
    level and any lie outside [0, 1]; and the weighted sums of its terms and of their squares."""
    device = workspace.device

    def launch(tables: list[Table], weights: Array, blocks: int) -> Array:
        results, own = device.empty((blocks, 5)), {"weights": weights, "run_weights": _run_sums(weights[None])}
        device.launch("survey_rows", blocks, threads_for(len(weights) // 4), **tables[0], **own, results=results)
        return results

    sums = _summed(workspace, sample, [sample.queries], terms, launch)
    sums[2] = sums[2] > 0
    return sums


@operation(numpy_form.row_products)
def row_products(workspace: Workspace, sample: CurveSample, terms: Terms, coefficients: Floats) -> Floats:
    """(2, m): the weighted sum over the grid of each query's terms, times each of two combinations of the data's terms.

    `coefficients` is (2, n).
    """
    device = workspace.device
    on_device = device.upload(coefficients)

    def launch(tables: list[Table], weights: Array, blocks: int) -> Array:
        columns = len(weights)
        parts = parts_for(device, len(sample.data), columns, _LEAST_ROWS_A_PART)
        combined, given = device.empty((parts, 2, columns)), {"weights": weights, "coefficients": on_device}
        device.launch(
            "combine_rows", device.blocks(columns, parts), **tables[0], **given, parts=parts, results=combined
        )
        vectors, results = combined.sum(axis=0) if parts > 1 else combined[0], device.empty((blocks, 2))
        own = {"vectors": vectors, "run_sums": _run_sums(vectors)}
        device.launch("multiply_rows", blocks, threads_for(columns // 4), **tables[-1], **own, results=results)
        return results

    return _summed(workspace, sample, sample.parts, terms, launch)
