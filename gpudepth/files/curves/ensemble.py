"""Curves from files, with their weights and their mask, and the groups that are ranked one by one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.errors import InputError
from gpudepth.files.arrays import as_texts
from gpudepth.files.dataset import Dataset, find_columns, listing, split_names
from gpudepth.files.lazy import Values, selected
from gpudepth.functional.problem import CurveOptions, CurveProblem


def stand_in(values: Any) -> Any:
    """Returns an array of the same shape and type that takes no memory, for the checks that need no values."""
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
        """Returns a run along an axis of the grid."""
        before = (slice(None),) * axis
        parts = [selected(part, 1 + axis, range(span.start, span.stop)) for part in self.parts]
        grid = self.grid and [points[span] if k == axis else points for k, points in enumerate(self.grid)]

        def cut(values: NDArray[Any] | None) -> NDArray[Any] | None:
            return values if values is None or values.shape[axis] == 1 else values[*before, span]

        return replace(self, parts=parts, grid=grid, grid_weights=cut(self.grid_weights), mask=cut(self.mask))

    def of_rows(self, rows: list[Integers]) -> "Ensemble":
        """Returns some of the curves of each part."""
        parts = [selected(part, 0, own) for part, own in zip(self.parts, rows, strict=True)]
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
        for axis, (dim, points) in enumerate(parts[-1].axes[: len(domain)]):
            if dim == name:
                return cls(name, as_texts(np.arange(domain[axis]) if points is None else points), axis)
        members = [_rows_by_text(group_labels(part, name)[part.kept]) for part in parts]
        if lacking := [label for label in members[-1] if label not in members[0]]:
            raise InputError(f"{parts[0].name}: no curve has the {name} {lacking[0]!r}")
        return cls(name, list(members[-1]), rows=[[own[label] for own in members] for label in members[-1]])

    def groups(self, ensemble: Ensemble, span: slice, *, loads: bool = False) -> Iterator[Ensemble]:
        """Yields a run of the groups. Along an axis, it `loads` them in one read."""
        if self.axis is None:
            yield from map(ensemble.of_rows, (self.rows or [])[span])
            return
        run = ensemble.along(self.axis, span)
        run = replace(run, parts=[part[:] for part in run.parts]) if loads else run
        yield from (run.along(self.axis, slice(k, k + 1)) for k in range(span.stop - span.start))

    def joined(self, results: list[NDArray[Any]]) -> NDArray[Any]:
        """Returns the groups' results as (m, groups) along an axis, and otherwise (m,) in the order of the rows."""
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


def group_labels(rows: Dataset, by: str) -> NDArray[np.object_]:
    """Returns each row's group, by the label or the several labels that `by` names."""
    names = [name for name, _ in rows.labels]
    if any(part.casefold() not in map(str.casefold, names) for part in ([by] if by in names else split_names(by))):
        known = listing([*(dim for dim, _ in rows.axes), *names]) or "none"
        raise InputError(f"{rows.name}: --by {by} is no dimension of the grid and no label; there are {known}")
    columns = [rows.labels[k][1] for k in find_columns([by], names, rows.name)]
    return np.array(list(map(", ".join, zip(*columns, strict=True))), object)


def without_lone_curves(parts: list[Dataset], by: str) -> list[Dataset]:
    """Returns the parts less the curves whose group has just one to be ranked against. They get no depth."""
    if by in dict(parts[-1].axes):
        return parts
    groups = [group_labels(part, by) for part in parts]
    lone = {label for label, rows in _rows_by_text(groups[0][parts[0].kept]).items() if len(rows) == 1}
    queries, is_ranked = parts[-1], np.array([label not in lone for label in groups[-1]])
    if not (rows := np.flatnonzero(is_ranked[queries.kept])).size:
        raise InputError(f"{parts[0].name}: --by {by} leaves each curve alone in its group")
    if len(rows) < len(queries.values):
        notes = [*queries.notes, f"no depth is given in a group of one curve: {listing(sorted(lone))}"]
        queries = replace(queries, values=selected(queries.values, 0, rows), kept=queries.kept & is_ranked, notes=notes)
    return [*parts[:-1], queries]


def _rows_by_text(texts: NDArray[np.object_]) -> dict[str, Integers]:
    found: dict[str, list[int]] = {}
    for row, text in enumerate(texts):
        found.setdefault(text, []).append(row)
    return {text: np.array(own) for text, own in found.items()}
