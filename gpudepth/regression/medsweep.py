"""MEDSWEEP (Van Aelst, Rousseeuw, Hubert and Struyf, 2002): a deep fit to several regressors."""

from fractions import Fraction

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.regression.fit import Observations
from gpudepth.regression.whole import Column

_ROUNDS = 30
_FLATNESS = 1e-9


def _median_slope(x: Floats, y: Floats) -> float:
    """Returns the median slope from the point of the two medians to the others."""
    x, y = x - np.median(x), y - np.median(y)
    is_off = np.abs(x) > _FLATNESS
    return float(np.median(y[is_off] / x[is_off])) if is_off.any() else 0.0


def _swept(design: Floats, y: Floats) -> list[Floats]:
    """Returns the fits of the last few rounds. Each regressor is first freed of those before it."""
    p, columns = design.shape[1], design.T.copy()
    mixing = np.eye(p)
    for k in range(2, p):
        for earlier in range(1, k):
            slope = _median_slope(columns[earlier], columns[k])
            columns[k] -= slope * columns[earlier]
            mixing[k] -= slope * mixing[earlier]
    swept_slopes, residuals = np.zeros(p), y.copy()
    fits = []
    for _ in range(_ROUNDS):
        before = swept_slopes.copy()
        for k in range(1, p):
            slope = _median_slope(columns[k], residuals)
            residuals -= slope * columns[k]
            swept_slopes[k] += slope
        fits.append(swept_slopes @ mixing + np.eye(p)[0] * np.median(residuals))
        if np.abs(swept_slopes - before).max() < _FLATNESS:
            break
    return fits[::-1][:12:3]


def _turned(design: Floats, y: Floats, fit: Floats) -> list[int]:
    """Returns the points that a fit meets as it is turned, the shortest way, about those that it has met."""
    free = np.eye(design.shape[1])
    residuals = y - design @ fit
    met = []
    sizes = np.abs(design).max(axis=1)
    while len(free):
        speeds = design @ free.T
        reaches = np.linalg.norm(speeds / sizes[:, None], axis=1)
        if not (can_meet := reaches > _FLATNESS).any():
            break
        met.append(int(np.where(can_meet, np.abs(residuals) / sizes / np.where(can_meet, reaches, 1), np.inf).argmin()))
        way = speeds[met[-1]] / np.abs(speeds[met[-1]]).max()
        residuals = residuals - speeds @ way * (residuals[met[-1]] / (speeds[met[-1]] @ way))
        free = np.linalg.svd(way[None])[2][1:] @ free
    return met


def _solved(rows: list[list[Fraction]], guess: list[Fraction]) -> tuple[Fraction, ...]:
    """Returns the solution of the equations a . x = b, given as rows (a, b). An unknown left free keeps its guess."""
    pivots: dict[int, list[Fraction]] = {}
    for row in rows:
        for k, pivot in pivots.items():
            row = [entry - row[k] * other for entry, other in zip(row, pivot, strict=True)]
        if (lead := next((k for k, value in enumerate(row[:-1]) if value), None)) is not None:
            pivots[lead] = [value / row[lead] for value in row]
    for k, pivot in reversed(pivots.items()):
        guess[k] += pivot[-1] - sum(a * value for a, value in zip(pivot, guess, strict=False))
    return tuple(guess)


def through_points(data: Observations) -> list[tuple[Fraction, ...]]:
    """Returns a few deep fits, each of which passes exactly through as many points as it can."""
    design, y = data.working
    columns = [Column.of(data.checked.data, k) for k in range(data.p + 1)]

    def equation(row: int) -> list[Fraction]:
        return [Fraction(1), *(column.whole([row])[0] * column.unit for column in columns)]

    fits = {tuple(sorted(_turned(design, y, fit))): fit for fit in _swept(design, y)}
    return [_solved([equation(row) for row in met], data.from_working(fit)) for met, fit in fits.items()]
