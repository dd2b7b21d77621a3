"""--weights and --mask: a variable that goes with the curves, from their own file or from another."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.files.dataset import Axis, Dataset, ReadOptions, listing
from gpudepth.files.numbers import parse_number
from gpudepth.files.places import is_url
from gpudepth.files.reading import read_unchecked
from gpudepth.inputs.matching import order_like
from gpudepth.inputs.storable import Coordinate

COS_LAT = "cos-lat"
_LATITUDES = ("lat", "latitude")


def file_of(given: str | None) -> tuple[str | None, str | None]:
    """Returns the file and the variable in FILE, FILE:VARIABLE or VARIABLE. A file's name has a dot or a slash."""
    path, _, variable = (given or "").rpartition(":")
    for file, name in ((path, variable), (given or "", None)):
        if re.search(r"\.\w+/?$|/", file) and not file.endswith(":") and (is_url(file) or Path(file).exists()):
            return file, name
    return None, given


def _is_latitude(name: str, coordinate: Coordinate) -> bool:
    is_named = name.lower() in _LATITUDES or coordinate.attributes.get("standard_name") == "latitude"
    return is_named and coordinate.values.dtype.kind in "iuf"


@dataclass(frozen=True)
class Companion:
    title: str
    values: Floats
    axes: list[Axis]
    """Empty if they have no names."""
    is_column: bool = False

    @classmethod
    def read(cls, option: str, given: str, path: str, rows: Dataset, sel: Sequence[str]) -> "Companion":
        """Reads what an option names, as far as --sel selects it. `path` is the file of `rows`."""
        (file, variable), title = file_of(given), f"{option} {given}"
        if given == COS_LAT:
            return cls._cosines(title, path, rows, sel)
        if file is None and given in dict(rows.labels):
            texts = np.array(dict(rows.labels)[given], object)[rows.kept]
            if None in (numbers := [parse_number(text, rows.decimal or ".") for text in texts]):
                raise InputError(f"{rows.name}: {title}: {texts[numbers.index(None)]!r} is not a number")
            return cls(title, np.array(numbers), [], is_column=True)
        if file is None and not rows.axes:
            raise InputError(f"{rows.name}: {title} is no column, no variable with named dimensions, and no file")
        variables = [variable] if variable else None
        options = ReadOptions(variables=variables, sel=sel, missing=["none"], is_member=True, are_curves=True)
        found = read_unchecked(file or path, options)
        values, axes = np.asarray(found.values, np.float64), [found.first_axis or ("file", None), *found.axes]
        if not found.axes:
            return cls(title, values.squeeze(), [])
        own = [k for k, (dim, _) in enumerate(axes) if dim not in ("file", "variable")]
        return cls(title, values.reshape([values.shape[k] for k in own]), [axes[k] for k in own])

    @classmethod
    def _cosines(cls, title: str, path: str, rows: Dataset, sel: Sequence[str]) -> "Companion":
        """Returns the cosines of the latitudes."""
        grid = dict(rows.axes)
        stated = {dim: Coordinate((dim,), points) for dim, points in rows.axes if points is not None}
        found = [
            cls(title, np.asarray(own.values, float), [(dim, grid[dim]) for dim in own.dims])
            for name, own in (dict(rows.coordinates) | stated).items()
            if _is_latitude(name, own) and grid.keys() >= set(own.dims)
        ]
        for name in _LATITUDES if rows.axes and not found else ():  # a variable that is not listed as a coordinate
            with suppress(InputError):
                found.append(cls.read("--weights", name, path, rows, sel))
        if not found or np.nanmax(np.abs(found[0].values)) > 90:
            raise InputError(f"{rows.name}: {title} needs a coordinate named lat or latitude, in degrees")
        cosines = np.cos(np.radians(found[0].values))
        return cls(title, cosines if cosines.ndim else np.ones([1] * rows.domain_ndim), found[0].axes)

    def along_members(self, rows: Dataset, domain: Sequence[int]) -> Floats | None:
        """Returns a value for each curve, or None if it lies along the grid."""
        if self.is_column:
            return self.values
        dims, is_unnamed = [dim for dim, _ in self.axes], not self.axes and self.values.shape != tuple(domain)
        if self.values.shape == rows.kept.shape and (is_unnamed or (rows.first_axis and dims == [rows.first_axis[0]])):
            points = self.axes[0][1] if self.axes else None
            return self._in_order(self.values, 0, points, rows.first_axis or ("", None), rows)[rows.kept]
        return None

    def over_grid(self, rows: Dataset, domain: Sequence[int]) -> Floats:
        """Returns the values with an axis for each of the grid's, matched by name and by coordinate."""
        values, grid = self.values, dict(rows.axes[: len(domain)])
        title = f"{rows.name}: {self.title}"
        if self.axes and grid:
            for axis, (dim, points) in enumerate(self.axes):
                if dim not in grid:
                    raise InputError(f"{title} has the dimension {dim!r}; the grid has {listing([*grid])}")
                values = self._in_order(values, axis, points, (dim, grid[dim]), rows)
            dims = [dim for dim, _ in self.axes]
            lacking = [k for k, dim in enumerate(grid) if dim not in dims]
            values = np.expand_dims(values.transpose([dims.index(dim) for dim in grid if dim in dims]), lacking)
        fits = values.ndim == len(domain) and all(a in (1, b) for a, b in zip(values.shape, domain, strict=True))
        if self.is_column or not fits:
            raise InputError(f"{title} has the shape {self.values.shape}, and the grid has {tuple(domain)}")
        return values

    def _in_order(self, values: Floats, axis: int, points: NDArray[Any] | None, model: Axis, rows: Dataset) -> Floats:
        """Returns the values with one axis in the order of the curves' coordinate."""
        if points is None or model[1] is None:
            return values
        order = order_like(points, model[1], model[0], (self.title, rows.name), "they must have the same coordinates")
        return values if order is None else values.take(order, axis)
