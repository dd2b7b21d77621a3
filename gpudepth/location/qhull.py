"""Calls SciPy's Qhull so that Ctrl-C works, and so that nearly equal facets are no error."""

from functools import partial
from typing import Any

from gpudepth.arrays import Floats
from gpudepth.progress import interruptible


def by_qhull(kind: Any, rows: Floats, *more: Floats) -> Any:
    """Returns `kind(rows, *more)`, for `ConvexHull` or `HalfspaceIntersection`."""
    from scipy.spatial import QhullError

    is_long = rows.shape[1] > 4 or len(rows) > 10_000
    try:
        return interruptible(partial(kind, rows, *more), is_long=is_long)
    except QhullError:  # too many nearly equal facets to merge: shake the input by about 1e-11
        return interruptible(partial(kind, rows, *more, qhull_options="QJ"), is_long=is_long)
