"""A reference as an .npz file of plain arrays. Every later release must read what this one writes.

The array `values` has the items as they were given, but with their angles unwrapped and with NaN for a gap: (n, d)
points, or (n, *grid, d) curves. The array `header` is a JSON object, in which `{"array": name}` stands for an array:

    kind, format    "gpudepth reference", and the format's number. That rises if an older reader would go wrong.
    version         The release that wrote the file. No reader depends on it.
    depth, options  The depth's name and every one of its options, so that a later default changes nothing. The weights
                    of points are among them, one for each row that has no gap. `{"fraction": "1/3"}` is that number,
                    and an array of no axes is its one value.
    nan_policy      "raise" or "omit".
    units, angles   The values' units; and for each column or channel of angles, its `place`, `centre` and `turn`.
    points          For points alone: `digits` and `residuals`, as `Table` has them, `columns` and `dims`.
    curves          For curves alone: `weights`, `has_channels`, `grid`, `zone` and `point_weights`, as `CurveLayout`
                    has them; the values' `name`; `channel_units`, as pairs of a name and its units; each axis's `dim`,
                    `labels` and `units` in `axes`; and `container`.

`labels.py` gives the forms of labels and of containers. A reader ignores further keys and further arrays.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import __version__
from gpudepth.arrays import Arrays, to_host
from gpudepth.errors import InputError
from gpudepth.functional.depths import declared
from gpudepth.functional.kept import CurveLayout
from gpudepth.inputs.angles import Angles
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.missing import omits
from gpudepth.inputs.statement import NO_STATEMENT, Statement
from gpudepth.inputs.table import Table, as_table
from gpudepth.location.binding import BoundDepth
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.labels import (
    axis_from,
    container_labels,
    labels_from,
    plain_axis,
    plain_container,
    plain_dim,
    plain_labels,
    zone_from,
    zone_name,
)
from gpudepth.reference.points import PointReference
from gpudepth.reference.ranks import Fitted

FORMAT = 1
_KIND = "gpudepth reference"
_WRONG_CONTENT = (ValueError, LookupError, TypeError, AttributeError, RuntimeError, ZeroDivisionError)
_WRONG_BYTES = (OSError, EOFError, zipfile.BadZipFile, zlib.error)


def as_arrays(reference: Fitted) -> Arrays:
    """Returns the arrays of the file."""
    depth = declared(reference.depth.name, reference.depth.options)
    header: dict[str, Any] = {"kind": _KIND, "format": FORMAT, "version": __version__, "depth": depth.name}
    option_names = [*depth.options, *depth.bound, "method", "seed"]
    if isinstance(reference, PointReference):
        arrays = {"values": to_host(reference.rows.values)}
        header |= _of_points(reference)
    else:
        arrays = {"values": to_host(reference.values)}
        header |= _of_curves(reference)
        option_names += ["aggregate", "alpha"]
    header["options"] = {name: _plain_option(name, depth.chosen(name)) for name in option_names}
    text = json.dumps(_without_arrays(header, (), arrays))
    return arrays | {"header": np.array(text)}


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
        is_known = header["kind"] == _KIND
        is_later = header["format"] > FORMAT
    except FileNotFoundError as error:
        raise InputError(f"{path}: No such file or directory") from error
    except _WRONG_BYTES + _WRONG_CONTENT as error:
        raise InputError(f"{path}: this is no saved reference, or it is damaged") from error
    if not is_known:
        raise InputError(f"{path}: this is no saved reference")
    if is_later:
        raise InputError(f"{path}: this reference has format {header['format']}, so it needs a later gpudepth")
    return arrays


def from_arrays(arrays: Arrays, path: str | Path, backend: str) -> Fitted:
    """Returns the reference that the arrays stand for. They are checked as a caller's would be."""
    with as_damage(path):
        header = _with_arrays(json.loads(arrays["header"].item()), arrays)
        options = {name: _option_from(stored) for name, stored in header["options"].items()}
        depth = declared(header["depth"], options).as_value()
        if "points" in header:
            return _points(arrays["values"], header, depth, backend).checked()
        return _curves(arrays["values"], header, depth, backend).checked()


@contextmanager
def as_damage(path: str | Path) -> Iterator[None]:
    """Reports an error in using what a reference's file holds as damage to that file."""
    try:
        yield
    except _WRONG_CONTENT as error:
        raise InputError(f"{path}: this reference is damaged ({error})") from error


def _of_points(reference: PointReference) -> dict[str, Any]:
    rows = reference.rows
    own = {
        "digits": rows.digits.tolist(),
        "residuals": rows.residuals,
        "columns": plain_labels(rows.columns, "columns") if rows.columns else None,
        "dims": list(map(plain_dim, rows.dims)) if rows.dims else None,
    }
    return {
        "nan_policy": reference.nan_policy,
        "units": rows.units,
        "angles": _plain_angles(rows.angles),
        "points": own,
    }


def _points(values: NDArray[Any], header: Mapping[str, Any], depth: BoundDepth, backend: str) -> PointReference:
    own = header["points"]
    rows = Table(
        "data",
        as_table(values, "data").values,
        np.array(own["digits"], np.int32),
        own["residuals"],
        columns=tuple(labels_from(own["columns"]).tolist()) if own["columns"] else None,
        units=header["units"],
        angles=_angles_from(header["angles"]),
        dims=tuple(own["dims"]) if own["dims"] else None,
    )
    columns_fit = rows.digits.shape == (rows.width,) and (rows.columns is None or len(rows.columns) == rows.width)
    residuals_fit = rows.residuals is None or rows.residuals.shape == values.shape
    if not (len(rows) and columns_fit and residuals_fit):
        raise ValueError("its arrays do not fit together")
    return PointReference(rows, depth, backend, header["nan_policy"])


def _of_curves(reference: CurveReference) -> dict[str, Any]:
    layout = reference.layout
    statement = layout.statement or NO_STATEMENT
    own = {
        "weights": reference.weights,
        "has_channels": layout.has_channels,
        "grid": layout.grid,
        "zone": zone_name(layout.zone),
        "point_weights": layout.point_weights,
        "name": statement.name,
        "channel_units": list(statement.channel_units.items()),
        "axes": list(map(plain_axis, statement.axes)),
        "container": plain_container(layout.labels),
    }
    return {
        "nan_policy": "omit" if layout.omit else "raise",
        "units": statement.units,
        "angles": _plain_angles(statement.angles),
        "curves": own,
    }


def _curves(values: NDArray[Any], header: Mapping[str, Any], depth: BoundDepth, backend: str) -> CurveReference:
    own = header["curves"]
    weights = own["point_weights"]
    domain = values.shape[1:-1]
    weights_fit = weights is None or (weights.shape == (np.prod(domain),) and weights.min() >= 0 and weights.max() == 1)
    grid_fits = own["grid"] is None or tuple(map(len, own["grid"])) == domain
    if not (domain and values.size and values.dtype.kind in "biuf" and weights_fit and grid_fits):
        raise ValueError("its arrays do not fit together")
    statement = Statement(
        axes=tuple(map(axis_from, own["axes"])),
        units=header["units"],
        name=own["name"],
        angles=_angles_from(header["angles"]),
        channel_units=dict(own["channel_units"]),
    )
    layout = CurveLayout(
        shape=values.shape,
        has_channels=own["has_channels"],
        labels=container_labels(own["container"], statement),
        grid=own["grid"],
        zone=zone_from(own["zone"]),
        point_weights=weights,
        member_weights=None,
        omit=omits(header["nan_policy"]),
        backend=backend,
        statement=statement,
    )
    return CurveReference(layout, values, depth, own["weights"])


def _plain_angles(angles: Angles) -> list[dict[str, float]]:
    return [{"place": place, "centre": centre, "turn": turn} for place, centre, turn in angles]


def _angles_from(stored: list[dict[str, Any]]) -> Angles:
    return tuple((angle["place"], angle["centre"], angle["turn"]) for angle in stored)


def _plain_option(name: str, value: Any) -> Any:
    """Returns an option in a form that keeps its exact value, and that NumPy need not pickle."""
    if callable(value):
        raise InputError(f"the option {name} is a function, which a file cannot hold; pickle the reference instead")
    if isinstance(value, Fraction):
        return {"fraction": str(value)}
    if value is None or isinstance(value, str | int | float | np.integer | np.bool_):
        return value
    return to_host(as_array(value, name))  # a float32 too, as it stands for another decimal than its double does


def _option_from(stored: Any) -> Any:
    """Returns the option that `_plain_option` was given."""
    if isinstance(stored, dict):
        return Fraction(stored["fraction"])
    return stored[()] if isinstance(stored, np.ndarray) and not stored.ndim else stored


def _without_arrays(value: Any, keys: tuple[object, ...], arrays: Arrays) -> Any:
    """Returns a value as JSON takes it. An array is put among `arrays`, named by the keys that lead to it."""
    if isinstance(value, dict):
        return {key: _without_arrays(part, (*keys, key), arrays) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(part, (*keys, k), arrays) for k, part in enumerate(value)]
    if isinstance(value, np.ndarray):
        name = ".".join(map(str, keys))
        arrays[name] = value
        return {"array": name}
    return value.item() if isinstance(value, np.generic) else value


def _with_arrays(value: Any, arrays: Arrays) -> Any:
    """Returns the value that `_without_arrays` was given."""
    if isinstance(value, list):
        return [_with_arrays(part, arrays) for part in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    return {key: _with_arrays(part, arrays) for key, part in value.items()}
