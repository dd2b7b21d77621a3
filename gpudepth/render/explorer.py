"""The viewer's state, and what each action does to it. There is no OpenGL here.

Every change gets a coarse picture from a subsample, and then the sharp one, both in the background.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.location.problem import Problem
from gpudepth.regions.bag import Bagplot, bagplot
from gpudepth.regions.contour_set import DEFAULT_LEVELS, ContourSet, contour_set
from gpudepth.regions.grid import CONTOUR_DEPTHS, checked_extent
from gpudepth.render.background import Latest
from gpudepth.render.layers import MOST_DOTS, PointCloud
from gpudepth.render.viewport import Box, Viewport

COARSE_ROWS = 2000
_MOST_LEVELS = 64
_GRAB_PIXELS = 7
_REST_SECONDS = 0.08


@dataclass(frozen=True, eq=False)
class Request:
    data: Floats
    pair: tuple[int, int] = (0, 1)
    depth: str = "halfspace"
    levels: int = DEFAULT_LEVELS
    shows_bag: bool = False


@dataclass(frozen=True, eq=False)
class Picture:
    request: Request
    bands: ContourSet
    bagplot: Bagplot | None
    order: tuple[int, bool]
    """The request's number, and whether this is the sharp picture."""


class Explorer:
    """`wake` is called, from any thread, when there is something new to draw."""

    def __init__(
        self,
        table: Floats,
        names: Sequence[str],
        box: Box,
        wake: Callable[[], None],
        *,
        backend: str = "auto",
        depth: str = "halfspace",
        levels: int = DEFAULT_LEVELS,
    ) -> None:
        self._table, self.names, self._wake, self._backend = table.copy(), list(names), wake, backend
        self._numbers, self._lock = count(1), threading.Lock()
        self._coarse, self._sharp, self._clouds, self._probes = (Latest(self._done) for _ in range(4))
        self.message = ""
        self.grabbed: int | None = None
        self.cursor: Floats | None = None
        """In the data's coordinates."""
        self.cursor_depth: float | None = None
        self._cursor_pixel = np.array([-1.0, -1.0])
        self.request = Request(self._table[:, :2].copy(), depth=depth, levels=levels)
        self.viewport = self._home(box)
        self.cloud = PointCloud.of(_thinned(self.request.data, MOST_DOTS), self.viewport)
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
        self._look(self._home(self.viewport.box))

    def add_levels(self, more: int) -> None:
        self._ask(replace(self.request, levels=min(max(self.request.levels + more, 1), _MOST_LEVELS)))

    def switch_depth(self) -> None:
        names = list(CONTOUR_DEPTHS)
        self._ask(replace(self.request, depth=names[(names.index(self.request.depth) + 1) % len(names)]))

    def switch_bag(self) -> None:
        self._ask(replace(self.request, shows_bag=not self.request.shows_bag))

    def next_column(self, axis: int) -> None:
        """Shows the next column on one axis. With only two columns, it swaps them."""
        width, pair = len(self.names), list(self.request.pair)
        pair[axis] = (pair[axis] + 1) % width
        if pair[0] == pair[1]:
            pair[axis if width > 2 else 1 - axis] = (pair[axis] + 1) % width
        self.grabbed, self.cloud = None, PointCloud.of(self._table[:0, :2], self.viewport)
        self._ask(replace(self.request, data=self._table[:, pair].copy(), pair=(pair[0], pair[1])))
        self.go_home()

    def grab(self, pixel: Floats) -> None:
        """Takes hold of the point under the cursor, or of a new one there, whose other columns are the medians."""
        if not self.viewport.shows(pixel):
            return
        distances = np.abs(self.viewport.to_pixels(self.request.data) - pixel).max(axis=1)
        self.grabbed = int(distances.argmin())
        if distances[self.grabbed] > _GRAB_PIXELS:
            self.grabbed = len(self._table)
            self._table = np.vstack([self._table, np.median(_thinned(self._table, COARSE_ROWS), axis=0)])
            self.point_at(pixel)

    def let_go(self) -> None:
        if self.grabbed is not None:
            self.grabbed = None
            self._ask(self.request)

    def point_at(self, pixel: Floats) -> None:
        """Moves the cursor, and the point that it holds."""
        self._cursor_pixel, pair = pixel, list(self.request.pair)
        if self.grabbed is not None:
            self._table[self.grabbed, pair] = self.viewport.to_data(pixel)
            self._ask(replace(self.request, data=self._table[:, pair].copy()))
            self._look_again()
        self._probe()

    def _home(self, box: Box) -> Viewport:
        return Viewport(checked_extent(None, Problem.of(self.request.data, self._backend)), box)

    def _look(self, viewport: Viewport) -> None:
        self.viewport = viewport
        self._look_again()
        self._probe()

    def _look_again(self) -> None:
        def job() -> None:
            while len(self.request.data) > MOST_DOTS:  # a large cloud waits for the view to come to rest
                seen = self.viewport
                time.sleep(_REST_SECONDS)
                if seen is self.viewport:
                    break
            request = self.request
            cloud = PointCloud.of(request.data, self.viewport)
            if request.pair == self.request.pair:
                self.cloud = cloud

        self._clouds.submit(job)

    def _probe(self) -> None:
        def job() -> None:
            bands, cursor = self.picture.bands, self.cursor
            self.cursor_depth = None if cursor is None else bands.depth_at(cursor)

        in_sight = self.viewport.shows(self._cursor_pixel)
        self.cursor = self.viewport.to_data(self._cursor_pixel) if in_sight else None
        if in_sight:
            self._probes.submit(job)

    def _ask(self, request: Request) -> None:
        self.request, self.message, number = request, "", next(self._numbers)
        is_held = self.grabbed is not None

        def job() -> None:
            self._show(self._paint(request, number, sharp=False))
            if not is_held:
                self._sharpen(request, number)

        self._coarse.submit(job)

    def _sharpen(self, request: Request, number: int) -> None:
        self._sharp.submit(lambda: self._show(self._paint(request, number, sharp=True)))

    def _paint(self, request: Request, number: int, *, sharp: bool) -> Picture:
        data = request.data if sharp else _thinned(request.data, COARSE_ROWS, self.grabbed)
        method = "auto" if sharp else "approximate"
        bands = contour_set(data, request.levels, depth=request.depth, method=method, backend=self._backend)
        return Picture(
            request, bands, bagplot(data, backend=self._backend) if request.shows_bag else None, (number, sharp)
        )

    def _show(self, picture: Picture) -> None:
        with self._lock:
            if picture.order > self.picture.order:
                self.picture = picture
        self._probe()

    def _done(self, failure: Exception | None) -> None:
        if failure is not None:
            self.message = f"{type(failure).__name__}: {failure}"
        self._wake()


def _thinned(data: Floats, most: int, keep: int | None = None) -> Floats:
    if len(data) <= most:
        return data
    rows = np.random.default_rng(0).integers(0, len(data), most)
    return data[rows if keep is None or keep >= len(data) else np.append(rows, keep)]
