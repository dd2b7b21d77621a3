"""Halfspace counts for pairs of a query and a direction. See kernels/halfspace/pairs.cu."""

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import working_pair
from gpudepth.algorithms.projection.keys import GROUP, PANEL
from gpudepth.algorithms.projection.whitened import WhitenedRows
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.launch import Shared
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

_GROUPS_A_PASS = 16  # on the CPU, over a run of rows that stays in the cache


def side_weights(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    weights: Integers | None,
    report: Report,
) -> Integers:
    """Returns (m k, 2) on the host: for each query and direction, the weight on the upper side and on the lower."""
    device, n, m, d = workspace.device, len(checked.data), len(checked.queries), checked.data.width
    k = len(directions)
    groups = -(-m * k // GROUP)
    padded = round_up(n, PANEL)
    matrix, centre = coordinates.needed_whitening, coordinates.whitening.centre
    whitened_directions, per_length = _whitened(directions, matrix)
    rows, points = working_pair(workspace, checked, coordinates)
    data = WhitenedRows.of(device, rows, matrix, centre)
    queries = data if points is rows else WhitenedRows.of(device, points, matrix, centre)
    shared = Shared(
        rows=rows,
        weights=None if weights is None else device.upload(weights),
        n=n,
        d=d,
        padded=padded,
        queries=points,
        whitened_queries=queries.values,
        query_errors=queries.errors(m, per_length, centre),
        directions=device.upload(directions),
        whitened_directions=device.upload(whitened_directions),
        k=k,
        pairs=m * k,
        coefficients=device.empty((groups, d + 1, GROUP), np.float32),
        margins=device.empty(groups, np.float32),
        counts=device.full((groups * GROUP, 2), 0, np.int64),
    )
    device.run(shared.bind("prepare_pairs", device.blocks(groups)))
    shared.update(panels=data.arranged(padded), errors=data.errors(padded, per_length, centre))

    def count(span: slice) -> None:
        blocks = device.tile_blocks(padded, 4 * d, size(span))
        device.run(shared.bind("count_pairs", blocks, first_group=span.start, groups=size(span)))

    device.for_each(count, spans(groups, max(_GROUPS_A_PASS, workspace.tile(GROUP * n))), report=report)
    return to_host(shared["counts"])[: m * k]


def _whitened(directions: Floats, matrix: Floats | None) -> tuple[NDArray[np.float32], float]:
    """Returns the same directions for the whitened rows, no longer than 1, and the error of projecting on one.

    That error is in float64, over the length of the row before it was whitened. It covers the whitening, the directions
    and the final tolerance.
    """
    d = directions.shape[1]
    whitened = directions if matrix is None else np.linalg.solve(matrix.T, directions.T).T
    lengths = (1 + 2.0**-20) * np.linalg.norm(whitened, axis=1, keepdims=True)
    error = 2.0**-50 * (d + 8)
    if matrix is not None:
        residuals = np.linalg.norm((np.einsum("kj,jd->kd", whitened, matrix) - directions) / lengths, axis=1)
        error = float(residuals.max(initial=0) + error * np.linalg.norm(matrix))
    return (whitened / lengths).astype(np.float32), error
