"""Exact planar depths that stay current while points come and go."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from gpudepth.algorithms.halfspace.arcs import ARCS, arc_of
from gpudepth.algorithms.halfspace.exact_2d import halfspace_2d_with_arcs
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.arrays import Floats, Integers, Mask, to_host
from gpudepth.backends.selection import restored_backend
from gpudepth.display import Regions, figure, html_table
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.table import Table
from gpudepth.location.problem import Problem
from gpudepth.pickles import stored_as
from gpudepth.progress import silent
from gpudepth.regions.region import Region, depth_regions, level_counts
from gpudepth.typing import ArrayLike, Axes, ContourStyle

# For a point in arc p, row p says whether the half-turns that start in each arc hold it: all of them, or any.
_TURNS = (np.arange(ARCS)[:, None] - np.arange(ARCS)) % ARCS
_ALL_HOLD = np.vstack([(_TURNS > 0) & (_TURNS < ARCS // 2), np.ones(ARCS, bool)])
_ANY_HOLDS = np.vstack([_TURNS <= ARCS // 2, np.ones(ARCS, bool)])
_MOST_SINGLE_STEPS = 8  # beyond it, starting afresh is quicker


class DynamicDepth:
    """The exact halfspace depths and regions of a planar sample that changes.

    Each point keeps a lower bound on its count in 64 arcs of directions. A change moves the bounds, and they settle the
    new depth unless it falls near the line of the point's lightest halfplane. Only those points are computed again.

    Parameters
    ----------
    data
        (n, 2).
    backend
        As for `halfspace_depth`.

    Attributes
    ----------
    data
        (n, 2): the points as they stand.
    depths
        (n,): their depths.

    Examples
    --------
    >>> sample = DynamicDepth([[0, 0], [2, 0], [2, 2], [0, 2]])
    >>> sample.add([1, 1])
    >>> sample.depths
    array([0.2, 0.2, 0.2, 0.2, 0.6])
    >>> sample.remove(0)
    >>> sample.depths
    array([0.25, 0.25, 0.25, 0.5 ])
    """

    def __init__(self, data: ArrayLike, *, backend: str = "auto") -> None:
        problem = Problem.planar(data, backend, "DynamicDepth")
        self._backend = backend
        self._model = Sample(problem.sample.data.model(), None)
        self._start(_as_floats(problem.checked.data))

    def __reduce__(self) -> tuple[object, ...]:
        return stored_as("dynamic depth", data=self._data, model=self._model.data.model(), backend=self._backend)

    def __len__(self) -> int:
        return len(self._data)

    def __repr__(self) -> str:
        return f"DynamicDepth({len(self):,} points, the deepest at {self.depths.max():.3g})"

    def _repr_html_(self) -> str:
        return html_table(
            "DynamicDepth", [], [["points", f"{len(self):,}"], ["greatest depth", f"{self.depths.max():.3g}"]]
        )

    def plot(self, ax: Axes | None = None, **options: Unpack[ContourStyle]) -> Axes:
        """Draws the points as they stand with `gpudepth.plot.contours`, and returns the axes."""
        return figure("contours", self._data, ax, {"backend": self._backend, **options})

    @property
    def data(self) -> Floats:
        """The (n, 2) points as they stand, the added ones last."""
        return self._data.copy()

    @property
    def depths(self) -> Floats:
        """The (n,) depths of the rows of `data`."""
        return self._counts / len(self)

    def regions(self, levels: ArrayLike | None = None) -> Regions[Region]:
        """Returns the exact `depth_regions`. Each is computed on demand, and kept until a change moves it."""
        if levels is not None:
            return Regions(self._regions_of(level_counts(levels, len(self))))
        found = self._regions_of(range(1, int(self._counts.max()) + 1))
        while len(found[-1].vertices):
            found = self._regions_of(range(1, len(found) + 9))
        return Regions(region for region in found if len(region.vertices))

    def add(self, points: ArrayLike) -> None:
        """Adds one point (2,), or several (m, 2), as the last rows."""
        points = self._read(points)
        if len(points) > _MOST_SINGLE_STEPS:
            self._start(np.vstack([self._data, points]))
            return
        for point in points:
            self._change(np.vstack([self._data, point]), point, removed=None)

    def remove(self, which: int | ArrayLike) -> None:
        """Removes the row of that number, or one copy of a point (2,) or of each of several (m, 2).

        Later rows move up. If anything asked for is absent, nothing is removed.
        """
        rows = self._rows_to_remove(which)
        if len(rows) == len(self):
            raise InputError("at least one point must stay")
        if len(rows) > _MOST_SINGLE_STEPS:
            self._start(np.delete(self._data, rows, axis=0))
            return
        for row in sorted(rows, reverse=True):
            self._change(np.delete(self._data, row, axis=0), self._data[row], removed=row)

    def _read(self, points: Any) -> Floats:
        return _as_floats(self._model.with_points(points).read(summarizer(self._problem.backend)).queries)

    def _rows_to_remove(self, which: Any) -> list[int]:
        if isinstance(which, Integral):
            if not -len(self) <= int(which) < len(self):
                raise InputError(f"there is no row {which} among {len(self)}")
            return [int(which) % len(self)]
        rows: list[int] = []
        for point in self._read(which):
            equal = set(np.flatnonzero((self._data == point).all(axis=1)).tolist()).difference(rows)
            if not equal:
                raise InputError(f"the point {tuple(point.tolist())} is not in the data")
            rows.append(max(equal))
        return rows

    def _regions_of(self, levels: Sequence[int]) -> list[Region]:
        if missing := [level for level in levels if level not in self._regions]:
            regions = depth_regions(self._data, missing, method="exact", backend=self._backend)
            self._regions.update(zip(missing, regions, strict=True))
        return [self._regions[level] for level in levels]

    def _start(self, data: Floats) -> None:
        problem = Problem.of(data, self._backend)
        counts, bounds = _measure(problem, problem.checked)
        self._problem, self._data, self._counts, self._arc_bounds = problem, data, counts, bounds
        self._working = problem.coordinates.rows(problem.checked.data)
        self._regions: dict[int, Region] = {}

    def _change(self, data: Floats, point: Floats, removed: int | None) -> None:
        """Moves to `data`, which has `point` more or less. An interrupt leaves everything as it was."""
        old, coordinates = self._problem, self._problem.coordinates
        checked = Sample.of(data).read(summarizer(old.backend))
        is_read_alike = (checked.data.digits == old.checked.data.digits).all()
        is_too_large = (checked.largest / 1e250 * coordinates.scale > 1).any()
        if not is_read_alike or is_too_large or not 0.5 < len(data) / old.n < 2:  # the coordinates no longer suit
            self._start(data)
            return

        if removed is None:
            working = np.vstack([self._working, coordinates.rows(checked.data.rows(slice(-1, None)))])
            at, counts = working[-1], np.append(self._counts, 0)
            bounds = np.vstack([self._arc_bounds, np.zeros(ARCS, np.int32)])
        else:
            at = self._working[removed]
            kept = np.arange(len(self)) != removed
            working, counts, bounds = self._working[kept], self._counts[kept], self._arc_bounds[kept]
        is_equal = (data == point).all(axis=1)
        arcs = np.where(is_equal, ARCS, arc_of(at, working, coordinates, ARCS))
        is_unsure = _move_bounds(counts, bounds, arcs, adding=removed is None) | (arcs < 0)
        is_unsure[-1] |= removed is None
        rows = np.flatnonzero(is_unsure)
        counts[rows], bounds[rows] = _measure(
            replace(old, checked=checked, known_coordinates=old.coordinates), checked.among_data(rows)
        )

        # A region that holds the point without counting it is the same with it and without it.
        own_count = counts[-1] if removed is None else self._counts[removed]
        regions = {level: region for level, region in self._regions.items() if level < own_count}
        self._data, self._working, self._counts, self._arc_bounds = data, working, counts, bounds
        self._regions = regions


def _move_bounds(counts: Integers, bounds: Any, arcs: Integers, *, adding: bool) -> Mask:
    """Updates the counts and the bounds in place, and returns the rows whose new count the bounds cannot tell.

    The lightest halfplane is in one of the arcs whose bound equals the count.
    """
    all_hold, any_holds = _ALL_HOLD[arcs], _ANY_HOLDS[arcs]
    may_be_lightest = bounds == counts[:, None].astype(np.int32)
    moves = ~(may_be_lightest & ~all_hold).any(axis=1)
    stays = ~(may_be_lightest & any_holds).any(axis=1)
    if adding:
        counts += moves
        bounds += all_hold
    else:
        counts -= moves
        bounds -= any_holds
    return np.asarray(~(moves | stays))


def _measure(problem: Problem, checked: CheckedSample) -> tuple[Integers, Any]:
    counts = halfspace_2d_with_arcs(problem.backend, checked, problem.coordinates, silent)
    return np.rint(to_host(counts.depth) * problem.n).astype(np.int64), counts.arc_bounds


def restored_sample(data: Floats, model: Table, backend: str) -> DynamicDepth:
    """Returns the sample that a pickle stands for. Its depths are computed again, on a back end of this machine."""
    sample = DynamicDepth(data, backend=backend if backend == "auto" else restored_backend(backend).name)
    sample._model = Sample(model, None)
    return sample


def _as_floats(table: Table) -> Floats:
    if table.residuals is not None and table.residuals.any():
        raise InputError(
            f"DynamicDepth holds float64, which cannot hold {table.name} exactly; subtract an offset first"
        )
    return nearest_floats(table).copy()
