"""Whether a table more likely holds points or curves."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpudepth.files.times import is_point
from gpudepth.inputs.labels import column_names
from gpudepth.scene.chosen import numeric_columns

_LEAST_GRID_POINTS = 5
_MOST_UNNAMED_COLUMNS = 10


def look_like_curves(data: Any) -> bool:
    data = numeric_columns(data)
    names = column_names(data)
    if names is not None:
        return are_grid_points(len(names), list(map(str, names)))
    shape = np.shape(getattr(data, "data_matrix", data))
    return len(shape) > 2 or (len(shape) == 2 and are_grid_points(shape[1], None))


def are_grid_points(width: int, names: Sequence[str] | None) -> bool:
    """Returns whether a table's columns, of that number and those names, look like the points of a grid."""
    stems = {re.sub(r"[\d.:-]+", "#", name) for name in names or ["#"]}
    if names and names != [str(k) for k in range(width)] and all(map(is_point, names)):
        return width >= _LEAST_GRID_POINTS
    return width > _MOST_UNNAMED_COLUMNS and len(stems) == 1
