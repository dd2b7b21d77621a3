"""Two columns of a table, and all that a panel of them needs. Each part is computed when it is first asked for."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TypeVar

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.regions.contour_set import ContourSet
from gpudepth.regions.extent import Extent, is_in_view
from gpudepth.scene.points import Points
from gpudepth.scene.scales import LeftOut, Logged, placeable
from gpudepth.scene.shapes import Bag, Effort, Shapes, note_on_ties
from gpudepth.settings import thread_count

Pair = tuple[int, int]
Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class Plane:
    """The lists have an entry for each group, which is None if the group has no row here."""

    points: Points
    pair: Pair
    is_log: bool = False
    effort: Effort = Effort()  # noqa: RUF009
    rows: Integers | None = None
    """The rows that take part, if not all do."""
    is_pooled: bool = False
    """Whether the groups are taken as one."""

    @property
    def logged(self) -> Logged:
        return tuple(self.is_log and self.points.loggable[k] for k in self.pair)

    @property
    def extent(self) -> Extent:
        left, right, bottom, top = np.concatenate([self.points.limits(k, self.is_log) for k in self.pair]).tolist()
        return left, right, bottom, top

    def places(self, rows: Integers | slice = slice(None)) -> Floats:
        """Returns where some rows of the table lie. One that has no place has NaN."""
        return np.array([self.points.column(k, self.is_log)[rows] for k in self.pair]).T

    @cached_property
    def _placed(self) -> tuple[list[Integers], LeftOut]:
        points = self.points
        rows = slice(None) if self.rows is None else self.rows
        is_kept, left_out = placeable([points.column(k)[rows] for k in self.pair], self.logged)
        kept = np.flatnonzero(is_kept) if self.rows is None else self.rows[is_kept]
        if points.groups is None or self.is_pooled:
            return [kept], left_out
        if self.rows is None:
            return [own[is_kept[own]] for own in points.groups.rows], left_out
        return [kept[points.groups.numbers[kept] == k] for k in range(points.group_count)], left_out

    @property
    def members(self) -> list[Integers]:
        """The rows of each group that have a place."""
        return self._placed[0]

    @property
    def left_out(self) -> LeftOut:
        return self._placed[1]

    @cached_property
    def parts(self) -> list[Floats]:
        """The places of the members."""
        return [self.places(slice(None) if len(own) == len(self.points) else own) for own in self.members]

    @cached_property
    def shapes(self) -> list[Shapes | None]:
        return [Shapes(own, self.extent, self.points.backend, self.effort) if len(own) else None for own in self.parts]

    def contours(self, shares: Sequence[float], depth: str) -> list[ContourSet | None]:
        return [own.contours(shares, depth) if own else None for own in self.shapes]

    @cached_property
    def bags(self) -> list[Bag | None]:
        """Each group's bag, with a loop round those of its rows that are no outliers in the whole table."""
        return [
            shapes.bag(_without(part, self.points.is_outlier[rows])) if shapes else None
            for shapes, rows, part in zip(self.shapes, self.members, self.parts, strict=True)
        ]

    def pooled_contours(self, shares: Sequence[float], depth: str) -> ContourSet | None:
        """Returns the contours of all the groups together."""
        whole = self if self.points.groups is None else replace(self, is_pooled=True)
        return whole.contours(shares, depth)[0]

    def notes(self, outlines: Sequence[Floats | None]) -> list[str]:
        """Returns what a reader should know of the groups' shapes, given a central outline of each."""
        names = self.points.groups.names if len(self.parts) > 1 and self.points.groups else [None]
        found = zip(self.parts, outlines, names, strict=True)
        notes = [note_on_ties(part, outline, name) for part, outline, name in found if outline is not None]
        return [note for note in notes if note]

    @property
    def is_sampled(self) -> bool:
        return max(map(len, self.members)) > self.effort.most_rows

    def beyond(self, extent: Extent) -> Floats:
        """Returns the places that a view leaves out."""
        return np.vstack([_without(own, is_in_view(own, extent)) for own in self.parts])

    def nearest(self, point: Floats, reach: Floats) -> int | None:
        """Returns the nearest row, if one is within that reach on both axes."""
        (left, bottom), (right, top) = point - reach, point + reach
        box = (left, right, bottom, top)
        rows = np.concatenate([own[is_in_view(part, box)] for own, part in zip(self.members, self.parts, strict=True)])
        return int(rows[np.hypot(*((self.places(rows) - point) / reach).T).argmin()]) if len(rows) else None


def _without(places: Floats, is_dropped: Mask) -> Floats:
    """Returns the other places, with each column contiguous. NumPy does this much faster than it indexes rows."""
    return np.array([column[~is_dropped] for column in places.T]).T


def pairs_of(columns: Iterable[int]) -> list[Pair]:
    """Returns the x and the y of each panel under the diagonal of a matrix."""
    return list(combinations(columns, 2))


def for_each_pair(make: Callable[[Pair], Made], pairs: Sequence[Pair]) -> dict[Pair, Made]:
    """Returns what is made of each pair, on several threads."""
    with ThreadPoolExecutor(thread_count()) as threads:
        return dict(zip(pairs, threads.map(make, pairs), strict=True))
