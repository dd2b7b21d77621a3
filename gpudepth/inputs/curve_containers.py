"""Takes curves out of the containers that they come in, and labels the results alike."""

import math
import re
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Array, Floats, Mask, device_of, to_device
from gpudepth.errors import InputError, warn_about_data
from gpudepth.inputs.angles import Angles
from gpudepth.inputs.channels import as_channels
from gpudepth.inputs.containers import device_wrapper, wrapper_for
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.curves import Curves
from gpudepth.inputs.labels import (
    Labels,
    is_instance,
    is_pandas_frame,
    is_pandas_series,
    is_xarray,
    match_rows,
    row_labels,
)
from gpudepth.inputs.limits import check_size
from gpudepth.inputs.matching import check_same_field
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.statement import NO_STATEMENT, Statement, aligned, with_members_first
from gpudepth.inputs.storable import carried_over
from gpudepth.inputs.unwrapping import turned, with_angles

_UNNAMED = re.compile(r"(phony_)?dim_\d+")
_MOST_USUAL_CHANNELS = 10


def names_channels(dim: Hashable) -> bool:
    """Returns whether a last dimension of this name holds the channels of curves, and is no axis of their grid."""
    return bool(re.fullmatch(r"(channel|component|variable|feature|band|coord(inate)?)s?|xyz?|d", str(dim).lower()))


def is_fdata(value: object) -> bool:
    """Returns whether it is an FDataGrid of scikit-fda."""
    return hasattr(value, "data_matrix") and hasattr(value, "grid_points")


def can_only_be_curves(value: Any) -> bool:
    """Returns whether the data are curves by their kind, or by having over two axes. No array's values are read."""
    return is_fdata(value) or is_instance(value, "xarray", "Dataset") or _axis_count(value) > 2


def _axis_count(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + _axis_count(value[0]) if value else 1
    return len(value.shape) if hasattr(value, "shape") else np.ndim(value)


def arranged(curves: Any, dim: Any) -> Any:
    """Returns the curves with their members along the first axis. `dim` is one dimension of a DataArray, or several."""
    curves = as_channels(curves)
    if not is_xarray(curves):
        if dim is not None:
            raise InputError(f"dim names a dimension of an xarray DataArray, and curves is a {type(curves).__name__}")
        return curves
    dims: tuple[Hashable, ...] = () if dim is None else (dim,)
    if isinstance(dim, list | tuple) and dim not in curves.dims:
        dims = tuple(dim)
    if strangers := [own for own in dims if own not in curves.dims]:
        raise InputError(f"curves has no dimension {strangers[0]!r}; its dimensions are {curves.dims}")
    return with_members_first(curves, dims) if curves.ndim else curves


def _axes_of_grid(shape: tuple[int, ...], statement: Statement, has_dim: bool) -> int:
    """Returns how many axes the grid has: all but a last one of channels if they have names, and otherwise one."""
    last = statement.axes[-1].dim if statement.axes else None
    if last is not None and (has_dim or not _UNNAMED.fullmatch(str(last))):
        return max(1, len(shape) - 1 - names_channels(last))
    if len(shape) == 3 and shape[1] > 1 and shape[2] > max(shape[1], _MOST_USUAL_CHANNELS):
        warn_about_data(
            f"curves of shape {shape} have {shape[1]} grid points and {shape[2]} channels, as the channels come last; "
            "if they come second, swap the last two axes, and if not, give domain_ndim=1"
        )
    return 1


@dataclass(frozen=True)
class Container:
    """Curves, with the container that they came in."""

    curves: Curves
    original: Any
    """The caller's container, with its members along the first axis."""
    has_channels: bool
    """Whether the caller's array has an axis for them."""
    statement: Statement = NO_STATEMENT
    """What the caller's container states of each curve."""

    @classmethod
    def of(cls, value: Any, domain_ndim: int | None, dim: Any) -> "Container":
        is_grid_given = domain_ndim is not None
        value = arranged(value, dim)
        array = _array_of(value, "curves")
        statement = Statement.of(value).of_one_item()
        if is_fdata(value):
            domain_ndim = array.ndim - 2
            array = array[..., 0] if array.shape[-1] == 1 else array
        elif domain_ndim is None:
            domain_ndim = _axes_of_grid(tuple(array.shape), statement, dim is not None)
        extra = array.ndim - 1 - whole_number("domain_ndim", domain_ndim, 1)
        if extra not in (0, 1):
            grid = {1: "T", 2: "U, V"}.get(domain_ndim, f"{domain_ndim} axes of the grid")
            hint = "; domain_ndim=2 takes surfaces" if extra > 1 and domain_ndim == 1 else ""
            raise InputError(f"curves must have shape (n, {grid}) or (n, {grid}, d), not {tuple(array.shape)}{hint}")
        if not math.prod(array.shape):
            raise InputError(f"curves is empty: its shape is {tuple(array.shape)}")
        if not is_grid_given and math.prod(array.shape[1 : 1 + domain_ndim]) == 1:
            raise InputError(
                f"curves of shape {tuple(array.shape)} have one grid point: the grid is the second axis, and any "
                "channels come last; move the axes, use a depth of points, or give domain_ndim=1 to insist"
            )
        has_channels = bool(extra)
        values = _with_channel_axis(array, "curves", has_channels)
        statement = with_angles(statement, values, has_channels)
        return cls(Curves("curves", turned(values, statement.angles)), value, has_channels, statement)

    @property
    def angles(self) -> Angles:
        return self.statement.angles

    def matching(self, others: Any) -> "Container":
        """Returns other curves on the same grid, or one, with their axes and labels in the order of these."""
        others = aligned(as_channels(others), self.statement, ("others", "curves"))
        array, shape = _array_of(others, "others"), self.shape
        if is_fdata(others):
            array = array[..., 0] if array.shape[-1] == 1 and not self.has_channels else array
            if is_fdata(self.original) and not all(map(np.array_equal, others.grid_points, self.original.grid_points)):
                raise InputError("others and curves have different grid points")
        if is_xarray(others) and is_xarray(self.original):
            own, model = _single_coordinates(others), _single_coordinates(self.original)
            check_same_field(own, model, ("others", "curves"), others.size == math.prod(shape))
        if tuple(array.shape) == shape:
            array = array[None]
            others = array if device_of(array) is None else others  # its labels are not those of members
        if tuple(array.shape[1:]) != shape:
            raise InputError(
                f"others has shape {tuple(array.shape)}, but each of the curves has {shape}; they must share a grid"
            )
        values = turned(_with_channel_axis(array, "others", self.has_channels), self.angles)
        return Container(Curves("others", values), others, self.has_channels)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one curve, as the caller has it."""
        return (*self.curves.domain, self.curves.width) if self.has_channels else self.curves.domain

    @property
    def member_names(self) -> Labels | None:
        return row_labels(self.original)

    def along_members(self, value: Any, name: str) -> Any:
        """Returns an argument with a value for each curve, in the order of the curves' labels."""
        if is_xarray(value) and is_xarray(self.original) and value.ndim > 1:  # along the dimensions that were stacked
            levels = getattr(self.member_names, "names", ())
            value = with_members_first(value, tuple(levels)) if set(levels) == set(value.dims) else value
        return match_rows(value, self.member_names, (name, "curves"))

    def along_grid(self, value: Any, name: str, axes: slice | None = None) -> Any:
        """Returns an argument that has a value for each point of those axes of the grid, in the curves' order."""
        if not is_xarray(value) and not is_pandas_series(value) and not is_pandas_frame(value):
            return value
        stated = self.statement.axes[axes or slice(len(self.curves.domain))]
        return aligned(value, Statement(stated), (name, "curves"))

    @property
    def value_name(self) -> str:
        return str(self.original.name or "") if is_xarray(self.original) else ""

    def per_member(self, array: Array, name: str) -> Any:
        """Labels (m,) values, or (m, T) values at each grid point."""
        array = array if array.ndim == 1 else array.reshape(len(self.curves), *self.curves.domain)
        return wrapper_for(self.original, self.curves.device)(array, name)

    def per_point(self, array: Floats | Mask, name: str) -> Any:
        """Labels one curve (T, d), a lower and an upper one (2, T, d), or a flag for each grid point (T,)."""
        original, device = self.original, self.curves.device
        has_units = array.ndim > 1 and array.dtype.kind == "f"
        array = array.reshape(self.curves.domain if array.ndim == 1 else array.shape[:-2] + self.shape)
        is_pair = array.ndim > len(self.shape)
        if is_pandas_frame(original) and not is_pair:
            return sys.modules["pandas"].Series(array, original.columns, name=name)
        if not is_xarray(original):
            return array if device is None else device_wrapper(original, device)(array, name)
        dims = original.dims[1:] if is_pair else original.dims[1 : 1 + array.ndim]
        coords = {key: value for key, value in original.coords.items() if set(value.dims) <= set(dims)}
        if is_pair:
            dims = ("bound", *dims)
            coords["bound"] = ["lower", "upper"]
        attributes = carried_over(original.attrs) if has_units else None
        return sys.modules["xarray"].DataArray(to_device(array, device), coords, dims, name, attributes)


def _single_coordinates(curves: Any) -> dict[str, Any]:
    """Returns those of a DataArray's coordinates that have one value."""
    return {str(name): coordinate.values for name, coordinate in curves.coords.items() if coordinate.size == 1}


def _with_channel_axis(array: Array, name: str, has_channels: bool) -> Array:
    """Returns the values as (n, *domain, d), and refuses too many."""
    check_size(array.shape, name, are_curves=True)
    return array if has_channels else array[(slice(None),) * array.ndim + (None,)]


def _array_of(value: Any, name: str) -> Array:
    return as_array(value.data_matrix if is_fdata(value) else value, name, keep_mask=True)
