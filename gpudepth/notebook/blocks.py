"""Rows, outlines and colours as the plain values that the scripts read."""

from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.scene import palette
from gpudepth.scene.items import Items
from gpudepth.scene.records import as_floats

Json = dict[str, Any]

STEPS = 20_000
"""A place is sent as a whole number of steps, of which an axis has this many."""
_FARTHEST = 1e9
_EXACT_INTEGERS = 2**53
_RESULT_DIGITS = 6
_COLOURS = ("INK", "BAG", "LOOP", "EDGE", "OUTLIER", "MEDIAN", "SELECTED", "MUTED", "DENSITY")


def coded(values: Floats, limits: Any) -> list[Any]:
    """Returns values as steps from the start of their axis. Points have (2, 2) limits, a row for each coordinate."""
    low, high = np.moveaxis(np.asarray(limits), -1, 0)
    with np.errstate(over="ignore"):
        steps = np.rint((values - low) / (high - low) * STEPS).clip(-_FARTHEST, _FARTHEST)
    return _with_none(np.nan_to_num(steps).astype(np.int64), np.isnan(steps))


def numbers(values: Floats) -> list[Any]:
    return _with_none(values, ~np.isfinite(values))


def _with_none(values: Any, is_missing: Any) -> list[Any]:
    if is_missing.any():
        values = values.astype(object)
        values[is_missing] = None
    return list(values.tolist())


def _cells(column: Any) -> list[Any]:
    """Returns a column as numbers, booleans, texts and None, such that each is written out as it was meant."""
    is_missing = column.isna().to_numpy()
    kind = column.dtype.kind
    if kind == "f":
        return numbers(as_floats(column))
    is_plain = kind == "b" or (kind in "iu" and not (column.astype(float).abs() >= _EXACT_INTEGERS).any())
    return _with_none((column if is_plain else column.astype(str)).to_numpy(object), is_missing)


def _rounded(values: Floats) -> Floats:
    """Returns results with as many digits as a page has room for."""
    return np.array([float(f"{value:.{_RESULT_DIGITS}g}") for value in values.tolist()])


def block(items: Items, rows: Integers, *, is_whole: bool = False) -> Json:
    """Returns some items, column by column: their numbers, names and groups, and the cells of an export."""
    columns = items.exported(rows, is_whole)
    first_result = len(columns) - len(items.findings) - 1
    cells = [
        numbers(_rounded(own.to_numpy())) if k >= first_result and own.dtype.kind == "f" else _cells(own)
        for k, (_, own) in enumerate(columns)
    ]
    fields = {name: k for k, name in enumerate(["depth", *items.findings], first_result)}
    return {
        "numbers": rows.tolist(),
        "names": None if items.records.names is None else items.records.names_of(rows),
        "groups": items.group_numbers[rows].tolist(),
        "header": [name for name, _ in columns],
        "cells": cells,
        "fields": fields,
    }


def about(items: Items) -> Json:
    """Returns what is the same in every picture of points or of curves."""
    groups = items.groups
    colours = palette.group_colours(items.group_count).tolist()
    entries = zip(groups.names, colours, groups.rows, strict=True) if groups else []
    return {
        "summary": items.summary(),
        "total": len(items),
        "outliers": len(items.outliers),
        "groupTitle": groups.title if groups else "",
        "groups": [{"name": name, "colour": colour, "count": len(rows)} for name, colour, rows in entries],
        "palette": {name.lower(): getattr(palette, name) for name in _COLOURS},
        "shades": palette.shades(np.linspace(0, 1, 32)).round(3).tolist(),
        "warmth": palette.warmth(np.linspace(0, 1, 32)).round(3).tolist(),
        "steps": STEPS,
    }
