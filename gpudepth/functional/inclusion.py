"""Inclusion depth of masks (Chaves-de-Plaza and others, 2024), in time linear in their number.

The share of a mask a that lies in a mask b is sum(a b) / sum(a). A deep mask lies in many of the others, and holds
many. Both means over the others are products of the mask with one accumulated image.
"""

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import products, survey
from gpudepth.inputs.options import real_number
from gpudepth.location.depth import Request
from gpudepth.progress import Report, part_of


def checked_level(level: object) -> float | None:
    return None if level is None else float(real_number("level", level, "a finite number", lambda value: True))


def inclusion_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    """An empty mask lies in every mask."""
    terms, weights = Terms(checked_level(request.options["level"])), problem.sample.member_weights
    shares = weights.shares if weights else np.full(problem.n, 1 / problem.n)
    areas = _areas(problem.without_others(), terms, part_of(report, 0.3))
    own = areas if problem.sample.others is None else _areas(problem, terms, part_of(report, 0.1))
    coefficients = np.array([shares, np.divide(shares, areas, out=np.zeros(problem.n), where=areas > 0)])
    overlap, holds = products(problem, "inclusions", terms, coefficients, part_of(report, 0.6))
    lies_in = np.divide(overlap, own, out=np.ones(problem.m), where=own > 0)
    itself = weights.one_curve if weights else 1 / problem.n
    return np.asarray((np.minimum(lies_in, holds + shares[areas == 0].sum()) - itself).clip(0, 1))


def _areas(problem: CurveProblem, terms: Terms, report: Report) -> Floats:
    masks = problem.sample.queries
    found = survey(problem, "areas", terms, report)
    problem.require_observed(found.weight > 0)
    if found.leaves_unit_interval.any():
        raise InputError(
            f"inclusion depth takes masks with values from 0 to 1, and "
            f"curve {int(found.leaves_unit_interval.argmax())} of {masks.name} has others; for fields, give a level"
        )
    return found.sums
