"""The labels of a reference's columns or grid as plain values, from which equal labels can be made again.

These forms are part of the file's format. Labels have their `name`, if that is text, and one of these:

    values          An array, or a list of texts and numbers. With a `zone`, they are dates in UTC.
    texts, dtype    Periods of that type of pandas; or for "date" and "time", ISO texts.
    levels          The labels of each level of a MultiIndex.

A container has a `kind`: "array", "table", "pandas frame", "cut series" with its `channels`, or "data array" with its
`member_dim` and its `scalars`. Those are the `name` and the `value` of each further coordinate that has one value.
"""

import re
from collections.abc import Hashable, Mapping
from datetime import date, time, timezone, tzinfo
from importlib import import_module
from typing import Any

import numpy as np

from gpudepth.errors import InputError, from_extra
from gpudepth.inputs.statement import StatedAxis, Statement

_ISO_KINDS: dict[str, type[time] | type[date]] = {"time": time, "date": date}


def plain_labels(labels: Any, name: str) -> dict[str, Any]:
    """Returns labels as arrays, lists and text. `name` is what an error calls them."""
    pandas = import_module("pandas")
    index = labels if isinstance(labels, pandas.Index) else pandas.Index(list(labels))
    return _plain_index(index, name) | {"name": index.name if isinstance(index.name, str) else None}


def _plain_index(index: Any, name: str) -> dict[str, Any]:
    pandas = import_module("pandas")
    if isinstance(index, pandas.MultiIndex):
        return {"levels": [plain_labels(index.get_level_values(k), name) for k in range(index.nlevels)]}
    if isinstance(index, pandas.CategoricalIndex):
        index = pandas.Index(index.tolist())
    if isinstance(index, pandas.DatetimeIndex) and index.tz:
        return {"values": index.tz_convert(None).to_numpy(), "zone": zone_name(index.tz)}
    if isinstance(index, pandas.PeriodIndex):
        return {"texts": index.astype(str).tolist(), "dtype": str(index.dtype)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return {"values": index.to_numpy()}
    if index.inferred_type in _ISO_KINDS:
        return {"texts": [label.isoformat() for label in index], "dtype": index.inferred_type}
    if all(isinstance(label, str | int | float | np.number) for label in index):
        return {"values": index.tolist()}
    raise InputError(f"the {name} are of a kind that a file cannot hold; give them as text, numbers or dates")


def labels_from(stored: Mapping[str, Any]) -> Any:
    """Returns the pandas index that `plain_labels` was given."""
    if "levels" in stored:
        return import_module("pandas").MultiIndex.from_arrays([labels_from(level) for level in stored["levels"]])
    return _index_from(stored).rename(stored["name"])


def _index_from(stored: Mapping[str, Any]) -> Any:
    pandas = import_module("pandas")
    if stored.get("dtype") in _ISO_KINDS:
        return pandas.Index(list(map(_ISO_KINDS[stored["dtype"]].fromisoformat, stored["texts"])))
    if "texts" in stored:
        return pandas.Index(stored["texts"], dtype=stored["dtype"])
    index = pandas.Index(stored["values"])
    return index.tz_localize("UTC").tz_convert(stored["zone"]) if "zone" in stored else index


def plain_dim(dim: Hashable | None) -> Hashable | None:
    """Returns the name of a dimension, and refuses one that JSON would not give back."""
    if dim is not None and not isinstance(dim, str | int | np.integer):
        raise InputError(f"the dimension {dim!r} has a name that a file cannot hold; rename it with text")
    return dim


def plain_axis(axis: StatedAxis) -> dict[str, Any]:
    labels = None if axis.labels is None else plain_labels(axis.labels, f"labels of {axis.dim or 'the grid'}")
    return {"dim": plain_dim(axis.dim), "labels": labels, "units": axis.units}


def axis_from(stored: Mapping[str, Any]) -> StatedAxis:
    return StatedAxis(stored["dim"], labels_from(stored["labels"]) if stored["labels"] else None, stored["units"])


def plain_container(labels: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the kind of container that has a `CurveLayout`'s labels, and what its statement does not say of it."""
    if "dims" in labels:
        return {"kind": "data array", "member_dim": plain_dim(labels["dims"][0]), "scalars": _plain_scalars(labels)}
    if "channels" in labels:
        return {"kind": "cut series", "channels": labels["channels"]}
    if "columns" in labels:
        return {"kind": "pandas frame"}
    return {"kind": "table" if "names" in labels else "array"}


def _plain_scalars(labels: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Returns a DataArray's coordinates that have one value and label no axis, such as the level of a field."""
    scalars = []
    for name, coordinate in labels["coords"].items():
        if coordinate.size == 1 and name not in labels["dims"]:
            value = np.asarray(coordinate.values).reshape(())
            if value.dtype.hasobject:  # NumPy would pickle it, even if it is text or a number
                value = np.asarray(value.item())
            if not value.dtype.hasobject:
                scalars.append({"name": str(name), "value": value})
    return scalars


def container_labels(stored: Mapping[str, Any], statement: Statement) -> dict[str, Any]:
    """Returns a `CurveLayout`'s labels, from the statement and from what `plain_container` gave."""
    match stored["kind"]:
        case "data array":
            return _data_array_labels(stored, statement)
        case "cut series":
            return {"channels": tuple(stored["channels"])}
        case "pandas frame":
            return {"columns": statement.axes[0].labels}
        case "table":
            return {"names": tuple(statement.axes[0].labels)}  # type: ignore[arg-type]
    return {}


def _data_array_labels(stored: Mapping[str, Any], statement: Statement) -> dict[str, Any]:
    xarray = from_extra("files", "xarray")
    coords = {own["name"]: xarray.Variable((), own["value"]) for own in stored["scalars"]}
    for axis in statement.axes:
        if axis.labels is not None:
            coords[axis.dim] = xarray.IndexVariable(axis.dim, axis.labels, {"units": axis.units} if axis.units else {})
    return {
        "dims": (stored["member_dim"], *(axis.dim for axis in statement.axes)),
        "coords": coords,
        "name": statement.name,
        "attrs": {"units": statement.units} if statement.units else {},
    }


def zone_name(zone: tzinfo | None) -> str | None:
    """Returns the name from which `zone_from` makes a time zone again."""
    if zone is None:
        return None
    # A fixed offset may call itself "CET", which as a name has summer time.
    name = str(timezone(zone.utcoffset(None)) if isinstance(zone, timezone) else zone)
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", name):
        name = f"dateutil/{found[1]}"
    try:
        zone_from(name)
    except (KeyError, ValueError):
        raise InputError(f"the time zone {zone} has no name that a file can hold; convert the dates to UTC") from None
    return name


def zone_from(name: str | None) -> tzinfo | None:
    """Returns the time zone of that name, if there is a name."""
    zone: tzinfo | None = import_module("pandas").Timestamp(0, tz=name).tzinfo if name else None
    return zone
