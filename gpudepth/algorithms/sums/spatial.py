"""Sums of unit vectors: by kernels/sums/spatial.cu, or in many columns by matrix products."""

import math

import numpy as np

from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.projection.stack import mapped_rows
from gpudepth.algorithms.sums import numpy_form
from gpudepth.algorithms.sums.equal_rows import first_equal_rows
from gpudepth.algorithms.sums.tiles import QUERY_RUN, for_query_tiles
from gpudepth.arrays import Array, Floats, Integers, beside, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, silent

_MOST_ROWS_A_LAUNCH = 2**14  # for one thread
_LEAST_ROWS_A_PART = 64
_THREADS_TO_FILL = 2**18
_LEAST_COLUMNS_FOR_PRODUCTS = 32
_LEAST_ROWS_FOR_PRODUCTS = 32
_NEAR = 1e-5  # of a squared length; a squared distance above it is right to about 1e-10
_LEAST_SQUARE = 1e-200
_MOST_NEAR_SHARE = 0.01  # of a tile's pairs; with more, the kernel is quicker


@operation(numpy_form.stack_unit_vectors)
def stack_unit_vectors(
    workspace: Workspace, stack: Stack, coordinates: Coordinates, maps: Floats | None, report: Report
) -> Floats:
    """Returns the lengths of the sums of the unit vectors to the data, once each sample is put through its map."""
    g, n, m, d = stack.shape
    is_large = d >= _LEAST_COLUMNS_FOR_PRODUCTS and min(n, m) >= _LEAST_ROWS_FOR_PRODUCTS
    by_products = is_large and g == 1 and not stack.missing.any() and not stack.queries_missing.any()
    data, queries = stacked_rows(workspace, stack, coordinates, by_column=maps is None and not by_products)
    if not by_products:
        if maps is not None:
            data, queries = mapped_rows(workspace, data, queries, maps)
        return stack.where_known(np.linalg.norm(_pair_by_pair(workspace, data, queries, report), axis=1))
    parts = [data[0]] if queries is data else [data[0], queries[0]]
    firsts = _first_equal(parts[-1])
    if maps is not None:
        parts = [rows[0].T for rows in mapped_rows(workspace, data, queries, maps)][: len(parts)]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        sums = _by_products(workspace, parts[0], parts[-1], report)
    return np.asarray(np.sqrt(to_host(_squared_lengths(sums)))[None, firsts])


def _pair_by_pair(workspace: Workspace, data: Array, queries: Array, report: Report) -> Floats:
    """Returns the (g, d, m) sums of the unit vectors from (g, d, m) queries to (g, d, n) rows."""
    device = workspace.device
    g, d, n = data.shape
    m = queries.shape[2]
    parts = device.parts(min(n // _LEAST_ROWS_A_PART, _THREADS_TO_FILL // (g * m)))
    sums = device.full((parts, g, d, m), 0.0)
    step = parts * _MOST_ROWS_A_LAUNCH
    shared = {"rows": data, "n": n, "queries": queries, "m": m, "d": d, "parts": parts, "stride": g * d * m}

    def launch(span: slice) -> None:
        blocks = device.blocks(size(span), parts, least=QUERY_RUN)
        for rows in spans(n, step):
            own = {"first_row": rows.start, "last_row": rows.stop, "first": span.start, "count": size(span)}
            device.launch("add_unit_vectors", blocks, **shared, **own, sums=sums)

    for_query_tiles(workspace, g * m, min(n, step) * d // parts, launch, report)
    return np.asarray(to_host(sums).sum(axis=0))


def _by_products(workspace: Workspace, rows: Array, queries: Array, report: Report) -> Array:
    """Returns the (m, d) sums of the unit vectors from (m, d) queries to (n, d) rows, by two matrix products.

    One gives the distances, and the other sums the rows over them. Both cancel where a pair is near for its distance
    from the origin, which is a central point. Such pairs are left out, and are added from their own offsets.
    """
    xp = workspace.device.xp
    is_symmetric = queries is rows
    row_squares, query_squares = _squared_lengths(rows), _squared_lengths(queries)
    sums, totals = xp.zeros(queries.shape), xp.zeros(len(queries))
    side = max(_LEAST_ROWS_FOR_PRODUCTS, math.isqrt(min(workspace.tile(4), workspace.budget() // 64)))
    tiles = [(a, b) for a in spans(len(queries), side) for b in spans(len(rows), side)]
    tiles = [(a, b) for a, b in tiles if not is_symmetric or a.start <= b.start]
    for a, b in tiles:
        is_mirrored = is_symmetric and a != b
        squares = xp.matmul(queries[a], rows[b].T)
        squares *= -2
        squares += query_squares[a, None]
        squares += row_squares[b]
        # A near pair has about equal lengths, so one of them is enough. One whose square overflows counts as near too.
        is_near = ~(squares > _NEAR * query_squares[a, None] + _LEAST_SQUARE) | xp.isinf(squares)
        near = xp.nonzero(is_near.ravel())[0]
        if len(near) > _MOST_NEAR_SHARE * is_near.size + size(a):
            for ranked, among in [(a, b), (b, a)] if is_mirrored else [(a, b)]:
                data, points = (xp.ascontiguousarray(part.T)[None] for part in (rows[among], queries[ranked]))
                sums[ranked] += workspace.device.upload(_pair_by_pair(workspace, data, points, silent)[0].T)
        else:
            squares.ravel()[near] = np.inf
            gains = xp.reciprocal(xp.sqrt(squares, out=squares), out=squares)
            sums[a] += xp.matmul(gains, rows[b])
            totals[a] += gains.sum(axis=1)
            if is_mirrored:
                sums[b] += xp.matmul(gains.T, rows[a])
                totals[b] += gains.sum(axis=0)
            elif is_symmetric:
                near = near[near % (size(b) + 1) > 0]  # a row adds nothing to itself
            for run in spans(len(near), max(1, side * side // rows.shape[1])):
                own, other = a.start + near[run] // size(b), b.start + near[run] % size(b)
                vectors = numpy_form.unit_vectors((rows[other] - queries[own]).T).T
                xp.add.at(sums, own, vectors)
                if is_mirrored:
                    xp.add.at(sums, other, -vectors)
        workspace.device.keep_pace()
        report(1 / len(tiles))
    sums -= totals[:, None] * queries
    return sums


def _squared_lengths(rows: Array) -> Array:
    return (rows * rows).sum(axis=1)


def _first_equal(rows: Array) -> Integers:
    """Returns each row's first equal, whose answer it takes: a matrix product's last bit depends on a row's place."""
    with np.errstate(over="ignore"):
        _, which, sizes = np.unique(to_host(_squared_lengths(rows)), return_inverse=True, return_counts=True)
    firsts = np.arange(len(rows))
    alike = np.flatnonzero(sizes[which] > 1)
    if len(alike):
        firsts[alike] = alike[first_equal_rows(len(alike), [to_host(rows[beside(rows, alike)])])]
    return firsts
