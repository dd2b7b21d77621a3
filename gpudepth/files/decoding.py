"""From the numbers that an array stores to those that it means, by the CF conventions, in every format alike.

xarray unpacks values and masks those that an attribute names. Valid ranges and implied fill values are added here.
"""

import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import from_extra

_FOR_XARRAY = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_RANGES = ("valid_range", "valid_min", "valid_max")
# What NetCDF puts where nothing was written, unless the variable names a fill value. Single bytes have none.
_NETCDF_FLOAT_FILL = 9.969209968386869e36
_NETCDF_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
# Zarr and HDF5 have a fill value of their own. A small one, such as 0, is as likely to be a real value.
_LEAST_FILL_CODE = 999

_silencing = threading.Lock()  # threads that silence warnings at the same time may leave them silenced


@dataclass(frozen=True)
class Decoding:
    attributes: dict[str, Any]
    """Those that xarray applies."""
    fills: tuple[float, ...]
    """Further stored values that mean "missing"."""
    valid: tuple[Any, Any]
    """The least and the greatest valid value. Either may be None."""

    @classmethod
    def of(cls, dtype: np.dtype[Any], attributes: Mapping[str, Any], own_fill: Any, is_netcdf: bool) -> "Decoding":
        """Returns an array's decoding. `own_fill` is what the format reads where nothing was written."""
        given = {name: _plain(attributes[name]) for name in (*_FOR_XARRAY, *_RANGES) if name in attributes}
        fills = [_NETCDF_FLOAT_FILL] if dtype.kind == "f" and dtype.itemsize >= 4 else []
        if "_FillValue" not in given and dtype.kind in "iuf":
            if is_netcdf and dtype.str[1:] in _NETCDF_FILLS:
                fills.append(_NETCDF_FILLS[dtype.str[1:]])
            if own_fill is not None and abs(float(own_fill)) >= _LEAST_FILL_CODE and own_fill not in fills:
                fills.append(own_fill)
        for name in given.keys() & {"_FillValue", "missing_value"}:  # a code may be text, or of a wider type
            given[name] = np.asarray(given[name], np.float64).astype(dtype)[()] if dtype.kind == "f" else given[name]
        valid = given["valid_range"] if np.size(given.get("valid_range", ())) == 2 else [*map(given.get, _RANGES[1:])]
        low, high = (None if isinstance(limit, str) else limit for limit in valid)
        return cls({name: given[name] for name in _FOR_XARRAY if name in given}, tuple(fills), (low, high))

    @property
    def is_packed(self) -> bool:
        return bool(self.attributes.keys() & {"scale_factor", "add_offset"})

    def in_type(self, stored: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
        """Returns the decoded values in a type that may be wider, to hold long integers."""
        values = self.decoded(stored)
        return np.where(np.isnan(values), np.nan, stored.astype(dtype)) if dtype.itemsize > values.itemsize else values

    def decoded(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Returns the values, with NaN where one is missing. The type depends on the stored type alone."""
        values = _through_xarray(stored, self.attributes)
        if not self.fills and all(limit is None for limit in self.valid):
            return values
        is_missing = np.zeros(stored.shape, bool)
        for fill in self.fills:
            is_missing |= stored == stored.dtype.type(fill)
        for limit, is_beyond in zip(self.valid, (np.less, np.greater), strict=True):
            if limit is not None:
                is_missing |= is_beyond(*self._comparable(stored, values, np.asarray(limit)))
        values = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
        return np.where(is_missing, np.nan, values) if is_missing.any() else values

    def _comparable(self, stored: NDArray[Any], values: NDArray[Any], limit: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """Returns values and a limit in the same units: the stored ones, unless a float limits packed integers."""
        if self.is_packed and limit.dtype.kind == "f" and stored.dtype.kind != "f":
            return values, limit.astype(values.dtype)
        if stored.dtype.kind == "i" and str(self.attributes.get("_Unsigned")).lower() == "true":
            unsigned = stored.dtype.str.replace("i", "u")
            return stored.view(unsigned), limit.astype(unsigned) if limit < 0 else limit
        with np.errstate(over="ignore"):
            return stored, limit.astype(stored.dtype) if stored.dtype.kind == "f" else limit


def _through_xarray(stored: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    if not attributes:
        return stored
    xarray = from_extra("files", "xarray")
    variable = xarray.Variable([f"axis_{k}" for k in range(stored.ndim)], stored, dict(attributes))
    with _silencing, warnings.catch_warnings(action="ignore"):  # of two fill values, which it masks both
        return np.asarray(xarray.decode_cf(xarray.Dataset({"values": variable}), decode_times=False)["values"])


def _plain(attribute: Any) -> Any:
    """Returns a number or a text, which HDF5 stores as an array or as bytes."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.ravel()[0]
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
