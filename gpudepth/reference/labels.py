"""The labels of a reference's columns or grid as plain values, from which equal labels can be made again."""

import re
from collections.abc import Mapping
from datetime import tzinfo
from importlib import import_module
from typing import Any

import numpy as np

from gpudepth.errors import InputError, from_extra
from gpudepth.inputs.statement import StatedAxis, Statement

_ISO_KINDS = ("time", "date")


def plain_labels(labels: Any, name: str) -> dict[str, Any]:
    """Returns labels as arrays, lists and text. `name` is what an error calls them."""
    pandas = import_module("pandas")
    index = labels if isinstance(labels, pandas.Index) else pandas.Index(list(labels))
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
    pandas = import_module("pandas")
    if "levels" in stored:
        return pandas.MultiIndex.from_arrays([labels_from(level) for level in stored["levels"]])
    if stored.get("dtype") in _ISO_KINDS:
        kind = getattr(import_module("datetime"), stored["dtype"])
        return pandas.Index([kind.fromisoformat(text) for text in stored["texts"]])
    if "texts" in stored:
        return pandas.Index(stored["texts"], dtype=stored["dtype"])
    index = pandas.Index(stored["values"])
    return index.tz_localize("UTC").tz_convert(stored["zone"]) if "zone" in stored else index


def plain_curve_labels(labels: Mapping[str, Any]) -> dict[str, Any]:
    """Returns what new curves are matched by: a table's columns, or an array's dimensions, coordinates and units."""
    if "columns" in labels:
        return {"columns": plain_labels(labels["columns"], "columns")}
    if "dims" not in labels:
        return dict(labels)
    coords = [
        {"name": name, "attrs": _texts(own.attrs), "labels": plain_labels(own.to_index(), f"coordinates of {name}")}
        for name, own in labels["coords"].items()
        if own.dims == (name,)
    ]
    return {"dims": labels["dims"], "name": labels["name"], "attrs": _texts(labels["attrs"]), "coords": coords}


def curve_labels_from(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the labels that `plain_curve_labels` was given."""
    if "columns" in stored:
        return {"columns": labels_from(stored["columns"])}
    if "dims" not in stored:
        return dict(stored)
    variable = from_extra("files", "xarray").IndexVariable
    coords = {own["name"]: variable(own["name"], labels_from(own["labels"]), own["attrs"]) for own in stored["coords"]}
    return {**stored, "dims": tuple(stored["dims"]), "coords": coords}


def plain_statement(statement: Statement | None) -> dict[str, Any] | None:
    """Returns what the curves stated of their axes and units, as plain values."""
    if statement is None:
        return None
    axes = [
        {**vars(axis), "labels": None if axis.labels is None else plain_labels(axis.labels, "labels of the grid")}
        for axis in statement.axes
    ]
    return {**vars(statement), "axes": axes}


def statement_from(stored: Mapping[str, Any] | None) -> Statement | None:
    """Returns the statement that `plain_statement` was given."""
    if stored is None:
        return None
    axes = (
        StatedAxis(own["dim"], labels_from(own["labels"]) if own["labels"] else None, own["units"])
        for own in stored["axes"]
    )
    return Statement(tuple(axes), stored["units"], stored["name"])


def _texts(attributes: Mapping[Any, Any]) -> dict[str, str]:
    return {str(name): value for name, value in attributes.items() if isinstance(value, str)}


def zone_name(zone: tzinfo | None) -> str | None:
    """Returns the name from which `zone_from` makes a time zone again."""
    if zone is None:
        return None
    name = str(zone)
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
