"""The window's state, and what each action does to it. There is no OpenGL here.

Every change gets a coarse picture from a subsample, and then the sharp one, both in the background.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.regions.bag import Bagplot
from gpudepth.regions.contour_set import ContourSet
from gpudepth.regions.extent import some_rows
from gpudepth.regions.grid import CONTOUR_DEPTHS
from gpudepth.render.background import Latest
from gpudepth.render.layers import MOST_DOTS, PointCloud
from gpudepth.render.viewport import Box, Viewport
from gpudepth.scene.plane import Choice, Plane
from gpudepth.scene.points import Points
from gpudepth.scene.polygons import rows_inside

COARSE_ROWS = 2000
_MOST_LEVELS = 64
_GRAB_PIXELS = 7
_REST_SECONDS = 0.08


@dataclass(frozen=True, eq=False)
class Request:
    plane: Plane
    choice: Choice


@dataclass(frozen=True, eq=False)
class Picture:
    """The lists have an entry for each group."""

    request: Request
    bands: list[ContourSet]
    bagplots: list[Bagplot]
    order: tuple[int, bool]
    """The request's number, and whether this is the sharp picture."""


@dataclass(frozen=True)
class Reading:
    """What is under the cursor."""

    place: Floats
    depth: float
    row: int | None
    group: int


@dataclass(frozen=True)
class _Step:
    """What undoes one action."""

    points: Points
    selection: Integers
    row: int | None = None
    values: Floats | None = None


class Explorer:
    """`wake` is called, from any thread, when there is something new to draw."""

    def __init__(self, points: Points, choice: Choice, box: Box, wake: Callable[[], None]) -> None:
        self.points, self._wake = replace(points, table=points.table.copy()), wake
        self._numbers, self._lock = count(1), threading.Lock()
        self._coarse, self._sharp, self._clouds, self._probes = (Latest(self._done) for _ in range(4))
        self.message = ""
        self.grabbed: int | None = None
        self.reading: Reading | None = None
        self.lasso: list[Floats] | None = None
        """While one is being drawn, in the data's coordinates."""
        self.selection: Integers = np.empty(0, np.int64)
        self._steps: list[_Step] = []
        self._cursor_pixel = np.array([-1.0, -1.0])
        self.request = Request(self.points.plane(choice.pair), choice)
        self.viewport = Viewport(self.request.plane.extent, box)
        self.cloud = PointCloud.of(_thinned(self.request.plane, MOST_DOTS), self.viewport)
        self.picture = self._paint(self.request, 0, sharp=False)
        self._sharpen(self.request, 0)
        self._look_again()

    @property
    def is_sharp(self) -> bool:
        return self.picture.request is self.request and self.picture.order[1]

    @property
    def is_busy(self) -> bool:
        return any(worker.is_busy for worker in (self._coarse, self._sharp, self._clouds, self._probes))

    def resize(self, box: Box) -> None:
        if box != self.viewport.box:
            self._look(replace(self.viewport, box=box))

    def pan(self, pixels: Floats) -> None:
        self._look(self.viewport.panned(pixels))

    def zoom(self, factor: float, about: Floats) -> None:
        self._look(self.viewport.zoomed(factor, about))

    def go_home(self) -> None:
        self._look(replace(self.viewport, extent=self.request.plane.extent))

    def add_levels(self, more: int) -> None:
        choice = self.request.choice
        self._choose(replace(choice, levels=min(max(choice.levels + more, 1), _MOST_LEVELS)))

    def switch_depth(self) -> None:
        names, choice = list(CONTOUR_DEPTHS), self.request.choice
        self._choose(replace(choice, depth=names[(names.index(choice.depth) + 1) % len(names)]))

    def switch_bag(self) -> None:
        choice = self.request.choice
        self._choose(replace(choice, display="contours" if choice.display == "bagplot" else "bagplot"))

    def next_column(self, axis: int) -> None:
        """Shows the next column on one axis. With only two columns, it swaps them."""
        width, pair = len(self.points.names), list(self.request.choice.pair)
        pair[axis] = (pair[axis] + 1) % width
        if pair[0] == pair[1]:
            pair[axis if width > 2 else 1 - axis] = (pair[axis] + 1) % width
        choice = replace(self.request.choice, pair=(pair[0], pair[1]))
        self.grabbed, self.lasso, self.cloud = None, None, PointCloud(self.viewport, [], np.empty((0, 2)), 0)
        self._ask(Request(self.points.plane(choice.pair), choice))
        self.go_home()

    def grab(self, pixel: Floats) -> None:
        """Takes hold of the point under the cursor, or of a new one there.

        A new point's other columns are the medians, and its group is the one in which that place is deepest.
        """
        if not self.viewport.shows(pixel):
            return
        points, row = self.points, self._row_at(self.request.plane, pixel)
        self._steps.append(_Step(points, self.selection, row, None if row is None else points.table[row].copy()))
        self.grabbed = len(points.table) if row is None else row
        if row is None:
            middle = np.median(points.table[some_rows(len(points.table), COARSE_ROWS)], axis=0)
            groups = points.groups and points.groups.with_row(self.reading.group if self.reading else 0)
            self.points = replace(points, table=np.vstack([points.table, middle]), groups=groups)
            self.point_at(pixel)

    def let_go(self) -> None:
        if self.grabbed is not None:
            self.grabbed = None
            self._ask(self.request)

    def start_lasso(self, pixel: Floats) -> None:
        self.lasso = [self.viewport.to_data(pixel)]

    def end_lasso(self) -> None:
        """Selects among all the rows, drawn or not."""
        if self.lasso is not None:
            self._steps.append(_Step(self.points, self.selection))
            self.selection, self.lasso = rows_inside(self.request.plane.data, np.array(self.lasso)), None
            self.message = ""

    def undo(self) -> None:
        """Takes back the latest selection, or the adding or moving of a point."""
        if not self._steps:
            self.message = "there is nothing to undo"
            return
        step, self.grabbed = self._steps.pop(), None
        is_changed = step.row is not None or step.points is not self.points
        self.points, self.selection = step.points, step.selection
        if step.row is not None:
            self.points.table[step.row] = step.values
        if is_changed:
            self._read_table()

    def point_at(self, pixel: Floats) -> None:
        """Moves the cursor, and the point or the lasso that it holds."""
        self._cursor_pixel = pixel
        if self.lasso is not None:
            self.lasso.append(self.viewport.to_data(pixel))
        if self.grabbed is not None:
            self.points.table[self.grabbed, list(self.request.choice.pair)] = self.viewport.to_data(pixel)
            self._read_table()
        self._probe()

    def _read_table(self) -> None:
        self._ask(replace(self.request, plane=self.points.plane(self.request.choice.pair)))
        self._look_again()

    def _row_at(self, plane: Plane, pixel: Floats) -> int | None:
        place = self.viewport.to_data(pixel)
        return plane.nearest(place, np.abs(self.viewport.to_data(pixel + _GRAB_PIXELS) - place))

    def _look(self, viewport: Viewport) -> None:
        self.viewport = viewport
        self._look_again()
        self._probe()

    def _look_again(self) -> None:
        def job() -> None:
            while len(self.request.plane.data) > MOST_DOTS:  # a large cloud waits for the view to come to rest
                seen = self.viewport
                time.sleep(_REST_SECONDS)
                if seen is self.viewport:
                    break
            request = self.request
            cloud = PointCloud.of(request.plane, self.viewport)
            if request.choice.pair == self.request.choice.pair:
                self.cloud = cloud

        self._clouds.submit(job)

    def _probe(self) -> None:
        def job() -> None:
            pixel, plane, bands = self._cursor_pixel, self.request.plane, self.picture.bands
            if not self.viewport.shows(pixel):
                self.reading = None
                return
            row = self._row_at(plane, pixel)
            place = self.viewport.to_data(pixel) if row is None else plane.data[row]
            depths = [float(own.depths_at(place[None])[0]) for own in bands]
            group = int(np.argmax(depths) if row is None else plane.group_numbers(np.array([row]))[0])
            self.reading = Reading(place, depths[group], row, group)

        self._probes.submit(job)

    def _choose(self, choice: Choice) -> None:
        self._ask(replace(self.request, choice=choice))

    def _ask(self, request: Request) -> None:
        self.request, self.message, number = request, "", next(self._numbers)
        is_held = self.grabbed is not None

        def job() -> None:
            if not request.plane.is_prepared(request.choice):
                self._show(self._paint(request, number, sharp=False))
            if not is_held:
                self._sharpen(request, number)

        self._coarse.submit(job)

    def _sharpen(self, request: Request, number: int) -> None:
        self._sharp.submit(lambda: self._show(self._paint(request, number, sharp=True)))

    def _paint(self, request: Request, number: int, *, sharp: bool) -> Picture:
        plane = request.plane if sharp else _thinned(request.plane, COARSE_ROWS, self.grabbed)
        bands = plane.contours(request.choice, "auto" if sharp else "approximate")
        return Picture(request, bands, plane.bagplots if request.choice.display == "bagplot" else [], (number, sharp))

    def _show(self, picture: Picture) -> None:
        with self._lock:
            if picture.order > self.picture.order:
                self.picture = picture
        self._probe()

    def _done(self, failure: Exception | None) -> None:
        if failure is not None:
            self.message = f"{type(failure).__name__}: {failure}"
        self._wake()


def _thinned(plane: Plane, most: int, keep: int | None = None) -> Plane:
    """Some rows of each group."""
    parts = [rows[some_rows(len(rows), most // len(plane.members))] for rows in plane.members]
    rows = np.unique(np.concatenate([*parts, *[[keep]] * (keep is not None and keep < len(plane.data))]))
    groups = plane.groups and replace(plane.groups, numbers=plane.groups.numbers[rows])
    return Plane(plane.data[rows], groups, plane.backend, plane.names)
