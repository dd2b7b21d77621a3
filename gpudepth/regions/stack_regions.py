"""Areas of regions, and bagdistances, for a stack of planar samples. See kernels/regions/small_regions.cu.

The exact regions of this package are the kernels' NumPy form, and settle the samples of which they are unsure.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.halfspace.exact_2d import stack_halfspace_2d
from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import WARP, Argument
from gpudepth.backends.operation import Backend, operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.stack import Stack
from gpudepth.location.problem import Problem
from gpudepth.location.shear import THIN
from gpudepth.progress import silent
from gpudepth.regions.bag import median_and_bag, stretch_factors
from gpudepth.regions.contours import Contours
from gpudepth.regions.lattice import Placed

# A kernel takes O(n^2) a region, and the exact search about O(n log n).
_MOST_ROWS_FOR_AREAS = 700
_MOST_ROWS_FOR_BAGS = 400


def planar_bag_distances(problem: Problem) -> Floats:
    data = replace(problem.checked, points=None)
    contours = Contours(Problem(problem.sample, problem.backend, data, problem.coordinates, lambda: None))
    placed = contours.placed if problem.checked.points is None else Placed.of(contours.lattice, problem.checked.queries)
    return stretch_factors(placed, *median_and_bag(contours))


def _exact_areas(stack: Stack, levels: Integers, backend: Backend, which: Integers) -> Floats:
    areas = np.zeros(len(stack))
    for s in which[stack.counts[which] > 0].tolist():
        contours = Contours(Problem.within(stack.sample(s), backend, stack.coordinates[s]))
        areas[s] = contours.lattice.area(contours.exact([int(levels[s])])[0])
    return areas[which]


@operation(lambda stack, levels: _exact_areas(stack, levels, select_backend("numpy"), np.arange(len(stack))))
def stack_areas(workspace: Workspace, stack: Stack, levels: Integers) -> Floats:
    """Returns the (g,) areas, in the caller's coordinates, of each sample's region of its level."""
    device, (g, n, _, _) = workspace.device, stack.shape
    areas = np.full(g, np.nan)
    if n <= _MOST_ROWS_FOR_AREAS:
        rows, found = stacked_rows(workspace, stack, stack.working)[0], device.empty(g)
        _launch(workspace, "find_region_areas", rows, levels=device.upload(levels.astype(np.int32)), areas=found)
        areas = to_host(found) / stack.working.scale[:, 0] / stack.working.scale[:, 1]
    unsure = np.flatnonzero(np.isnan(areas) | stack.is_thin(THIN))
    areas[unsure] = _exact_areas(stack, levels, Backend.on(device), unsure)
    return areas


def _exact_distances(stack: Stack, backend: Backend, which: Integers | None = None) -> Floats:
    return stack.each(
        lambda s, checked: planar_bag_distances(Problem.within(checked, backend, stack.coordinates[s])), which
    )


@operation(lambda stack: _exact_distances(stack, select_backend("numpy")))
def stack_bag_distances(workspace: Workspace, stack: Stack) -> Array:
    """Returns the (g, m) bagdistances, on the host or on the device."""
    device, (g, n, m, _) = workspace.device, stack.shape
    if n > _MOST_ROWS_FOR_BAGS:
        return _exact_distances(stack, Backend.on(device))
    depths = stack_halfspace_2d.plan(workspace, stack.at(None), silent)
    counts = np.rint(device.upload(depths) * device.upload(stack.counts[:, None]))
    rows, queries = stacked_rows(workspace, stack, stack.working)
    distances, is_unsure = device.empty((g, m)), device.empty(g, np.int32)
    _launch(
        workspace,
        "find_bag_distances",
        rows,
        counts=counts,
        queries=queries,
        m=m,
        distances=distances,
        is_unsure=is_unsure,
    )
    if len(unsure := np.flatnonzero(to_host(is_unsure))):
        distances[device.upload(unsure)] = device.upload(_exact_distances(stack, Backend.on(device), unsure)[unsure])
    return distances


def _launch(workspace: Workspace, kernel: str, rows: Array, /, **arguments: Argument) -> None:
    device, (g, n, _) = workspace.device, rows.shape
    cells = 2 * constant("kPolygonsInScratch") * (2 * n + constant("kSpareCorners"))
    workers = workspace.workers(8 * cells)
    tile = min(-(-g // workers), workspace.tile(n * n), workspace.fitting(8 * cells, workers))

    def work(tiles: Iterator[slice]) -> None:
        scratch = device.empty((tile, cells))
        for span in tiles:
            blocks = device.blocks(size(span), least=WARP)
            device.launch(
                kernel, blocks, WARP, **arguments, rows=rows, n=n, first=span.start, count=size(span), scratch=scratch
            )

    device.spread(work, spans(g, tile), workers)
