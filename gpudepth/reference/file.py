"""A reference as an .npz file of plain arrays. The array `header` is JSON, with the format's number."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import __version__
from gpudepth.arrays import Arrays, to_host
from gpudepth.errors import InputError
from gpudepth.functional.kept import CurveLayout
from gpudepth.inputs.table import Table, as_table
from gpudepth.location.binding import BoundDepth
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.labels import (
    curve_labels_from,
    labels_from,
    plain_curve_labels,
    plain_labels,
    plain_statement,
    statement_from,
    zone_from,
    zone_name,
)
from gpudepth.reference.points import PointReference
from gpudepth.reference.ranks import Fitted

FORMAT = 1
_KIND = "gpudepth reference"
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def as_arrays(reference: Fitted) -> Arrays:
    """Returns the arrays of the file."""
    arrays = Arrays()
    options = {name: _stored(value, f"option {name}", arrays) for name, value in reference.depth.options.items()}
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "version": __version__,
        "depth": reference.depth.name,
        "options": options,
    }
    parts: dict[str, Any]
    if isinstance(reference, PointReference):
        table = reference.data
        arrays["values"] = to_host(table.values)
        parts = {"digits": table.digits, "residuals": table.residuals, "nan_policy": reference.nan_policy}
        parts |= {"all_rows": reference.all_rows}
        parts |= {"dims": reference.dims, "columns": plain_labels(table.columns, "columns") if table.columns else None}
        parts |= {"units": table.units, "angles": table.angles}
    else:
        layout = reference.layout
        arrays["values"] = to_host(reference.values)
        parts = {"weights": reference.weights, "point_weights": layout.point_weights, "grid": layout.grid}
        parts |= {"omit": layout.omit, "has_channels": layout.has_channels, "zone": zone_name(layout.zone)}
        parts |= {"labels": plain_curve_labels(layout.labels), "statement": plain_statement(layout.statement)}
    header["curves" if isinstance(reference, CurveReference) else "points"] = _stored(parts, "", arrays)
    return arrays | {"header": np.array(json.dumps(header))}


def write_arrays(path: str, arrays: Mapping[str, Any]) -> None:
    """Writes a reference's file, whole or not at all."""
    atomic_path = import_module("gpudepth.files.output.atomic").atomic_path  # a higher layer, so it loads only now
    with atomic_path(path, is_result=True) as draft, draft.open("wb") as stream:
        np.savez(stream, **arrays)


def read_arrays(path: str | Path) -> Arrays:
    """Returns the arrays of a reference's file, having checked that it is one, and of a format that we know."""
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].item())
        is_known, is_later = header["kind"] == _KIND, header["format"] > FORMAT
    except FileNotFoundError as error:
        raise InputError(f"{path}: No such file or directory") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: this is no saved reference, or it is damaged") from error
    if not is_known:
        raise InputError(f"{path}: this is no saved reference")
    if is_later:
        raise InputError(f"{path}: this reference has format {header['format']}, so it needs a later gpudepth")
    return arrays


def from_arrays(arrays: Arrays, path: str | Path, backend: str) -> Fitted:
    """Returns the reference that the arrays stand for. They are checked as a caller's would be."""
    try:
        header = _restored(json.loads(arrays["header"].item()), arrays)
        depth = BoundDepth(header["depth"], header["options"])
        if "points" in header:
            return _points(arrays["values"], header["points"], depth, backend).checked()
        return _curves(arrays["values"], header["curves"], depth, backend).checked()
    except _DAMAGE as error:
        raise InputError(f"{path}: this reference is damaged ({error})") from error


def _points(values: NDArray[Any], parts: Mapping[str, Any], depth: BoundDepth, backend: str) -> PointReference:
    """Returns the reference of points that a file's parts stand for."""
    columns = tuple(labels_from(parts["columns"]).tolist()) if parts["columns"] else None
    table = Table(
        "data", as_table(values, "data").values, parts["digits"].astype(np.int32), parts["residuals"], columns
    )
    table = replace(table, units=parts.get("units"), angles=tuple(map(tuple, parts.get("angles", ()))))
    widths = {table.width, len(table.digits), len(columns or table.digits)}
    if len(widths) > 1 or not len(table) or (table.residuals is not None and table.residuals.shape != values.shape):
        raise ValueError("its arrays do not fit together")
    dims, all_rows = tuple(parts["dims"]) if parts["dims"] else None, parts.get("all_rows")
    if all_rows is not None and (all_rows.shape[1:] != (table.width,) or all_rows.dtype.kind != "f"):
        raise ValueError("its rows with gaps do not fit the others")
    return PointReference(table, depth, backend, parts["nan_policy"], dims, all_rows)


def _curves(values: NDArray[Any], parts: Mapping[str, Any], depth: BoundDepth, backend: str) -> CurveReference:
    """Returns the reference of curves that a file's parts stand for."""
    weights, grid, domain = parts["point_weights"], parts["grid"], values.shape[1:-1]
    weights_fit = weights is None or (weights.shape == (np.prod(domain),) and weights.min() >= 0 and weights.max() == 1)
    grid_fits = grid is None or tuple(map(len, grid)) == domain
    if not (domain and values.size and values.dtype.kind in "biuf" and weights_fit and grid_fits):
        raise ValueError("its arrays do not fit together")
    labels, zone = curve_labels_from(parts["labels"]), zone_from(parts["zone"])
    layout = CurveLayout(values.shape, parts["has_channels"], labels, grid, zone, weights, None, parts["omit"], backend)
    layout = replace(layout, statement=statement_from(parts.get("statement")))
    return CurveReference(layout, values, depth, parts["weights"])


def _stored(value: Any, name: str, arrays: Arrays) -> Any:
    """Returns a value as JSON takes it. An array is put among the others, and its name is left in its place."""
    if isinstance(value, dict):
        return {key: _stored(part, f"{name} {key}".strip(), arrays) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_stored(part, f"{name} {k}", arrays) for k, part in enumerate(value)]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if callable(value):
        raise InputError(f"the {name} is a function, which a file cannot hold; pickle the reference instead")
    arrays[name] = np.asarray(value.get() if hasattr(value, "__cuda_array_interface__") else value)
    return {"array": name}


def _restored(value: Any, arrays: Arrays) -> Any:
    """Returns the value that `_stored` was given."""
    if isinstance(value, dict):
        is_array = value.keys() == {"array"} and isinstance(value["array"], str)
        return arrays[value["array"]] if is_array else {key: _restored(part, arrays) for key, part in value.items()}
    return [_restored(part, arrays) for part in value] if isinstance(value, list) else value
