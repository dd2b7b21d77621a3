"""Reads the curves that a command names, with their history, their weights and their mask."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files import ReadOptions
from gpudepth.files.curves.alignment import Readings
from gpudepth.files.curves.companions import COS_LAT, Companion, file_of
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.given import CurveInput
from gpudepth.files.curves.grouping import Grouping, dimensions_and_label, without_lone_curves
from gpudepth.files.curves.long import in_periods, on_shared_grid, read_long
from gpudepth.files.curves.members import joined, matched, member_paths, read_members
from gpudepth.files.curves.wide import ALIGN_ADVICE, wide_curves
from gpudepth.files.dataset import Dataset
from gpudepth.files.missing import checked, refuse_codes
from gpudepth.files.reading import read_unchecked
from gpudepth.files.saved import SavedHistory, is_saved_reference, require_same_channels
from gpudepth.files.selection import Selection
from gpudepth.files.stated import unwrapped
from gpudepth.inputs.dimensions import coordinate_grid
from gpudepth.inputs.matching import check_same_field


@dataclass(frozen=True)
class CurveReading:
    """The options that say how the curves lie in their files, and what goes with them."""

    curve: str | None
    time: str | None
    value: list[str] | None
    period: str | None
    domain_ndim: int | None
    omit_missing: bool
    align: str | None
    weights: str | None
    mask: str | None
    by: str | None
    against: str | None

    @classmethod
    def taken_from(cls, given: dict[str, Any]) -> "CurveReading":
        return cls(**{field.name: given.pop(field.name, None) for field in fields(cls)})

    @property
    def further_inputs(self) -> list[str | None]:
        """The files that the options name, which no output may replace."""
        return [self.against, file_of(self.weights)[0], file_of(self.mask)[0]]

    @cached_property
    def saved(self) -> SavedHistory | None:
        """The reference that --against names, if it names one."""
        return SavedHistory.read(self.against) if self.against and is_saved_reference(self.against) else None

    def read(self, files: Sequence[str], reading: ReadOptions) -> CurveInput:
        self._refuse_conflicts(reading)
        has_own_lengths = bool(self.period or (self.curve and not self.time)) and not reading.drop_missing
        omit = self.omit_missing or self.align is not None or has_own_lengths
        labels = [name for name in (self.weights, self.by) if name]
        reading = replace(
            reading, keep_missing=omit, optional_labels=labels, are_curves=True, reads_grid_coordinates=True
        )
        history, history_path = None, None
        if self.saved:
            history = self.saved.curves(reading)
        elif self.against:
            history, history_path = self._one([self.against], reading, None)
        queries, path = self._one(files, reading, history)
        rows = [history, queries] if history else [queries]
        for selection in Selection.all_in(reading.sel):
            selection.require_in(rows)
        rows = without_lone_curves(rows, self.by) if self.by else rows
        ensemble = Ensemble([own.values for own in rows], self.domain_ndim or rows[0].domain_ndim, omit)
        _refuse_too_little(ensemble, rows[0].name)
        if self.weights:
            ensemble = _weighted(ensemble, self.weights, history_path or path, rows[0], reading)
        if self.mask:
            mask = Companion.read("--mask", self.mask, path, rows[-1], reading.sel)
            ensemble = replace(ensemble, mask=mask.over_grid(rows[-1], ensemble.domain) != 0)
        ensemble = replace(ensemble, grid=self._grid(rows[0], ensemble, reading.use_coordinates))
        ensemble = self.saved.weighted(ensemble) if self.saved else ensemble
        return CurveInput(rows, ensemble, Grouping.of(self.by, rows, ensemble.domain) if self.by else None)

    def _refuse_conflicts(self, reading: ReadOptions) -> None:
        if (self.omit_missing or self.align) and reading.drop_missing:
            raise click.UsageError(f"give {'--align' if self.align else '--omit-missing'} or --drop-missing, not both")
        if self.period and self.align:
            raise click.UsageError("give --period or --align, not both")
        if self.period and not (self.time or self.period.isdecimal()):
            raise click.UsageError(f"--period {self.period} needs --time, the column of dates")
        if self.saved and (self.weights or self.mask):
            raise click.UsageError("a saved reference has its own weights and mask, so give no --weights or --mask")
        if self.saved:
            self.saved.require_period(self.period)

    def _one(self, files: Sequence[str], reading: ReadOptions, model: Dataset | None) -> tuple[Dataset, str]:
        """Returns some files' curves, like the `model` that they are ranked against, and the first of the files."""
        notes: list[str] = []
        paths = member_paths(files, notes)
        if self.curve or self.time or self.value or self.period:
            if not (self.curve or self.period) or reading.columns or reading.transpose or paths:
                raise click.UsageError(
                    "a long table is one file, needs --id or --period, and has no --columns or --transpose"
                )
            readings = read_long(
                files[0], replace(reading, columns=self.value), self.curve, self.time, bool(self.period)
            )
            found = self._on_a_grid(readings, reading, model)
        else:
            if (self.mask or self.weights) and not reading.drop_missing:  # the values that count are checked later
                reading = replace(reading, keep_missing=True)
            found = self._wide(files, paths, replace(reading, like_curves=model), model)
        if model is not None:
            if self.saved:
                require_same_channels(found, model)
            own = {name: each.values for name, each in found.coordinates.items()}
            known = {name: each.values for name, each in model.coordinates.items()}
            check_same_field(own, known, (found.name, model.name), len(found.values) == 1)
            found = unwrapped(matched(found, model), model, reading)
        return checked(replace(found, notes=[*notes, *found.notes]), reading), (paths or files)[0]

    def _wide(
        self, files: Sequence[str], paths: list[str] | None, reading: ReadOptions, model: Dataset | None
    ) -> Dataset:
        """Returns the curves of one wide table or array, or of the files in `paths`."""
        members = read_members(paths, reading) if paths else [wide_curves(read_unchecked(files[0], reading), reading)]
        name = files[0] if len(files) == 1 else f"{files[0]} and {len(files) - 1:,} more"
        if self.align:
            readings = Readings.of(members, name if paths else members[0].name)
            refuse_codes(readings.rows, reading)
            return self._on_a_grid(readings, reading, model)
        members = [_on_one_grid(member) for member in members]
        found = joined(members, name, reading) if paths else members[0]
        refuse_codes(found, reading)
        return found if model else unwrapped(found, None, reading)

    def _on_a_grid(self, readings: Readings, reading: ReadOptions, model: Dataset | None) -> Dataset:
        """Returns the curves of some readings. Angles are unwrapped before any is interpolated or averaged."""
        readings = replace(readings, rows=unwrapped(readings.rows, None, reading))
        if self.period:
            return in_periods(readings, self.period, model)
        if self.align:
            return readings.aligned(self.align, model.grid if model else None)
        return on_shared_grid(readings, reading)

    def _grid(self, source: Dataset, ensemble: Ensemble, use_coordinates: bool | None) -> list[NDArray[Any]] | None:
        """Returns a table's grid, or that of an array's coordinates. Weights of the grid points take its place."""
        if source.grid is not None:
            return [source.grid]
        axes = source.axes[: ensemble.domain_ndim]
        if use_coordinates:
            lacking = [dim for dim, points in axes if points is None]
            if lacking or not axes:
                what = f"the dimension {lacking[0]!r}" if lacking else "it"
                raise InputError(f"{source.name}: {what} has no coordinate for --use-coordinates")
            return [points for _, points in axes if points is not None]
        if use_coordinates is False or not axes or (ensemble.grid_weights is not None and self.weights != COS_LAT):
            return None
        apart = dimensions_and_label(self.by, source)[0] if self.by else []
        ranked = [k for k, (dim, _) in enumerate(axes) if dim not in apart]
        grid = coordinate_grid([axes[k] for k in ranked], [ensemble.domain[k] for k in ranked])
        return grid and [grid[ranked.index(k)] if k in ranked else np.arange(n) for k, n in enumerate(ensemble.domain)]


def _weighted(ensemble: Ensemble, given: str, path: str, rows: Dataset, reading: ReadOptions) -> Ensemble:
    """Returns the ensemble with the weights of its grid, or of the curves that are ranked against."""
    weights = Companion.read("--weights", given, path, rows, reading.sel)
    if (of_members := weights.along_members(rows, ensemble.domain)) is not None:
        return replace(ensemble, weights=of_members)
    return replace(ensemble, grid_weights=np.nan_to_num(weights.over_grid(rows, ensemble.domain)))


def _on_one_grid(rows: Dataset) -> Dataset:
    """Returns an array's curves on the times that each of them has, and refuses curves whose times differ."""
    times = rows.own_times
    if times is None:
        return rows
    if (times != times[0]).any():
        raise InputError(f"{rows.name}: its curves have their own times; {ALIGN_ADVICE}")
    return replace(rows, axes=[(rows.axes[0][0], times[0]), *rows.axes[1:]])


def _refuse_too_little(ensemble: Ensemble, name: str) -> None:
    if len(ensemble.parts[0]) < 2:
        raise InputError(f"{name}: it holds one curve, and a depth needs several; see --transpose, --dim and --against")
    if math.prod(ensemble.domain) < 2:
        advice = "in an array the channels come last" if ensemble.has_channels else "--period cuts one long series"
        raise InputError(f"{name}: its curves have one grid point; {advice}, and `gpudepth depth` ranks points")
