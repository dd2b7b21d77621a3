"""Redundant columns: those that are, in every row, a constant plus a combination of the others.

Such a column adds no dimension, and the data lie in a flat. A relation among typed decimals must hold exactly. One that
involves computed values need only hold to within a few roundings, as the rest is noise that nobody meant.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.inputs.coordinates import Coordinates, fitted_rows
from gpudepth.inputs.decimals import as_decimals, exact_column
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.pickles import Stored

_ROUNDINGS = 16
_DOUBLE_ROUNDING = 2.0**-53
_PRINTED_ROUNDING = 2.0**-50  # of a computed value that was saved with 15 digits
_MOST_TOLERANCE = 1e-2  # of a column's spread
_MOST_DENOMINATOR = 10**7
_CELLS_A_TILE = 2**18
_MOST_REFITS = 20
_WIDE = 100 * _ROUNDINGS  # in roundings, more than twice the area of any triangle that is within tolerance of a line


def is_thin(coordinates: Coordinates, thickness: float) -> Mask:
    """Returns whether each sample is within that share of its width of a flat, or as near as its rounding could be.

    This is a quick test on the subsample, which errs towards True. Constant columns are left out.
    """
    rows = pulled_in(coordinates.subsample - coordinates.subsample[..., coordinates.subsample.shape[-2] // 2, None, :])
    gram = rows.mT @ rows
    sizes = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))
    varies = sizes > 0
    gains = 1 / np.where(varies, sizes, np.inf)
    correlations = gram * gains[..., None] * gains[..., None, :]
    columns = np.arange(gram.shape[-1])
    correlations[..., columns, columns] = 1  # a constant column's diagonal entry too
    rounding = 0 if coordinates.rounding is None else (coordinates.rounding * varies).sum(axis=-1)
    return np.asarray(np.linalg.eigvalsh(correlations)[..., 0] < (thickness + 16 * _ROUNDINGS * rounding) ** 2)


def has_wide_triangle(checked: CheckedSample) -> bool:
    """Returns whether three rows of planar data on the host are so far from one line that no column is redundant.

    This needs no working coordinates, which would be much of the time of a small call.
    """
    data = checked.data
    if data.width != 2 or len(data) < 3 or data.device is not None:
        return False
    (ax, ay), (bx, by), (cx, cy) = data.values[:: (len(data) - 1) // 2][:3].astype(np.float64).tolist()
    across, up = (max(size, 1e-300) for size in checked.largest.tolist())
    area = (bx - ax) / across * ((cy - ay) / up) - (by - ay) / up * ((cx - ax) / across)
    return bool(_WIDE * (2.0**-24 if data.is_single else _PRINTED_ROUNDING) < abs(area) < math.inf)


def pulled_in(rows: Floats) -> Floats:
    """Returns the rows with no entry above 1, so that no far row has more of a say than the others."""
    return np.asarray(rows / np.maximum(np.abs(rows).max(axis=-1, keepdims=True), 1))


@dataclass(frozen=True, eq=False)
class Flat(Stored):
    """The linear relations that all the rows of a sample obey."""

    coordinates: Coordinates
    dropped: Integers
    """(k,): the redundant columns."""
    normals: Floats
    """(k, d) in working coordinates. Each is 1 at its own column, and 0 at the other redundant ones."""
    limits: Floats
    """(k,): on the flat, normals . x = limits."""
    roundings: Floats
    """(d,): the relative size of a rounding in each column."""
    is_typed: Mask
    """(k,): whether a relation is among typed decimals alone."""
    origin: Table
    """A row of the data."""

    @classmethod
    def of(cls, checked: CheckedSample, coordinates: Coordinates) -> "Flat | None":
        """Returns None if there is no redundant column, or if the exact methods need no help with it."""
        data, rows = checked.data, coordinates.subsample
        if not 1 < data.width < len(rows) or not (is_thin(coordinates, 1e-6) or (rows == rows[0]).all(axis=0).any()):
            return None
        if len(np.unique(rows, axis=0)) <= data.width:  # so few points lie in a flat whatever their columns mean
            return None
        is_computed = (data.relative_rounding > 0) | _is_printed_in_full(data)
        if data.width == 2 and not is_computed.any():
            return None
        roundings = np.where(is_computed & (data.digits > 0), _PRINTED_ROUNDING, data.relative_rounding)
        roundings = np.maximum(roundings, 2.0**-24 if data.is_single else _DOUBLE_ROUNDING)
        for _ in range(_MOST_REFITS):
            flat = cls._through(rows, coordinates, roundings, is_computed, data.model())
            if not 0 < len(flat.dropped) < data.width:
                return None
            is_off = ~flat._is_near(data)
            if not is_off.any():
                is_true = ~flat.is_typed | flat._holds_exactly(data).all(axis=0)
                return flat.only(is_true) if is_true.any() else None
            rows = np.vstack([rows, coordinates.rows(data.rows(np.unique(is_off.argmax(axis=0))))])
        return None

    @classmethod
    def _through(
        cls, rows: Floats, coordinates: Coordinates, roundings: Floats, is_computed: Mask, origin: Table
    ) -> "Flat":
        """Fits each column to the independent ones before it, by Gram-Schmidt. Typed columns come first."""
        n, d = rows.shape
        weighted = pulled_in(np.column_stack([rows, np.ones(n)]))  # column d is for the constant
        typical = _typical_sizes(coordinates)
        sizes = np.abs(weighted[:, :d]) + weighted[:, d:] * typical
        basis, forms = np.empty((d + 1, n)), np.zeros((d + 1, d + 1))  # basis[i] is forms[i] applied to the rows
        rank = 0
        relations: dict[int, Floats] = {}
        for column in [d, *np.argsort(is_computed, kind="stable").tolist()]:
            form = np.zeros(d + 1)
            form[column] = 1
            if column < d and np.ptp(rows[:, column]) <= _ROUNDINGS * roundings[column] * typical[column]:
                form[d] -= np.median(rows[:, column])
                relations[column] = form
                continue
            for _ in range(2):
                form -= basis[:rank] @ (weighted @ form) @ forms[:rank]
            residuals = weighted @ form
            tolerances = _ROUNDINGS * sizes @ (roundings * np.abs(form[:d]))
            is_near = column < d and (np.abs(residuals) <= tolerances).all()
            if is_near and np.median(tolerances) < _MOST_TOLERANCE * coordinates.spread[column]:
                relations[column] = form
            elif length := np.linalg.norm(residuals):
                basis[rank], forms[rank] = residuals / length, form / length
                rank += 1
        dropped = np.array(list(relations), np.int64)
        table = np.array(list(relations.values())).reshape(-1, d + 1)
        return cls(coordinates, dropped, table[:, :d], -table[:, d], roundings, ~is_computed[dropped], origin)

    def only(self, which: Mask) -> "Flat":
        return replace(
            self,
            dropped=self.dropped[which],
            normals=self.normals[which],
            limits=self.limits[which],
            is_typed=self.is_typed[which],
        )

    @cached_property
    def kept(self) -> Integers:
        return np.setdiff1d(np.arange(self.normals.shape[1]), self.dropped)

    @property
    def is_computed(self) -> bool:
        """Whether some relation involves computed values, and so need hold only to within rounding."""
        return not self.is_typed.all()

    def heights(self, rows: Floats) -> Floats:
        """Returns (m, k): how far rows in working coordinates are off each relation."""
        return rows @ self.normals.T - self.limits

    def _is_near(self, table: Table) -> Mask:
        parts, errors = [np.empty((0, len(self.dropped)), bool)], _ROUNDINGS * np.abs(self.normals * self.roundings).T
        for span in table.spans(_CELLS_A_TILE):
            rows = self.coordinates.rows(table.rows(span))
            parts.append(np.abs(self.heights(rows)) <= (np.abs(rows) + _typical_sizes(self.coordinates)) @ errors)
        return np.concatenate(parts)

    def _holds_exactly(self, table: Table) -> Mask:
        """Returns whether each row obeys each typed relation, whose coefficients are taken to be modest fractions."""
        holds = np.ones((len(table), len(self.dropped)), bool)

        @cache
        def offsets(column: int) -> tuple[list[Fraction], Integers]:
            values, which = exact_column(table, column)
            start = exact_column(self.origin, column)[0][0]
            return [value - start for value in values], which

        for k in np.flatnonzero(self.is_typed).tolist():
            slopes = self.normals[k] * self.coordinates.scale / self.coordinates.scale[self.dropped[k]]
            terms = []
            for column in np.flatnonzero(np.abs(self.normals[k]) > 1e-9).tolist():
                slope, (values, which) = Fraction(slopes[column]).limit_denominator(_MOST_DENOMINATOR), offsets(column)
                terms.append(([slope * value for value in values], which))
            common = math.lcm(*{value.denominator for values, _ in terms for value in values})
            wholes = (np.array([int(value * common) for value in values], object)[which] for values, which in terms)
            holds[:, k] = sum(wholes) == 0
        return holds

    def holds(self, table: Table) -> Mask:
        """Returns (m, k): whether each row obeys each relation."""
        return np.where(self.is_typed, self._holds_exactly(table), self._is_near(table))

    def is_off(self, checked: CheckedSample) -> Mask:
        """Returns which of the queries are off the flat."""
        if checked.points is None:
            return np.zeros(len(checked.data), bool)
        return np.asarray(~self.holds(checked.points).all(axis=1))

    def reduced(self, checked: CheckedSample) -> CheckedSample:
        """Returns the sample without the redundant columns."""
        points = None if checked.points is None else checked.points.with_columns(self.kept)
        return CheckedSample(
            checked.data.with_columns(self.kept), points, checked.places[self.kept], checked.largest[self.kept]
        )

    def snapped(self, checked: CheckedSample) -> CheckedSample:
        """Returns the same figure, with no noise: the redundant columns are 0 on the flat, and 1 off it."""
        is_kept = np.isin(np.arange(checked.data.width), self.kept)

        def snap(table: Table, is_off: Mask | bool) -> Table:
            values = table.host_floats().copy()
            values[:, self.dropped] = is_off
            residuals = None if table.residuals is None else table.residuals * is_kept
            return replace(
                table, values=values, residuals=residuals, digits=np.where(is_kept, table.digits, np.int32(15))
            )

        points = None if checked.points is None else snap(checked.points, ~self.holds(checked.points))
        return CheckedSample(
            snap(checked.data, False), points, checked.places * is_kept, np.where(is_kept, checked.largest, 1)
        )

    def lifted(self, points: Floats) -> Floats:
        """Returns (m, d) points on the flat, from the kept columns of points in the caller's coordinates."""
        centre, scale = self.coordinates.centre, self.coordinates.scale
        lifted = np.tile(centre, (len(points), 1))
        lifted[:, self.kept] = points
        lifted[:, self.dropped] -= self.heights((lifted - centre) * scale) / scale[self.dropped]
        return lifted

    def lifted_directions(self, directions: Floats, queries: Table) -> Floats:
        """Returns the directions in all the columns. A query off the flat gets a normal of it, on its own side."""
        lifted, is_off = np.zeros((len(directions), queries.width)), ~self.holds(queries)
        lifted[:, self.kept] = directions
        heights = self.heights(self.coordinates.rows(queries))
        normals = (np.sign(heights) * is_off) @ self.normals * self.coordinates.scale
        rows = normals.any(axis=1)
        lifted[rows] = normals[rows] / np.hypot.reduce(normals[rows], axis=1, keepdims=True)
        return lifted


def _typical_sizes(coordinates: Coordinates) -> Floats:
    """Returns what a value's rounding is relative to, beside its own offset from the centre."""
    return np.asarray(np.abs(coordinates.centre * coordinates.scale) + coordinates.spread)


def _is_printed_in_full(table: Table) -> Mask:
    """Returns which columns are fractions of nearly 15 digits, as R and spreadsheets save computed values."""
    mantissas, places = as_decimals(table.rows(fitted_rows(len(table), table.width, 64)).host_floats(), 15)
    return np.asarray((table.digits == 15) & (((np.abs(mantissas) >= 1e13) & (places > 8)).mean(axis=0) > 0.5))
