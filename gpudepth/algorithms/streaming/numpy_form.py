"""The NumPy forms of kernels/streaming/histograms.cu."""

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.algorithms.streaming.edges import BinCounts, Edges
from gpudepth.arrays import Integers
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.table import Table


def tally_bins(table: Table, coordinates: Coordinates, edges: Edges) -> Integers:
    columns = coordinates.rows(table).T
    tallies: list[Integers] = []
    for direction, centre in zip(edges.directions, edges.centres, strict=True):
        values, tolerances = project(columns, direction)
        values = np.abs(values - centre) if edges.binned == "distance" else values
        for sign in (-1, 1):
            limits = edges.values[edges.span(len(tallies))]
            binned = sign * values - tolerances if edges.binned == "side" else values
            tallies.append(np.bincount(np.searchsorted(limits, binned), minlength=len(limits) + 1)[:-1])
    return np.concatenate(tallies)


def bound_by_edges(
    table: Table, coordinates: Coordinates, edges: Edges, bins: BinCounts, best: Integers, with_open: bool
) -> tuple[Integers, NDArray[np.bool_] | None]:
    columns = coordinates.rows(table).T
    is_open = []
    for side in range(2 * len(edges.directions)):
        values, tolerances = project(columns, edges.directions[side // 2])
        values = (values if side % 2 else -values) + tolerances
        limits = edges.values[edges.span(side)]
        counts = np.concatenate([[0], bins.counts[edges.span(side)], [bins.total]])
        passed = np.searchsorted(limits, values, "right")
        least, most = counts[passed], counts[passed + (limits[passed - 1] != values)]
        if with_open:
            is_open.append((least < most) & (least << bins.bits | bins.first_side + side < best))
        best = np.minimum(best, most << bins.bits | bins.first_side + side)
    return best, np.array(is_open) if with_open else None
