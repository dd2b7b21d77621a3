"""The arrays of a batch job's output."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.batch.ensembles import Solution
from gpudepth.files import Dataset
from gpudepth.files.curves.given import CurveInput
from gpudepth.files.output.labelled import encoded
from gpudepth.files.output.writing import named_once, result_columns
from gpudepth.files.output.zarr_group import Labelled, array_name


def along_rows(rows: Dataset, results: dict[str, NDArray[Any]], directions: Floats | None) -> dict[str, Any]:
    """Returns the arrays of format 1, in which the dimension is `row` and each label is text."""
    columns = result_columns(rows, results)
    arrays = named_once([("directions_label" if name == "directions" else name, values) for name, values in columns])
    # By this attribute xarray takes the labels for coordinates. It cannot hold a name with a space.
    labels = " ".join(array_name(name) for name in arrays if name not in results and name.split() == [name])
    arrays |= {name: Labelled(arrays[name], ("row",), {"coordinates": labels} if labels else {}) for name in results}
    return arrays | ({} if directions is None else {"directions": directions})


def along_dimensions(given: CurveInput, solution: Solution, directions: Floats | None) -> dict[str, Any]:
    """Returns the arrays of format 2: the data set of `gpudepth curves`, with the workers' chunks for its fields."""
    fields = solution.fields
    stand_ins = {name: np.broadcast_to(np.zeros((), fields.dtype(name)), fields.shape(name)) for name in fields.names}
    median_rows = solution.median_rows if "median" in fields.names else None
    arrays: dict[str, Any] = encoded(given.dataset(solution.columns, stand_ins, median_rows, {}))
    arrays |= {name: fields.staged(name, arrays[name], solution.chunks) for name in fields.names}
    return arrays | ({} if directions is None else {"directions": directions})
