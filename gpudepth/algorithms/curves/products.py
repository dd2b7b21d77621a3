"""Sums over the grid of each curve's terms, and of their products. See kernels/curves/products.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.curves import reference
from gpudepth.algorithms.curves.over_grid import parts_for
from gpudepth.algorithms.curves.terms import Terms
from gpudepth.algorithms.curves.tiles import Source, device_tiles
from gpudepth.algorithms.input.convert import as_numbers
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, size
from gpudepth.inputs.curves import Curves, CurveSample

_LEAST_TILE = 512
_LEAST_ROWS_A_PART = 256
_LEAST_COLUMNS_A_BLOCK = 4096

Table = dict[str, Argument]
"""The arguments by which a kernel reads a tile."""


def _tiles(device: Device, parts: list[Curves], spans: Iterator[slice]) -> Iterator[tuple[slice, list[Source]]]:
    """Masks of bytes stay bytes."""
    if not all(part.values.dtype in (np.bool_, np.uint8) and not hasattr(part.values, "mask") for part in parts):
        return device_tiles(device, parts, spans)
    return (
        (span, [(device.upload(part.tile(span)).view(np.uint8), size(span) * part.width) for part in parts])
        for span in spans
    )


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
    tile = min(max(_LEAST_TILE, workspace.tile(cells)), workspace.fitting(24 * cells + 64 * width, workers))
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


@operation(reference.survey_rows)
def survey_rows(workspace: Workspace, sample: CurveSample, terms: Terms) -> Floats:
    """(5, m), for each query: the weight of its missing values, how many are infinite, how many lie outside [0, 1], and
    the weighted sums of its terms and of their squares."""

    def launch(tables: list[Table], weights: Array, blocks: int) -> Array:
        results = workspace.device.empty((blocks, 5))
        threads = threads_for(len(weights) // 4)
        workspace.device.launch("survey_rows", blocks, threads, **tables[0], weights=weights, results=results)
        return results

    return _summed(workspace, sample, [sample.queries], terms, launch)


@operation(reference.row_products)
def row_products(workspace: Workspace, sample: CurveSample, terms: Terms, coefficients: Floats | None) -> Floats:
    """(k, m): the weighted sum over the grid of each query's terms, times each of k combinations of the data's terms.

    `coefficients` is (k, n). None gives the weighted sums of the terms alone.
    """
    device, count = workspace.device, 1 if coefficients is None else len(coefficients)
    on_device = None if coefficients is None else device.upload(coefficients)

    def combinations(table: Table, weights: Array) -> Array:
        parts = parts_for(device, len(sample.data), len(weights), _LEAST_ROWS_A_PART)
        results, blocks = device.empty((parts, count, len(weights))), device.blocks(len(weights), parts)
        device.launch(
            "combine_rows",
            blocks,
            **table,
            weights=weights,
            coefficients=on_device,
            count=count,
            parts=parts,
            results=results,
        )
        return results.sum(axis=0) if parts > 1 else results[0]

    def launch(tables: list[Table], weights: Array, blocks: int) -> Array:
        vectors = weights if on_device is None else combinations(tables[0], weights)
        results, threads = device.empty((blocks, count)), threads_for(len(weights) // 4)
        device.launch("multiply_rows", blocks, threads, **tables[-1], vectors=vectors, count=count, results=results)
        return results

    return _summed(workspace, sample, [sample.queries] if coefficients is None else sample.parts, terms, launch)
