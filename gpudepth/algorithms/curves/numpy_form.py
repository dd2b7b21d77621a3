"""The NumPy forms of the kernels in kernels/curves/."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.levels import Entries, WantedEntries
from gpudepth.algorithms.curves.moments import MOST_OUTLYINGNESS, Moments
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.curves.terms import Terms
from gpudepth.algorithms.curves.totals import (
    RANK_DEPTHS,
    PointwiseValues,
    StackRatios,
    Totals,
    denominator_of,
    scale_kind,
)
from gpudepth.algorithms.halfspace.numpy_form import count_over_directions
from gpudepth.algorithms.outlyingness.numpy_form import standardized_distances
from gpudepth.algorithms.prepare.numpy_form import summarize_columns
from gpudepth.algorithms.projection.numpy_form import project, working_columns
from gpudepth.algorithms.segments.numpy_form import ranks, segment_scales
from gpudepth.arrays import Array, Floats, Integers, Mask, to_host
from gpudepth.backends.workspace import size, spans
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import Report, part_of

_TILE_CELLS = 2**18


def _tiles(sample: CurveSample, cells: int = _TILE_CELLS) -> Iterator[slice]:
    return sample.spans(max(1, cells // sample.rows))


def floats_keep_order(sample: CurveSample) -> bool:
    """Returns whether the values, once cast to float64, are in the order of the numbers that they mean."""
    return sample.data.digits == sample.queries.digits and not any(part.exceeds_float64 for part in sample.parts)


def host_segments(sample: CurveSample, span: slice, *, for_ranks: bool) -> list[Floats]:
    """Returns (g, n) values of the data, then (g, m) of any others, with NaN where nothing counts.

    For ranks they are in the order of the numbers meant; otherwise they are those numbers less a central one.
    """
    counts = sample.weights[span] > 0
    if for_ranks and floats_keep_order(sample):
        tiles = (part.host_tile(span)[:, :, 0].T for part in sample.parts)
        parts = [np.where(counts[:, None], tile, 0).astype(np.float64) for tile in tiles]
        if any(sample.is_bad(values).any() for values in parts):
            raise sample.refusal()
        return [np.where(counts[:, None], values, np.nan) for values in parts]
    values = np.full((len(counts), sample.rows), np.nan)
    if counts.any():
        stack = Stack.read(sample, span, summarize_columns)
        tables = [stack.checked.data, stack.checked.queries][: len(sample.parts)]
        nearest, rest = np.concatenate([decimal_values(table) for table in tables], axis=1)
        if for_ranks:
            meant = np.unique(nearest + 1j * rest, return_inverse=True)[1].reshape(nearest.shape)
        else:
            meant = (nearest / 2 - np.median(nearest[: len(sample.data)] / 2, axis=0)) + rest / 2
        missing = np.hstack([stack.missing, stack.queries_missing][: len(tables)])
        values[counts] = np.where(missing, np.nan, meant.T)
    return np.split(values, [len(sample.data)], axis=1)[: len(sample.parts)]


def univariate_values(sample: CurveSample, span: slice, formula: str) -> PointwiseValues:
    parts = host_segments(sample, span, for_ranks=formula in RANK_DEPTHS)
    data, queries = parts[0], parts[-1]
    present = np.count_nonzero(~np.isnan(data), axis=1, keepdims=True)
    is_void = np.isnan(queries) | has_too_few(formula, present, data.shape[1])
    if formula not in RANK_DEPTHS:
        location_scales = segment_scales(data, scale_kind(formula), np.zeros(len(data)))
        distances = standardized_distances(queries, 0, location_scales, np.zeros(len(data)))
        medians = location_scales[:, :1]
        has_zero_scale = np.asarray((location_scales[:, 1:3] <= 0).any(axis=1))
        values = 1 / (1 + distances) if formula == "projection" else np.copysign(distances, queries - medians)
        return PointwiseValues(np.where(is_void, np.nan, values), has_zero_scale)
    below, through = ranks(data, None if len(parts) == 1 else queries)
    n = data.shape[1]
    if sample.member_weights:
        depths = _weighted_depths(data, below, through, sample.member_weights, formula)
        return PointwiseValues(np.where(is_void, np.nan, depths * denominator_of(formula, n)))
    return PointwiseValues(np.where(is_void, np.nan, rank_numerators(formula, below, through, present, n)))


def has_too_few(formula: str, present: Integers, n: int) -> Mask:
    """Returns whether so few of n curves are present at a grid point that nothing is ranked there."""
    return present < (2 if formula == "modified-band" else min(2, n))


def rank_numerators(formula: str, below: Integers, through: Integers, present: Integers, n: int) -> Floats:
    """Returns a formula's numerators from the numbers of values under and up to each query, scaled up to n curves."""
    above = present - through
    twice_the_rank = np.minimum(present + below + 1.0 - above, 2 * present)
    numerators = {
        "halfspace": present - np.maximum(below, above),
        "modified-band": present * (present - 1) - below * (below - 1) - above * (above - 1),
        "fraiman-muniz": 2 * present - np.abs(present - 2 * above),
        "extremal": present - np.abs(below - above),
        "total-variation": twice_the_rank * (2 * present - twice_the_rank),
        "epigraph": present - below,
        "from-below": present + below - above,
        "from-above": present + above - below,
    }[formula]
    scaled = numerators * denominator_of(formula, n) / np.maximum(1, denominator_of(formula, present))
    return np.asarray(np.where(present == n, numerators, scaled), np.float64)


def sorted_segments(sample: CurveSample) -> Floats:
    return np.sort(np.ascontiguousarray(host_segments(sample, slice(0, sample.data.size), for_ranks=True)[0]))


def ranks_in_sorted(segments: Array, queries: Floats) -> Integers:
    pairs = list(zip(to_host(segments), np.nan_to_num(queries, nan=-np.inf), strict=True))
    return np.array([[own.searchsorted(values, side) for own, values in pairs] for side in ("left", "right")])


def _weighted_depths(data: Floats, below: Integers, through: Integers, weights: MemberWeights, formula: str) -> Floats:
    order = np.argsort(data, axis=1)
    whole = float(weights.table[0].sum())
    sums = np.pad((weights.table[:, order] * ~np.isnan(np.sort(data, axis=1))).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    under, up_to = (np.take_along_axis(sums, own[None].clip(0, data.shape[1]), axis=2) for own in (below, through))
    total = sums[:, :, -1:]

    def pairs(of: Integers) -> Floats:
        return np.asarray(of[0].astype(np.float64) ** 2 - whole * of[1])

    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.minimum(1, (under[0] + up_to[0] + whole * total[1] / total[0]) / (2.0 * total[0]))
        all_pairs = np.where(pairs(total) > 1e-12 * total[0] * total[0], pairs(total), np.nan)
        depths = {
            "halfspace": np.minimum(up_to[0], total[0] - under[0]) / total[0],
            "modified-band": 1 - (pairs(under) + pairs(total - up_to)) / all_pairs,
            "fraiman-muniz": 1 - np.abs(0.5 - up_to[0] / total[0]),
            "total-variation": share * (1 - share),
        }[formula]
    return np.asarray(depths.clip(0, 1))


def _value_tiles(sample: CurveSample, formula: str, report: Report) -> Iterator[tuple[slice, Floats]]:
    for span in _tiles(sample):
        yield span, univariate_values(sample, span, formula).values
        report(size(span) / sample.data.size)


def integrate_curves(
    sample: CurveSample, formula: str, report: Report, runs: int | None = None, depths: Array | None = None
) -> Totals:
    totals = Totals.of_formula(sample, formula, runs)
    sample = sample.with_channels_as_grid()
    for span, values in _value_tiles(sample, formula, report):
        for run, points in totals.in_runs(span, sample.data.size):
            totals.add(values[points], sample.weights[span][points], run)
        if depths is not None:
            totals.put_depths(depths, span, values)
    return totals


def lowest_levels(sample: CurveSample, formula: str, wanted: WantedEntries, report: Report) -> Entries:
    entries = Entries.empty(wanted)
    for span, values in _value_tiles(sample, formula, report):
        entries = entries.including_values(wanted, sample, span, values[:, wanted.queries])
    return entries


def moments_over_grid(values: Array, weights: Floats, of_magnitudes: bool, before: Moments | None = None) -> Moments:
    values = to_host(values).clip(-MOST_OUTLYINGNESS, MOST_OUTLYINGNESS)
    is_seen = ~np.isnan(values)
    terms = np.where(is_seen, np.abs(values) if of_magnitudes else values, 0)
    own = is_seen * weights[:, None]
    ends = [np.where(own > 0, terms, end) for end in (np.inf, -np.inf)]
    moments = Moments.merged(np.stack([is_seen, own, terms, np.zeros_like(terms), *ends], axis=1))
    return moments if before is None else Moments(to_host(before.table)) + moments


def reduce_rows(sample: CurveSample, rows: Integers, weights: Floats | None) -> Floats:
    result = np.zeros((2, sample.data.size, sample.data.width))
    for span in _tiles(sample):
        tile = sample.data.host_tile(span)[rows].astype(np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            if weights is not None:
                own = weights[:, None, None] * ~np.isnan(tile)
                result[:, span] = np.nansum(own * tile, axis=0), own.sum(axis=0)
            else:
                result[:, span] = np.fmin.reduce(tile, initial=np.inf), np.fmax.reduce(tile, initial=-np.inf)
    return result


def mark_outside(sample: CurveSample, limits: Floats) -> Integers:
    states = np.zeros(len(sample.data), np.int64)
    for span in _tiles(sample):
        tile = sample.data.host_tile(span)
        for state, (low, high) in ((1, limits[1:3, span]), (2, limits[::3, span])):
            states = np.maximum(states, state * ((tile < low) | (tile > high)).any(axis=(1, 2)))
    return states


def _terms(sample: CurveSample, curves: Curves, span: slice, terms: Terms) -> tuple[Floats, Floats, Floats]:
    """Returns the tile's values and its terms, both (rows, columns), and the weight of each column."""
    weights = sample.weights[span].repeat(curves.width)
    values = np.where(weights > 0, curves.host_tile(span).reshape(len(curves), -1), 0).astype(np.float64)
    if terms.level is None:
        own = values - terms.offsets_of(curves, sample)[:, None]
    else:
        own = (values >= terms.level_of(curves)).astype(np.float64)
    return values, np.where(np.isfinite(values), own, 0.0), weights


def survey_rows(sample: CurveSample, terms: Terms) -> Floats:
    result = np.zeros((5, len(sample.queries)))
    for span in _tiles(sample):
        values, own, weights = _terms(sample, sample.queries, span, terms)
        counts = [np.count_nonzero(which, axis=1) for which in (np.isinf(values), (values < 0) | (values > 1))]
        with np.errstate(over="ignore"):
            weighted = own * weights
            result += [np.isnan(values) @ weights, *counts, weighted.sum(axis=1), (weighted * own).sum(axis=1)]
    result[2] = (result[2] > 0) & (terms.level is None)
    return result


def row_products(sample: CurveSample, terms: Terms, coefficients: Floats) -> Floats:
    result = np.zeros((2, len(sample.queries)))
    for span in _tiles(sample):
        _, own, weights = _terms(sample, sample.queries, span, terms)
        result += np.einsum("kt,mt->km", coefficients @ _terms(sample, sample.data, span, terms)[1] * weights, own)
    return result


def band_counts(sample: CurveSample, report: Report) -> Integers:
    """Counts the pairs that hold each query. A pair lets it out where both curves are above it, or both below."""
    n, m = len(sample.data), len(sample.queries)
    counts = np.zeros(m, np.int64)
    step = max(1, 16 * _TILE_CELLS // n)
    batch = max(1, 64 * _TILE_CELLS // (n * min(n, step)))
    for first in range(0, m, batch):
        for top in range(0, n, step):
            rows = slice(top, min(top + step, n))
            clashes = np.zeros((min(batch, m - first), rows.stop - top, n), bool)
            for span in _tiles(sample, 4 * _TILE_CELLS):
                parts = host_segments(sample, span, for_ranks=True)
                for clash, query in zip(clashes, parts[-1].T[first:, :, None], strict=False):
                    sides = np.vstack([parts[0] > query, parts[0] < query]).astype(np.float32)
                    clash |= sides[:, rows].T @ sides > 0
            counts[first : first + batch] += np.triu(~clashes, top + 1).sum(axis=(1, 2))
        report(batch / m)
    return counts


def stack_count_over_directions(stack: Stack, directions: StackDirections, report: Report) -> Floats:
    def depths(s: int, checked: CheckedSample) -> Array:
        share = part_of(report, 1 / len(stack))
        return count_over_directions(checked, stack.coordinates[s], directions.working[s], None, share).depth

    return stack.each(depths)


def stack_max_over_directions(stack: Stack, given: StackDirections, kind: str, report: Report) -> StackRatios:
    directions = given.working
    tolerances = given.location_tolerances(stack.coordinates)
    g, n, m, _ = stack.shape
    k = directions.shape[1]
    step = max(1, _TILE_CELLS // (n + m))
    sides, location_scales = np.zeros((g, m), np.int32), np.zeros((g, k, 4))

    def greatest(s: int, checked: CheckedSample) -> Floats:
        data, queries = working_columns(checked, stack.coordinates[s])
        best = np.full(queries.shape[1], -1.0)
        rows = np.flatnonzero(~stack.queries_missing[s])
        for chunk in spans(k, step):
            vectors, fitted = directions[s, chunk].T[..., None], location_scales[s, chunk]
            fitted[...] = segment_scales(project(data, vectors)[0], kind, tolerances[s, chunk])
            fitted[:, 1:3] = given.widened(fitted[:, 1:3], (s, chunk))
            values, errors = project(queries, vectors)
            ratios = standardized_distances(values, errors, fitted, tolerances[s, chunk])
            j = ratios.argmax(axis=0)
            is_below = values[j, np.arange(len(j))] < fitted[j, 0]
            sides[s, rows] = np.where(ratios.max(axis=0) > best, 2 * (chunk.start + j) + is_below, sides[s, rows])
            best = np.maximum(best, ratios.max(axis=0))
            report(len(ratios) / (g * k))
        return best

    outlyingness = stack.each(greatest)
    has_zero_scale = (location_scales[:, :, 1:3] <= tolerances[:, :, None]).any(axis=(1, 2))
    return StackRatios(outlyingness, sides, location_scales, np.asarray(has_zero_scale))


def stack_slab_ratios(stack: Stack, given: StackDirections, centres: Floats, levels: Integers) -> Floats:
    directions = given.working
    tolerances = given.location_tolerances(stack.coordinates)

    def greatest(which: int, s: int, checked: CheckedSample) -> Floats:
        data, queries = working_columns(checked, stack.coordinates[s])
        vectors, level = directions[s].T[..., None], levels[s, which]
        ordered = np.sort(project(data, vectors)[0], axis=1)
        middle = project(centres[s, :, None], vectors)[0][:, 0]
        slabs = np.column_stack([middle, middle - ordered[:, level - 1], ordered[:, -level] - middle])
        return np.asarray(standardized_distances(*project(queries, vectors), slabs, tolerances[s]).max(axis=0))

    return np.array([stack.each(partial(greatest, which)) for which in range(levels.shape[1])])
