"""Sums over the grid for each curve, from which inclusion depth and MUOD follow."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.products import row_products, survey_rows
from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats, Mask
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem, Work
from gpudepth.progress import Report


@dataclass(frozen=True)
class Survey:
    """The sums of each query's terms, weighted by the grid."""

    weight: Floats
    """The weight of the values that were observed."""
    leaves_unit_interval: Mask
    sums: Floats
    squares: Floats


def survey(problem: CurveProblem, name: str, terms: Terms, report: Report) -> Survey:
    """Returns the sums over the grid, and refuses a value that cannot be used."""
    missing, _, outside, sums, squares = problem.total(survey_sum(name, terms), report)["sums"]
    whole = problem.d * problem.sample.weights.sum()
    return Survey(np.where(missing < whole * (1 - 1e-12), whole - missing, 0), outside > 0, sums, squares)


def survey_sum(name: str, terms: Terms) -> GridSum:
    """Returns the sum that `survey` takes."""
    return GridSum(name, partial(_survey, terms), _add_sums)


def products(problem: CurveProblem, name: str, terms: Terms, coefficients: Floats, report: Report) -> Floats:
    """Returns the sums of `row_products` over the whole grid."""
    return summed(problem, name, partial(_products, terms, coefficients), report)


def summed(problem: CurveProblem, name: str, work: Work, report: Report) -> Floats:
    """Returns the total of the work's `sums` over the parts of the grid."""
    return problem.total(GridSum(name, work, _add_sums), report)["sums"]


def _add_sums(total: Arrays, points: object, part: Arrays) -> None:
    total["sums"] = total["sums"] + part["sums"] if total else part["sums"]


def _survey(terms: Terms, problem: CurveProblem, report: Report) -> Arrays:
    sums = survey_rows(problem.backend, problem.sample, terms)
    if sums[1].any() or (sums[0].any() and not problem.sample.omit):
        raise problem.sample.refusal()
    report(1)
    return {"sums": sums}


def _products(terms: Terms, coefficients: Floats, problem: CurveProblem, report: Report) -> Arrays:
    sums = row_products(problem.backend, problem.sample, terms, coefficients)
    report(1)
    return {"sums": sums}
