"""What pictures of curves have in common: which channels, which curves, and which range of values."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.errors import InputError
from gpudepth.functional.outliers import FunctionalOutliers
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.summaries import FunctionalBoxplot
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import is_xarray
from gpudepth.inputs.options import whole_number
from gpudepth.regions.extent import view_limits

_CELLS_A_READ = 2**21


def channel_names(problem: CurveProblem) -> list[str]:
    original = problem.data.original
    if problem.data.has_channels and is_xarray(original) and original.dims[-1] in original.coords:
        return [str(name) for name in original[original.dims[-1]].values]
    name = problem.data.value_name
    return [name] if problem.d == 1 else [f"{name} channel {k}".strip() for k in range(problem.d)]


def chosen_channels(problem: CurveProblem, channel: object) -> list[int]:
    """Returns one channel, or two for tracks. Each is given by its number or its name."""
    given = list(channel) if isinstance(channel, Sequence) and not isinstance(channel, str) else [channel]
    names = channel_names(problem)
    if len(given) not in (1, 2):
        raise InputError(f"channel must be one channel, or two for tracks, not {len(given)}")
    for own in given:
        if not isinstance(own, Integral) and own not in names:
            known = ", ".join(map(repr, names))
            raise InputError(f"channel is {own!r}; give a number below {problem.d}, or one of {known}")
    return [
        names.index(own) if isinstance(own, str) else whole_number("channel", own, 0, problem.d - 1) for own in given
    ]


def in_runs(rows: Integers, values_a_curve: int) -> list[Integers]:
    """Returns the rows in runs whose curves fit in memory together."""
    step = max(1, _CELLS_A_READ // values_a_curve)
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def value_ranges(problem: CurveProblem, channels: list[int]) -> Floats:
    """Returns each curve's least and greatest value, with the shape (2, n, channels)."""
    ranges = np.empty((2, problem.n, len(channels)))
    for rows in in_runs(np.arange(problem.n), problem.sample.data.size * problem.d):
        values = problem.some_curves(rows)
        for k, own in enumerate(values[:, :, channel] for channel in channels):
            ranges[:, rows, k] = np.fmin.reduce(own, axis=1), np.fmax.reduce(own, axis=1)
    return ranges


def on_host(result: object) -> Floats:
    """Returns a result out of its container, as an array of NumPy."""
    return to_host(as_array(result, "the result"))


def bounds_of(box: FunctionalBoxplot, band: object) -> Floats:
    """Returns one of the boxplot's bands, with the shape (2, T, d)."""
    return on_host(band).reshape(2, -1, box._curves.layout.shape[-1])


def score_places(found: FunctionalOutliers) -> Floats:
    """Returns the (n, 2) places of the curves on their outlier map."""
    return np.column_stack([on_host(found.magnitude), on_host(found.shape)])


def curve_limits(ranges: Floats) -> Floats:
    """Returns (channels, 2) limits, by the rule for the view."""
    return view_limits(*ranges[:, np.isfinite(ranges).all(axis=(0, 2))])


def rows_beyond(ranges: Floats, limits: Floats) -> Integers:
    """Returns the curves that do not stay within the limits."""
    return np.flatnonzero(((ranges[0] < limits[:, 0]) | (ranges[1] > limits[:, 1])).any(axis=1))


def farthest_points(lines: Floats, limits: Floats) -> Floats:
    """Returns the point of each line whose last k coordinates are farthest beyond (k, 2) limits, or nearest."""
    values = lines[:, :, -len(limits) :]
    with np.errstate(over="ignore", invalid="ignore"):
        beyond = np.maximum(limits[:, 0] - values, values - limits[:, 1]) / (limits[:, 1] - limits[:, 0])
    return np.asarray(lines[np.arange(len(lines)), np.nan_to_num(beyond, nan=-np.inf).max(axis=2).argmax(axis=1)])
