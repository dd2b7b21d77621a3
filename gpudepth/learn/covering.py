"""The two smallest equal discs that cover points in the plane, by branch and bound.

A node assigns a few points to each disc, and the greater of their two enclosing radii is a lower bound. The point that
lies farthest from both centres is then given to either. The first node to come up that covers every point is optimal.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.display import summarised
from gpudepth.location.problem import Problem
from gpudepth.location.spatial import one_unit
from gpudepth.pickles import Stored
from gpudepth.typing import ArrayLike

_ROUNDING = 1e-13


@summarised
@dataclass(frozen=True, eq=False)
class TwoCentres(Stored):
    """The outcome of `two_centres`.

    Attributes
    ----------
    centres
        (2, 2). That of the first row comes first.
    radius
        The least with which two discs cover the data.
    labels
        (n,): each row's nearer centre, 0 or 1.
    """

    centres: Floats
    radius: float
    labels: Integers


class _Disc(NamedTuple):
    """The smallest disc round some points, which are complex numbers."""

    centre: complex
    radius: float
    points: tuple[complex, ...]

    def holds(self, point: complex) -> bool:
        return abs(point - self.centre) <= self.radius * (1 + _ROUNDING)

    def with_point(self, point: complex) -> _Disc:
        """Returns the disc with one more point, which is on its edge unless this one holds it (Welzl, 1991)."""
        points = (point, *self.points)
        if self.points and self.holds(point):
            return self._replace(points=points)
        disc = _Disc(point, 0.0, points)
        for k, second in enumerate(self.points):
            if not disc.holds(second):
                disc = _Disc((point + second) / 2, abs(point - second) / 2, points)
                for third in self.points[:k]:
                    disc = disc if disc.holds(third) else _through(point, second, third, disc)
        return disc


def _through(a: complex, b: complex, c: complex, otherwise: _Disc) -> _Disc:
    """Returns the disc whose edge goes through three points, or `otherwise` if they lie on a line."""
    ratio = (c - a) / (b - a)
    if not ratio.imag:
        return otherwise
    offset = (b - a) * (ratio - abs(ratio) ** 2) / (2j * ratio.imag)
    return _Disc(a + offset, abs(offset), otherwise.points)


def two_centres(data: ArrayLike) -> TwoCentres:
    """The two centres from which the farthest row is least far. They are optimal to within rounding.

    Parameters
    ----------
    data
        (n, 2).

    Returns
    -------
    `TwoCentres`.

    Examples
    --------
    >>> found = two_centres([[0, 0], [2, 0], [10, 0], [10, 4], [10, 1]])
    >>> found.radius, found.labels
    (2.0, array([0, 0, 1, 1, 1]))

    References
    ----------
    Drezner (1984), The planar two-center and two-median problems.
    """
    problem = Problem.planar(data, "auto", "two_centres")
    coordinates = one_unit(problem.coordinates)
    points = np.ascontiguousarray(coordinates.rows(problem.checked.data)).view(np.complex128)[:, 0]
    discs = _covering(points)
    centres = np.array([(disc if disc.points else discs[0]).centre for disc in discs])
    distances = np.abs(points - centres[:, None])
    order = np.argsort(distances[:, 0], kind="stable")
    unit = float(coordinates.scale[0])
    places = centres[order].view(np.float64).reshape(2, 2) / unit + coordinates.centre
    return TwoCentres(places, float(distances.min(axis=0).max()) / unit, distances[order].argmin(axis=0))


def _covering(points: NDArray[np.complex128]) -> tuple[_Disc, _Disc]:
    """Returns the two discs. The points that were ever farthest are tried first, to spare most nodes a whole pass."""
    empty = _Disc(0j, 0.0, ())
    ticket = count()  # it breaks ties in the queue, as discs have no order
    known = points[[np.abs(points).argmax()]]
    queue = [(0.0, 0, next(ticket), (empty.with_point(complex(known[0])), empty))]
    while True:
        bound, depth, _, discs = heapq.heappop(queue)
        centres = np.array([[disc.centre] for disc in discs if disc.points])
        for tried in (known, points):
            distances = np.abs(tried - centres).min(axis=0)
            if distances.max() > bound * (1 + 10 * _ROUNDING) + _ROUNDING * np.abs(centres).max():
                break
        else:
            return discs
        farthest = complex(tried[distances.argmax()])
        known = known if tried is known else np.append(known, farthest)
        for pair in ((discs[0].with_point(farthest), discs[1]), (discs[0], discs[1].with_point(farthest))):
            heapq.heappush(queue, (max(bound, pair[0].radius, pair[1].radius), depth - 1, next(ticket), pair))
