"""What pictures of curves have in common: which channels, which curves, and which range of values."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.errors import InputError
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
    """One, or two for tracks, each by its number or its name."""
    given, names = (
        list(channel) if isinstance(channel, Sequence) and not isinstance(channel, str) else [channel],
        channel_names(problem),
    )
    if len(given) not in (1, 2):
        raise InputError(f"channel must be one channel, or two for tracks, not {len(given)}")
    for own in given:
        if not isinstance(own, Integral) and own not in names:
            raise InputError(
                f"channel is {own!r}; give a number below {problem.d}, or one of {', '.join(map(repr, names))}"
            )
    return [
        names.index(own) if isinstance(own, str) else whole_number("channel", own, 0, problem.d - 1) for own in given
    ]


def value_ranges(problem: CurveProblem, channels: list[int]) -> Floats:
    """(2, n, channels): each curve's least and greatest value. A few curves are read at a time."""
    step = max(1, _CELLS_A_READ // (problem.sample.data.size * problem.d))
    ranges = np.empty((2, problem.n, len(channels)))
    for start in range(0, problem.n, step):
        values = problem.some_curves(np.arange(start, min(start + step, problem.n)))
        for k, own in enumerate(values[:, :, channel] for channel in channels):
            ranges[:, start : start + step, k] = np.fmin.reduce(own, axis=1), np.fmax.reduce(own, axis=1)
    return ranges


def evenly(rows: Integers, most: int) -> Integers:
    return np.take(rows, np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(np.int64))


def bounds_of(box: FunctionalBoxplot, band: object) -> Floats:
    """(2, T, d): one of the boxplot's bands, out of its container."""
    return to_host(as_array(band, "band")).reshape(2, -1, box._curves.layout.shape[-1])


def curve_limits(ranges: Floats) -> Floats:
    """(channels, 2), by the rule for the view."""
    return view_limits(*ranges[:, np.isfinite(ranges).all(axis=(0, 2))])


def leave(ranges: Floats, limits: Floats) -> Integers:
    """The curves that do not stay within the limits."""
    return np.flatnonzero(((ranges[0] < limits[:, 0]) | (ranges[1] > limits[:, 1])).any(axis=1))


def farthest_points(lines: Floats, limits: Floats) -> Floats:
    """Of each line: where its last k coordinates are farthest beyond (k, 2) limits, or nearest to them."""
    values = lines[:, :, -len(limits) :]
    with np.errstate(over="ignore", invalid="ignore"):
        beyond = np.maximum(limits[:, 0] - values, values - limits[:, 1]) / (limits[:, 1] - limits[:, 0])
    return np.asarray(lines[np.arange(len(lines)), np.nan_to_num(beyond, nan=-np.inf).max(axis=2).argmax(axis=1)])
