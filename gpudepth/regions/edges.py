"""The exact halfplanes that bound a depth region, from the few rows that the sectors' search leaves."""

from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from gpudepth.algorithms.regions.search import Leaf
from gpudepth.algorithms.regions.sectors import level_leaves
from gpudepth.backends.operation import Backend
from gpudepth.regions.polygon import Line

Graph = tuple[int, int]
"""(a, b) is a row's projection a + t b on a face's direction t."""
Ratio = tuple[int, int]

_MOST_ROWS_TO_WALK = 100
_MOST_MAGNIFICATIONS = 4


def face_lines(
    backend: Backend, leaves: list[Leaf], face: int, row_of: Callable[[int], tuple[int, int, int]]
) -> list[Line]:
    """Returns the halfplane at the face's start, then those at the level's corners. `row_of` gives x, y and weight."""
    lines = []
    for leaf in leaves:
        graphs: dict[Graph, int] = {}
        for x, y, weight in map(row_of, leaf.rows):
            graph = ((x, y), (y, -x), (-x, -y), (-y, x))[face]
            graphs[graph] = graphs.get(graph, 0) + weight
        start, stop = leaf.start.as_integer_ratio(), leaf.stop.as_integer_ratio()
        if leaf.start == -1:
            a, b = _kth_highest(graphs, leaf.rank, start)
            lines.append(_halfplane(face, start, a - b))
        parts = _magnified(backend, graphs, leaf.rank, start, stop, _MOST_MAGNIFICATIONS)
        lines += [_halfplane(face, t, height) for part in parts for t, height in _corners(*part)]
    return lines


def _halfplane(face: int, t: Ratio, height: int) -> Line:
    p, q = t
    return (*((q, p), (-p, q), (-q, -p), (p, -q))[face], height)


def _kth_highest(graphs: dict[Graph, int], rank: int, t: Ratio) -> Graph:
    """Returns the graph that has that rank from the top, just after t."""
    p, q = t
    for graph in sorted(graphs, key=lambda graph: (q * graph[0] + p * graph[1], graph[1]), reverse=True):
        rank -= graphs[graph]
        if rank <= 0:
            break
    return graph


def _corners(graphs: dict[Graph, int], rank: int, t: Ratio, stop: Ratio) -> Iterator[tuple[Ratio, int]]:
    """Yields each t = p / q in (t, stop] at which the k-th highest graph meets another, with q times its height."""
    while True:
        a, b = _kth_highest(graphs, rank, t)
        nearest, is_found = stop, False
        for c, d in graphs:
            p, q = (c - a, b - d) if b > d else (a - c, d - b)
            if q and p * t[1] > t[0] * q and p * nearest[1] <= nearest[0] * q:
                nearest, is_found = (p, q), True
        if not is_found:
            return
        t = nearest
        yield t, t[1] * a + t[0] * b
        if len(graphs) == 2:  # as in most leaves, and two meet only once
            return


def _magnified(
    backend: Backend, graphs: dict[Graph, int], rank: int, start: Ratio, stop: Ratio, times: int
) -> Iterator[tuple[dict[Graph, int], int, Ratio, Ratio]]:
    """Yields the arguments of `_corners` for the parts of a sector that matter, each with few graphs.

    Rows that are equal or collinear but for rounding look alike to floats. Taken relative to one of them they do not,
    so the search runs again with the sector as a whole face.
    """
    if len(graphs) <= _MOST_ROWS_TO_WALK or not times or _are_collinear(list(graphs)):
        yield graphs, rank, start, stop
        return
    middle, reach = (Fraction(*start) + Fraction(*stop)) / 2, (Fraction(*stop) - Fraction(*start)) / 2
    listed = list(graphs)
    a, b = _kth_highest(graphs, rank, start)
    common = middle.denominator * reach.denominator
    shift, stretch = int(middle * common), int(reach * common)
    exact = [((c - a) * common + (d - b) * shift, (d - b) * stretch) for c, d in listed]
    size = max(abs(value) for pair in exact for value in pair)
    rows, weights = np.array([(x / size, y / size) for x, y in exact]), np.array(list(graphs.values()))
    for leaf in level_leaves(backend, rows, weights, np.array([0]), np.array([rank]))[0]:
        first, last = ((middle + reach * Fraction(t)).as_integer_ratio() for t in (leaf.start, leaf.stop))
        kept = {listed[row]: graphs[listed[row]] for row in leaf.rows}
        yield from _magnified(backend, kept, leaf.rank, first, last, times - 1)


def _are_collinear(graphs: list[Graph]) -> bool:
    (a, b), (c, d) = graphs[:2]
    return all((c - a) * (f - b) == (d - b) * (e - a) for e, f in graphs)
