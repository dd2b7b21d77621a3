"""An exact shear that makes nearly coplanar data easy for floating point.

Depths that count are the same after any invertible linear map. Near a slanted hyperplane, every determinant is a small
difference of large terms, and needs exact arithmetic. Once the hyperplane's normal is a coordinate, and is computed
with no rounding, nothing large cancels.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from gpudepth.arrays import Floats, Mask
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import as_pair, exact_column
from gpudepth.inputs.flat import is_thin, pulled_in
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.location.sampling import planes_through

THIN = 1e-5
"""A sample is nearly flat if it is within this share of its width of a flat."""
_LEAST_WORK = 30_000  # rows times planes times queries; a smaller job is quick in any arithmetic
_TRIALS = 128
_ON_PLANE = 1e-9
_LEAST_SHARE_ON_PLANE = 0.3
_COEFFICIENT_BITS = (50, 32, 20)


def sheared(checked: CheckedSample, coordinates: Coordinates) -> Stack:
    """Returns the sample as a stack. It is sheared if many of its rows are near one slanted hyperplane."""
    n, d = len(checked.data), checked.data.width
    if d > 2 and n > 2 * d and n ** (d - 1) * len(checked.queries) >= _LEAST_WORK:
        for _ in range(d - 1):
            if (result := _sheared_once(checked, coordinates)) is None:
                break
            checked, coordinates = result, Coordinates.fit(result)
    return Stack.of(checked, coordinates)


def _sheared_once(checked: CheckedSample, coordinates: Coordinates) -> CheckedSample | None:
    """Returns the sample sheared along a crowded plane, with the finest coefficients that keep it exact, if any do."""
    if plane := _crowded_plane(coordinates, is_computed=bool(checked.data.relative_rounding.any())):
        for bits in _COEFFICIENT_BITS:
            if result := _along(checked, coordinates, *plane, bits):
                return result
    return None


def _crowded_plane(coordinates: Coordinates, *, is_computed: bool) -> tuple[Floats, float] | None:
    """Returns the working normal and limit of a plane that many rows are near. Typed decimals must all be near it."""
    rows = coordinates.subsample
    if not is_thin(coordinates, THIN):
        if not is_computed:
            return None
        rows = np.unique(np.clip(rows, -1e50, 1e50), axis=0)
        sets = np.random.default_rng(0).integers(len(rows), size=(_TRIALS, rows.shape[1]))
        normals, limits, _ = planes_through(rows[sets])
        is_on = np.abs(normals @ rows.T - limits[:, None]) <= _ON_PLANE
        counts = np.count_nonzero(is_on, axis=1) * _is_slanted(normals)
        if counts.max() < max(_LEAST_SHARE_ON_PLANE * len(rows), 2 * rows.shape[1]):
            return None
        rows = rows[is_on[counts.argmax()]]
    origin = rows[np.abs(rows).max(axis=1).argmin()]
    offsets, varies = pulled_in(rows - origin), (rows != origin).any(axis=0)
    normal = np.zeros(rows.shape[1])
    normal[varies] = np.linalg.svd(offsets[:, varies], full_matrices=False)[2][-1:].ravel()
    return (normal, float(normal @ origin)) if _is_slanted(normal) else None


def _is_slanted(normals: Floats) -> Mask:
    return np.asarray(np.sort(np.abs(normals), axis=-1)[..., -2] > 1e-4)


def _along(
    checked: CheckedSample, coordinates: Coordinates, normal: Floats, limit: float, bits: int
) -> CheckedSample | None:
    """Returns the sample with the heights above the plane as a column, or None if one does not fit a pair of floats."""
    column = int(np.abs(normal).argmax())
    slopes = []
    for slope, scale, places in zip(normal.tolist(), coordinates.scale.tolist(), checked.places.tolist(), strict=True):
        unit = Fraction(scale) * 10**places / 2 ** (10**places).bit_length()  # it makes a decimal a binary fraction
        slopes.append(unit * round(Fraction(slope * scale) / unit * 2**bits) / 2**bits)
    at_centre = sum(slope * Fraction(centre) for slope, centre in zip(slopes, coordinates.centre.tolist(), strict=True))
    start = Fraction(float(at_centre) + limit)

    def with_heights(table: Table) -> Table | None:
        heights = np.full(len(table), -start, object)
        for k, slope in enumerate(slopes):
            values, which = exact_column(table, k)
            heights += np.array([slope * value for value in values], object)[which]
        pairs = [as_pair(height) for height in heights]
        if any(Fraction(high) + Fraction(low) != height for (high, low), height in zip(pairs, heights, strict=True)):
            return None
        floats, digits = table.host_floats().copy(), table.digits.copy()
        residuals = np.zeros_like(floats) if table.residuals is None else table.residuals.copy()
        floats[:, column], residuals[:, column] = np.transpose(pairs)
        digits[column] = 0
        return replace(table, values=floats, digits=digits, residuals=residuals, needs_host=True)

    data = with_heights(checked.data)
    points = None if data is None or checked.points is None else with_heights(checked.points)
    if data is None or (points is None) != (checked.points is None):
        return None
    places, largest = checked.places.copy(), checked.largest.copy()
    places[column] = 0
    largest[column] = max(np.abs(table.values[:, column]).max() for table in (data, points or data))
    return CheckedSample(data, points, places, largest)
