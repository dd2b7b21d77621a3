"""--by: the groups of curves, or of grid points, that are ranked one by one."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.backends.workspace import boxes, spans
from gpudepth.errors import InputError
from gpudepth.files.arrays import as_labels
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.dataset import Dataset, as_texts, find_columns, listing, names_meant
from gpudepth.files.lazy import box_shape, grown, selected
from gpudepth.files.places import about
from gpudepth.inputs.storable import Coordinate

_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?")
_ZEROS_OF_A_TIME = re.compile(r"(T00:00(:00(\.0+)?)?|(?<=:\d\d):00(\.0+)?|\.0+|(?<=\.\d{3})(000)+)$")


@dataclass(frozen=True)
class Grouping:
    """A ranking for each value of a label, for each place along some axes of the grid, or for each of both.

    The groups are numbered with the label first, and the last axis changing fastest.
    """

    label: str | None
    """The label, or several with commas between them."""
    values: list[str]
    """That label's text in each set of rows."""
    rows: list[list[Integers]] | None
    """For each of its values, the curves in each part."""
    axes: tuple[int, ...] = ()
    dims: tuple[str, ...] = ()
    points: tuple[list[str], ...] = ()
    """The text of each place along each of the axes."""

    @classmethod
    def of(cls, by: str, parts: list[Dataset], domain: tuple[int, ...]) -> "Grouping":
        (dims, label), grid = dimensions_and_label(by, parts[-1]), parts[-1].axes[: len(domain)]
        axes = tuple(axis for axis, (dim, _) in enumerate(grid) if dim in dims)
        if len(axes) < len(dims):
            raise InputError(f"{parts[-1].name}: --by {by} names the channels, which are ranked together")
        points = tuple(_labels_along(parts[-1], axis, domain[axis]) for axis in axes)
        along_grid = cls(None, [], None, axes, tuple(grid[k][0] for k in axes), points)
        if label is None:
            return along_grid
        members = [_rows_by_text(group_labels(part, label)[part.kept]) for part in parts]
        if lacking := [value for value in members[-1] if value not in members[0]]:
            raise InputError(f"{parts[0].name}: no curve has the {label} {lacking[0]!r}")
        rows = [[own[value] for own in members] for value in members[-1]]
        return replace(along_grid, label=label, values=list(members[-1]), rows=rows)

    @property
    def name(self) -> str:
        return ", ".join([self.label, *self.dims] if self.label else self.dims)

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(map(len, self.points))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of the label's values, if there is a label, and then the lengths of the axes."""
        return (len(self.rows), *self.lengths) if self.rows else self.lengths

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> list[str]:
        """The text of each group."""
        return list(map(", ".join, product(self.values, *self.points) if self.rows else product(*self.points)))

    def place(self, number: int) -> tuple[int, dict[int, int]]:
        """Returns which of the label's values a group has, or 0, and its place along each of the axes."""
        value, *places = map(int, np.unravel_index(number, (len(self.values) or 1, *self.lengths)))
        return value, dict(zip(self.axes, places, strict=True))

    def run_shape(self, count: int) -> dict[int, int]:
        """Returns the length along each of the axes of the longest box of groups in a row that has `count` at most."""
        return dict(zip(self.axes, grown([1] * len(self.axes), self.lengths, count), strict=True))

    def runs(self, count: int) -> list[slice]:
        """Returns runs of at most `count` groups. Along axes, each fills a box of `run_shape` or the rest of one."""
        if not self.axes:
            return spans(self.count, count)
        in_order = boxes((len(self.values) or 1, *self.lengths), (1, *self.run_shape(count).values()))
        ends = accumulate((math.prod(box_shape(box)) for box in in_order), initial=0)
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def groups(self, ensemble: Ensemble, span: slice, *, loads: bool = False) -> Iterator[Ensemble]:
        """Yields a span of the groups. If it is one of `runs` along axes, it `loads` them in one read."""
        corner = dict.fromkeys(self.axes, 0)
        if loads and self.axes:
            (value, corner), (_, last) = self.place(span.start), self.place(span.stop - 1)
            ensemble = self._box(ensemble, value, {axis: slice(corner[axis], last[axis] + 1) for axis in self.axes})
            ensemble = replace(ensemble, parts=[part[:] for part in ensemble.parts])
        for value, places in map(self.place, range(span.start, span.stop)):
            box = {axis: slice(place - corner[axis], place - corner[axis] + 1) for axis, place in places.items()}
            yield self._box(ensemble, None if loads and self.axes else value, box)

    def _box(self, ensemble: Ensemble, value: int | None, box: dict[int, slice]) -> Ensemble:
        """Returns the curves that have one of the label's values, or all, within those spans of the axes."""
        for axis, span in box.items():
            ensemble = ensemble.along(axis, span)
        return ensemble if self.rows is None or value is None else ensemble.of_rows(self.rows[value])

    def joined(self, results: list[NDArray[Any]]) -> NDArray[Any]:
        """Returns the groups' results as (m, *lengths), in the order of the rows."""
        sets = [results[run] for run in spans(self.count, math.prod(self.lengths))]
        joined = np.concatenate([np.stack(own, axis=1).reshape(-1, *self.lengths) for own in sets])
        return joined if self.rows is None else joined[np.argsort(np.concatenate([rows[-1] for rows in self.rows]))]

    def about(self, number: int) -> AbstractContextManager[None]:
        """Puts a group's name before an error."""
        value, places = self.place(number)
        along_axes = [texts[place] for texts, place in zip(self.points, places.values(), strict=True)]
        return about(f"{self.name} {', '.join([*self.values[value : value + 1], *along_axes])}")


def _labels_along(rows: Dataset, axis: int, length: int) -> list[str]:
    """Returns the text of each place along an axis of the grid. One with no coordinate counts from 0."""
    dim, points = rows.axes[axis]
    if points is None:
        return as_texts(np.arange(length))
    return as_labels(Coordinate((dim,), points, rows.coordinates[dim].attributes if dim in rows.coordinates else {}))


def dimensions_and_label(by: str, rows: Dataset) -> tuple[list[str], str | None]:
    """Returns the dimensions of an array that `by` names, and then the rest of it, if there is any."""
    known = dict(rows.axes)
    names = names_meant(by, known)
    dims = [name for name in names if name in known]
    if not dims:
        return dims, by
    if len(set(dims)) < len(dims):
        raise InputError(f"{rows.name}: --by {by} names a dimension twice")
    return dims, ",".join(name for name in names if name not in known) or None


def group_labels(rows: Dataset, by: str) -> NDArray[np.object_]:
    """Returns each row's group, by the label or the several labels that `by` names."""
    names = [name for name, _ in rows.labels]
    if any(part.casefold() not in map(str.casefold, names) for part in names_meant(by, names)):
        known = listing([*(dim for dim, _ in rows.axes), *names]) or "none"
        raise InputError(f"{rows.name}: --by {by} is no dimension of the grid and no label; there are {known}")
    columns = [_with_short_dates(rows.labels[k][1]) for k in find_columns([by], names, rows.name)]
    return np.array(list(map(", ".join, zip(*columns, strict=True))), object)


def _with_short_dates(texts: Sequence[str]) -> list[str]:
    """Returns the texts with no zeros at the end of a time, so that a date is one group however each file wrote it."""
    short = {text: _ZEROS_OF_A_TIME.sub("", text) for text in set(texts) if _DATE_AND_TIME.fullmatch(text)}
    return [short.get(text, text) for text in texts]


def without_lone_curves(parts: list[Dataset], by: str) -> list[Dataset]:
    """Returns the parts less the curves whose group has just one to be ranked against. They get no depth."""
    if (label := dimensions_and_label(by, parts[-1])[1]) is None:
        return parts
    groups = [group_labels(part, label) for part in parts]
    lone = {value for value, rows in _rows_by_text(groups[0][parts[0].kept]).items() if len(rows) == 1}
    queries, is_ranked = parts[-1], np.array([value not in lone for value in groups[-1]])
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
