"""What a container states of its values: their name, their units and the labels of its axes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpudepth.inputs.angles import Angles
from gpudepth.inputs.channels import channel_units
from gpudepth.inputs.dimensions import member_dimensions, names_members
from gpudepth.inputs.labels import (
    Labels,
    column_names,
    is_pandas_frame,
    is_pandas_series,
    is_xarray,
    match_columns,
    order_of,
    series_name,
)
from gpudepth.inputs.units import check_same_units
from gpudepth.pickles import Stored

_MATCH_BY_POSITION = "put them on one grid, or pass an array to match by position"


@dataclass(frozen=True, eq=False)
class StatedAxis(Stored):
    dim: Hashable | None = None
    """It is None unless the axis is a dimension of a DataArray."""
    labels: Labels | None = None
    units: str | None = None


@dataclass(frozen=True, eq=False)
class Statement(Stored):
    axes: tuple[StatedAxis, ...] = ()
    """It is empty if the container labels none of them."""
    units: str | None = None
    name: str | None = None
    angles: Angles = ()
    """They are empty until `unwrapping.with_angles` has looked at the values."""
    channel_units: Mapping[str, str | None] = field(default_factory=dict)
    """The units of each variable of what was a Dataset."""

    @classmethod
    def of(cls, value: Any) -> "Statement":
        """Returns what any container states. A list states what the first item that states anything does."""
        if type(value) is np.ndarray and value.dtype.names is None:
            return NO_STATEMENT
        if isinstance(value, list | tuple):
            return _of_items(value)
        if is_xarray(value):
            axes = tuple(StatedAxis(dim, value.indexes.get(dim), _coordinate_units(value, dim)) for dim in value.dims)
            name = None if value.name is None else str(value.name)
            return cls(axes, units_of(value), name, channel_units=channel_units(value))
        if is_pandas_series(value):
            name = None if series_name(value) is None else str(value.name)
            return cls((StatedAxis(labels=value.index),), units_of(value), name)
        if is_pandas_frame(value):
            return cls((StatedAxis(labels=value.index), StatedAxis(labels=value.columns)), units_of(value))
        names = column_names(value)
        return cls((StatedAxis(), StatedAxis(labels=names)) if names else (), units_of(value))

    @property
    def is_empty(self) -> bool:
        return not self.axes and not self.units

    def of_one_item(self) -> "Statement":
        """Returns what it states of each item along the first axis."""
        return replace(self, axes=self.axes[1:]) if self.axes else self


NO_STATEMENT = Statement()


def _of_items(items: list[Any] | tuple[Any, ...]) -> Statement:
    if not items or isinstance(items[0], int | float):
        return NO_STATEMENT
    if isinstance(items[0], list | tuple):
        first = _of_items(items[0])
    else:
        statements = (Statement.of(item) for item in items if type(item) is not np.ndarray)
        first = next((statement for statement in statements if not statement.is_empty), NO_STATEMENT)
    return replace(first, axes=(StatedAxis(), *first.axes)) if first.axes else first


def units_of(value: Any) -> str | None:
    """Returns the units of a quantity of pint or astropy, or those among the `attrs` of xarray or pandas."""
    if value is None or type(value) is np.ndarray:
        return None
    if isinstance(value, list | tuple):
        return _of_items(value).units
    if is_xarray(value) or is_pandas_frame(value) or is_pandas_series(value):
        units = value.attrs.get("units")
        return units if isinstance(units, str) else units_of(value.variable._data if is_xarray(value) else None)
    units = getattr(value, "units", None) or getattr(value, "unit", None)
    return None if units is None or hasattr(units, "shape") else str(units) or None


def _coordinate_units(value: Any, dim: Hashable) -> str | None:
    units = value.coords.variables[dim].attrs.get("units") if dim in value.coords else None
    return units if isinstance(units, str) else None


def with_rows_first(value: Any) -> Any:
    """Returns a DataArray of points with a dimension that is named like members as its first."""
    if is_xarray(value) and value.ndim == 2 and names_members(value.dims[1]) and not names_members(value.dims[0]):
        return value.transpose()
    return value


def with_members_first(value: Any, dims: tuple[Hashable, ...] | None = None) -> Any:
    """Returns a DataArray of curves with its members along the first axis. Several dimensions of them become one."""
    dims = dims or member_dimensions(value.dims, "dim")
    if len(dims) > 1:
        stacked = "_".join(map(str, dims))
        return value.stack({stacked: dims}).transpose(stacked, ...)
    return value if value.dims[0] == dims[0] else value.transpose(dims[0], ...)


def aligned(value: Any, model: Statement, names: tuple[str, str]) -> Any:
    """Returns `value` with its last axes, and the labels along each, in the order of those of `model`.

    Other units and other labels are refused. `names` are those of the value and of the model.
    """
    if model.is_empty or (own := Statement.of(value)).is_empty:
        return value
    if isinstance(value, list | tuple):
        return [aligned(item, model, names) for item in value]
    for channel, units in own.channel_units.items():
        check_same_units(units, model.channel_units.get(channel), (f"{channel} of {names[0]}", f"that of {names[1]}"))
    check_same_units(own.units, model.units, names)
    if is_xarray(value):
        return _aligned_array(value, model.axes, names)
    if not own.axes or not model.axes:
        return value
    if is_pandas_series(value) or (is_pandas_frame(value) and len(model.axes) > 1):
        axis = model.axes[-value.ndim]
        order = order_of(value.index, axis.labels, axis.dim or "the label", names, _MATCH_BY_POSITION)
        value = value if order is None else value.iloc[order]
    columns = model.axes[-1].labels
    return value if columns is None or len(own.axes) == 1 else match_columns(value, tuple(columns), names)


def _aligned_array(value: Any, axes: tuple[StatedAxis, ...], names: tuple[str, str]) -> Any:
    if not axes or value.ndim < len(axes):
        return value
    dims = _paired_dimensions(value.dims, axes)
    members = tuple(dim for dim in value.dims if dim not in dims)
    value = with_members_first(value.transpose(*members, *dims), members or dims[:1])
    for dim, axis in zip(dims, axes, strict=True):
        check_same_units(_coordinate_units(value, dim), axis.units, (f"{dim} of {names[0]}", f"that of {names[1]}"))
        labels, is_stated = value.indexes.get(dim), axis.dim is not None
        if (order := order_of(labels, axis.labels, dim, names, _MATCH_BY_POSITION, are_stated=is_stated)) is not None:
            value = value.isel({dim: order})
    return value


def _paired_dimensions(dims: tuple[Hashable, ...], axes: tuple[StatedAxis, ...]) -> tuple[Hashable, ...]:
    """Returns the dimension that stands for each axis: that of its name, or else the next that is no members'."""
    wanted = [axis.dim for axis in axes]
    spare = sorted((dim for dim in dims if dim not in wanted), key=lambda dim: not names_members(dim))
    renamed = iter(spare[len(dims) - len(axes) :])
    return tuple(dim if dim in dims else next(renamed) for dim in wanted)
