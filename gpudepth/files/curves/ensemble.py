"""Curves from files, with their weights and their mask, and the groups that are ranked one by one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.errors import InputError
from gpudepth.files.arrays import as_texts
from gpudepth.files.dataset import Dataset, listing
from gpudepth.files.lazy import LazyArray, Sliced, Values, some_rows
from gpudepth.functional.problem import CurveOptions, CurveProblem


def stand_in(values: Any) -> Any:
    """An array of the same shape and type that takes no memory, for the checks that need no values."""
    return np.broadcast_to(np.zeros((), values.dtype), values.shape)


@dataclass(frozen=True)
class Ensemble:
    """It has no labels, so that it is cheap to send to a worker."""

    parts: list[Values]
    """The data; and then the curves to rank against them, if those are others."""
    domain_ndim: int
    omit: bool
    grid: list[NDArray[Any]] | None = None
    grid_weights: Floats | None = None
    mask: Mask | None = None
    weights: Floats | None = None

    @property
    def domain(self) -> tuple[int, ...]:
        return tuple(self.parts[0].shape[1 : 1 + self.domain_ndim])

    @property
    def has_channels(self) -> bool:
        return self.parts[0].ndim > 1 + self.domain_ndim

    def problem(self, backend: str, *, has_values: bool = True, progress: bool = False) -> CurveProblem:
        """Returns the checked curves. One that has no value will get no depth, and be no error."""
        options = CurveOptions(
            grid=self.grid,
            domain_ndim=self.domain_ndim,
            grid_weights=self.grid_weights,
            mask=self.mask,
            weights=self.weights,
            nan_policy="omit" if self.omit else "raise",
            backend=backend,
            progress=progress,
        )
        data, *others = (part[:] if has_values else stand_in(part) for part in self.parts)
        return replace(CurveProblem.of(data, others[0] if others else None, options), is_lenient=True)

    def along(self, axis: int, span: slice) -> "Ensemble":
        """A run along an axis of the grid."""
        before = (slice(None),) * axis
        parts: list[Values] = [
            Sliced(part, 1 + axis, span) if isinstance(part, LazyArray) else part[:, *before, span]
            for part in self.parts
        ]
        grid = self.grid and [points[span] if k == axis else points for k, points in enumerate(self.grid)]

        def cut(values: NDArray[Any] | None) -> NDArray[Any] | None:
            return values if values is None or values.shape[axis] == 1 else values[*before, span]

        return replace(self, parts=parts, grid=grid, grid_weights=cut(self.grid_weights), mask=cut(self.mask))

    def of_rows(self, rows: list[Integers]) -> "Ensemble":
        """Some of the curves of each part."""
        parts = [some_rows(part, own) for part, own in zip(self.parts, rows, strict=True)]
        return replace(self, parts=parts, weights=None if self.weights is None else self.weights[rows[0]])


@dataclass(frozen=True)
class Grouping:
    """--by: a ranking for each place along an axis of the grid, or for each value of a label."""

    name: str
    labels: list[str]
    axis: int | None = None
    rows: list[list[Integers]] | None = None
    """For each group, its curves in each part."""

    @classmethod
    def of(cls, name: str, parts: list[Dataset], domain: tuple[int, ...]) -> "Grouping":
        queries = parts[-1]
        for axis, (dim, points) in enumerate(queries.axes[: len(domain)]):
            if dim == name:
                return cls(name, as_texts(np.arange(domain[axis]) if points is None else points), axis)
        for part in parts:
            if name not in dict(part.labels):
                known = [dim for dim, _ in (*part.axes[: len(domain)], *part.labels)]
                raise InputError(
                    f"{part.name}: --by {name} is no dimension of the grid and no label; "
                    f"there are {listing(known) or 'none'}"
                )
        members = [_rows_by_text(part, name) for part in parts]
        if lacking := [label for label in members[-1] if label not in members[0]]:
            raise InputError(f"{parts[0].name}: no curve has the {name} {lacking[0]!r}")
        return cls(name, list(members[-1]), rows=[[own[label] for own in members] for label in members[-1]])

    def groups(self, ensemble: Ensemble, span: slice, *, loads: bool = False) -> Iterator[Ensemble]:
        """A run of them. Along an axis, it `loads` them in one read."""
        if self.axis is None:
            yield from map(ensemble.of_rows, (self.rows or [])[span])
            return
        run = ensemble.along(self.axis, span)
        run = replace(run, parts=[part[:] for part in run.parts]) if loads else run
        yield from (run.along(self.axis, slice(k, k + 1)) for k in range(span.stop - span.start))

    def joined(self, results: list[NDArray[Any]]) -> NDArray[Any]:
        """From each group's results: (m, groups) along an axis, and otherwise (m,) in the order of the rows."""
        if self.rows is None:
            return np.stack(results, axis=1)
        return np.concatenate(results)[np.argsort(np.concatenate([rows[-1] for rows in self.rows]))]

    @contextmanager
    def about(self, number: int) -> Iterator[None]:
        """Puts a group's name before an error."""
        try:
            yield
        except InputError as error:
            if type(error) is not InputError:
                raise
            raise InputError(f"{self.name} {self.labels[number]}: {error}") from error


def _rows_by_text(rows: Dataset, name: str) -> dict[str, Integers]:
    found: dict[str, list[int]] = {}
    for row, text in enumerate(compress(dict(rows.labels)[name], rows.kept)):
        found.setdefault(text, []).append(row)
    return {text: np.array(own) for text, own in found.items()}
