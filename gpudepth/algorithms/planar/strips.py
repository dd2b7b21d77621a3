"""Finds a thin strip that holds many rows and many queries, as when one column often follows from the other.

It only sets the speed.
"""

from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.planar.view import View, fitted_line, spread
from gpudepth.arrays import Floats, Integers

_LEAST_PAIRS = 150  # of a strip's rows and its queries, for each row of the data. Fewer cost less than more searches.
_LEAST_QUERIES = 500
_SAMPLED_ROWS = 1024
_QUERIES_A_PIVOT = 400
_LEAST_DENSITY = 10  # a strip's share of the rows over its half width, in a view where normal data have 0.7
_LEAST_THINNESS = 16  # how many times as thin as the whole sample it is, for its length
_REACH = 4  # in thicknesses, within which a point belongs to the strip
_THINNEST = 2.0**-51  # of the coordinates' size
_SLACK = 0.01  # of the rows, by which a first bound on a depth may fall short
_FAR = 1e100


@dataclass(frozen=True)
class Strip:
    """Its x is the column that it runs along, and its y is the other."""

    along: int
    centre: Floats
    slope: float
    length: float
    thickness: float
    """Most of its rows are within the length of the centre in x, and within the thickness of its line in y."""
    steepest: float
    """The slope against its line at which the whole sample looks round."""

    def holds(self, points: Floats) -> Integers:
        """Returns the numbers of the exact points that are in it."""
        return np.flatnonzero(np.abs(self.heights(points)) <= _REACH * self.thickness)

    def heights(self, points: Floats) -> Floats:
        """Returns how far the exact points are above its line."""
        x, y = (_places(points)[:, [self.along, 1 - self.along]] - self.centre).T
        return np.asarray(y - self.slope * x)

    def view(self, slope: float) -> View:
        """Returns the view in which that slope against its line is 1."""
        # An image near the origin would be too vague for its size, so the origin lies beside the strip.
        beside = self.centre + np.array([0, 2 * _REACH * self.thickness])
        return beside, np.array([2 / self.length, self.slope, 2 / (self.length * slope)])


def find_strip(rows: Floats, queries: Floats, view: View, deepest: float) -> Strip | None:
    """Returns a strip that is worth a search of its own, if it sees one among these exact points.

    Only depths up to `deepest` are sought, so a strip with many more rows than that on both sides is of no account.
    """
    n, m = len(rows), len(queries)
    if m < _LEAST_QUERIES or n < _SAMPLED_ROWS:
        return None
    random = np.random.default_rng(0)
    sample = _places(rows[random.choice(n, _SAMPLED_ROWS, replace=False)])
    pivots = _places(queries[random.integers(m, size=np.clip(m // _QUERIES_A_PIVOT, 8, 256))])
    share = float(np.clip(np.sqrt(_LEAST_PAIRS / m) / 4, 0.01, 0.1))
    near = sample[_in_densest_strip(_images(sample, view), _images(pivots, view), int(share * _SAMPLED_ROWS))]
    if len(near) < share * _SAMPLED_ROWS or (strip := _fitted(near, sample)) is None:
        return None
    heights = strip.heights(rows)
    reach = _REACH * strip.thickness
    if min((heights > reach).mean(), (heights < -reach).mean()) > 2 * deepest + _SLACK:
        return None
    return strip if len(strip.holds(rows)) * len(strip.holds(queries)) >= _LEAST_PAIRS * n else None


def _places(points: Floats) -> Floats:
    return np.clip(points[:, [0, 2]], -_FAR, _FAR)


def _images(places: Floats, view: View) -> Floats:
    """Returns the places in the view, as complex numbers."""
    x, y = (places - view[0]).T
    across, shear, up = view[1]
    with np.errstate(over="ignore"):
        return np.asarray(np.clip(across * x, -_FAR, _FAR) + 1j * np.clip(up * (y - shear * x), -_FAR, _FAR))


def _in_densest_strip(images: Floats, pivots: Floats, count: int) -> Integers:
    """Returns the images that crowd along the line on which some pivot sees `count` of them most nearly."""
    offsets = images - pivots[:, None]
    angles = (np.angle(offsets) + 1) % np.pi  # they wrap round at a slope that no data favour
    order = np.argsort(angles, axis=1)
    angles = np.take_along_axis(angles, order, axis=1)
    firsts = (angles[:, count:] - angles[:, :-count]).argmin(axis=1)[:, None]
    turns = np.exp(1j * (1 - np.take_along_axis(angles, firsts + count // 2, axis=1)))
    seen = turns * np.take_along_axis(offsets, np.take_along_axis(order, firsts + np.arange(count), axis=1), axis=1)
    lengths = np.subtract(*np.quantile(seen.real, [0.75, 0.25], axis=1))
    best = ((np.abs(seen.imag).mean(axis=1) + _THINNEST) / np.maximum(lengths, 1 / _FAR)).argmin()
    distances = np.abs((turns[best] * offsets[best]).imag)
    nearest = np.argsort(distances)
    return nearest[: 1 + (np.arange(len(images)) / len(images) - _LEAST_DENSITY * distances[nearest]).argmax()]


def _fitted(near: Floats, sample: Floats) -> Strip | None:
    """Returns the strip of some of a sample's places, unless they are not much thinner than the sample."""
    middle = np.median(near, axis=0)
    extents = np.quantile(np.abs(near - middle), 0.9, axis=0)
    along = int(np.argmax([extents[k] / spread(sample[:, k] - np.median(sample[:, k])) for k in range(2)]))
    (x, y), (all_x, all_y) = ((places - middle)[:, [along, 1 - along]].T for places in (near, sample))
    slope, height = fitted_line(x, y)
    centre = middle[[along, 1 - along]] + [0, height]
    length = float(extents[along])
    size = abs(centre[1]) + extents[1 - along] + abs(slope) * abs(centre[0])
    thickness = max(float(np.quantile(np.abs(y - slope * x - height), 0.9)), _THINNEST * size, _THINNEST**2 * length)
    steepest = spread(all_y - slope * all_x - height) / spread(all_x)
    if length < 1 / _FAR or not _LEAST_THINNESS * thickness / length < steepest < _FAR:
        return None
    return Strip(along, centre, slope, length, thickness, steepest)
