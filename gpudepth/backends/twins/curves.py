"""Depths of univariate curves. The twins of kernels/curves.cu and kernels/band.cu."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.base import kind_of
from gpudepth.backends.totals import RANK_SCORES, Scores, Totals, full_score
from gpudepth.backends.twins import lists
from gpudepth.backends.twins.reading import survey
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.decimals import meanings
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report

_TILE_CELLS = 2**18


def floats_keep_order(sample: CurveSample) -> bool:
    """Whether the values, once cast to float64, are in the order of the numbers that they mean."""
    return sample.data.digits == sample.queries.digits and not any(part.exceeds_float64 for part in sample.parts)


def host_lists(sample: CurveSample, span: slice, *, for_ranks: bool) -> list[Floats]:
    """(g, n) for the data, then (g, m) if there are others, with NaN where nothing counts.

    For ranks they are in the order of the numbers meant; otherwise they are those numbers less a central one.
    """
    counts = sample.weights[span] > 0
    if for_ranks and floats_keep_order(sample):
        found = [
            np.where(counts[:, None], part.host_tile(span)[:, :, 0].T, 0).astype(np.float64) for part in sample.parts
        ]
        if any(sample.is_bad(values).any() for values in found):
            raise sample.refusal()
        return [np.where(counts[:, None], values, np.nan) for values in found]
    values = np.full((len(counts), sample.rows), np.nan)
    if counts.any():
        stack = Stack.read(sample, span, survey)
        tables = [stack.numbers.data, stack.numbers.queries][: len(sample.parts)]
        nearest, rest = np.concatenate([meanings(table) for table in tables], axis=1)
        if for_ranks:
            meant = np.unique(nearest + 1j * rest, return_inverse=True)[1].reshape(nearest.shape)
        else:
            meant = (nearest / 2 - np.median(nearest[: len(sample.data)] / 2, axis=0)) + rest / 2
        missing = np.hstack([stack.missing, stack.queries_missing][: len(tables)])
        values[counts] = np.where(missing, np.nan, meant.T)
    return np.split(values, [len(sample.data)], axis=1)[: len(sample.parts)]


def curve_scores(sample: CurveSample, span: slice, score: str) -> Scores:
    found = host_lists(sample, span, for_ranks=score in RANK_SCORES)
    data, queries = found[0], found[-1]
    present = np.count_nonzero(~np.isnan(data), axis=1, keepdims=True)
    is_void = np.isnan(queries) | (present < (2 if score == "modified-band" else min(2, data.shape[1])))
    if score not in RANK_SCORES:
        standards = lists.standards(data, kind_of(score), np.zeros(len(data)))
        distances = lists.distances(queries, 0, standards, np.zeros(len(data)))
        values = 1 / (1 + distances) if score == "projection" else np.copysign(distances, queries - standards[:, :1])
        return Scores(np.where(is_void, np.nan, values), np.asarray((standards[:, 1:3] <= 0).any(axis=1)))
    below, through = lists.ranks(data, None if len(found) == 1 else queries)
    above, n = present - through, data.shape[1]
    whole = {
        "halfspace": present - np.maximum(below, above),
        "modified-band": present * (present - 1) - below * (below - 1) - above * (above - 1),
        "fraiman-muniz": 2 * present - np.abs(present - 2 * above),
        "extremal": present - np.abs(below - above),
    }[score]
    values = np.where(present == n, whole, whole * full_score(score, n) / np.maximum(1, full_score(score, present)))
    return Scores(np.where(is_void, np.nan, values))


def integrate_curves(sample: CurveSample, score: str, report: Report) -> Totals:
    totals = Totals.empty(len(sample.queries), sample.total_weight, full_score(score, len(sample.data)))
    step = max(1, _TILE_CELLS // sample.rows)
    for start in range(0, sample.data.size, step):
        span = slice(start, start + step)
        totals.add(curve_scores(sample, span, score).values, sample.weights[span])
        report(step / sample.data.size)
    return totals


def band_counts(sample: CurveSample, report: Report) -> Integers:
    """A pair's band lets a query out where both curves are above it, or both below."""
    n, m = len(sample.data), len(sample.queries)
    counts, step = np.zeros(m, np.int64), max(1, 16 * _TILE_CELLS // n)
    batch = max(1, 64 * _TILE_CELLS // (n * min(n, step)))
    for first in range(0, m, batch):
        for top in range(0, n, step):
            rows = slice(top, min(top + step, n))
            clashes = np.zeros((min(batch, m - first), rows.stop - top, n), bool)
            for span in sample.spans(max(1, 4 * _TILE_CELLS // sample.rows)):
                found = host_lists(sample, span, for_ranks=True)
                for clash, query in zip(clashes, found[-1].T[first:, :, None], strict=False):
                    sides = np.vstack([found[0] > query, found[0] < query]).astype(np.float32)
                    clash |= sides[:, rows].T @ sides > 0
            counts[first : first + batch] += np.triu(~clashes, top + 1).sum(axis=(1, 2))
        report(batch / m)
    return counts
