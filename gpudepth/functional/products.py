"""Sums over the grid for each curve, from which inclusion depth and MUOD follow; and how much was observed."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.products import row_products, survey_rows
from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats, Mask, to_host, where_it_is
from gpudepth.functional.passes import GridSum, put_in_place
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import Report, silent

NEARLY_ALL = 1 - 1e-12
"""The share of a weight that stands for all of it, but for rounding."""
_NEARLY = 0.9
_COVERAGE = "survey-coverage"


@dataclass(frozen=True)
class Survey:
    """The sums of each query's terms, weighted by the grid."""

    weight: Floats
    """The weight of the values that were observed."""
    has_gaps: bool
    """Whether any query lacks a value."""
    leaves_unit_interval: Mask
    sums: Floats
    squares: Floats


def survey(problem: CurveProblem, name: str, terms: Terms, report: Report) -> Survey:
    """Returns the sums over the grid, and refuses a value that cannot be used."""
    missing, _, outside, sums, squares = problem.total(survey_sum(name, terms), report)["sums"]
    whole = problem.d * problem.sample.weights.sum()
    weight = np.where(missing < NEARLY_ALL * whole, whole - missing, 0)
    has_gaps = problem.sample.omit and bool((weight < NEARLY_ALL * whole).any())
    return Survey(weight, has_gaps, outside > 0, sums, squares)


def survey_sum(name: str, terms: Terms) -> GridSum:
    """Returns the sum that `survey` takes."""
    return GridSum(name, partial(_survey, terms))


def check_values(problem: CurveProblem) -> None:
    """Refuses the values of the queries that a depth would refuse."""
    survey(problem, "survey-curves", Terms(), silent)


def products(problem: CurveProblem, name: str, terms: Terms, coefficients: Floats, report: Report) -> Floats:
    """Returns the sums of `row_products` over the whole grid."""
    return problem.total(GridSum(name, partial(_products, terms, coefficients)), report)["sums"]


def _survey(terms: Terms, problem: CurveProblem, report: Report) -> Arrays:
    sums = survey_rows(problem.backend, problem.sample, terms)
    missing, infinite = sums[:2]
    if infinite.any() or (missing.any() and not problem.sample.omit):
        raise problem.sample.refusal()
    report(1)
    return {"sums": sums}


def _products(terms: Terms, coefficients: Floats, problem: CurveProblem, report: Report) -> Arrays:
    sums = row_products(problem.backend, problem.sample, terms, coefficients)
    report(1)
    return {"sums": sums}


def observed_shares(problem: CurveProblem) -> Floats:
    """Returns the share of the curves, or of their weight, that is observed at each grid point that has weight."""
    shares = problem.without_others().total(shares_sum(problem), silent)["values"]
    return np.where(problem.sample.weights > 0, shares[:, 0], 0.0)


def shares_sum(problem: CurveProblem) -> GridSum:
    """Returns the sum that `observed_shares` takes."""
    return GridSum("observed", _observed_shares, partial(put_in_place, problem.sample.data.size))


def _observed_shares(problem: CurveProblem, report: Report) -> Arrays:
    sample = problem.sample
    shares = np.zeros(sample.data.size)
    for span, _ in problem.tiles(report):
        tile = sample.data.tile(span)
        with where_it_is(tile):
            is_missing = np.isnan(tile[:, :, 0]) if problem.d == 1 else np.isnan(tile).any(axis=2)
            if sample.member_weights:
                shares[span] = sample.member_weights.shares @ ~to_host(is_missing)
            else:
                shares[span] = 1 - to_host(is_missing.sum(axis=0, dtype=np.int32)) / problem.n
    return {"values": shares[:, None]}


def coverage_sum() -> GridSum:
    """Returns the sum that `is_mostly_observed` takes."""
    return survey_sum(_COVERAGE, Terms())


def is_mostly_observed(problem: CurveProblem) -> Mask:
    """Returns whether each curve is full enough to stand for all as their median.

    It is if it has over half as much observed as the fullest curve and nearly as much as the typical one, or if it is
    among the fullest quarter.
    """
    observed = survey(problem.without_others(), _COVERAGE, Terms(), silent).weight
    typical, upper_quartile = np.quantile(observed, [0.5, 0.75])
    is_full_enough = (observed > observed.max() / 2) & (observed >= _NEARLY * typical)
    return np.asarray(is_full_enough | (observed >= upper_quartile))
