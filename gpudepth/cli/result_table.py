"""The table of results of `gpudepth curves` and `gpudepth outliers`."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.files import Dataset
from gpudepth.files.curves.grouping import Grouping


def with_results(
    rows: Dataset, columns: dict[str, NDArray[Any]], by: Grouping | None
) -> tuple[Dataset, dict[str, NDArray[Any]]]:
    """Returns the rows and the columns to write. An item whose first result is NaN has no results.

    Groups along axes follow one another, each with a row for every curve.
    """
    if by and by.axes:
        places = list(product(*by.points))
        labels = [(name, list(texts) * len(places)) for name, texts in rows.labels]
        labels += [(dim, [place[k] for place in places for _ in rows.kept]) for k, dim in enumerate(by.dims)]
        rows = replace(rows, labels=list(labels), kept=np.tile(rows.kept, len(places)))
        columns = {name: np.moveaxis(values, 0, -1).ravel() for name, values in columns.items()}
    has_results = ~np.isnan(next(iter(columns.values())))
    kept = rows.kept.copy()
    kept[rows.kept] = has_results
    return replace(rows, kept=kept), {name: values[has_results] for name, values in columns.items()}
