"""The variables of an xarray Dataset, as the channels of curves."""

from typing import Any

from gpudepth.errors import InputError
from gpudepth.inputs.labels import is_instance, is_xarray
from gpudepth.inputs.storable import shared_by_channels


def as_channels(curves: Any) -> Any:
    """Returns a Dataset as a DataArray, with its variables along a last dimension if they are several.

    Bounds and variables of no dimension, such as a map's projection, are no measurements. Anything but a Dataset is
    returned as it is.
    """
    if not is_instance(curves, "xarray", "Dataset"):
        return curves
    bounds = {own.attrs.get("bounds") or own.encoding.get("bounds") for own in curves.coords.values()}
    measured = {name: own for name, own in curves.data_vars.items() if own.ndim and name not in bounds}
    if not measured:
        raise InputError("the Dataset has no variable with a dimension")
    (first, model), *others = measured.items()
    for name, own in others:
        if set(own.dims) != set(model.dims):
            raise InputError(
                f"a Dataset's variables are channels, but {first!r} has the dimensions {model.dims} and {name!r} has "
                f"{own.dims}; choose the variables, as in dataset[[{first!r}]]"
            )
    if not others:
        return model
    attributes, names = shared_by_channels({str(name): own.attrs for name, own in measured.items()})
    joined = curves[list(measured)].to_dataarray("variable").transpose(*model.dims, "variable")
    return joined.drop_attrs(deep=False).assign_attrs(attributes).assign_coords(names)


def channel_units(curves: Any) -> dict[str, str | None]:
    """Returns the units of each variable of what was a Dataset."""
    if not is_xarray(curves) or "variable" not in curves.indexes:
        return {}
    names = list(map(str, curves.indexes["variable"]))
    if "variable_units" not in curves.coords:
        return dict.fromkeys(names, curves.attrs.get("units"))
    return dict(zip(names, curves["variable_units"].values.tolist(), strict=True))
