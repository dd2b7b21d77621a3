"""The grid for curves with their own times, where the caller gives none."""

import numpy as np

from gpudepth.arrays import Floats, Integers

_MOST_POINTS_A_READING = 4  # of the grid, for each reading of the longest curve
_POINTS_ALWAYS_ALLOWED = 100
_FEW_CELLS = 2**22
_MOST_CROWDED = 0.15  # the share of the readings that an even grid may be too coarse for
_ROUNDING = 1e-12


def most_points(readings: int) -> int:
    """Returns how many points a grid may have, for curves of up to that many readings."""
    return max(_MOST_POINTS_A_READING * readings, _POINTS_ALWAYS_ALLOWED)


def even_grid(elapsed: Floats, count: int) -> Floats:
    """Returns that many evenly spaced points from the first time to the last, or fewer if they would coincide."""
    return np.unique(np.linspace(elapsed.min(), elapsed.max(), count))


def usual_grid(elapsed: Floats, starts: Integers, align: str) -> Floats:
    """Returns the times that the curves share; or else an even grid; or, if that is too coarse, one like the times."""
    counts = np.diff(starts)
    most, curves = most_points(int(counts.max())), np.arange(len(counts)).repeat(counts)
    if align == "span":
        points = np.linspace(0, 1, max(2, int(np.median(counts[counts > 0]))))
    else:
        shared = np.unique(elapsed)
        if len(shared) <= 2 * counts.max() and (np.diff(shared) > _ROUNDING * np.abs(shared).max()).all():
            return shared
        steps = np.diff(elapsed)
        steps = steps[(np.diff(curves) == 0) & (steps > 0)]
        count = round(np.ptp(elapsed) / np.median(steps)) + 1 if len(steps) else len(shared)
        points = even_grid(elapsed, max(2, min(count, max(most, min(len(elapsed), _FEW_CELLS // len(counts))))))
    is_crowded = (curves[2:] == curves[:-2]) & (elapsed[2:] - elapsed[:-2] < np.ptp(points) / len(points) / 2)
    if np.count_nonzero(is_crowded) <= _MOST_CROWDED * len(elapsed):
        return points
    shared = np.unique(elapsed)
    shared = shared[np.append(True, np.diff(shared) > _ROUNDING * np.abs(shared).max())]
    return np.unique(shared[np.linspace(0, len(shared) - 1, max(most, len(points))).round().astype(np.int64)])
