"""Halfspace counts for pairs of a query and a direction. See kernels/halfspace/pairs.cu."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.projection.keys import GROUP, PANEL
from gpudepth.algorithms.projection.whitened import WhitenedRows
from gpudepth.arrays import Floats, Integers, to_host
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
    groups, padded = -(-m * k // GROUP), round_up(n, PANEL)
    matrix, centre = coordinates.needed_whitening, coordinates.whitening.centre
    whitened_directions, per_length = _whitened(directions, matrix)
    data = WhitenedRows.of(device, working_rows(workspace, checked.data, coordinates), matrix, centre)
    queries = (
        data
        if checked.points is None
        else WhitenedRows.of(device, working_rows(workspace, checked.points, coordinates), matrix, centre)
    )
    pairs = {
        "d": d,
        "k": k,
        "pairs": m * k,
        "coefficients": device.empty((groups, d + 1, GROUP), np.float32),
        "margins": device.empty(groups, np.float32),
    }
    device.launch(
        "prepare_pairs",
        device.blocks(groups),
        **pairs,
        whitened_queries=queries.values,
        query_errors=queries.errors(m, per_length, centre),
        whitened_directions=device.upload(whitened_directions),
    )
    counts = device.full((groups * GROUP, 2), 0, np.int64)
    rows = {
        "panels": data.arranged(padded),
        "errors": data.errors(padded, per_length, centre),
        "rows": data.source,
        "weights": None if weights is None else device.upload(weights),
        "queries": queries.source,
        "directions": device.upload(directions),
    }

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch(
                "count_pairs",
                device.tile_blocks(padded, 4 * d, size(span)),
                **pairs,
                **rows,
                n=n,
                padded=padded,
                first_group=span.start,
                groups=size(span),
                counts=counts,
            )
            report(size(span) / groups)

    device.spread(work, spans(groups, max(_GROUPS_A_PASS, workspace.tile(GROUP * n))))
    return to_host(counts)[: m * k]


def _whitened(directions: Floats, matrix: Floats | None) -> tuple[NDArray[np.float32], float]:
    """The same directions for the whitened rows, no longer than 1; and the float64 error of a projection on one, over
    the length of the row before it was whitened. That covers the whitening, the directions and the final tolerance."""
    d = directions.shape[1]
    whitened = directions if matrix is None else np.linalg.solve(matrix.T, directions.T).T
    lengths = (1 + 2.0**-20) * np.linalg.norm(whitened, axis=1, keepdims=True)
    if matrix is None:
        return (whitened / lengths).astype(np.float32), 2.0**-50 * (d + 8)
    residuals = np.linalg.norm((np.einsum("kj,jd->kd", whitened, matrix) - directions) / lengths, axis=1)
    return (whitened / lengths).astype(np.float32), float(
        residuals.max(initial=0) + 2.0**-50 * (d + 8) * np.linalg.norm(matrix)
    )
