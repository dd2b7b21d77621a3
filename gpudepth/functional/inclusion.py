"""Inclusion depth of masks (Chaves-de-Plaza and others, 2024), in time linear in their number.

The share of a mask a that lies in a mask b is sum(a b) / sum(a). A deep mask lies in many of the others, and holds
many. Both means over the others are products of the mask with one accumulated image.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats
from gpudepth.errors import InputError
from gpudepth.functional.bands import band_of
from gpudepth.functional.coverage import observed_shares
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import NEARLY_ALL, Survey, products, survey
from gpudepth.inputs.options import real_number
from gpudepth.location.depth import Request
from gpudepth.progress import Report, part_of, silent


def checked_level(level: object) -> float | None:
    return None if level is None else float(real_number("level", level, "a finite number", lambda value: True))


def inclusion_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    """Returns the inclusion depth of each query. An empty mask lies in every mask."""
    terms = Terms(checked_level(request.options["level"]))
    data = _surveyed(problem.without_others(), terms, part_of(report, 0.3))
    if terms.level is not None and not ((data.sums > 0) & (data.sums < NEARLY_ALL * data.weight)).any():
        band = band_of(replace(problem.without_others(), weightless=None), np.arange(problem.n))
        span = f"from {np.nanmin(band):g} to {np.nanmax(band):g}"
        raise InputError(f"no field crosses the level {terms.level:g}: their values run {span}")
    queries = data if problem.sample.others is None else _surveyed(problem, terms, part_of(report, 0.1))
    areas, own_areas = data.sums, queries.sums
    is_filled = (data.has_gaps or queries.has_gaps) and _have_own_gaps(problem)
    if is_filled:
        filled = problem.total(GridSum("filled-areas", partial(_filled_areas, terms)), silent)
        areas, own_areas = np.split(filled["sums"], [problem.n])
    weights = problem.sample.member_weights
    shares = weights.shares if weights else np.full(problem.n, 1 / problem.n)
    coefficients = np.array([shares, np.divide(shares, areas, out=np.zeros(problem.n), where=areas > 0)])
    if is_filled:
        grid_sum = GridSum("filled-inclusions", partial(_filled_products, terms, coefficients))
        overlap, holds = problem.total(grid_sum, part_of(report, 0.6))["sums"]
    else:
        overlap, holds = products(problem, "inclusions", terms, coefficients, part_of(report, 0.6))
    lies_in = np.divide(overlap, own_areas, out=np.ones(problem.m), where=own_areas > 0)
    itself = weights.one_curve if weights else 1 / problem.n
    return np.asarray((np.minimum(lies_in, holds + shares[areas == 0].sum()) - itself).clip(0, 1))


def _surveyed(problem: CurveProblem, terms: Terms, report: Report) -> Survey:
    """Returns the survey of the queries, whose sums are their areas, and refuses values that are no masks."""
    masks = problem.sample.queries
    found = survey(problem, "areas", terms, report)
    problem.require_observed(found.weight > 0)
    if found.leaves_unit_interval.any():
        raise InputError(
            f"inclusion depth takes masks with values from 0 to 1, and "
            f"curve {int(found.leaves_unit_interval.argmax())} of {masks.name} has others; for fields, give a level"
        )
    return found


def _have_own_gaps(problem: CurveProblem) -> bool:
    """Returns whether the members' gaps may differ. A gap that all share, such as the land, needs no filling."""
    shares = observed_shares(problem)
    return problem.sample.others is not None or bool(((shares > 0) & (shares < NEARLY_ALL)).any())


def _filled_masks(terms: Terms, problem: CurveProblem, report: Report) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yields the weights, the data's masks and the queries', a tile at a time. A gap takes the data's mean there."""
    sample = problem.sample
    shares = sample.member_weights.shares if sample.member_weights else np.ones(problem.n)
    for span, tile_report in problem.tiles(report):
        is_used, masks = sample.weights[span] > 0, []
        for part in sample.parts:
            values = part.host_tile(span)[:, is_used].reshape(len(part), -1).astype(np.float64)
            is_kept = np.isnan(values) | (terms.level is None)
            masks.append(np.where(is_kept, values, values >= terms.level_of(part)))
        observed = shares @ ~np.isnan(masks[0])
        mean = np.divide(shares @ np.nan_to_num(masks[0]), observed, out=np.zeros(len(observed)), where=observed > 0)
        masks = [np.where(np.isnan(own), mean, own) for own in masks]
        yield sample.weights[span][is_used].repeat(problem.d) * (observed > 0), masks[0], masks[-1]
        tile_report(1)


def _filled_areas(terms: Terms, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the areas of the data's filled masks, and after them those of the queries'."""
    tiles = _filled_masks(terms, problem, report)
    return {"sums": np.sum([np.append(data @ weights, own @ weights) for weights, data, own in tiles], axis=0)}


def _filled_products(terms: Terms, coefficients: Floats, problem: CurveProblem, report: Report) -> Arrays:
    """Returns what `row_products` does, for the filled masks."""
    tiles = _filled_masks(terms, problem, report)
    return {"sums": np.sum([(coefficients @ data * weights) @ own.T for weights, data, own in tiles], axis=0)}
