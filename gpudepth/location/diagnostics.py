"""Warnings for depths of points that follow their definitions, and still tell little. Each looks at a small sample."""

import numpy as np

from gpudepth.arrays import Array, Floats, to_host
from gpudepth.errors import InputError, warn_about_data
from gpudepth.location.depth import Evaluation, Request
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import deviations, has_zero_scale

_FEWEST_RANKED = 10
_MOST_LOOKED_AT = 1024
_SHARE_TIED = 0.8
_WILD = 1e7  # in working coordinates
_COLUMNS_WITH_A_THIN_HULL = 5  # from here on, most new points of the same law are outside the hull of a usual sample


def some_of(values: Array) -> Floats:
    """Returns at most 1,024 evenly spaced values, on the host."""
    return to_host(values[:: 1 + values.shape[0] // _MOST_LOOKED_AT])


def are_mostly_tied(depths: Floats, tolerance: float = 0) -> bool:
    """Returns whether most of enough items share the least depth, without being all one point."""
    if len(depths) < _FEWEST_RANKED or (least := depths.min()) >= 1:
        return False
    return bool(np.count_nonzero(depths <= least + tolerance) >= _SHARE_TIED * len(depths))


def warn_if_on_the_hull(problem: Problem, n: int, request: Request, found: Evaluation, tolerance: float = 0) -> None:
    """Warns if most queries are tied by a depth that is least at the corners of the data's hull, and 0 outside it."""
    depth = request.depth.name
    some = some_of(found.depth)
    if problem.d == 1 or not are_mostly_tied(some, tolerance):
        return
    share = np.count_nonzero(some <= some.min() + tolerance) / len(some)
    if problem.checked.points is None:
        cause = f"{share:.0%} of the rows are corners of the data's convex hull, and share the least {depth} depth"
    elif problem.d >= _COLUMNS_WITH_A_THIN_HULL and some.min() == 0:
        cause = f"{share:.0%} of the points are outside the data's convex hull, and have a {depth} depth of 0"
    else:
        return
    warn_about_data(f"{cause}; projection depth or spatial depth can rank them")


def tied_column(problem: Problem, kind: str) -> tuple[int, float] | None:
    """Returns a column that varies and has a robust scale of 0, with the share of its values at the median."""
    rows = problem.coordinates.subsample
    if 4 * np.count_nonzero(rows == np.sort(rows, axis=0)[len(rows) // 2], axis=0).max() < len(rows):
        return None
    offsets = deviations(rows.T)
    if not (is_tied := has_zero_scale(offsets, kind) & offsets.any(axis=1)).any():
        return None
    return int(is_tied.argmax()), np.count_nonzero(offsets[is_tied.argmax()] == 0) / len(rows)


def warn_if_scale_is_zero(problem: Problem, n: int, kind: str = "stahel-donoho", outlyingness: Array = None) -> None:
    """Warns if outlyingness by a robust scale finds a scale of 0 among the n rows of the data."""
    advice = "use halfspace or spatial depth, or learn.DepthOutlierDetector, which falls back on another scale"
    d = problem.d
    if tied := tied_column(problem, kind):
        column, share = tied
        names = problem.checked.data.columns
        warn_about_data(
            f"{'over half' if share > 0.5 else 'much'} of column {names[column] if names else column!r} is one "
            f"value ({share:.0%}), so its scale is 0 and every other value is infinitely outlying; {advice}"
        )
    elif 1 < n < 2 * d and d > 1:
        warn_about_data(
            f"a hyperplane holds over half of any {n} rows in {d} dimensions, so the scale across it is 0 and the "
            "outlyingness is infinite or arbitrary; use spatial depth, or fewer columns"
        )
    elif problem.checked.points is None and outlyingness is not None and np.isinf(some_of(outlyingness)).any():
        warn_about_data(
            "over half of the rows lie in one hyperplane, so the scale across it is 0 and the other rows are "
            f"infinitely outlying; {advice}"
        )


def wild_value(problem: Problem, reach: float = _WILD) -> tuple[int, float] | None:
    """Returns a column and a value in it that is so far out, as a fill value is, that floats lose the others."""
    coordinates = problem.coordinates
    if ((problem.checked.largest / 2 + np.abs(coordinates.centre) / 2) * coordinates.scale).max() <= reach:
        return None  # no value is large enough, so the rows need not be read
    bounds = problem.checked.data.bounds()
    reaches = np.abs(bounds / 2 - coordinates.centre[:, None] / 2) * coordinates.scale[:, None]
    column, end = divmod(int(reaches.argmax()), 2)
    return (column, float(bounds[column, end])) if reaches[column, end] > reach else None


def wild_row_count(problem: Problem) -> int:
    return int(np.count_nonzero(np.abs(problem.coordinates.rows(problem.checked.data)).max(axis=1) > _WILD))


def _wild_words(problem: Problem, wild: tuple[int, float]) -> str:
    column, value = wild
    name = problem.columns[column] if problem.columns else column
    return f"column {name!r} has the value {value:g}, which is so far from the others that"


def refuse_if_wild(problem: Problem, what: str, instead: str = "", reach: float = _WILD) -> None:
    """Refuses data on which `what` would be lost to rounding. `instead` is another way on than to mend the data."""
    if wild := wild_value(problem, reach):
        advice = f"leave that row out, or {instead}" if instead else "leave that row out"
        raise InputError(f"{_wild_words(problem, wild)} {what} cannot be computed in floats; {advice}")


def warn_if_wild(problem: Problem, depth: str) -> bool:
    """Warns if a depth that is not robust is ruled by one far value, and returns whether it is."""
    if wild := wild_value(problem):
        warn_about_data(f"{_wild_words(problem, wild)} it rules {depth}; leave that row out, or use projection depth")
    return wild is not None
