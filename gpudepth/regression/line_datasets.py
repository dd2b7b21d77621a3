"""The data set of one fitted line, or of the lines of many series."""

from collections.abc import Mapping
from typing import Any

from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.inputs.storable import Coordinate

Units = tuple[str | None, str | None]
"""Those that x and y stated."""


def dataset_of_lines(lines: Any, dims: tuple[str, ...], coordinates: Mapping[str, Coordinate], units: Units) -> Any:
    """Returns the xarray Dataset of a `Fit` or of `Trends`, whose slopes have those dimensions."""
    found = {name: getattr(lines, name) for name in ("slope", "intercept", "interval", "p_value")}
    meanings = {"p_value": ("point", "two-sided p-value of no trend")}
    if isinstance(lines.intercept, float):  # several regressors share it
        meanings["intercept"] = ("group", "intercept")
    layout = ResultLayout("row", dims, (), coordinates, meanings=meanings)
    variables = {name: values for name, values in found.items() if values is not None}
    dataset = layout.dataset(variables, {"slope_unit": lines.slope_unit})
    of_x, of_y = units
    per = "day" if lines.slope_unit else of_x
    of_slope = f"{of_y} {per}-1" if of_y and per and per.isalpha() else None
    for name, own in {"slope": of_slope, "interval": of_slope, "intercept": of_y}.items():
        if own and name in dataset:
            dataset[name].attrs["units"] = own
    return dataset
