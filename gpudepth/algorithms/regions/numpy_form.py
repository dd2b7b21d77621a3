"""The NumPy forms of kernels/regions/sectors.cu, slabs.cu and pencils.cu."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.numpy_form import project, working_columns
from gpudepth.algorithms.regions.search import Leaf, find_leaves
from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.progress import Report

_TILE_CELLS = 2**20


def level_leaves(rows: Floats, weights: Integers | None, faces: Integers, ranks: Integers) -> list[list[Leaf]]:
    searches = zip(faces[:, None], ranks[:, None], strict=True)
    return [find_leaves(_KeptRows(rows, weights), *search, np.zeros(1, np.int64))[0] for search in searches]


class _KeptRows:
    def __init__(self, rows: Floats, weights: Integers | None) -> None:
        self._rows = rows
        self._weights = np.ones(len(rows), np.int64) if weights is None else weights
        self._lists = [np.arange(len(rows))]

    def narrow(
        self, parents: Integers, faces: Integers, ranks: Integers, later: Integers, spans: Floats
    ) -> tuple[Floats, Integers]:
        sectors = zip(parents, faces, ranks, later, spans, strict=True)
        narrowed = [self._one(self._lists[parent], *rest) for parent, *rest in sectors]
        self._lists = [kept for kept, _, _ in narrowed]
        return np.array([bounds for _, bounds, _ in narrowed]), np.array([(len(m), rank) for m, _, rank in narrowed])

    def reader(self, sectors: Integers) -> Callable[[int], list[int]]:
        kept = [self._lists[sector] for sector in sectors]
        return lambda place: kept[place].tolist()

    def _one(self, kept: Integers, face: int, rank: int, later: int, span: Floats) -> tuple[Integers, list[float], int]:
        x, y = self._rows[kept].T
        weights = self._weights[kept]
        a, b = [(x, y), (y, -x), (-x, -y), (-y, x)][face]
        ends = a + span[:, None] * b
        errors = 2.0**-48 * (np.abs(a) + np.abs(span).max() * np.abs(b)) + 2.0**-1000

        def kth_highest(values: Floats, k: int = rank) -> float:
            order = np.argsort(-values)
            return float(values[order[np.searchsorted(np.cumsum(weights[order]), k)]])

        first, last = kth_highest(ends[0] + errors), kth_highest(ends[1] + errors)
        errors += 2.0**-48 * (abs(first) + abs(last))
        ends -= np.array([[first], [last]])
        lowest, highest = ends.min(axis=0) - errors, ends.max(axis=0) + errors
        lower_bound, upper_bound = kth_highest(lowest, rank + later), kth_highest(highest)
        is_above = lowest > upper_bound
        kept = kept[~is_above & (highest >= lower_bound)]
        rank = int(rank - weights[is_above].sum())
        weights = self._weights[kept]
        if weights.sum() - weights.max() < rank <= weights.max() - later:
            kept = kept[[weights.argmax()]]
        return kept, [first, last, lower_bound, upper_bound], rank


def directional_quantiles(
    checked: CheckedSample, coordinates: Coordinates, directions: Floats, levels: Integers, report: Report
) -> Floats:
    data, _ = working_columns(checked, coordinates)
    quantiles = np.empty((2, len(levels), len(directions)))
    for j, direction in enumerate(directions):
        values, tolerances = project(data, direction)
        quantiles[:, :, j] = np.sort(values - tolerances)[levels - 1], np.sort(values + tolerances)[-levels]
        report(1 / len(directions))
    return quantiles


def gauges_in_slabs(
    queries: Table, coordinates: Coordinates, centre: Floats, directions: Floats, sides: Floats
) -> Floats:
    gauges = np.empty((2, len(queries)))
    for span in queries.spans(max(1, _TILE_CELLS * queries.width // len(directions))):
        speeds = (coordinates.rows(queries.rows(span)) - centre) @ directions.T
        for region, (up, down) in enumerate((sides.T[1:3], sides.T[3:])):
            with np.errstate(over="ignore", invalid="ignore"):
                ratios = speeds * np.where(speeds > 0, up, down)
            gauges[region, span] = ratios.max(axis=1, initial=0, where=np.abs(speeds) > sides[:, 0])
    return gauges


def count_in_pencils(rows: Floats, tolerances: Floats, axes: Floats, planes: Integers) -> NDArray[np.int32]:
    counts = [np.empty((0, 2), np.int32)]
    for axis, count in zip(axes, planes.tolist(), strict=True):
        across = seen_along_pencils(axis[None], rows)
        a, b = normals_in_pencils(across[len(rows) - count :]).T[:, :, None]
        heights = a * across[:, 0] + b * across[:, 1]
        counts.append(np.column_stack([(heights > tolerances).sum(axis=1), (-heights > tolerances).sum(axis=1)]))
    return np.concatenate(counts).astype(np.int32)


def seen_along_pencils(axes: Floats, rows: Floats) -> Floats:
    """Returns each row's two coordinates across its pencil, as the kernel finds them."""
    across = -axes[:, :, -1]
    for k, column in enumerate(rows.T):
        across = across + axes[:, :, k] * column[:, None]
    return across


def normals_in_pencils(across: Floats) -> Floats:
    """Returns the unit normal, on its pencil's two axes, of the plane through each of those rows."""
    u, v = across.T
    lengths = np.sqrt(u * u + v * v)[:, None]
    is_apart = lengths > 2.0**-400
    return np.where(is_apart, np.column_stack([-v, u]) / np.where(is_apart, lengths, 1), [1.0, 0.0])
