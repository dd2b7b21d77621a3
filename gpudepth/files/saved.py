"""A command's history in a saved `Reference`.

The file is one that `gpudepth.load` reads. Its further array `source` is JSON, with what only a command knows: the
`labels` of the groups, the `units` and `variables` of the history's file, and for curves their `grid_name`, `channels`
and `period`. Files that users have saved hold these keys.
"""

import json
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudepth.errors import InputError, from_extra
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.grouping import dimensions_and_label
from gpudepth.files.curves.wide import wide_curves
from gpudepth.files.dataset import Dataset, ReadOptions, as_texts, listing
from gpudepth.files.output.guard import check_holds_no_data, check_writable
from gpudepth.files.places import is_url
from gpudepth.functional.problem import CurveOptions
from gpudepth.inputs.table import named_columns
from gpudepth.inputs.unwrapping import wrapped_again
from gpudepth.location.depths import DEPTHS
from gpudepth.reference import file
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.points import PointReference
from gpudepth.reference.ranks import Fitted
from gpudepth.series.cut import CutSeries
from gpudepth.series.periods import Length


def is_saved_reference(path: str | None) -> bool:
    """Returns whether a path is that of a reference, which may be damaged, and not of some other .npz or format."""
    if path and path.lower().endswith(".npz"):
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return {"header.npy", "values.npy"} <= set(archive.namelist())
    return False


def check_reference_output(output: str, inputs: Iterable[str | None], overwrite: bool) -> None:
    """Refuses, before any work, a name that --against would not take, and one that would destroy a user's data."""
    if is_url(output) or not output.lower().endswith(".npz"):
        raise InputError(f"{output}: a reference is saved in a local file whose name ends in .npz")
    check_writable(output, inputs)
    with suppress(InputError):
        file.read_arrays(output)
        return
    if not overwrite:
        check_holds_no_data(output, ".npz")


def save_rows(output: str, rows: Dataset, by: str | None) -> None:
    table = named_columns(rows.values, rows.columns) if rows.is_named else rows.values
    _write(output, PointReference.of(table, DEPTHS["halfspace"], "auto", "omit"), _source_of(rows, by))


def save_curves(output: str, source: Dataset, ensemble: Ensemble, by: str | None, period: str | None) -> None:
    options = {name: getattr(ensemble, name) for name in ("grid", "domain_ndim", "grid_weights", "mask")}
    sample = CurveReference.of(_labelled(source), DEPTHS["halfspace"], CurveOptions(**options, nan_policy="omit"))
    names = {"grid_name": source.grid_name, "channels": list(source.channels), "period": period}
    _write(output, sample, _source_of(source, by) | names)


def _source_of(rows: Dataset, by: str | None) -> dict[str, Any]:
    label = dimensions_and_label(by, rows)[1] if by else None
    groups = rows.labels_named(label) if label else []
    labels = [(name, np.array(texts, object)[rows.kept].tolist()) for name, texts in groups]
    return {"labels": labels, "units": dict(rows.units), "variables": list(rows.variables)}


def _labelled(rows: Dataset) -> Any:
    """Returns the curves in a container that holds their labels, by which Python matches new curves."""
    values = rows.values[:]
    if len(rows.axes) == values.ndim - 1:
        dims = [rows.first_axis[0] if rows.first_axis else "member", *(dim for dim, _ in rows.axes)]
        coords = {dim: points for dim, points in rows.axes if points is not None}
        name = rows.variables[0] if len(rows.variables) == 1 else None
        attrs = {"units": rows.units[name]} if name and name in rows.units else {}
        return from_extra("files", "xarray").DataArray(values, coords, dims, name, attrs)
    if rows.channels and rows.grid is not None:
        return CutSeries(values, rows.grid, np.arange(len(values)), tuple(rows.channels))
    if rows.is_named and values.ndim == 2:
        import pandas as pd

        return pd.DataFrame(values, columns=rows.columns)
    return values


def _write(output: str, sample: Fitted, source: dict[str, Any]) -> None:
    file.write_arrays(output, file.as_arrays(sample) | {"source": np.array(json.dumps(source))})


@dataclass(frozen=True)
class SavedHistory:
    name: str
    sample: Fitted
    source: dict[str, Any]
    """It is empty if Python saved the reference."""

    @classmethod
    def read(cls, path: str) -> "SavedHistory":
        arrays = file.read_arrays(path)
        sample = file.from_arrays(arrays, path, "auto")
        with file.as_damage(path):
            return cls(path, sample, dict(json.loads(arrays["source"].item())) if "source" in arrays else {})

    @property
    def are_curves(self) -> bool:
        return isinstance(self.sample, CurveReference)

    def rows(self) -> Dataset:
        """Returns the table that was saved, with its gaps."""
        if not isinstance(self.sample, PointReference):
            raise InputError(f"{self.name}: this is a reference of curves, not of rows")
        rows = self.sample.rows
        return self._dataset(wrapped_again(rows.host_floats(), rows.angles), rows.columns)

    def curves(self, options: ReadOptions) -> Dataset:
        """Returns the curves that were saved, as if from their own file."""
        if not isinstance(self.sample, CurveReference):
            raise InputError(f"{self.name}: this is a reference of rows, not of curves")
        layout, labels = self.sample.layout, self.sample.layout.labels
        values = wrapped_again(self.sample.values, layout.statement.angles if layout.statement else ())
        values = values if layout.has_channels else values[..., 0]
        rows = self._dataset(values, labels.get("columns", labels.get("names")))
        rows = replace(rows, domain_ndim=self.sample.values.ndim - 2)
        if "dims" in labels:
            coords, variables = labels["coords"], [str(labels["name"])] if labels["name"] else []
            axes = [(dim, coords[dim].values if dim in coords else None) for dim in labels["dims"][1:]]
            units = dict.fromkeys(variables, labels["attrs"]["units"]) if "units" in labels["attrs"] else {}
            return replace(rows, axes=axes, variables=rows.variables or variables, units=rows.units or units)
        if rows.is_named or layout.grid is None or rows.domain_ndim > 1:
            return wide_curves(rows, options)
        with file.as_damage(self.name):
            channels = list(map(str, self.source.get("channels", labels.get("channels") or ())))
        rows = replace(rows, grid=layout.grid[0], columns=as_texts(layout.grid[0]), is_named=True)
        return replace(rows, grid_name=str(self.source.get("grid_name", "")), channels=channels)

    def _dataset(self, values: Any, columns: Any) -> Dataset:
        names = [str(k + 1) for k in range(values.shape[1])] if columns is None else list(map(str, columns))
        with file.as_damage(self.name):
            labels = [(str(name), list(map(str, texts))) for name, texts in self.source.get("labels", ())]
            if any(len(texts) != len(values) for _, texts in labels):
                raise ValueError("its labels do not fit its items")
            units = {name: str(unit) for name, unit in self.source.get("units", {}).items()}
            variables = list(map(str, self.source.get("variables", ())))
        is_named, everyone = columns is not None, np.broadcast_to(True, len(values))
        return Dataset(self.name, values, names, is_named, everyone, labels, units=units, variables=variables)

    def weighted(self, ensemble: Ensemble) -> Ensemble:
        """Returns the ensemble with the weights and the mask that were saved."""
        assert isinstance(self.sample, CurveReference)
        saved, by_spacing = self.sample.problem.sample, ensemble.problem("numpy", has_values=False).sample
        factors = (saved.weights / by_spacing.weights).reshape(ensemble.domain)
        return replace(ensemble, grid_weights=factors, weights=self.sample.weights, omit=ensemble.omit or saved.omit)

    def require_period(self, period: str | None) -> None:
        saved = self.source.get("period")
        if saved and (period is None or _length(str(saved)) != _length(period)):
            given = f"not {period}" if period else "so give that here too"
            raise InputError(f"{self.name} was saved with --period {saved}, {given}")


def _length(period: str) -> int | Length:
    return int(period) if period.isdecimal() else Length.of("period", period)


def require_same_channels(source: Dataset, saved: Dataset) -> None:
    own, known = source.value_names, saved.value_names
    if own and known and sorted(own) != sorted(known):
        raise InputError(
            f"{source.name} has the values {listing(own)}, but {saved.name} was saved with {listing(known)}; "
            "--value or --variable chooses them"
        )
