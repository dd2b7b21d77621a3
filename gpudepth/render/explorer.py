"""The window's state, and what each action does to it. There is no OpenGL here.

Every change gets a coarse picture from a subsample, and then the sharp one, both in the background.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.regions.extent import some_rows
from gpudepth.regions.grid import CONTOUR_DEPTHS
from gpudepth.render.background import Latest
from gpudepth.render.layers import MOST_DOTS, PointCloud
from gpudepth.render.picture import COARSE_ROWS, Choice, Picture, Request
from gpudepth.render.selecting import Selector
from gpudepth.render.viewport import Box, Viewport, matrix_boxes
from gpudepth.scene.brush import Brush, Lasso
from gpudepth.scene.plane import Pair
from gpudepth.scene.points import Points
from gpudepth.scene.scales import to_units

_MOST_LEVELS = 64
_GRAB_PIXELS = 7
_REST_SECONDS = 0.08


@dataclass(frozen=True)
class Reading:
    """What is under the cursor."""

    place: Floats
    """The place under the cursor, in the data's units."""
    depth: float | None
    """None in a matrix."""
    share: float | None
    """That of the innermost contour which holds the place."""
    row: int | None
    group: int


@dataclass(frozen=True)
class _Step:
    """What undoes one action."""

    points: Points
    brush: Brush
    row: int | None = None
    values: Floats | None = None


class Explorer:
    """`wake` is called, from any thread, when there is something new to draw."""

    def __init__(
        self, points: Points, choice: Choice, box: Box, wake: Callable[[], None], matrix: Sequence[int] = ()
    ) -> None:
        self.box, self._wake = box, wake
        self._numbers = count(1)
        self._lock = threading.Lock()
        self._coarse, self._sharp, self._clouds, self._probes = (Latest(self._done) for _ in range(4))
        self.message = ""
        self.grabbed: int | None = None
        self.reading: Reading | None = None
        self.lasso: tuple[Pair, list[Floats]] | None = None
        """While one is being drawn: its panel, and its places there."""
        self._steps: list[_Step] = []
        self._cursor_pixel = np.array([-1.0, -1.0])
        points = replace(points, table=points.table.copy())  # as its rows may be moved
        self.request = Request(points, choice, list(matrix or points.places_of(None))).changed(points, choice)
        self.viewports = self._home()
        self.clouds: dict[Pair, PointCloud] = {}
        self.picture = Picture.coarse(self.request, 0, None)
        self.selector = Selector(self.request, self._done)
        self._sharpen(self.request, 0)
        self._look_again()

    @property
    def points(self) -> Points:
        return self.request.points

    @property
    def is_sharp(self) -> bool:
        return self.picture.request is self.request and self.picture.order[1]

    @property
    def is_busy(self) -> bool:
        workers = self._coarse, self._sharp, self._clouds, self._probes, *self.selector.workers
        return any(worker.is_busy for worker in workers)

    def panel_at(self, pixel: Floats) -> Pair | None:
        return next((pair for pair, viewport in self.viewports.items() if viewport.shows(pixel)), None)

    def _home(self) -> dict[Pair, Viewport]:
        request = self.request
        boxes = matrix_boxes(self.box, len(request.matrix) if request.choice.pair is None else 2)
        return {pair: Viewport(request.plane(pair).extent, box) for pair, box in zip(request.pairs, boxes, strict=True)}

    def resize(self, box: Box) -> None:
        if box != self.box:
            self.box = box
            self._look({pair: replace(self.viewports[pair], box=home.box) for pair, home in self._home().items()})

    def pan(self, pixels: Floats) -> None:
        if pair := self.request.choice.pair:
            self._look({pair: self.viewports[pair].panned(pixels)})

    def zoom(self, factor: float, about: Floats) -> None:
        if pair := self.request.choice.pair:
            self._look({pair: self.viewports[pair].zoomed(factor, about)})

    def go_home(self) -> None:
        self._look(self._home())

    def add_levels(self, more: int) -> None:
        self._choose(levels=min(max(self.request.choice.levels + more, 1), _MOST_LEVELS))

    def switch_depth(self) -> None:
        names = list(CONTOUR_DEPTHS)
        self._choose(depth=names[(names.index(self.request.choice.depth) + 1) % len(names)])

    def switch_bag(self) -> None:
        self._choose(display="contours" if self.request.choice.display == "bagplot" else "bagplot")

    def switch_log(self) -> None:
        if any(self.points.loggable):
            self._choose(is_log=not self.request.choice.is_log)
        else:
            self.message = "every column has values below 0, so there is no log scale"

    def show(self, pair: Pair | None) -> None:
        """Enlarges a pair, or for None goes to the matrix, if there are columns enough for one."""
        if pair is not None or len(self.request.matrix) > 2:
            self._choose(pair=pair)

    def next_column(self, axis: int) -> None:
        """Shows the next column on one axis, and with only two, swaps them. A matrix enlarges its first panel."""
        width = len(self.points.names)
        pair = list(self.request.pairs[0])
        if self.request.choice.pair is not None:
            pair[axis] = (pair[axis] + 1) % width
        if pair[0] == pair[1]:
            pair[axis if width > 2 else 1 - axis] = (pair[axis] + 1) % width
        self.show((pair[0], pair[1]))

    def grab(self, pixel: Floats) -> None:
        """Takes hold of the point under the cursor, or of a new one there.

        A new point's other columns are the medians, and its group is the one in which that place is deepest.
        """
        if (pair := self.request.choice.pair) is None or self.panel_at(pixel) is None:
            return
        points = self.points
        row = self._row_at(self.request, self.viewports[pair], pair, pixel)
        self._steps.append(_Step(points, self.selector.brush, row, None if row is None else points.table[row].copy()))
        self.grabbed = len(points) if row is None else row
        if row is None:
            known = [own[~np.isnan(own)] for own in points.table[some_rows(len(points), COARSE_ROWS)].T]
            middle = np.array([np.median(own) if len(own) else np.nan for own in known])
            self._use(points.with_row(middle, self.reading.group if self.reading else 0))
            self.point_at(pixel)

    def let_go(self) -> None:
        if self.grabbed is not None:
            self.grabbed = None
            self._ask(self.request)

    def start_lasso(self, pixel: Floats) -> None:
        if pair := self.panel_at(pixel):
            self.lasso = pair, [self.viewports[pair].to_data(pixel)]

    def end_lasso(self) -> None:
        """Selects among all the rows, drawn or not. A lasso with no area lets go of the one before."""
        if self.lasso is not None:
            (pair, places), self.lasso = self.lasso, None
            lasso = Lasso(pair, self.request.choice.is_log, [np.array(places)]) if len(places) > 2 else None
            self.select(replace(self.selector.brush, lasso=lasso))

    def select(self, brush: Brush) -> None:
        self._steps.append(_Step(self.points, self.selector.brush))
        self.message = ""
        self.selector.use(brush)

    def undo(self) -> None:
        """Takes back the latest lasso, or the adding or moving of a point."""
        if not self._steps:
            self.message = "there is nothing to undo"
            return
        step = self._steps.pop()
        self.grabbed = None
        self.selector.brush = step.brush
        if step.row is not None:
            step.points.table[step.row] = step.values
        if step.row is not None or step.points is not self.points:
            self._use(replace(step.points))  # a copy, which has computed nothing of the table as it was meanwhile
        else:
            self.selector.follow(self.request)

    def point_at(self, pixel: Floats) -> None:
        """Moves the cursor, and the point or the lasso that it holds."""
        self._cursor_pixel = pixel
        if self.lasso is not None:
            self.lasso[1].append(self.viewports[self.lasso[0]].to_data(pixel))
        if self.grabbed is not None and (pair := self.request.choice.pair):
            values = self.points.table[self.grabbed].copy()
            values[list(pair)] = to_units(self.viewports[pair].to_data(pixel), self.request.plane(pair).logged)
            self._use(self.points.with_values(self.grabbed, values))
        self._probe()

    def _use(self, points: Points) -> None:
        self._ask(self.request.changed(points, self.request.choice))
        self._look_again()

    def _choose(self, **changes: object) -> None:
        before = self.request
        self._ask(before.changed(before.points, replace(before.choice, **changes)))  # type: ignore[arg-type]
        if self.request.axes != before.axes:
            self.grabbed, self.lasso, self.clouds = None, None, {}
            self.go_home()

    @staticmethod
    def _row_at(request: Request, viewport: Viewport, pair: Pair, pixel: Floats) -> int | None:
        place = viewport.to_data(pixel)
        return request.plane(pair).nearest(place, np.abs(viewport.to_data(pixel + _GRAB_PIXELS) - place))

    def _look(self, viewports: dict[Pair, Viewport]) -> None:
        self.viewports = viewports
        self._look_again()
        self._probe()

    def _look_again(self) -> None:
        def job() -> None:
            while len(self.points) > MOST_DOTS:  # a large cloud waits for the view to come to rest
                seen = self.viewports
                time.sleep(_REST_SECONDS)
                if seen is self.viewports:
                    break
            request, viewports = self.request, self.viewports
            if list(viewports) == request.pairs:
                clouds = {pair: PointCloud.of(request.plane(pair).parts, own) for pair, own in viewports.items()}
                self.clouds = clouds if request.axes == self.request.axes else self.clouds

        self._clouds.submit(job)

    def _probe(self) -> None:
        def job() -> None:
            pixel, request, picture, viewports = self._cursor_pixel, self.request, self.picture, self.viewports
            pair = next((own for own in request.pairs if own in viewports and viewports[own].shows(pixel)), None)
            if pair is None or picture.request.axes != request.axes:
                self.reading = None
                return
            plane = request.plane(pair)
            row = self._row_at(request, viewports[pair], pair, pixel)
            place = viewports[pair].to_data(pixel) if row is None else plane.places(np.array([row]))[0]
            bands = picture.panels[pair].bands if request.choice.pair else []
            depths = [float(own.depths_at(place[None])[0]) if own else 0 for own in bands]
            group = int(np.argmax(depths or [0]) if row is None else request.points.group_numbers[row])
            depth = depths[group] if bands else None
            share = None
            if bands and (own := bands[group]) and own.shares is not None:
                share = min(own.shares[own.depths <= depths[group] + 1e-12].tolist(), default=None)
            self.reading = Reading(to_units(place, plane.logged), depth, share, row, group)

        self._probes.submit(job)

    def _ask(self, request: Request) -> None:
        self.request = request
        self.message = ""
        number = next(self._numbers)
        is_held = self.grabbed is not None

        def job() -> None:
            shown = self.picture
            is_prepared = shown.order[1] and request.enlarged is not None and shown.request.enlarged is request.enlarged
            if not is_prepared:
                self._show(Picture.coarse(request, number, self.grabbed))
            if not is_held:
                self._sharpen(request, number)

        self._coarse.submit(job)
        if not is_held:
            self.selector.follow(request)

    def _sharpen(self, request: Request, number: int) -> None:
        self._sharp.submit(lambda: self._show(Picture.sharp(request, number)))

    def _show(self, picture: Picture) -> None:
        with self._lock:
            if picture.order > self.picture.order:
                self.picture = picture
        self._probe()

    def _done(self, failure: Exception | None) -> None:
        if failure is not None:
            self.message = f"{type(failure).__name__}: {failure}"
        self._wake()
