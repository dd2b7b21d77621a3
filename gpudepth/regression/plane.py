"""Points (x, y) in order of x, and the order of their residuals at any slope, exactly."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.algorithms.regression.turns import are_apart
from gpudepth.arrays import Floats, Integers
from gpudepth.regression.fit import Observations
from gpudepth.regression.whole import Axis, Column, to_float


@dataclass(frozen=True)
class Plane:
    """The points. A slope is either a Fraction between their whole numbers, or a float between their floats."""

    x: Axis
    y: Axis

    @classmethod
    def of(cls, data: Observations) -> "Plane":
        axes = [Axis.of(Column.of(data.checked.data, column)) for column in range(2)]
        order = np.argsort(axes[0].ranks * data.n + axes[1].ranks)

        def ordered(axis: Axis) -> Axis:
            column = Column(axis.column.stored[order], axis.column.unit)
            return replace(axis, column=column, floats=axis.floats[order], ranks=axis.ranks[order])

        return cls(*map(ordered, axes))

    @property
    def n(self) -> int:
        return len(self.x.floats)

    def slopes(self, first: Any, second: Any) -> Floats:
        """Returns the slopes between those rows, which are NaN or infinite between equal x."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self.y.differences(first, second) / self.x.differences(first, second)

    def slope(self, first: int, second: int) -> Fraction:
        (x0, x1), (y0, y1) = (axis.whole([first, second]) for axis in (self.x, self.y))
        return Fraction(y1 - y0, x1 - x0)

    def rounded(self, slope: Fraction) -> float:
        return to_float(slope * Fraction(2) ** (self.x.shift - self.y.shift))

    def coefficients(self, height: Fraction, slope: Fraction) -> tuple[Fraction, Fraction]:
        """Returns the intercept and the slope, in the caller's units, of a line among the whole numbers."""
        slope *= self.y.column.unit / self.x.column.unit
        return self.y.value(height) - slope * self.x.value(Fraction(0)), slope

    def in_units(self, slope: float) -> float:
        """Returns a slope between the floats in the caller's units."""
        return to_float(self.coefficients(Fraction(0), self._unrounded(slope))[1])

    def line(self, slope: float) -> tuple[Fraction, Fraction]:
        """Returns the `coefficients` of the line of that slope through the median residual."""
        height = Fraction(float(np.median(self.y.floats - slope * self.x.floats))) * (1 << self.y.shift)
        return self.coefficients(height, self._unrounded(slope))

    def _unrounded(self, slope: float) -> Fraction:
        return Fraction(slope) * Fraction(2) ** (self.y.shift - self.x.shift)

    def heights(self, slope: Fraction) -> tuple[Floats, Floats]:
        """Returns each point's y - slope x among the floats, and a bound on its error."""
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self.rounded(slope) * self.x.floats
            return self.y.floats - terms, 2.0**-50 * (np.abs(self.y.floats) + np.abs(terms))

    @cached_property
    def last_order(self) -> Integers:
        """The order of the residuals beyond every slope. Before every slope, the order is that of the rows."""
        return np.argsort(-self.x.ranks, kind="stable")

    def orders(self, slope: Fraction) -> tuple[Integers, Integers]:
        """Returns the orders of y - slope x, just before the slope and just after it. Equal points keep their order."""
        order, doubtful, keys = self._nearly_sorted(slope)
        rows = order[doubtful]
        before, after = order, order.copy()
        levels = np.unique(keys, return_inverse=True)[1]
        before[doubtful] = rows[np.lexsort((rows, levels))]
        after[doubtful] = rows[np.lexsort((rows, -self.x.ranks[rows], levels))]
        return before, after

    def _nearly_sorted(self, slope: Fraction) -> tuple[Integers, Integers, Any]:
        """Returns an order, the places in it that may be wrong or tied, and exact keys for those."""
        heights, errors = self.heights(slope)
        order = np.argsort(heights)
        with np.errstate(over="ignore", invalid="ignore"):
            is_joined = ~are_apart(heights[order], errors[order] + 2.0**-900)
        doubtful = np.flatnonzero(np.append(is_joined, False) | np.append(False, is_joined))
        rows, columns = order[doubtful], (self.x.column.stored, self.y.column.stored)
        if all(column.dtype == np.int64 for column in columns):
            x, y = columns[0][rows] - self.x.origin, columns[1][rows] - self.y.origin
            reach = [int(np.abs(values).max(initial=1)) for values in (x, y)]
            if slope.denominator * reach[1] + abs(slope.numerator) * reach[0] < 2**63:
                return order, doubtful, slope.denominator * y - slope.numerator * x
        return order, doubtful, slope.denominator * self.y.whole(rows) - slope.numerator * self.x.whole(rows)
