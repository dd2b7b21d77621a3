"""A result's data set as the arrays of a Zarr group."""

from typing import Any

from gpudepth.errors import from_extra
from gpudepth.files.output.zarr_group import Labelled


def encoded(dataset: Any) -> dict[str, Labelled]:
    """Returns each variable and coordinate, with times as the CF conventions have them. No other values are read."""
    conventions, arrays = from_extra("files", "xarray").conventions, {}
    variables, _ = conventions.encode_dataset_coordinates(dataset)
    for name, variable in variables.items():
        if variable.dtype.kind == "O" and not hasattr(variable.values.flat[0], "calendar"):
            variable = variable.to_base_variable().astype(str)
        elif variable.dtype.kind in "MmO":
            variable = conventions.encode_cf_variable(variable)
        arrays[name] = Labelled(variable.values, variable.dims, dict(variable.attrs))
    return arrays
