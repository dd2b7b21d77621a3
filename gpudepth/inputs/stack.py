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
    def of(cls, checked: CheckedSample, coordinates: Coordinates | None = None, *, samples: int = 1) -> "Stack":
        """Returns a stack with no gaps. `coordinates` may be given for a single sample."""
        missing = np.zeros((samples, len(checked.data)), bool)
        queries_missing = np.zeros((samples, len(checked.queries)), bool)
        fitted = None if coordinates is None else coordinates[None]
        return cls(checked, missing, queries_missing, fitted, has_gaps=False)

    @classmethod
    def round_origin(cls, offsets: Floats, missing: Mask) -> "Stack":
        """Returns the stack of computed samples (n, g, d) in working coordinates, each with the origin as its query."""
        n, g, d = offsets.shape
        binary, rows = np.zeros(g * d, np.int32), offsets.reshape(n, g * d)
        tables = Table("data", rows, binary), Table("points", np.zeros((1, g * d)), binary)
        checked = CheckedSample(*tables, binary.astype(np.int64), np.abs(rows).max(axis=0))
        stack_coordinates = Coordinates(np.zeros((g, d)), np.ones((g, d)), np.zeros((g, 1, d)))
        return cls(checked, missing, np.zeros((g, 1), bool), stack_coordinates)

    @classmethod
    def read(cls, sample: CurveSample, span: slice, summarize: Summarizer) -> "Stack":
        """Returns the stack of a span's grid points that have weight. A row is missing if any of its channels is."""
        tiles = [curves.at_points(span.start + np.flatnonzero(sample.weights[span])) for curves in sample.parts]

        def checked(tiles: list[Array]) -> CheckedSample:
            with where_it_is(tiles[0]):
                rows = [tile.reshape(len(tile), tile.shape[1] * tile.shape[2]) for tile in tiles]
            tables = [as_table(values, curves.name) for values, curves in zip(rows, sample.parts, strict=True)]
            return Sample(tables[0], tables[1] if len(tables) > 1 else None).read(summarize)

        with suppress(InputError):  # a value is not finite
            return cls.of(checked(tiles), samples=tiles[0].shape[1])
        tiles = [to_host(tile) for tile in tiles]
        if any(sample.is_bad(tile).any() for tile in tiles):
            raise sample.refusal()
        masks = [np.isnan(tile).any(axis=2).T for tile in tiles]
        return cls(checked(list(map(_filled, tiles, masks))), masks[0], masks[-1])

    def __len__(self) -> int:
        return len(self.missing)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of samples, rows, queries and columns."""
        return len(self), len(self.checked.data), len(self.checked.queries), self.checked.data.width // len(self)

    @cached_property
    def counts(self) -> Integers:
        """The number of rows that each sample has."""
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
        """Returns for each sample what `flat.is_thin` does."""
        if (known := self.from_kernel) is None:
            return is_thin(self.coordinates, thickness)
        found = known.is_irregular.copy()
        if known.irregular is not None:
            found[known.is_irregular] = is_thin(known.irregular, thickness)
        return found

    def at(self, points: Floats | None) -> "Stack":
        """Returns the stack with (g, m, d) computed points as the queries, or for None the rows themselves."""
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
        """Returns the stack with every row of those samples missing."""
        missing, queries_missing = (mask | samples[:, None] for mask in (self.missing, self.queries_missing))
        return Stack(self.checked, missing, queries_missing, self._fitted_so_far, self.from_kernel)

    def sample(self, s: int) -> CheckedSample:
        """Returns one sample, without its missing rows and queries."""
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
        """Returns (g, m) values from a function of one sample. A missing query, or a sample left out, gets NaN."""
        result = np.full(self.queries_missing.shape, np.nan)
        for s in range(len(self)) if which is None else which.tolist():
            if self.counts[s] and not self.queries_missing[s].all():
                result[s, ~self.queries_missing[s]] = values(s, self.sample(s))
        return result

    def where_known(self, values: Floats) -> Floats:
        """Returns the (g, m) values, where they are, with NaN for a missing query and for an empty sample."""
        if not self.has_gaps:
            return values
        is_unknown = self.queries_missing | (self.counts == 0)[:, None]
        known: Floats = library_of(values).where(beside(values, is_unknown), np.nan, values)
        return known


def _filled(tile: NDArray[Any], missing: Mask) -> NDArray[Any]:
    """Returns the tile with each grid point's observed rows in place of its missing ones, by turns, or else zeros."""
    counts = np.count_nonzero(~missing, axis=1, keepdims=True)
    observed_first = np.argsort(missing, axis=1, kind="stable")
    stand_ins = np.take_along_axis(observed_first, missing.cumsum(axis=1) % counts.clip(1), axis=1)
    sources = np.where(missing, stand_ins, np.arange(len(tile)))
    return np.where(counts > 0, np.take_along_axis(tile, sources.T[:, :, None], axis=0), 0)
