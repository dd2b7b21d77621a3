"""The input and the result of every regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Floats, Mask
from gpudepth.backends.operation import Backend
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.days import in_days, with_fine_times
from gpudepth.inputs.decimals import as_pair, decimal_values, nearest_floats
from gpudepth.inputs.labels import match_rows, row_labels, series_name
from gpudepth.inputs.missing import complete_rows, in_places, omits, with_nan
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.storable import Coordinate
from gpudepth.inputs.table import Table, as_table
from gpudepth.inputs.unwrapping import unwrapped_table
from gpudepth.pickles import Stored
from gpudepth.regression.whole import to_float
from gpudepth.typing import ArrayLike, Axes, Dataset, FitStyle, Result

Units = tuple[str | None, str | None]
"""The units that x and y stated."""


@dataclass(frozen=True)
class Observations(Stored):
    """The checked x and y of a regression."""

    sample: Sample
    """One row of the regressors, which tells how to read new ones."""
    checked: CheckedSample
    """The regressors and then the response, on the host."""
    backend_name: str
    response: str
    kept: Mask | None = None
    """For each of the caller's rows, whether it is here. None if missing values were refused."""
    time_kinds: tuple[str, ...] = ()
    """If any regressor is a time: for each, "M" for dates, "m" for durations or "" for numbers."""

    @classmethod
    def of(cls, x: Any, y: Any, backend: str, line: str | None = None, nan_policy: str = "raise") -> Observations:
        """Checks x and y, and pairs their rows. `line` names a caller that takes only one regressor."""
        given, kept = x, None
        x, time_kinds = in_days(x, "x")
        x, y = (with_nan(x), with_nan(y)) if omits(nan_policy) else (x, y)
        tables = [as_table(x, "x"), as_table(match_rows(y, row_labels(x), ("y", "x")), "y")]
        if "M" in time_kinds:
            tables[0] = with_fine_times(tables[0], given)
        tables = [unwrapped_table(table, series_name(own)) for table, own in zip(tables, (x, y), strict=True)]
        if tables[1].width != 1 or len(tables[1]) != len(tables[0]) or not len(tables[0]):
            shapes = [(len(table), table.width) for table in tables]
            raise InputError(f"x and y need rows, and one value of y a row, not the shapes {shapes}")
        if line and tables[0].width != 1:
            raise InputError(f"{line} takes one regressor, and x has {tables[0].width}")
        if omits(nan_policy):
            if not (kept := complete_rows(tables[0]) & complete_rows(tables[1])).any():
                raise InputError("every row has a missing value in x or in y")
            tables = [table.rows(np.flatnonzero(kept)) for table in tables]
        selected = select_backend(backend, tables[0].device)
        checked = _side_by_side([Sample(table, None).read(summarizer(selected)) for table in tables])
        columns = tables[0].columns or (None if series_name(x) is None else (series_name(x),))
        sample = Sample(replace(tables[0].model(), columns=columns), None)
        return cls(sample, checked, selected.name, str(series_name(y) or "y"), kept, time_kinds)

    @property
    def backend(self) -> Backend:
        return select_backend(self.backend_name)

    @property
    def n(self) -> int:
        return len(self.checked.data)

    @property
    def p(self) -> int:
        return self.checked.data.width - 1

    @cached_property
    def values(self) -> Floats:
        """The (n, p + 1) floats that are nearest to what was meant."""
        return nearest_floats(self.checked.data)

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.fit(self.checked)

    @cached_property
    def working(self) -> tuple[Floats, Floats]:
        """The design, whose first column is ones, and the response, in working coordinates."""
        rows = self.coordinates.rows(self.checked.data)
        design = np.ones(rows.shape, order="F")  # whose columns NumPy reduces quickly
        design[:, 1:] = rows[:, :-1]
        return design, np.ascontiguousarray(rows[:, -1])

    def from_working(self, coefficients: Floats) -> list[Fraction]:
        """Returns working coefficients in the caller's units, with no rounding."""
        terms = [*map(Fraction, coefficients.tolist())]
        centre = [*map(Fraction, self.coordinates.centre.tolist())]
        scale = [*map(Fraction, self.coordinates.scale.tolist())]
        slopes = [slope * unit / scale[-1] for slope, unit in zip(terms[1:], scale, strict=False)]
        return [terms[0] / scale[-1] + centre[-1] - sum(a * b for a, b in zip(slopes, centre, strict=False)), *slopes]

    def require_spread(self) -> None:
        if (is_constant := (self.working[0][:, 1:] == self.working[0][0, 1:]).all(axis=0)).any():
            column = f" in column {int(is_constant.argmax())}" if self.p > 1 else ""
            raise InputError(f"x has the same value{column} in all {self.n} rows, so it has no slope")


def _side_by_side(parts: list[CheckedSample]) -> CheckedSample:
    """Returns the columns of x and y in one table on the host."""
    tables = [part.data for part in parts]
    residuals = None
    if any(table.residuals is not None for table in tables):
        residuals = np.hstack([np.zeros((len(t), t.width)) if t.residuals is None else t.residuals for t in tables])
    values = np.hstack([table.host_floats() for table in tables])
    digits = np.hstack([table.digits for table in tables])
    both = Table("x and y", values, digits, residuals, needs_host=any(table.needs_host for table in tables))
    return CheckedSample(both, None, np.hstack([p.places for p in parts]), np.hstack([p.largest for p in parts]))


@dataclass(frozen=True, eq=False)
class CentredLine(Stored):
    """The fit y = height + rest + slopes . (x - centre)."""

    centre: Floats
    height: float
    rest: float
    """What float64 drops from the height."""
    slopes: Floats

    def rises(self, nearest: Floats, rest: Floats) -> Floats:
        """Returns the fit less `height`, at rows that are given as their nearest floats and what those drop."""
        return np.asarray(((nearest - self.centre) + rest) @ self.slopes + self.rest)

    def heights(self, rows: Table) -> Floats:
        return self.height + self.rises(*decimal_values(rows))


@summarised
@dataclass(frozen=True, eq=False)
class Fit(Stored):
    """A fitted line or hyperplane: y = intercept + slope . x.

    Attributes
    ----------
    method
        The name of the method that found it.
    coefficients
        (p + 1,), the intercept first.
    exact
        Whether it is known to be the best by its method's measure, not the end of a search.
    objective
        What L1 or LMS regression minimised.
    depth
        The depth of a deepest regression, before its coefficients were rounded.
    fractions
        The coefficients of a deepest regression, unrounded. `regression_depth` takes them from a `Fit`.
    interval
        The least and the greatest slope of a Theil-Sen line's confidence interval.
    p_value
        The p-value of Mann and Kendall's two-sided test of no trend, for a Theil-Sen line.
    """

    method: str
    coefficients: Floats
    exact: bool
    _data: Observations = field(repr=False)
    objective: float | None = None
    depth: float | None = None
    fractions: tuple[Fraction, ...] | None = field(default=None, repr=False)
    _exact: tuple[Fraction, ...] | None = field(default=None, repr=False)
    """The coefficients as they were found, before the intercept was rounded, where there are no `fractions`."""
    interval: tuple[float, float] | None = None
    p_value: float | None = None
    _units: Units = field(default=(None, None), repr=False)
    _place: dict[str, Any] | None = field(default=None, repr=False)
    """The coordinates of a DataArray that held the series, such as its latitude, as xarray's variables."""

    @classmethod
    def of(
        cls, method: str, terms: Sequence[Fraction], exact: bool, data: Observations, objective: float | None = None
    ) -> Fit:
        return cls(method, np.array([*map(to_float, terms)]), exact, data, objective, _exact=tuple(terms))

    @property
    def intercept(self) -> float:
        """The fit's height at x = 0."""
        return float(self.coefficients[0])

    @property
    def slope(self) -> Any:
        """The slope of one regressor as a float, or the (p,) slopes of several."""
        return float(self.coefficients[1]) if len(self.coefficients) == 2 else self.coefficients[1:]

    @property
    def slope_unit(self) -> str | None:
        """The slope's unit, which is "per day" if x holds dates or durations, and otherwise None.

        The intercept is then the height at 1970-01-01, or at a duration of 0.
        """
        return "per day" if self._data.time_kinds else None

    @property
    def residuals(self) -> Floats:
        """The (n,) residuals, with NaN for a row that was left out."""
        nearest, rest = decimal_values(self._data.checked.data)
        line = self.centred()
        residuals = (nearest[:, -1] - line.height) + (rest[:, -1] - line.rises(nearest[:, :-1], rest[:, :-1]))
        return in_places(residuals, self._data.kept)

    def predict(self, x: ArrayLike) -> Result:
        """Returns the (m,) fitted values, in the kind of container that x came in. Columns are matched by name."""
        given = self._data.sample.by_columns(x, "x")
        x, time_kinds = in_days(given, "x")
        if time_kinds and sorted(time_kinds) != sorted(self._data.time_kinds):
            raise InputError("x has dates or durations, and the fit was made with something else")
        sample = self._data.sample.with_points(x, "x")
        assert sample.points is not None
        rows = with_fine_times(sample.points, given) if "M" in time_kinds else sample.points
        values = rows.host_floats()
        if (is_bad := ~np.isfinite(values) if self._data.kept is None else np.isinf(values)).any():
            raise InputError(f"x has NaN or infinity at {rows.place(*np.argwhere(is_bad)[0])}")
        kept = complete_rows(rows)
        heights = self.centred().heights(rows if kept.all() else rows.rows(np.flatnonzero(kept)))
        return sample.like_input(in_places(heights, kept), self._data.response)

    def centred(self) -> CentredLine:
        """Returns the same fit, in a form that stays accurate where x is far from 0, as times are."""
        centre = self._data.coordinates.centre[:-1]
        terms = self.fractions or self._exact or self.coefficients.tolist()
        if not np.isfinite(self.coefficients).all():
            return CentredLine(np.zeros(len(centre)), self.intercept, 0.0, self.coefficients[1:])
        exact = sum(Fraction(term) * Fraction(at) for term, at in zip(terms, [1.0, *centre.tolist()], strict=True))
        return CentredLine(centre, *as_pair(Fraction(exact)), self.coefficients[1:])

    def to_dataset(self) -> Dataset:
        """Returns the slope, the intercept and any interval and p-value as an xarray Dataset, as `Trends` does."""
        dims = ("regressor",) if self._data.p > 1 else ()
        coordinates = {name: Coordinate.of(own) for name, own in (self._place or {}).items()}
        if dims and (names := self._data.sample.data.columns):
            coordinates["regressor"] = Coordinate(dims, np.array(names, str))
        return dataset_of_lines(self, dims, coordinates, self._units)

    def plot(self, ax: Axes | None = None, **options: Unpack[FitStyle]) -> Axes:
        """Draws it with `gpudepth.plot.fits`, and returns the axes."""
        return figure("fits", self, ax, options)


def dataset_of_lines(lines: Any, dims: tuple[str, ...], coordinates: Mapping[str, Coordinate], units: Units) -> Any:
    """Returns the xarray Dataset of a `Fit` or of `Trends`, whose slopes have those dimensions."""
    found = {name: getattr(lines, name) for name in ("slope", "intercept", "interval", "p_value")}
    meanings = {"p_value": ("point", "two-sided p-value of no trend")}
    if isinstance(lines.intercept, float):  # several regressors share it
        meanings["intercept"] = ("group", "intercept")
    layout = ResultLayout("row", dims, (), coordinates, meanings=meanings)
    variables = {name: values for name, values in found.items() if values is not None}
    dataset = layout.dataset(variables, {"slope_unit": lines.slope_unit})
    of_x, of_y = units
    per = "day" if lines.slope_unit else of_x
    of_slope = f"{of_y} {per}-1" if of_y and per and per.isalpha() else None
    for name, own in {"slope": of_slope, "interval": of_slope, "intercept": of_y}.items():
        if own and name in dataset:
            dataset[name].attrs["units"] = own
    return dataset
