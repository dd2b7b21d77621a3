"""The NumPy forms of the exact depths in kernels/exact/, by projecting along one offset after another.

Counts are worked out in Python's integers, so these also settle what a kernel leaves undecided.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.inputs.decimals import whole_columns
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of

Rows: TypeAlias = NDArray[Any]
"""(k, r) Python integers."""


def _offsets(checked: CheckedSample, report: Report) -> Iterator[Rows]:
    """Yields the offsets from each query to the data."""
    columns = [whole_columns([checked.data, checked.queries], k) for k in range(checked.data.width)]
    data, queries = (np.column_stack(side) for side in zip(*columns, strict=True))
    for query in queries:
        yield data - query
        report(1 / len(queries))


def _projected_along(rows: Rows, p: int, divisor: int) -> tuple[Rows, Rows, int]:
    """Returns the rows with one coordinate less, the coordinate that went, and the next level's divisor (Bareiss)."""
    k = int(np.flatnonzero(rows[p])[0])
    return np.delete(rows[p, k] * rows - np.outer(rows[:, k], rows[p]), k, axis=1) // divisor, rows[:, k], rows[p, k]


def _faces_back(rows: Rows) -> Mask:
    return np.asarray(rows[np.arange(len(rows)), (rows != 0).argmax(axis=1)] < 0, bool)


def _lines(rows: Rows, weights: Integers) -> tuple[Integers, Integers]:
    """Returns the weight ahead of the query and behind it, on each line through it, in order of slope."""
    is_back = _faces_back(rows)
    lengths = np.abs(rows).sum(axis=1)
    # Unequal slopes differ by over 2^-shift, so these integers are in their order, ties included.
    shift = 2 * int(lengths.max(initial=0)).bit_length()
    slopes, lines = np.unique((np.where(is_back, -rows[:, 1], rows[:, 1]) << shift) // lengths, return_inverse=True)
    sums = np.zeros((2, len(slopes)), np.int64)
    np.add.at(sums, (is_back.astype(int), lines), weights)
    return sums[0], sums[1]


def _beside(ahead: Integers, behind: Integers) -> Integers:
    """Returns the weight strictly within the half-turn after each line's `ahead` side."""
    return np.asarray(ahead.sum() - ahead.cumsum() + behind.cumsum() - behind)


def _lightest(rows: Rows, weights: Integers, first: int, divisor: int, best: int) -> int:
    """Returns the least weight in a closed halfspace, if below `best`. No row is zero; pivots start from `first`."""
    if not len(rows):
        return 0
    if rows.shape[1] == 2:
        ahead, behind = _lines(rows, weights)
        return int((np.minimum(_beside(ahead, behind), _beside(behind, ahead)) + np.minimum(ahead, behind)).min())
    for p in range(first, len(rows)):
        projected, along, next_divisor = _projected_along(rows, p, divisor)
        is_left = (projected != 0).any(axis=1)
        spent = int(min(weights[~is_left & side].sum() for side in (along > 0, along < 0)))
        if spent < best:
            rest = _lightest(projected[is_left], weights[is_left], int(is_left[:p].sum()), next_divisor, best - spent)
            best = min(best, spent + rest)
    return best


def halfspace_nd(checked: CheckedSample, weights: Integers | None, report: Report) -> Floats:
    weights = np.ones(len(checked.data), np.int64) if weights is None else weights
    depths = []
    for rows in _offsets(checked, report):
        is_apart = (rows != 0).any(axis=1)
        apart = int(weights[is_apart].sum())
        depths.append(int(weights.sum()) - apart + _lightest(rows[is_apart], weights[is_apart], 0, 1, apart))
    return np.array(depths, np.int64) / float(weights.sum())


def _missing(rows: Rows, weights: Integers, power: int, size: int, divisor: int) -> int:
    """Returns the term in x^size of (1 + x)^power Z; see kernels/exact/simplicial.cu."""
    is_nonzero = (rows != 0).any(axis=1)
    rows, weights = rows[is_nonzero], weights[is_nonzero]
    if rows.shape[1] == 2:
        ahead, behind = _lines(rows, weights)
        rays = np.concatenate([_beside(ahead, behind), _beside(behind, ahead)]) + power
        pairs = zip(rays.tolist(), np.concatenate([ahead, behind]).tolist(), strict=True)
        return math.comb(power, size) + sum(math.comb(ray + on, size) - math.comb(ray, size) for ray, on in pairs)
    count = 0
    for p in np.flatnonzero(_faces_back(rows)).tolist():
        projected, _, next_divisor = _projected_along(rows, p, divisor)
        weight = int(weights[p])
        count += weight * _missing(projected, weights, power - (weight < 0), size - 1, next_divisor)
        rows[p], weights[p], power = -rows[p], -weight, power + weight
    return count + math.comb(power + int(weights.sum()), size)


def simplicial(checked: CheckedSample, report: Report) -> Floats:
    n = len(checked.data)
    size = checked.data.width + 1
    total = math.comb(n, size)
    ones = np.ones(n, np.int64)
    return np.array([(total - _missing(rows, ones, 0, size, 1)) / max(1, total) for rows in _offsets(checked, report)])


def _determinants(rows: Floats) -> float:
    if rows.shape[1] == 2:
        rows = rows * np.where(_faces_back(rows), -1, 1)[:, None]
        x, y = rows[np.argsort(np.arctan2(rows[:, 1], np.abs(rows[:, 0])))].T
        return float(np.sum((x.cumsum() - x) * y - (y.cumsum() - y) * x))
    total = 0.0
    for p, pivot in enumerate(rows[: 1 - rows.shape[1]]):
        if pivot[k := np.abs(pivot).argmax()]:
            projected = rows[p + 1 :] - np.outer(rows[p + 1 :, k], pivot / pivot[k])
            total += abs(pivot[k]) * _determinants(np.delete(projected, k, axis=1))
    return total


def stack_halfspace_nd(stack: Stack, weights: Integers | None, report: Report) -> Floats:
    return stack.each(lambda _, checked: halfspace_nd(checked, weights, part_of(report, 1 / len(stack))))


def stack_simplicial(stack: Stack, report: Report) -> Floats:
    return stack.each(lambda _, checked: simplicial(checked, part_of(report, 1 / len(stack))))


def stack_determinants(stack: Stack, report: Report) -> Floats:
    def sums(s: int, checked: CheckedSample) -> list[float]:
        data, queries = map(stack.coordinates[s].rows, (checked.data, checked.queries))
        report(1 / len(stack))
        return [_determinants(data - query) for query in queries]

    return stack.each(sums)
