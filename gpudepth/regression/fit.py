"""The input and the result of every regression."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.backends import select_backend
from gpudepth.backends.base import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.containers import as_numpy
from gpudepth.inputs.decimals import as_pair, meanings
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.labels import match_rows, row_labels, series_name
from gpudepth.inputs.sample import Numbers, Sample
from gpudepth.inputs.table import Table, as_table
from gpudepth.regression.whole import to_float

_as_it_is = as_numpy  # the name under which 0.1.0 pickled it


@dataclass(frozen=True)
class Observations:
    sample: Sample
    """Of the regressors, as the caller gave them."""
    numbers: Numbers
    """The regressors and then the response, on the host."""
    backend: str
    response: str

    @classmethod
    def of(cls, x: Any, y: Any, backend: str, line: str | None = None) -> "Observations":
        """`line` names a caller that takes only one regressor."""
        tables = as_table(x, "x"), as_table(match_rows(y, row_labels(x), ("y", "x")), "y")
        if tables[1].width != 1 or len(tables[1]) != len(tables[0]) or not len(tables[0]):
            shapes = [(len(table), table.width) for table in tables]
            raise InputError(f"x and y need rows, and one value of y a row, not the shapes {shapes}")
        if line and tables[0].width != 1:
            raise InputError(f"{line} takes one regressor, and x has {tables[0].width}")
        engine = select_backend(backend, tables[0].device)
        samples = [Sample(table, None) for table in tables]
        parts = [sample.read(engine.survey) for sample in samples]
        data = [part.data for part in parts]
        residuals = [np.zeros((len(t), t.width)) if t.residuals is None else t.residuals for t in data]
        table = Table(
            "x and y", np.hstack([t.host_floats() for t in data]), np.concatenate([t.digits for t in data]),
            None if all(t.residuals is None for t in data) else np.hstack(residuals),
            unusual=any(t.unusual for t in data),
        )  # fmt: skip
        numbers = Numbers(
            table, None, *(np.concatenate([getattr(p, name) for p in parts]) for name in ("places", "largest"))
        )
        columns = tables[0].columns or (None if series_name(x) is None else (series_name(x),))
        sample = replace(samples[0], data=replace(tables[0], columns=columns))
        return cls(sample, numbers, engine.name, str(series_name(y) or "y"))

    @property
    def engine(self) -> Backend:
        return select_backend(self.backend)

    @property
    def n(self) -> int:
        return len(self.numbers.data)

    @property
    def p(self) -> int:
        return self.numbers.data.width - 1

    @cached_property
    def values(self) -> Floats:
        """(n, p + 1): the floats that are nearest to what was meant."""
        return meanings(self.numbers.data)[0]

    @cached_property
    def frame(self) -> Frame:
        return Frame.fit(self.numbers)

    @cached_property
    def working(self) -> tuple[Floats, Floats]:
        """The design, whose first column is ones, and the response, in working coordinates."""
        rows = self.frame.rows(self.numbers.data)
        return np.column_stack([np.ones(self.n), rows[:, :-1]]), rows[:, -1]

    def from_working(self, coefficients: Floats) -> list[Fraction]:
        """In the caller's units, with no rounding."""
        own, centre, scale = ([*map(Fraction, a.tolist())] for a in (coefficients, self.frame.centre, self.frame.scale))
        slopes = [slope * unit / scale[-1] for slope, unit in zip(own[1:], scale, strict=False)]
        return [own[0] / scale[-1] + centre[-1] - sum(a * b for a, b in zip(slopes, centre, strict=False)), *slopes]

    def require_spread(self) -> None:
        if (is_constant := (self.working[0][:, 1:] == self.working[0][0, 1:]).all(axis=0)).any():
            column = f" in column {int(is_constant.argmax())}" * (self.p > 1)
            raise InputError(f"x has the same value{column} in all {self.n} rows, so it has no slope")


@dataclass(frozen=True, eq=False)
class CentredLine:
    """y = height + rest + slopes . (x - centre)."""

    centre: Floats
    height: float
    rest: float
    """What float64 drops from the height."""
    slopes: Floats

    def rises(self, nearest: Floats, rest: Floats) -> Floats:
        """Above `height`, at rows that are given as their nearest floats and what those drop."""
        return np.asarray(((nearest - self.centre) + rest) @ self.slopes + self.rest)

    def heights(self, rows: Table) -> Floats:
        return self.height + self.rises(*meanings(rows))


@dataclass(frozen=True, eq=False)
class Fit:
    """y = intercept + slope . x."""

    method: str
    coefficients: Floats
    """(p + 1,), the intercept first."""
    exact: bool
    """Whether it is known to be the best by its method's measure, not the end of a search."""
    _data: Observations = field(repr=False)
    objective: float | None = None
    """What L1 or LMS regression minimised."""
    depth: float | None = None
    """Of a deepest regression, before its coefficients were rounded. `regression_depth` takes a Fit unrounded too."""
    fractions: tuple[Fraction, ...] | None = field(default=None, repr=False)
    _exact: tuple[Fraction, ...] | None = field(default=None, repr=False)
    """The coefficients as they were found, before the intercept was rounded, where there are no `fractions`."""

    @classmethod
    def of(
        cls, method: str, terms: Sequence[Fraction], exact: bool, data: Observations, objective: float | None = None
    ) -> "Fit":
        return cls(method, np.array([*map(to_float, terms)]), exact, data, objective, _exact=tuple(terms))

    @property
    def intercept(self) -> float:
        return float(self.coefficients[0])

    @property
    def slope(self) -> Any:
        """A float for one regressor, and otherwise (p,)."""
        return float(self.coefficients[1]) if len(self.coefficients) == 2 else self.coefficients[1:]

    @property
    def residuals(self) -> Floats:
        nearest, rest = meanings(self._data.numbers.data)
        line = self.centred()
        return np.asarray((nearest[:, -1] - line.height) + (rest[:, -1] - line.rises(nearest[:, :-1], rest[:, :-1])))

    def predict(self, x: Any) -> Any:
        """(m,), in the kind of container that x came in. Labelled columns are matched by name."""
        sample = self._data.sample.with_points(x, "x")
        assert sample.points is not None
        values = to_host(sample.points.floats())
        if not np.isfinite(values).all():
            raise InputError(f"x has NaN or infinity at {sample.points.place(*np.argwhere(~np.isfinite(values))[0])}")
        return sample.like_input(self.centred().heights(sample.points), self._data.response)

    def centred(self) -> "CentredLine":
        """The same fit, in a form that stays accurate where x is far from 0, as times are."""
        centre = self._data.frame.centre[:-1]
        terms = self.fractions or self._exact or self.coefficients.tolist()
        if not np.isfinite(self.coefficients).all():
            return CentredLine(np.zeros(len(centre)), self.intercept, 0.0, self.coefficients[1:])
        exact = sum(Fraction(term) * Fraction(at) for term, at in zip(terms, [1.0, *centre.tolist()], strict=True))
        return CentredLine(centre, *as_pair(Fraction(exact)), self.coefficients[1:])

    def plot(self, ax: Any = None) -> Any:
        return import_module("gpudepth.plot").fits(self, ax=ax)
