"""The arrays of a batch job's output, and their dimensions."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.errors import from_extra
from gpudepth.files import Dataset
from gpudepth.files.arrays import as_texts
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.grouping import Grouping
from gpudepth.files.curves.wide import CurveFile
from gpudepth.files.output.writing import named_once, result_columns
from gpudepth.files.output.zarr_group import Labelled, Staged, array_name

Axis = tuple[str, NDArray[Any] | None]
_OUR_NAMES = ("depth", "directions", "outlier", "kinds", "median", "central", "whiskers", "local", "bound")


def along_rows(rows: Dataset, results: dict[str, NDArray[Any]], directions: Floats | None) -> dict[str, Any]:
    """Returns the arrays of format 1, in which the dimension is `row` and each label is text."""
    columns = result_columns(rows, results)
    arrays = named_once([(_apart_from(label, ["directions"]), values) for label, values in columns])
    labels = _coordinates([name for name in arrays if name not in results])
    arrays |= {name: Labelled(arrays[name], ("row",), labels) for name in results}
    return arrays | ({} if directions is None else {"directions": directions})


@dataclass(frozen=True)
class Dimensions:
    """The dimensions of format 2, which are those of the input, each with its coordinate."""

    members: Axis
    grid: list[Axis]
    channel: list[Axis]
    """It has one axis if the curves have channels, and otherwise none."""
    groups: list[Axis]
    """It has one axis if the curves are grouped by a label, and otherwise none."""

    @classmethod
    def of(cls, source: CurveFile, ensemble: Ensemble, by: Grouping | None) -> "Dimensions":
        rows, count = source.rows, ensemble.domain_ndim
        axes = list(rows.axes)
        if not axes:
            points = ensemble.grid[0] if ensemble.grid else np.array(rows.columns) if rows.is_named else None
            axes = (
                [(source.axis_names[0] or "grid", points)]
                if count == 1
                else [(f"grid_{k}", None) for k in range(count)]
            )
            if ensemble.has_channels:
                axes.append(("channel", np.array(source.channels) if source.channels else None))
        members = rows.first_axis if rows.first_axis and rows.first_axis[0] else ("row", None)
        groups: list[Axis] = [(f"{by.name}_group", np.array(by.labels))] if by and by.axis is None else []
        members, *axes = ((_free(name or f"grid_{k}"), points) for k, (name, points) in enumerate([members, *axes]))
        return cls(members, axes[:count], axes[count:], groups)

    def of_field(self, name: str) -> tuple[str, ...]:
        first: list[Axis] = {"median": [], "local": [self.members]}.get(name, [("bound", None)])
        return tuple(dim for dim, _ in (*self.groups, *first, *self.grid, *([] if name == "local" else self.channel)))

    def arrays(
        self, rows: Dataset, by: Grouping | None, results: dict[str, NDArray[Any]], fields: dict[str, Staged]
    ) -> dict[str, Any]:
        member, by_axis = self.members[0], [self.grid[by.axis]] if by and by.axis is not None else []
        axes = [self.members, *([*self.groups, *self.grid, *self.channel] if fields else by_axis)]
        if "central" in fields:
            axes.append(("bound", np.array(["lower", "upper"])))
        arrays = {dim: _encoded(dim, points) for dim, points in axes if points is not None}
        columns = result_columns(replace(rows, labels=[(_free(name), texts) for name, texts in rows.labels]), results)
        labels = named_once(columns[: len(rows.labels)])
        taken = {dim for dim, _ in axes} - {member}
        labels = {
            _apart_from(name, taken): texts for name, texts in labels.items() if name != member or name not in arrays
        }
        arrays |= {name: Labelled(texts, (member,)) for name, texts in labels.items()}
        dims, named = (member, *(dim for dim, _ in by_axis)), _coordinates([name for name in labels if name != member])
        arrays |= {name: Labelled(values, dims, named) for name, values in columns[len(rows.labels) :]}
        return arrays | {
            name: replace(field, attributes=named if name == "local" else {}) for name, field in fields.items()
        }


def _free(name: str) -> str:
    """Returns a name for an array of labels that no result has."""
    return _apart_from(array_name(name), _OUR_NAMES)


def _apart_from(name: str, taken: Container[str]) -> str:
    return f"{name}_label" if name in taken else name


def _coordinates(names: list[str]) -> dict[str, str]:
    """Returns the attribute by which xarray takes those arrays for coordinates. It cannot hold a name with a space."""
    listed = " ".join(name for name in map(array_name, names) if name.split() == [name])
    return {"coordinates": listed} if listed else {}


def _encoded(dim: str, points: NDArray[Any]) -> Labelled:
    """Returns a coordinate's array, with dates as the CF conventions have them."""
    if points.dtype.kind in "Mm" or hasattr(points[0], "calendar"):
        xarray = from_extra("files", "xarray")
        stored = xarray.conventions.encode_cf_variable(xarray.Variable([dim], points))
        return Labelled(stored.values, (dim,), stored.attrs)
    return Labelled(points if points.dtype.kind in "biuf" else as_texts(points), (dim,))
