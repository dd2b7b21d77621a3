"""Mends the pixels of halfspace depth that a fixed set of directions leaves too deep."""

from dataclasses import replace
from itertools import product

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, beside, library_of, to_host, where_it_is
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Request
from gpudepth.location.halfspace import HALFSPACE
from gpudepth.location.problem import Problem
from gpudepth.regions.contours import Contours
from gpudepth.regions.extent import some_rows

_JUMP = 0.04  # between two neighbours. A cluster's share shows as such a step.
_OFF = 0.025
_MOST_ROWS_TO_SCREEN = 2048  # among which a depth has a standard error of about 0.01
_MOST_EXACT_PIXELS = 64
_MOST_EXACT_WORK = 10**7  # pixels times rows
_MOST_ROUNDS = 16
_DIRECTIONS_A_ROUND = 32
_FEWEST_ROWS_TO_SIFT = 5000
_CELLS = 128  # along each axis
_ROUNDING = 2.0**-48


def zero_outside_hull(values: Array, problem: Problem, x: Floats, y: Floats) -> None:
    """Sets the (rows, columns) values to 0 outside the data's convex hull, but not within rounding of it."""
    if problem.n > _FEWEST_ROWS_TO_SIFT and not problem.flat:
        outer = replace(problem.checked, data=problem.checked.data.rows(_outer_rows(problem.checked.data)))
        problem = Problem(problem.sample, problem.backend, outer, problem.coordinates, lambda: None)
    contours = Contours(problem)
    corners = contours.lattice.floats(contours.exact([1])[0].corners)
    (x0, y0), (x1, y1) = corners.T, np.roll(corners, -1, axis=0).T
    slack_x, slack_y = _ROUNDING * np.abs(corners).max(axis=0)
    low, high = y[:, None] - slack_y, y[:, None] + slack_y
    meets = (np.minimum(y0, y1) <= high) & (low <= np.maximum(y0, y1))
    rows, edges = np.nonzero(meets)
    start, end = np.full(len(y), np.inf), np.full(len(y), -np.inf)
    with np.errstate(all="ignore"):
        for height, if_level in ((low, 0.0), (high, 1.0)):
            rise = y1[edges] / 2 - y0[edges] / 2
            along = np.where(rise == 0, if_level, (height[rows, 0] / 2 - y0[edges] / 2) / rise).clip(0, 1)
            crossings = x0[edges] * (1 - along) + x1[edges] * along
            np.minimum.at(start, rows, crossings - slack_x)
            np.maximum.at(end, rows, crossings + slack_x)
    with where_it_is(values):
        first = beside(values, x.searchsorted(start)[:, None].astype(np.int16))
        stop = beside(values, x.searchsorted(end, "right")[:, None].astype(np.int16))
        columns = library_of(values).arange(len(x), dtype=np.int16)
        values[(columns < first) | (columns >= stop)] = 0


def _outer_rows(data: Table) -> Integers:
    """Returns the rows that may be corners of the hull.

    The rows are put in the cells of a coarse grid. One that has others in cells beyond its own in all four diagonal
    directions is no corner.
    """
    some = data.rows(slice(None, None, 1 + len(data) // _FEWEST_ROWS_TO_SIFT))
    low, high = np.quantile(some.host_floats() / 2, [0.005, 0.995], axis=0)
    gains = (_CELLS - 2) / np.maximum(high - low, 1e-300)

    def cells(rows: Table) -> Array:
        with np.errstate(over="ignore"):
            x, y = (
                ((rows.values[:, k].astype(np.float64) / 2 - low[k]) * gains[k] + 1).clip(0, _CELLS - 1) for k in (0, 1)
            )
        return x.astype(np.int32) * _CELLS + y.astype(np.int32)

    with where_it_is(data.values):
        is_held, is_inner = np.zeros((_CELLS, _CELLS), bool), np.ones((_CELLS, _CELLS), bool)
        is_held.flat[to_host(cells(some))] = True
        for across, up in product((1, -1), repeat=2):
            up_to = np.logical_or.accumulate(np.logical_or.accumulate(is_held[::across, ::up]), axis=1)
            is_inner[::across, ::up] &= np.pad(up_to, (1, 0))[:-1, :-1]
        is_outer = beside(data.values, ~is_inner.ravel())
        spans = data.spans(2**16 if data.device is None else 2**24)
        return np.concatenate(
            [span.start + to_host(np.flatnonzero(is_outer.take(cells(data.rows(span))))) for span in spans]
        )


def mend_steps(values: Array, problem: Problem, x: Floats, y: Floats) -> None:
    """Lowers the pixels that are too deep among a sample of the rows. They spread from the upper side of a step."""
    with where_it_is(values):
        suspects = _above_steps(values)
        if not len(suspects):
            return
        depths = to_host(values).ravel().copy()
    sample = problem
    if problem.n > _MOST_ROWS_TO_SCREEN:
        rows = some_rows(problem.n, _MOST_ROWS_TO_SCREEN)
        sample = problem.with_sample(replace(problem.checked, data=problem.checked.data.rows(rows)))

    def centres(pixels: Integers) -> Floats:
        return np.column_stack([x[pixels % len(x)], y[pixels // len(x)]])

    is_seen = depths <= _OFF
    in_sample = depths.copy()
    while len(suspects := np.unique(suspects[~is_seen[suspects]])):
        is_seen[suspects] = True
        in_sample[suspects] = HALFSPACE.depths(_asked(sample, centres(suspects)), "exact")
        off = suspects[depths[suspects] > in_sample[suspects] + _OFF]
        suspects = np.add.outer(off, np.add.outer([-len(x), 0, len(x)], [-1, 0, 1])).ravel().clip(0, len(depths) - 1)
    if len(off := np.flatnonzero(depths > in_sample + _OFF)):
        found = in_sample[off] if sample is problem else _among_all(problem, sample, centres(off), in_sample[off])
        meant = np.column_stack([_as_meant(x)[off % len(x)], _as_meant(y)[off // len(x)]])
        if len(moved := np.flatnonzero((meant != centres(off)).any(axis=1))) and problem.checked.data.digits.any():
            found[moved] = np.maximum(found[moved], _among_all(problem, sample, meant[moved], in_sample[off[moved]]))
        depths[off] = np.minimum(depths[off], found)
        with where_it_is(values):
            values[...] = beside(values, depths.reshape(values.shape))


def _as_meant(centres: Floats) -> Floats:
    """Returns the pixels' centres, each as the short decimal that it is but for rounding, if there is one."""
    short = np.array([float(f"{centre:.12g}") for centre in centres.tolist()])
    return np.where(np.abs(short - centres) <= 4 * np.spacing(np.abs(centres).max()), short, centres)


def _asked(problem: Problem, points: Floats) -> Problem:
    return replace(problem.with_user_queries(points), known_coordinates=None)


def _among_all(problem: Problem, sample: Problem, points: Floats, in_sample: Floats) -> Floats:
    """Returns the points' exact depths; or if those are costly, bounds from directions that do well in the sample."""
    if len(points) <= _MOST_EXACT_PIXELS or len(points) * problem.n <= _MOST_EXACT_WORK:
        return HALFSPACE.depths(_asked(problem, points), "exact")
    search = Request(HALFSPACE, "refined", details=True)
    rows = sample.checked.data.host_floats() - points[0]
    left = np.arange(len(points))
    directions: list[Floats] = []
    for number in range(_MOST_ROUNDS):
        some = np.random.default_rng(number).permutation(left)[:_DIRECTIONS_A_ROUND]
        found = np.asarray(search.evaluate(_asked(sample, points[some])).direction)
        serves = _shares_beyond(rows, points[left] - points[0], found) <= in_sample[left] + _OFF
        while serves.any():  # each direction costs a pass over all the rows, so those that serve most go first
            best = serves.sum(axis=1).argmax()
            directions.append(found[best])
            left, serves = left[~serves[best]], serves[:, ~serves[best]]
        if not len(left):
            break
    return HALFSPACE.depths(_asked(problem, points), directions=np.array(directions or found))


def _shares_beyond(rows: Floats, points: Floats, directions: Floats) -> Floats:
    """Returns, for each direction and point, the share of the rows on the lighter side of the point."""
    shares = np.empty((len(directions), len(points)))
    for j, (a, b) in enumerate(directions):
        heights, own = np.sort(a * rows[:, 0] + b * rows[:, 1]), a * points[:, 0] + b * points[:, 1]
        shares[j] = np.minimum(heights.searchsorted(own, "right"), len(rows) - heights.searchsorted(own)) / len(rows)
    return shares


def _above_steps(values: Array) -> Integers:
    """Returns the pixels that are much deeper than a neighbour, numbered row by row."""
    flat = values.reshape(-1)
    is_above = np.zeros_like(flat, bool)
    for step in (1, values.shape[1]):
        rises = flat[step:] - flat[:-step]
        is_above[step:] |= rises > _JUMP
        is_above[:-step] |= rises < -_JUMP
    return to_host(np.flatnonzero(is_above))
