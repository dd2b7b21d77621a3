"""Takes curves out of the containers that they come in, and labels the results alike."""

import math
import re
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Array, Floats, Mask, device_of, to_device
from gpudepth.errors import InputError
from gpudepth.inputs.containers import device_wrapper
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.curves import Curves
from gpudepth.inputs.labels import (
    Labels,
    column_names,
    is_pandas_frame,
    is_xarray,
    match_columns,
    match_rows,
    row_labels,
)
from gpudepth.inputs.limits import check_size
from gpudepth.inputs.options import whole_number


def names_channels(dim: Hashable) -> bool:
    """Whether a last dimension of this name holds the channels of curves, and is no axis of their grid."""
    return bool(re.fullmatch(r"(channel|component|variable|feature|band|coord(inate)?)s?|xyz?|d", str(dim).lower()))


def _is_fdata(value: object) -> bool:
    """A scikit-fda FDataGrid."""
    return hasattr(value, "data_matrix") and hasattr(value, "grid_points")


@dataclass(frozen=True)
class Container:
    curves: Curves
    original: Any
    """With its members along the first axis."""
    has_channels: bool
    """Whether the caller's array has an axis for them."""

    @classmethod
    def of(cls, value: Any, domain_ndim: int | None, dim: Hashable | None) -> "Container":
        if dim is not None:
            if not is_xarray(value):
                raise InputError(
                    f"dim names a dimension of an xarray DataArray, and curves is a {type(value).__name__}"
                )
            if dim not in value.dims:
                raise InputError(f"curves has no dimension {dim!r}; its dimensions are {value.dims}")
            value = value.transpose(dim, ...)
        array = _array_of(value, "curves")
        if _is_fdata(value):
            domain_ndim = array.ndim - 2
            array = array[..., 0] if array.shape[-1] == 1 else array
        elif domain_ndim is None:
            domain_ndim = 1 if dim is None else max(1, array.ndim - 1 - names_channels(value.dims[-1]))
        extra = array.ndim - 1 - whole_number("domain_ndim", domain_ndim, 1)
        if extra not in (0, 1):
            grid = {1: "T", 2: "U, V"}.get(domain_ndim, f"{domain_ndim} axes of the grid")
            hint = "; domain_ndim=2 takes surfaces" if extra > 1 and domain_ndim == 1 else ""
            raise InputError(f"curves must have shape (n, {grid}) or (n, {grid}, d), not {tuple(array.shape)}{hint}")
        if not math.prod(array.shape):
            raise InputError(f"curves is empty: its shape is {tuple(array.shape)}")
        return cls._holding("curves", array, value, bool(extra))

    @classmethod
    def _holding(cls, name: str, array: Array, original: Any, has_channels: bool) -> "Container":
        check_size(array.shape, name, are_curves=True)
        values = array if has_channels else array[(slice(None),) * array.ndim + (None,)]
        return cls(Curves(name, values), original, has_channels)

    def matching(self, others: Any) -> "Container":
        """Other curves on the same grid, or one."""
        if is_xarray(others) and is_xarray(self.original):
            self.check_coordinates(others, "others")
            if set(dims := self.original.dims[1:]) <= set(others.dims):
                others = others.transpose(..., *dims)
        else:
            others = match_columns(others, column_names(self.original), ("others", "curves"))
        array, shape = _array_of(others, "others"), self.shape
        if _is_fdata(others):
            array = array[..., 0] if array.shape[-1] == 1 and not self.has_channels else array
            if _is_fdata(self.original) and not all(map(np.array_equal, others.grid_points, self.original.grid_points)):
                raise InputError("others and curves have different grid points")
        if tuple(array.shape) == shape:
            array = array[None]
            others = array if device_of(array) is None else others  # its labels are not those of members
        if tuple(array.shape[1:]) != shape:
            raise InputError(
                f"others has shape {tuple(array.shape)}, but each of the curves has {shape}; they must share a grid"
            )
        return self._holding("others", array, others, self.has_channels)

    def check_coordinates(self, array: Any, name: str) -> None:
        """Refuses a DataArray that labels the grid otherwise than the curves do."""
        for dim in self.original.dims[1:]:
            ours, theirs = self.original.indexes.get(dim), array.indexes.get(dim)
            if ours is not None and theirs is not None and not ours.equals(theirs):
                raise InputError(f"{name} and curves have different coordinates along {dim!r}")

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one curve, as the caller has it."""
        return self.curves.domain + (self.curves.width,) * self.has_channels

    @property
    def own_grid(self) -> Any:
        return tuple(self.original.grid_points) if _is_fdata(self.original) else None

    @property
    def member_names(self) -> Labels | None:
        return row_labels(self.original)

    def along_members(self, value: Any, name: str) -> Any:
        """An argument with a value for each curve, in the order of the curves' labels."""
        return match_rows(value, self.member_names, (name, "curves"))

    def along_grid(self, value: Any, name: str) -> Any:
        """An argument with a value for each grid point, in the order of the curves' labelled columns."""
        return match_rows(value, column_names(self.original), (name, "the grid of curves"))

    @property
    def value_name(self) -> str:
        return str(self.original.name or "") if is_xarray(self.original) else ""

    def per_member(self, array: Array, name: str) -> Any:
        """Labels (m,) values, or (m, T) values at each grid point."""
        array = array if array.ndim == 1 else array.reshape(len(self.curves), *self.curves.domain)
        if is_pandas_frame(self.original):
            pandas, frame = sys.modules["pandas"], self.original
            if array.ndim == 1:
                return pandas.Series(array, frame.index, name=name)
            return pandas.DataFrame(array, frame.index, frame.columns)
        return self._labelled(array, name, slice(array.ndim))

    def per_point(self, array: Floats | Mask, name: str) -> Any:
        """Labels one curve (T, d), a lower and an upper one (2, T, d), or a flag for each grid point (T,)."""
        array = array.reshape(self.curves.domain if array.ndim == 1 else array.shape[:-2] + self.shape)
        is_pair = array.ndim > len(self.shape)
        if is_pandas_frame(self.original) and not is_pair:
            return sys.modules["pandas"].Series(array, self.original.columns, name=name)
        return self._labelled(array, name, slice(1, 1 + array.ndim - is_pair), ["lower", "upper"] if is_pair else None)

    def _labelled(self, array: Array, name: str, axes: slice, bounds: list[str] | None = None) -> Any:
        device = None if array.dtype.kind in "OU" else self.curves.device
        if not is_xarray(self.original):
            return array if device is None else device_wrapper(self.original, device)(array, name)
        dims = self.original.dims[axes]
        coords = {key: value for key, value in self.original.coords.items() if set(value.dims) <= set(dims)}
        if bounds:
            dims, coords = ("bound", *dims), coords | {"bound": bounds}
        return sys.modules["xarray"].DataArray(to_device(array, device), dims=dims, coords=coords, name=name)


def _array_of(value: Any, name: str) -> Array:
    return as_array(value.data_matrix if _is_fdata(value) else value, name, keep_mask=True)
