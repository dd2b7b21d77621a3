"""The few lines of CuPy or PyTorch that a user would write for each job: in float32, and with no care for ties."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

_LONG_LIST = 100_000
_TILE_CELLS = 2**26


@dataclass(frozen=True)
class Library:
    """What CuPy and PyTorch spell differently. Both `sort` and `scatter` work along the last axis."""

    xp: Any
    put: Callable
    sort: Callable
    scatter: Callable
    arange: Callable

    @classmethod
    def like_numpy(cls, xp):
        def scatter(target, places, values):
            xp.put_along_axis(target, places, xp.broadcast_to(values, places.shape), -1)

        return cls(xp, xp.asarray, xp.sort, scatter, xp.arange)

    @classmethod
    def of_torch(cls, torch, device):
        return cls(
            torch,
            lambda values: torch.as_tensor(values, device=device),
            lambda values: values.sort().values,
            lambda target, places, values: target.scatter_(-1, places, values.expand_as(places)),
            lambda count: torch.arange(count, device=device),
        )


def _tiles(count, length):
    """Returns indices into `count` lists. Long ones go singly, as CuPy sorts one list far faster than several."""
    if length >= _LONG_LIST:
        return range(count)
    return [slice(first, first + _TILE_CELLS // length) for first in range(0, count, _TILE_CELLS // length)]


def _ranks(library, values):
    order = values.argsort(-1)
    ranks = library.xp.empty_like(order)
    library.scatter(ranks, order, library.arange(values.shape[-1]))
    return ranks


def _lighter_side(library, values):
    ranks = _ranks(library, values)
    return library.xp.minimum(ranks + 1, values.shape[-1] - ranks)


def _middle(ordered):
    n = ordered.shape[-1]
    return (ordered[..., (n - 1) // 2, None] + ordered[..., n // 2, None]) / 2


def _projections(library, data, directions):
    directions = library.put(directions.astype(np.float32))
    return (library.xp.matmul(directions[tile], data.T) for tile in _tiles(len(directions), len(data)))


def _grid_points(curves):
    return (curves.T[tile] for tile in _tiles(curves.shape[1], len(curves)))


def halfspace(library, data, directions, **_):
    xp, n, least = library.xp, len(data), None
    for values in _projections(library, data, directions):
        counts = xp.amin(_lighter_side(library, values).reshape(-1, n), 0)
        least = counts if least is None else xp.minimum(least, counts)
    return least / n


def projection(library, data, directions, **_):
    xp, worst = library.xp, library.xp.zeros_like(data[:, 0])
    for values in _projections(library, data, directions):
        deviations = abs(values - _middle(library.sort(values)))
        ratios = deviations / _middle(library.sort(deviations))
        worst = xp.maximum(worst, xp.amax(ratios.reshape(-1, len(data)), 0))
    return 1 / (1 + worst)


def grid(library, data, shape, directions=256):
    """The pixels span the data's range."""
    xp, n, least = library.xp, len(data), None
    x, y = (
        library.put(np.linspace(float(column.min()), float(column.max()), count, dtype=np.float32))
        for column, count in zip(data.T, shape[::-1], strict=True)
    )
    for k in range(directions):
        cos, sin = math.cos(k * math.pi / directions), math.sin(k * math.pi / directions)
        below = xp.searchsorted(library.sort(cos * data[:, 0] + sin * data[:, 1]), cos * x + sin * y[:, None])
        counts = xp.minimum(below, n - below)
        least = counts if least is None else xp.minimum(least, counts)
    return least / n


def modified_band(library, curves, **_):
    (n, length), total = curves.shape, 0
    for values in _grid_points(curves):
        below = _ranks(library, values).reshape(-1, n)
        total = total + (below * (n - 1 - below) + n - 1).sum(0)
    return total / (length * math.comb(n, 2))


def integrated_halfspace(library, curves):
    n, length = curves.shape
    return sum(_lighter_side(library, values).reshape(-1, n).sum(0) for values in _grid_points(curves)) / (n * length)


def channels(library, curves, directions, **_):
    (n, length, _), xp, total = curves.shape, library.xp, 0
    directions, step = library.put(directions.astype(np.float32)), max(1, _TILE_CELLS // (n * len(directions)))
    for first in range(0, length, step):
        values = xp.matmul(directions, curves[:, first : first + step].swapaxes(0, 1).swapaxes(1, 2))
        total = total + xp.amin(_lighter_side(library, values), 1).sum(0)
    return total / (n * length)


def _half_scale(distances):
    """Returns the one-step M-scale of the sorted distances on one side of the median."""
    start = 1.4826 * _middle(distances)
    return start * (2 * 1.54**2 * ((distances / start / 2.1) ** 2).clip(max=1).mean(-1)[..., None]) ** 0.5


def outliers(library, curves, **_):
    """The distances in the functional outlier map of directional outlyingness."""
    (n, length), sums, squares = curves.shape, 0, 0
    for values in _grid_points(curves):
        ordered = library.sort(values)
        median = _middle(ordered)
        lower, upper = _half_scale(median - ordered[..., : (n + 1) // 2]), _half_scale(ordered[..., n // 2 :] - median)
        local = library.xp.maximum((values - median) / upper, (median - values) / lower).reshape(-1, n)
        sums, squares = sums + local.sum(0), squares + (local * local).sum(0)
    mean = sums / length
    variation = (squares / length - mean * mean) ** 0.5 / (1 + mean)
    return sum((part / _middle(library.sort(part))) ** 2 for part in (mean, variation)) ** 0.5
