"""The curves that a command has read, and the data set of its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import from_extra
from gpudepth.files.curves.ensemble import Ensemble, stand_in
from gpudepth.files.curves.grouping import Grouping
from gpudepth.files.dataset import Axis as NamedAxis
from gpudepth.files.dataset import Dataset, listing
from gpudepth.functional.detection.reasons import Names
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.inputs.storable import Coordinate, storable_name


@dataclass(frozen=True)
class CurveInput:
    sources: list[Dataset]
    """As the ensemble's parts."""
    ensemble: Ensemble
    by: Grouping | None

    @property
    def queries(self) -> Dataset:
        return self.sources[-1]

    @property
    def channel_names(self) -> list[str]:
        rows = self.queries
        if rows.channels or not self.ensemble.has_channels:
            return list(rows.channels) or [""]
        known = rows.axes[-1][1] if rows.axes else None
        return [f"channel {k + 1}" if known is None else str(known[k]) for k in range(rows.values.shape[-1])]

    @property
    def named_points(self) -> list[str] | None:
        """The names of the grid's points, if they are no numbers or dates."""
        return self.queries.columns if self.queries.is_named and self.queries.grid is None else None

    @cached_property
    def names(self) -> Names:
        """What the reasons for outliers call the channels and the grid's points."""
        rows, axes = self.queries, []
        for k, length in enumerate(self.ensemble.domain):
            name, points = rows.curve_axes[k] if k == 0 or rows.axes else ("", None)
            axes.append(Axis(name, np.arange(length) if points is None else points))
        return Names(range(len(rows.values)), self.channel_names, axes)

    @property
    def _weighting(self) -> str:
        """The words that tell what the grid's points weigh."""
        given = self.ensemble.grid_weights
        factors = [] if self.ensemble.grid is None else ["their spacing"]
        factors += [] if given is None or not np.ptp(given) else ["the given weights"]
        return f"weighted by {' and '.join(factors)}" if factors else "equally weighted"

    def contents(self, rows: Dataset) -> str:
        """Returns the words that tell what was taken for the curves' values and their grid."""
        columns, ensemble = rows.columns, self.ensemble
        shape = " x ".join(f"{length:,}" for length in ensemble.domain)
        words = [f"curves of {shape} grid points" if ensemble.has_channels else f"curves of {shape} values"]
        if ensemble.has_channels:
            words.append(f"channels: {listing(self.channel_names)}")
        elif rows.value_names:
            words.append(f"variable: {listing(rows.value_names)}")
        if rows.grid is not None and columns:
            words.append("grid: " + f"{rows.grid_name} {columns[0]} to {columns[-1]}".lstrip())
        elif rows.axes:
            words.append(f"grid: {' x '.join(dim for dim, _ in rows.axes[: ensemble.domain_ndim])}, {self._weighting}")
            words += [f"members along: {rows.first_axis[0]}"] if rows.first_axis else []
        elif rows.is_named:
            words.append(f"columns, {self._weighting}: {listing(columns)}")
        return "; ".join(words)

    @cached_property
    def layout(self) -> ResultLayout:
        """The dimensions and the coordinates of the results."""
        return self._layout_of(self.queries)

    def dataset(
        self,
        columns: Mapping[str, NDArray[Any]],
        fields: Mapping[str, NDArray[Any]],
        median_rows: Sequence[int] | None,
        record: Mapping[str, Any],
    ) -> Any:
        """Returns the results as an xarray Dataset, whose attributes are `record`.

        `columns` have a value for each query that was kept. `fields` have the grid's shape, after any groups by a
        label, bounds or members, and are not copied. `median_rows` has each group's median among its own curves, or -1.
        """
        variables = {name: self.queries.for_each_row(values) for name, values in columns.items()}
        if median_rows is not None:
            variables["median_member"] = self._median_members(np.array(median_rows))
        return self.layout.dataset(variables | dict(fields), record)

    def labelled(self, problem: CurveProblem) -> CurveProblem:
        """Returns the problem of these curves with the names, coordinates and units that their arrays stated."""
        if not self.queries.axes:
            return problem
        layout, names = self.layout, self.queries.variables
        of_grid = {name: own for name, own in layout.coordinates.items() if layout.members not in own.dims}
        dims, name = (layout.members, *layout.grid, *layout.channel), names[0] if len(names) == 1 else None
        zeros = stand_in(self.ensemble.parts[0])
        original = from_extra("files", "xarray").DataArray(zeros, of_grid, dims, name, layout.attributes)
        return replace(problem, data=replace(problem.data, original=original))

    def _median_members(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Returns the name of each group's median, which is one of the curves that are ranked against."""
        data, by = self.sources[0], self.by
        rows = rows.reshape(by.shape if by else ())
        among_kept = rows
        if by and by.rows:
            among_kept = np.array([own[0][within] for own, within in zip(by.rows, rows, strict=True)])
        in_file = np.where(rows < 0, -1, np.flatnonzero(data.kept)[among_kept])
        return self._layout_of(data).names_of(in_file)

    def _layout_of(self, rows: Dataset) -> ResultLayout:
        """Returns the layout of results that have the members of `rows`, and the grid of the data."""
        data, by, axes = self.sources[0], self.by, self._axes(rows)
        dims = [dim for dim, _ in axes]
        members = rows.first_axis[0] if rows.first_axis and rows.first_axis[0] not in ("", *dims) else "row"
        coordinates = {dim: Coordinate((dim,), points) for dim, points in axes if points is not None}
        on_grid = {dim for dim, _ in data.axes}
        coordinates |= {name: own for name, own in data.coordinates.items() if on_grid.issuperset(own.dims)}
        # Curves that are matched to others may have had their grid in another order.
        own_dims = {members, *on_grid} if len(self.sources) == 1 else {members}
        stated = {name: own for name, own in rows.coordinates.items() if own_dims.issuperset(own.dims)}
        coordinates |= {name: own for name, own in stated.items() if name not in dims}
        coordinates = _with_labels(coordinates, rows, members, dims)
        count, attributes = self.ensemble.domain_ndim, dict(data.attributes)
        if len(units := {data.units.get(name, "") for name in rows.value_names}) == 1 and all(units):
            attributes["units"] = units.pop()
        layout = ResultLayout(members, tuple(dims[:count]), tuple(dims[count:]), coordinates, attributes)
        if by and by.label:
            group = f"{by.label.replace(',', '_')}_group"
            coordinates[group] = Coordinate((group,), np.array(by.values, str))
            layout = replace(layout, groups=(group,))
        return replace(layout, by=tuple(dims[axis] for axis in by.axes)) if by else layout

    def _axes(self, rows: Dataset) -> list[NamedAxis]:
        """Returns the name and the points of each axis of the grid, and then of the channels if there are any."""
        ensemble = self.ensemble
        if rows.axes:
            return [(dim or f"grid_{k + 1}", points) for k, (dim, points) in enumerate(rows.axes)]
        axes: list[NamedAxis] = [(f"grid_{k}", None) for k in range(ensemble.domain_ndim)]
        if len(axes) == 1:
            points = ensemble.grid[0] if ensemble.grid else np.array(rows.columns) if rows.is_named else None
            axes = [(rows.grid_name or "grid", points)]
        if ensemble.has_channels:
            axes.append(("channel", np.array(rows.channels) if rows.channels else None))
        return axes


def dataset_of_rows(rows: Dataset, columns: Mapping[str, NDArray[Any]], record: Mapping[str, Any]) -> Any:
    """Returns the results of a table's rows as an xarray Dataset, with their labels as its coordinates."""
    members = rows.first_axis[0] if rows.first_axis and rows.first_axis[0] else "row"
    layout = ResultLayout(members, (), coordinates=_with_labels(rows.coordinates, rows, members, []))
    return layout.dataset({name: rows.for_each_row(values) for name, values in columns.items()}, record)


def _with_labels(
    coordinates: Mapping[str, Coordinate], rows: Dataset, members: str, dims: list[str]
) -> dict[str, Coordinate]:
    """Returns the coordinates with the text of each label that is not among them, under a name of its own."""
    stated, labelled = {name for name, own in coordinates.items() if own.dims == (members,)}, dict(coordinates)
    for label, texts in rows.labels:
        if label not in stated:
            name = storable_name(label)
            while name in labelled or name in dims:
                name += "_label"
            labelled[name] = Coordinate((members,), np.array(list(texts), str))
    return labelled
