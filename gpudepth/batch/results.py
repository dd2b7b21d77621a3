"""The arrays of a batch job's output, and their dimensions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.errors import from_extra
from gpudepth.files import Dataset
from gpudepth.files.arrays import as_texts
from gpudepth.files.curves.ensemble import Ensemble, Grouping
from gpudepth.files.curves.wide import CurveFile
from gpudepth.files.output.writing import named_once, result_columns
from gpudepth.files.output.zarr_group import Labelled, Staged, array_name

Axis = tuple[str, NDArray[Any] | None]
_OUR_NAMES = ("depth", "directions", "outlier", "kinds", "median", "central", "whiskers", "local", "bound")


def along_rows(rows: Dataset, depths: Floats, directions: Floats | None) -> dict[str, Any]:
    """Format 1: the dimension is `row`, and each label is text."""
    columns = result_columns(rows, {"depth": depths})
    arrays = named_once([(label + "_label" * (label == "directions"), values) for label, values in columns])
    arrays["depth"] = Labelled(arrays["depth"], ("row",), _coordinates([name for name in arrays if name != "depth"]))
    return arrays | ({} if directions is None else {"directions": directions})


@dataclass(frozen=True)
class Dimensions:
    """Format 2: those of the input, each with its coordinate. One that has the name of a result gets "_label" too."""

    members: Axis
    grid: list[Axis]
    channel: list[Axis]
    """One or none."""
    groups: list[Axis]
    """One if the curves are grouped by a label, and otherwise none."""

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
            axes += [("channel", np.array(source.channels) if source.channels else None)] * ensemble.has_channels
        members = rows.first_axis if rows.first_axis and rows.first_axis[0] else ("row", None)
        groups: list[Axis] = [(f"{by.name}_group", np.array(by.labels))] if by and by.axis is None else []
        members, *axes = ((_free(name or f"grid_{k}"), points) for k, (name, points) in enumerate([members, *axes]))
        return cls(members, axes[:count], axes[count:], groups)

    def of_field(self, name: str) -> tuple[str, ...]:
        first: list[Axis] = {"median": [], "local": [self.members]}.get(name, [("bound", None)])
        return tuple(dim for dim, _ in (*self.groups, *first, *self.grid, *self.channel * (name != "local")))

    def arrays(
        self, rows: Dataset, by: Grouping | None, results: dict[str, NDArray[Any]], fields: dict[str, Staged]
    ) -> dict[str, Any]:
        member, by_axis = self.members[0], [self.grid[by.axis]] if by and by.axis is not None else []
        axes = [self.members, *([*self.groups, *self.grid, *self.channel] if fields else by_axis)]
        axes += [("bound", np.array(["lower", "upper"]))] * ("central" in fields)
        arrays = {dim: _encoded(dim, points) for dim, points in axes if points is not None}
        columns = result_columns(replace(rows, labels=[(_free(name), texts) for name, texts in rows.labels]), results)
        labels = named_once(columns[: len(rows.labels)])
        taken = {dim for dim, _ in axes} - {member}
        labels = {
            name + "_label" * (name in taken): texts
            for name, texts in labels.items()
            if name != member or name not in arrays
        }
        arrays |= {name: Labelled(texts, (member,)) for name, texts in labels.items()}
        dims, named = (member, *(dim for dim, _ in by_axis)), _coordinates([name for name in labels if name != member])
        arrays |= {name: Labelled(values, dims, named) for name, values in columns[len(rows.labels) :]}
        return arrays | {
            name: replace(field, attributes=named if name == "local" else {}) for name, field in fields.items()
        }


def _free(name: str) -> str:
    return array_name(name) + "_label" * (name in _OUR_NAMES)


def _coordinates(names: list[str]) -> dict[str, str]:
    """The attribute by which xarray takes them for coordinates. A name with a space cannot be in it."""
    listed = " ".join(name for name in map(array_name, names) if name.split() == [name])
    return {"coordinates": listed} if listed else {}


def _encoded(dim: str, points: NDArray[Any]) -> Labelled:
    """Dates as the CF conventions have them."""
    if points.dtype.kind in "Mm" or hasattr(points[0], "calendar"):
        xarray = from_extra("files", "xarray")
        stored = xarray.conventions.encode_cf_variable(xarray.Variable([dim], points))
        return Labelled(stored.values, (dim,), stored.attrs)
    return Labelled(points if points.dtype.kind in "biuf" else as_texts(points), (dim,))
