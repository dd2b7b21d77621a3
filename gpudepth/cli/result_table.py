"""The table of results of `gpudepth curves` and `gpudepth outliers`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.files import Dataset
from gpudepth.files.curves.ensemble import Grouping


def with_results(
    rows: Dataset, columns: dict[str, NDArray[Any]], by: Grouping | None
) -> tuple[Dataset, dict[str, NDArray[Any]]]:
    """Returns the rows and the columns to write. An item whose first result is NaN has no results.

    Groups along an axis follow one another, each with a row for every curve.
    """
    if by and by.axis is not None:
        labels = [(name, list(texts) * len(by.labels)) for name, texts in rows.labels]
        labels.append((by.name, [label for label in by.labels for _ in rows.kept]))
        rows = replace(rows, labels=list(labels), kept=np.tile(rows.kept, len(by.labels)))
        columns = {name: values.T.ravel() for name, values in columns.items()}
    kept, has_results = rows.kept.copy(), ~np.isnan(next(iter(columns.values())))
    kept[rows.kept] = has_results
    return replace(rows, kept=kept), {name: values[has_results] for name, values in columns.items()}
