"""What the window has been asked to show, and what its background jobs make of that."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.regions.contour_set import DEFAULT_LEVELS, ContourSet
from gpudepth.regions.extent import some_rows
from gpudepth.scene.brush import Brush, contours_of_selection
from gpudepth.scene.plane import Pair, Plane, for_each_pair, pairs_of
from gpudepth.scene.points import Points
from gpudepth.scene.shapes import Bag, Effort, usual_shares

COARSE_ROWS = 2000
SELECTION_SHARES = (0.5, 0.9)
_MOST_LISTED = 40
_MOST_SELECTED_DOTS = 2000


@dataclass(frozen=True)
class Choice:
    """What the user has chosen to see."""

    pair: Pair | None = (0, 1)
    """None stands for the matrix."""
    depth: str = "halfspace"
    levels: int = DEFAULT_LEVELS
    display: str = "contours"
    is_log: bool = False


@dataclass(frozen=True, eq=False)
class Request:
    points: Points
    choice: Choice
    matrix: list[int]
    enlarged: Plane | None = None
    """The plane of a single pair is kept, so that other levels cost little. Those of a matrix would fill the memory."""

    def changed(self, points: Points, choice: Choice) -> "Request":
        request = Request(points, choice, self.matrix)
        if self.enlarged is not None and points is self.points and request.axes == self.axes:
            return replace(request, enlarged=self.enlarged)
        return request if choice.pair is None else replace(request, enlarged=request.plane(choice.pair))

    @property
    def pairs(self) -> list[Pair]:
        return pairs_of(self.matrix) if self.choice.pair is None else [self.choice.pair]

    @property
    def axes(self) -> tuple[Pair | None, bool]:
        """The pair and the scale. Shapes can be drawn for any request that has the same."""
        return self.choice.pair, self.choice.is_log

    def plane(self, pair: Pair) -> Plane:
        effort = Effort.of(len(self.points), len(self.pairs), self.points.group_count)
        return self.enlarged or Plane(self.points, pair, self.choice.is_log, effort)


@dataclass(frozen=True, eq=False)
class Panel:
    """The lists have an entry for each group."""

    bands: list[ContourSet | None]
    bags: list[Bag | None]
    pooled: ContourSet | None
    """The contours of all the rows, over which those of a selection are drawn."""
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Picture:
    request: Request
    panels: dict[Pair, Panel]
    outliers: Integers | None
    """The oddest first. A coarse picture does not wait for them."""
    order: tuple[int, bool]
    """The request's number, and whether this is the sharp picture."""

    @classmethod
    def coarse(cls, request: Request, number: int, keep: int | None) -> "Picture":
        """Returns the contours of a few rows of each group, and of the row to `keep`."""
        points, choice = request.points, request.choice
        parts = [rows[some_rows(len(rows), COARSE_ROWS // points.group_count)] for rows in points.group_rows]
        rows = np.unique(np.concatenate(parts if keep is None or keep >= len(points) else [*parts, [keep]]))

        def panel(pair: Pair) -> Panel:
            plane = Plane(points, pair, choice.is_log, Effort(is_rough=True), rows)
            return Panel(plane.contours(_shares(request), choice.depth), [], None, [])

        return cls(request, for_each_pair(panel, request.pairs), None, (number, False))

    @classmethod
    def sharp(cls, request: Request, number: int) -> "Picture":
        choice = request.choice
        outliers = request.points.outliers  # found now, or each panel's thread would find them again

        def panel(pair: Pair) -> Panel:
            plane = request.plane(pair)
            bands = plane.contours(_shares(request), choice.depth)
            pooled = plane.pooled_contours(SELECTION_SHARES, choice.depth)
            outermost = [own.outlines[0] if own and own.outlines else None for own in bands]
            notes = [str(plane.left_out), *plane.notes(outermost)]
            return Panel(bands, plane.bags if choice.display == "bagplot" else [], pooled, notes)

        return cls(request, for_each_pair(panel, request.pairs), outliers, (number, True))


def _shares(request: Request) -> list[float]:
    if request.choice.display == "bagplot":
        return list(SELECTION_SHARES)
    return usual_shares(request.choice.levels, request.points.groups is not None)


@dataclass(frozen=True, eq=False)
class Selected:
    """What a brush selects."""

    request: Request
    brush: Brush
    rows: Integers
    contours: dict[Pair, ContourSet | None] = field(default_factory=dict)
    dots: dict[Pair, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, request: Request, brush: Brush) -> "Selected":
        points, choice = request.points, request.choice
        if not len(rows := brush.rows(points)):
            return cls(request, brush, rows)
        some = rows[some_rows(len(rows), max(300, _MOST_SELECTED_DOTS // len(request.pairs)))]
        contours = contours_of_selection(points, rows, request.pairs, choice.is_log, SELECTION_SHARES, choice.depth)
        return cls(request, brush, rows, contours, {pair: request.plane(pair).places(some) for pair in request.pairs})

    def listed(self, search: str) -> list[tuple[Any, ...]]:
        """Returns the row, the name and the reason of the oddest that match: of the selected rows, or else of all."""
        points, brush = self.request.points, self.brush
        rows = self.rows if brush.is_active else np.flatnonzero(points.is_shown(brush.hidden))
        rows = points.oddest(points.records.matching(rows, search), _MOST_LISTED)
        return list(zip(rows.tolist(), points.records.names_of(rows), points.findings["reason"][rows], strict=True))
