"""Sums over the grid for each curve, from which inclusion depth and MUOD follow."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.products import row_products, survey_rows
from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats, Mask
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import Report, silent

NEARLY_ALL = 1 - 1e-12
"""The share of a weight that stands for all of it, but for rounding."""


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
