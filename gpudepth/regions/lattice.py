"""The lattice of integers on which a planar sample lies, and the way between it and floats."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress, pairwise

import numpy as np

from gpudepth.algorithms.prepare.numpy_form import summarize_columns
from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import as_decimals, exact_column
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.table import Table
from gpudepth.pickles import Stored
from gpudepth.regions.polygon import Line, Point, Polygon, excess, left_of

_FEW_SIDES = 8
_FEW_POINTS = 500
_POINTS_A_TILE = 2**13


@dataclass(frozen=True)
class Lattice(Stored):
    """A point's lattice coordinates are its working coordinates times `density`."""

    coordinates: Coordinates
    density: int
    model: Table
    """A row of the data, for how its columns are named and read."""
    flat: Flat | None = None
    """The line that the data are on but for rounding. The lattice is then that of the snapped sample."""

    @classmethod
    def of(cls, checked: CheckedSample, coordinates: Coordinates) -> tuple["Lattice", Callable[[int], tuple[int, int]]]:
        """Returns the lattice, and a function that gives a row's place on it."""
        columns = [_whole_column(checked, k) for k in range(2)]
        scales = [Fraction(scale) for scale in coordinates.scale.tolist()]
        steps = [unit * scale for (_, unit), scale in zip(columns, scales, strict=True)]
        shifts = [Fraction(centre) * scale for centre, scale in zip(coordinates.centre.tolist(), scales, strict=True)]
        density = math.lcm(*(value.denominator for value in steps + shifts))
        (x_step, y_step), (x_shift, y_shift) = ([int(value * density) for value in pair] for pair in (steps, shifts))
        (x_of, _), (y_of, _) = columns
        first = checked.data.rows(slice(0, 1))
        lattice = cls(coordinates, density, replace(first, values=first.host_floats().copy(), residuals=None))
        return lattice, lambda row: (x_of(row) * x_step - x_shift, y_of(row) * y_step - y_shift)

    def line(self, direction: Sequence[float], limit: float) -> Line:
        """Returns the halfplane that is direction . x <= limit in working coordinates."""
        (a, p), (b, q), (c, r) = (value.as_integer_ratio() for value in (*direction, limit))
        common = max(p, q, r)
        return a * (common // p), b * (common // q), c * (common // r) * self.density

    def between(self, directions: Floats, lows: Floats, highs: Floats) -> Polygon:
        """Returns the intersection of slabs, for directions that rise over a half-turn."""
        normals, limits = np.vstack([directions, -directions]).tolist(), np.concatenate([highs, -lows]).tolist()
        lines = [self.line(normal, limit) for normal, limit in zip(normals, limits, strict=True)]
        half, quarter = len(directions), len(directions) // 2
        return Polygon.within(
            [lines[:quarter], lines[quarter:half], lines[half : half + quarter], lines[half + quarter :]]
        )

    def form(self, line: Line) -> tuple[float, float, float]:
        """Returns the rounded (a, b, c) for which a halfplane is a x + b y <= c in working coordinates."""
        size = max(abs(line[0]), abs(line[1]))
        return line[0] / size, line[1] / size, divide(line[2], size * self.density)

    def working(self, points: Iterable[Point]) -> Floats:
        """Returns the points as (k, 2) working coordinates."""
        return np.array([(divide(x, w * self.density), divide(y, w * self.density)) for x, y, w in points])

    def floats(self, points: Iterable[Point]) -> Floats:
        """Returns the points as (k, 2) floats in the caller's coordinates, correctly rounded."""
        points = list(points)
        result = []
        for k in range(2):
            centre, over = self.coordinates.centre[k].as_integer_ratio()
            scale, under = self.coordinates.scale[k].as_integer_ratio()
            step, shift, common = under * over, centre * scale * self.density, scale * over * self.density
            result.append([divide(point[k] * step + point[2] * shift, point[2] * common) for point in points])
        floats = np.array(result, np.float64).T.copy()
        return self.flat.lifted(floats[:, self.flat.kept]) if self.flat else floats

    def area(self, polygon: Polygon) -> float:
        unit = 1 / (2 * self.density**2 * Fraction(self.coordinates.scale[0]) * Fraction(self.coordinates.scale[1]))
        parts = [divide(top * unit.numerator, under * unit.denominator) for top, under in polygon.twice_triangles()]
        return sum(parts, 0.0)

    def placed(self, sample: Sample) -> "Placed":
        """Reads a caller's points, which are the queries of a sample whose data are the model."""
        checked = sample.read(summarize_columns)
        return Placed.of(self, (self.flat.snapped(checked) if self.flat else checked).queries)


@dataclass(frozen=True)
class Placed:
    """Points that are tested against polygons: by floats where those can tell, and exactly where not."""

    lattice: Lattice
    table: Table
    rows: Floats
    """The points in working coordinates."""

    @classmethod
    def of(cls, lattice: Lattice, table: Table) -> "Placed":
        with np.errstate(over="ignore", invalid="ignore"):
            return cls(lattice, table, lattice.coordinates.rows(table))

    def inside(self, polygon: Polygon, among: Integers | None = None) -> Mask:
        """Returns which points lie in the polygon. Those that are not `among` the given ones count as outside."""
        result = np.zeros(len(self.rows), bool)
        if not polygon.corners:
            return result
        left = np.arange(len(self.rows)) if among is None else among
        if len(polygon.corners) > _FEW_SIDES and len(left) > _FEW_POINTS:
            signs = self._signs_in_fan(polygon.corners, left)
            result[left[signs < 0]] = True
            left = left[signs == 0]
        result[left] = self.within(polygon.lines, left)
        return result

    def _signs_in_fan(self, corners: Sequence[Point], which: Integers) -> Integers:
        """Returns `signs` for a polygon, from the one triangle of its fan that each point seems to be in or behind."""
        apex, rim = corners[0], corners[1:]
        spokes = np.array([self.lattice.form(left_of(apex, corner)) for corner in rim]).T
        sides = np.array([self.lattice.form(left_of(*pair)) for pair in pairwise(rim)]).T
        [origin] = self.lattice.working([apex])
        a, b = spokes[:2, len(rim) // 2]
        angles = np.arctan2(a * spokes[1] - b * spokes[0], a * spokes[0] + b * spokes[1])
        signs = np.empty(len(which), np.int64)
        for start in range(0, len(which), _POINTS_A_TILE):
            x, y = self.rows.take(which[start : start + _POINTS_A_TILE], axis=0).T.copy()
            with np.errstate(over="ignore", invalid="ignore"):
                dx, dy = x - origin[0], y - origin[1]
                k = angles[1:-1].searchsorted(np.arctan2(-a * dx - b * dy, a * dy - b * dx))
            after, before_all = _sure_sides(spokes.take(k, axis=1), x, y)
            beyond_all, before = _sure_sides(spokes.take(k + 1, axis=1), x, y)
            is_in, is_out = _sure_sides(sides.take(k, axis=1), x, y)
            is_out |= (before_all & (k == 0)) | (beyond_all & (k == len(rim) - 2))
            signs[start : start + _POINTS_A_TILE] = is_out.astype(np.int64) - (after & before & is_in)
        return signs

    def within(self, lines: Sequence[Line], which: Integers) -> Mask:
        """Returns which of those points lie in all the halfplanes, exactly."""
        signs = self.signs(lines, which)
        if len(doubtful := np.flatnonzero(signs == 0)):
            points, first, inverse = self._exact(which[doubtful])
            unsure = (row for is_in, _ in self._sides(lines, which[doubtful[first]]) for row in ~is_in.T)
            holds = [
                all(excess(line, point) <= 0 for line in compress(lines, row.tolist()))
                for point, row in zip(points, unsure, strict=True)
            ]
            signs[doubtful] = np.where(np.array(holds)[inverse], -1, 1)
        return signs < 0

    def signs(self, lines: Sequence[Line], which: Integers) -> Integers:
        """Returns 1 for points that are surely outside a line, -1 for those surely inside all, and 0 for the rest."""
        parts = [is_out.any(axis=0).astype(np.int64) - is_in.all(axis=0) for is_in, is_out in self._sides(lines, which)]
        return np.concatenate([np.empty(0, np.int64), *parts])

    def _sides(self, lines: Sequence[Line], which: Integers) -> Iterator[tuple[Mask, Mask]]:
        """Yields two (lines, points) masks for each run of points: of those surely inside, and surely outside."""
        forms = np.array([self.lattice.form(line) for line in lines]).reshape(-1, 3).T[:, :, None]
        step = 2**15 // max(1, len(lines)) + 64
        for start in range(0, len(which), step):
            yield _sure_sides(forms, *self.rows[which[start : start + step]].T)

    def _exact(self, which: Integers) -> tuple[list[Point], Integers, Integers]:
        """Returns the distinct points among these, where each first stands, and which of them each point is."""
        coordinates = self.lattice.coordinates
        table = self.table.rows(which)
        columns, indices = [], []
        for k in range(2):
            values, index = exact_column(table, k)
            centre, scale = Fraction(coordinates.centre[k]), Fraction(coordinates.scale[k]) * self.lattice.density
            columns.append([((value - centre) * scale).as_integer_ratio() for value in values])
            indices.append(index)
        pairs, first, inverse = np.unique(np.column_stack(indices), axis=0, return_index=True, return_inverse=True)
        ratios = [(*columns[0][i], *columns[1][j]) for i, j in pairs.tolist()]
        return [(x * q, y * p, p * q) for x, p, y, q in ratios], first, inverse.ravel()


def _sure_sides(forms: Floats, x: Floats, y: Floats) -> tuple[Mask, Mask]:
    """Returns which points are surely inside the halfplanes whose rounded forms are given, and which surely outside."""
    with np.errstate(over="ignore", invalid="ignore"):
        along, up = forms[0] * x, forms[1] * y
        beyond = along + up - forms[2]
        error = 2.0**-48 * (np.abs(along) + np.abs(up)) + 2.0**-1000 * (1 + np.abs(x) + np.abs(y))
    return beyond < -error, beyond > error


def divide(top: int, bottom: int) -> float:
    """Returns the quotient by a positive `bottom`, which is infinite if it is too large for a float."""
    try:
        return top / bottom
    except OverflowError:
        return math.inf if top > 0 else -math.inf


def _whole_column(checked: CheckedSample, k: int) -> tuple[Callable[[int], int], Fraction]:
    """Returns a function from a row to an integer, and the unit in which that integer is the row's value."""
    table = checked.data
    if table.needs_host:
        exact, index = exact_column(table, k)
        common = math.lcm(*{value.denominator for value in exact})
        return lambda row: int(exact[index[row]] * common), Fraction(1, common)
    values = table.host_floats()[:, k]
    if table.digits[k]:
        mantissas, places = as_decimals(values, int(table.digits[k]))
        most = int(places.max())
        return lambda row: int(mantissas[row]) * 10 ** (most - int(places[row])), Fraction(1, 10**most)
    mantissas, exponents = np.frexp(values)
    least = int(exponents.min())
    return lambda row: int(mantissas[row] * 2**53) << int(exponents[row]) - least, Fraction(2) ** (least - 53)
