"""Searches for the queries of a thin strip in several views, each of which has one range of slopes against its line.

In a round view all the strip's rows cross a query's edge nearly at once, so each query would visit them all. In a view
that is stretched until the strip is round, they cross one by one. The steeper slopes are a ladder of rungs, on each of
which only a query's neighbours in the strip cross. The ranges overlap, and together they have every slope.
"""

from dataclasses import replace

import numpy as np

from gpudepth.algorithms.planar.groups import ALL_SLOPES, GroupSearch
from gpudepth.algorithms.planar.strips import Strip, find_strip
from gpudepth.algorithms.planar.view import View
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.launch import Shared
from gpudepth.backends.workspace import Workspace
from gpudepth.progress import Report, part_of

_INNERMOST = 4  # the slopes of the innermost view, in the strip's thickness over its length
_FIRST_STEP, _LONGEST_STEP = 2.0**4, 2.0**16  # from one rung's slopes to the next; float32 resolves no longer one
_OVERLAP = 0.9381966
_SWAPPED = [2, 3, 0, 1, 4]  # an exact point's entries, with x for y


def search_strip_by_strip(
    workspace: Workspace, view: View, cap: int, data: WeightedRows, queries: WeightedRows, report: Report
) -> tuple[Array, Array]:
    """Returns each query's count or the cap, and whether it is undecided instead."""
    device, m = workspace.device, len(queries)
    rows = to_host(data.rows)
    asked = rows if queries is data else to_host(queries.rows)
    counts, undecided = np.empty(m, np.int64), np.empty(m, np.int64)
    left = np.arange(m)
    while strip := find_strip(rows, asked, view, cap / max(1, data.total)):
        inside = strip.holds(asked)
        entries = _SWAPPED if strip.along else slice(None)
        turned = replace(data, rows=device.upload(np.ascontiguousarray(rows[:, entries])))
        own = WeightedRows.of(device, device.upload(np.ascontiguousarray(asked[inside][:, entries])))
        found = _search(workspace, _rungs(strip), cap, turned, own, part_of(report, len(inside) / m))
        counts[left[inside]], undecided[left[inside]] = map(to_host, found)
        left, asked = np.delete(left, inside), np.delete(asked, inside, axis=0)
    if len(left) == m:
        return _search(workspace, [(view, ALL_SLOPES)], cap, data, queries, report)
    if len(left):
        own = WeightedRows.of(device, device.upload(asked))
        found = _search(workspace, [(view, ALL_SLOPES)], cap, data, own, part_of(report, len(left) / m))
        counts[left], undecided[left] = map(to_host, found)
    return device.upload(counts), device.upload(undecided)


def _search(
    workspace: Workspace,
    rungs: list[tuple[View, Floats]],
    cap: int,
    data: WeightedRows,
    queries: WeightedRows,
    report: Report,
) -> tuple[Array, Array]:
    """Returns the least counts over all the rungs, and which are undecided. The last rung's view is the round one."""
    device = workspace.device
    best, undecided = device.full(len(queries), cap, np.int64), device.full(len(queries), 0, np.int64)
    results = Shared(best=best, undecided=undecided)
    last = GroupSearch(workspace, data, queries, *rungs[-1], results)
    last.bound_from_above()
    for rung in rungs[:-1]:
        GroupSearch(workspace, data, queries, *rung, results).run(part_of(report, 1 / len(rungs)))
    last.run(part_of(report, 1 / len(rungs)))
    return best, undecided


def _rungs(strip: Strip) -> list[tuple[View, Floats]]:
    """Returns each view, and the arcs to search there. Faces 0 and 2 have the gentle slopes."""
    slope = _INNERMOST * strip.thickness / strip.length
    step = _FIRST_STEP
    start, width = ALL_SLOPES[0]
    rungs = [(strip.view(slope), np.array([[start, width], [0, 0]] * 2))]
    while slope < strip.steepest:
        below, slope = slope, min(slope * step, strip.steepest)
        gap = _OVERLAP * below / slope
        step = min(step * step, _LONGEST_STEP)
        steep = [start, width if slope == strip.steepest else 0]
        rungs.append((strip.view(slope), np.array([[start, -gap - start], [0, 0]] * 2)))
        rungs.append((strip.view(slope), np.array([[gap, start + width - gap], steep] * 2)))
    return rungs
