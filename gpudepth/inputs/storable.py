"""Names, coordinates and attributes in the forms that NetCDF and Zarr can both store."""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudepth.inputs.labels import is_instance

# These tell how the input was stored, or name variables that a result does not have.
_OF_THE_INPUT_ALONE = re.compile(
    r"_.*|scale_factor|add_offset|missing_value|(valid|actual)_(min|max|range)|coordinates|bounds|climatology|"
    r"cell_measures|ancillary_variables|formula_terms"
)


class Coordinate(NamedTuple):
    """A coordinate of any number of dimensions, as xarray takes one."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attributes: Mapping[str, Any] = {}

    @classmethod
    def of(cls, variable: Any) -> "Coordinate":
        """Returns a copy of one of xarray's."""
        return cls(tuple(map(str, variable.dims)), np.array(variable.values), dict(variable.attrs))

    def storable(self) -> "Coordinate":
        values, attributes = storable_values(self.values), carried_over(self.attributes)
        if values.dtype.kind in "MmO":  # xarray writes the units of times itself
            attributes = {name: value for name, value in attributes.items() if name not in ("units", "calendar")}
        return Coordinate(self.dims, values, attributes)


def shared_by_channels(variables: Mapping[str, Mapping[str, Any]]) -> tuple[dict[str, Any], dict[str, Coordinate]]:
    """Returns the attributes that several variables share, and the coordinates of their names and differing units."""
    first, *others = map(carried_over, variables.values())
    shared = {name: value for name, value in first.items() if all(own.get(name) == value for own in others)}
    coordinates = {"variable": Coordinate(("variable",), np.array(list(variables)))}
    units = [str(own.get("units", "")) for own in (first, *others)]
    if len(set(units)) > 1:
        coordinates["variable_units"] = Coordinate(("variable",), np.array(units))
    return shared, coordinates


def storable_name(name: Hashable) -> str:
    """Returns a name that is one word, as the list of a variable's coordinates needs, and that is no path."""
    word = re.sub(r"[\s/\\\x00-\x1f]+", "_", str(name).strip())
    return word if re.match(r"[^\W_]", word) and word != "zarr.json" else f"label_{word}".rstrip("_")


def storable_values(values: NDArray[Any]) -> NDArray[Any]:
    """Returns numbers, times or text. Zoned times become UTC, and a period becomes its start."""
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] in ("Y", "M", "W", "D", "h", "m"):
        return values.astype(f"{values.dtype.kind}8[s]")
    if values.dtype.kind == "S":
        return np.char.decode(values, errors="replace")
    if values.dtype.kind not in "OT" or not values.size or is_instance(values.flat[0], "cftime", "datetime"):
        return values
    import pandas as pd

    index = pd.Index(values.ravel().tolist(), tupleize_cols=False)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if getattr(index, "tz", None):
        index = index.tz_convert(None)
    plain = np.asarray(index)
    if plain.dtype.kind not in "biufMm":
        plain = np.array(list(map(str, values.flat)))
    return plain.reshape(values.shape)


def carried_over(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Returns those of an input's attributes that are also true of a result in the same units."""
    return as_attributes(
        {name: own for name, own in attributes.items() if not _OF_THE_INPUT_ALONE.fullmatch(str(name))}
    )


def as_attributes(record: Mapping[Any, Any]) -> dict[str, Any]:
    """Returns the values as text, numbers or lists of numbers. None is left out, and anything else is JSON text."""
    return {storable_name(name): _as_attribute(value) for name, value in record.items() if value is not None}


def _as_attribute(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str) or _is_number(value):
        return value
    if isinstance(value, list | tuple) and value and all(map(_is_number, value)):
        return list(value)
    return json.dumps(value, default=str) if isinstance(value, Mapping | list | tuple | bool) else str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)
