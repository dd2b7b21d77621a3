"""Samples of one shape, side by side: the grid points of a tile of curves."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, Integers, Mask, beside, library_of, to_host, where_it_is
from gpudepth.errors import InputError
from gpudepth.inputs.coordinates import Coordinates, StackCoordinates
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.flat import is_thin
from gpudepth.inputs.sample import CheckedSample, Sample, Summarizer
from gpudepth.inputs.table import Table, as_table


@dataclass(frozen=True)
class Stack:
    checked: CheckedSample
    """Sample s has columns [s d, s d + d). A missing row of data holds a copy of one that is not."""
    missing: Mask
    """(g, n)."""
    queries_missing: Mask
    """(g, m)."""
    fitted: Coordinates | None = None
    from_kernel: StackCoordinates | None = None
    has_gaps: bool = True
    """If not, nothing is missing."""

    @classmethod
    def of(cls, checked: CheckedSample, coordinates: Coordinates | None = None) -> "Stack":
        """One sample."""
        stack_coordinates = coordinates and Coordinates(
            coordinates.centre[None],
            coordinates.scale[None],
            coordinates.subsample[None],
            None if coordinates.rounding is None else coordinates.rounding[None],
        )
        return cls(
            checked,
            np.zeros((1, len(checked.data)), bool),
            np.zeros((1, len(checked.queries)), bool),
            stack_coordinates,
        )

    @classmethod
    def round_origin(cls, offsets: Floats, missing: Mask) -> "Stack":
        """Computed samples (n, g, d) in working coordinates, each with the origin as its one query."""
        n, g, d = offsets.shape
        binary, rows = np.zeros(g * d, np.int32), offsets.reshape(n, g * d)
        tables = Table("data", rows, binary), Table("points", np.zeros((1, g * d)), binary)
        checked = CheckedSample(*tables, binary.astype(np.int64), np.abs(rows).max(axis=0))
        stack_coordinates = Coordinates(np.zeros((g, d)), np.ones((g, d)), np.zeros((g, 1, d)))
        return cls(checked, missing, np.zeros((g, 1), bool), stack_coordinates)

    @classmethod
    def read(cls, sample: CurveSample, span: slice, summarize: Summarizer) -> "Stack":
        """The grid points of a span that weigh something. A row is missing if any of its channels is."""
        tiles = [curves.at_points(span.start + np.flatnonzero(sample.weights[span])) for curves in sample.parts]

        def checked(tiles: list[Array]) -> CheckedSample:
            with where_it_is(tiles[0]):
                rows = [tile.reshape(len(tile), tile.shape[1] * tile.shape[2]) for tile in tiles]
            tables = [as_table(values, curves.name) for values, curves in zip(rows, sample.parts, strict=True)]
            return Sample(tables[0], tables[1] if len(tables) > 1 else None).read(summarize)

        with suppress(InputError):  # a value is not finite
            nothing = [np.broadcast_to(False, tile.shape[1::-1]) for tile in tiles]
            return cls(checked(tiles), nothing[0], nothing[-1], has_gaps=False)
        tiles = [to_host(tile) for tile in tiles]
        if any(sample.is_bad(tile).any() for tile in tiles):
            raise sample.refusal()
        masks = [np.isnan(tile).any(axis=2).T for tile in tiles]
        return cls(checked(list(map(_filled, tiles, masks))), masks[0], masks[-1])

    def __len__(self) -> int:
        return len(self.missing)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Samples, rows, queries, columns."""
        return len(self), len(self.checked.data), len(self.checked.queries), self.checked.data.width // len(self)

    @cached_property
    def counts(self) -> Integers:
        """(g,): the rows that are present."""
        if not self.has_gaps:
            return np.full(len(self), self.missing.shape[1])
        return np.asarray(np.count_nonzero(~self.missing, axis=1), np.int64)

    @cached_property
    def coordinates(self) -> Coordinates:
        return self.fitted or Coordinates.fit(self.checked, samples=len(self))

    @property
    def working(self) -> Coordinates:
        """The same coordinates, but perhaps with no subsample, so that the rows can stay on a GPU."""
        return self.from_kernel or self.coordinates

    def is_thin(self, thickness: float) -> Mask:
        """(g,), as `flat.is_thin` has it."""
        if (known := self.from_kernel) is None:
            return is_thin(self.coordinates, thickness)
        found = known.is_irregular.copy()
        if known.irregular is not None:
            found[known.is_irregular] = is_thin(known.irregular, thickness)
        return found

    def at(self, points: Floats | None) -> "Stack":
        """With (g, m, d) computed points as the queries, or for None the rows themselves."""
        if points is None:
            checked, queries_missing = replace(self.checked, points=None), self.missing
        else:
            checked = self.checked.at(points.swapaxes(0, 1).reshape(points.shape[1], -1))
            queries_missing = np.zeros(points.shape[:2], bool)
        return replace(self, checked=checked, queries_missing=queries_missing, fitted=self._fitted_so_far)

    @property
    def _fitted_so_far(self) -> Coordinates | None:
        return vars(self).get("coordinates", self.fitted)

    def without(self, samples: Mask) -> "Stack":
        """With every row of those samples missing."""
        missing, queries_missing = (mask | samples[:, None] for mask in (self.missing, self.queries_missing))
        return Stack(self.checked, missing, queries_missing, self._fitted_so_far, self.from_kernel)

    def sample(self, s: int) -> CheckedSample:
        """One of them, without its missing rows and queries."""
        checked, d = self.checked, self.shape[3]
        columns = slice(s * d, (s + 1) * d)

        def part(table: Table, missing: Mask) -> Table:
            residuals = None if table.residuals is None else table.residuals[:, columns]
            table = replace(table, values=table.values[:, columns], digits=table.digits[columns], residuals=residuals)
            return table.rows(np.flatnonzero(~missing)) if missing.any() else table

        points = None if checked.points is None else part(checked.points, self.queries_missing[s])
        return CheckedSample(
            part(checked.data, self.missing[s]), points, checked.places[columns], checked.largest[columns]
        )

    def each(self, values: Callable[[int, CheckedSample], Any], which: Integers | None = None) -> NDArray[np.float64]:
        """(g, m) from a function of one sample at a time. NaN for a missing query, and for a sample left out."""
        result = np.full(self.queries_missing.shape, np.nan)
        for s in range(len(self)) if which is None else which.tolist():
            if self.counts[s] and not self.queries_missing[s].all():
                result[s, ~self.queries_missing[s]] = values(s, self.sample(s))
        return result

    def where_known(self, values: Floats) -> Floats:
        """(g, m) values, with NaN for a missing query and for an empty sample. They stay where they are."""
        if not self.has_gaps:
            return values
        known: Floats = library_of(values).where(
            beside(values, self.queries_missing | (self.counts == 0)[:, None]), np.nan, values
        )
        return known


def _filled(tile: NDArray[Any], missing: Mask) -> NDArray[Any]:
    """Each grid point's observed rows stand in, by turns, for its missing ones. Zeros do where it has none."""
    counts = np.count_nonzero(~missing, axis=1, keepdims=True)
    stand_ins = np.take_along_axis(
        np.argsort(missing, axis=1, kind="stable"), missing.cumsum(axis=1) % counts.clip(1), 1
    )
    sources = np.where(missing, stand_ins, np.arange(len(tile)))
    return np.where(counts > 0, np.take_along_axis(tile, sources.T[:, :, None], axis=0), 0)
