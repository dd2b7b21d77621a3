"""The options that `gpudepth curves` and `gpudepth batch curves` share, and the reading of the files that they name."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, get_args

import click
import numpy as np

from gpudepth.cli.options import Command, names_list
from gpudepth.files import ReadOptions
from gpudepth.files.curves.alignment import aligned_rows
from gpudepth.files.curves.companions import Companion
from gpudepth.files.curves.ensemble import Ensemble, Grouping
from gpudepth.files.curves.long import LongColumns, read_long
from gpudepth.files.curves.members import check_same_grid, member_paths, read_members
from gpudepth.files.curves.wide import CurveFile, on_coordinates, read_wide
from gpudepth.files.dataset import listing
from gpudepth.typing import Align

_LAYOUT_OPTIONS = [
    click.option("--id", "curve", metavar="A,B", help="In a long table, the column or columns that name the curve."),
    click.option("--time", metavar="COLUMN", help="In a long table, the grid point: a number or a date."),
    click.option(
        "--value", metavar="A,B", callback=names_list, help="In a long table, the value, or several channels."
    ),
    click.option(
        "--transpose/--no-transpose", default=None, help="Whether each column is a curve. [default: detected]"
    ),
    click.option("--day-first/--month-first", default=None, help="For dates such as 1/2/2020. [default: detected]"),
    click.option("--omit-missing", is_flag=True, help="At each grid point, use the curves that were observed."),
    click.option(
        "--align",
        type=click.Choice(get_args(Align)),
        help="Interpolate curves that have their own times. none: as the times are; start: from each curve's first; "
        "span: each stretched from 0 to 1.",
    ),
]
_CURVE_OPTIONS = [
    *_LAYOUT_OPTIONS,
    click.option("--use-coordinates", is_flag=True, help="Weigh an array's grid by the spacing of its coordinates."),
    click.option(
        "--domain-ndim", type=click.IntRange(1), metavar="N", help="The grid's axes: 2 for images. [default: 1]"
    ),
    click.option(
        "--weights",
        metavar="VARIABLE",
        help="Of the grid points or of the members: a variable or a column of FILE, OTHER_FILE:VARIABLE, or cos-lat.",
    ),
    click.option("--mask", metavar="VARIABLE", help="Likewise. Grid points at which it is not 0 are left out."),
    click.option(
        "--by", metavar="DIM", help="A ranking for each place along this dimension, or each value of this label."
    ),
    click.option("--against", metavar="FILE", help="Rank against these curves, not against each other."),
]


def curve_options(function: Command) -> Command:
    return reduce(lambda command, option: option(command), reversed(_CURVE_OPTIONS), function)


def layout_options(function: Command) -> Command:
    """Those that say how the curves lie in a file."""
    return reduce(lambda command, option: option(command), reversed(_LAYOUT_OPTIONS), function)


@dataclass(frozen=True)
class CurveInput:
    sources: list[CurveFile]
    """As the ensemble's parts."""
    ensemble: Ensemble
    by: Grouping | None

    @property
    def queries(self) -> CurveFile:
        return self.sources[-1]

    @property
    def channel_names(self) -> list[str]:
        source, rows = self.queries, self.queries.rows
        if source.channels or not self.ensemble.has_channels:
            return list(source.channels) or [source.axis_names[1]]
        known = rows.axes[-1][1] if rows.axes else None
        return [f"channel {k + 1}" if known is None else str(known[k]) for k in range(rows.values.shape[-1])]

    @property
    def named_points(self) -> list[str] | None:
        """The names of the grid's points, if they are no numbers or dates."""
        return self.queries.rows.columns if self.queries.rows.is_named and self.queries.grid is None else None

    def contents(self, source: CurveFile) -> str:
        """For a message."""
        rows, columns = source.rows, source.rows.columns
        shape = " x ".join(f"{length:,}" for length in self.ensemble.domain)
        shape += f" grid points with {rows.values.shape[-1]:,}" * self.ensemble.has_channels
        if source.grid is not None and columns:
            return f"curves of {shape} values; grid: {columns[0]} to {columns[-1]}"
        return f"curves of {shape} values" + f"; columns, equally weighted: {listing(columns)}" * rows.is_named


@dataclass(frozen=True)
class CurveReading:
    """The options that say how the curves lie in their files, and what goes with them."""

    curve: str | None
    time: str | None
    value: list[str] | None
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

    def read(self, files: Sequence[str], reading: ReadOptions) -> CurveInput:
        if (self.omit_missing or self.align) and reading.drop_missing:
            raise click.UsageError(f"give {'--align' if self.align else '--omit-missing'} or --drop-missing, not both")
        omit, labels = self.omit_missing or self.align is not None, [name for name in (self.weights, self.by) if name]
        reading = replace(reading, keep_missing=omit, optional_labels=labels)
        sources, paths = list[CurveFile](), list[str]()
        for own in [[self.against], files] if self.against else [files]:
            source, path = self._one(own, reading, sources[0].grid if sources else None)
            sources, paths = [*sources, source], [*paths, path]
        if self.against:
            check_same_grid(sources[1], sources[0], sources[1].rows.notes)
        rows, grid = [source.rows for source in sources], sources[0].grid
        axes = grid if grid is None or isinstance(grid, list) else [grid]
        ensemble = Ensemble([own.values for own in rows], self.domain_ndim or rows[0].domain_ndim, omit, axes)
        if self.weights:
            ensemble = self._weighted(ensemble, self.weights, sources, paths)
        if self.mask:
            mask = Companion.read("--mask", self.mask, paths[-1], rows[-1]).over_grid(rows[-1], ensemble.domain)
            ensemble = replace(ensemble, mask=mask != 0)
        return CurveInput(sources, ensemble, Grouping.of(self.by, rows, ensemble.domain) if self.by else None)

    def _one(self, files: Sequence[str], reading: ReadOptions, grid: Any) -> tuple[CurveFile, str]:
        """Also gives the first file that was read. With a mask, only the values that it leaves are checked, later."""
        notes: list[str] = []
        paths = member_paths(files, notes)
        if self.curve is None and self.time is None and self.value is None:
            name = files[0] + f" and {len(files) - 1:,} more" * (len(files) > 1)
            own = (
                replace(reading, keep_missing=True)
                if (self.mask or self.weights) and not reading.drop_missing
                else reading
            )
            source = read_members(paths, name, own, notes) if paths else read_wide(files[0], own)
            source = on_coordinates(source, self.domain_ndim or source.rows.domain_ndim, reading, self.by)
            return aligned_rows(source, self.align, grid, reading) if self.align else source, (paths or files)[0]
        if (
            self.curve is None
            or self.time is None
            or self.value is None
            or reading.columns
            or reading.transpose
            or paths
        ):
            raise click.UsageError(
                "a long table is one file, and needs --id, --time and --value together, and no --columns or --transpose"
            )
        columns = LongColumns(self.curve, self.time, self.value)
        return read_long(files[0], reading, columns, self.align, grid), files[0]

    @staticmethod
    def _weighted(ensemble: Ensemble, given: str, sources: list[CurveFile], paths: list[str]) -> Ensemble:
        """The weights are those of the curves that are ranked against."""
        weights, rows = Companion.read("--weights", given, paths[0], sources[0].rows), sources[0].rows
        if (of_members := weights.along_members(rows, ensemble.domain)) is not None:
            return replace(ensemble, weights=of_members)
        return replace(ensemble, grid_weights=np.nan_to_num(weights.over_grid(rows, ensemble.domain)))
