"""Simplicial depth."""

import math
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.twins.lists import ranks
from gpudepth.backends.twins.reading import line_ranks
from gpudepth.errors import InputError
from gpudepth.inputs.options import whole_number
from gpudepth.location.diagnostics import warn_if_on_the_hull
from gpudepth.location.methods import check_exact, choose_method
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.sampling import drawn_sets, holding_forms, rays, sample_count
from gpudepth.progress import Report, part_of, progress_bar


def simplicial_depth(
    data: Any,
    points: Any = None,
    *,
    method: str = "auto",
    samples: int | None = None,
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
) -> Any:
    """The share of the closed simplices of d + 1 data points that hold each point. Flat ones count too.

    Parameters
    ----------
    data, points, backend, seed, progress
        As for `halfspace_depth`.
    method
        "exact", in O(n^(d-1) log n) a point; or "random", which samples the simplices. The guide has the table
        for "auto".
    samples
        How many simplices to draw (10,000). Giving it turns "auto" into "random".
    details
        Whether to return a `DepthDetails`, which for "random" has the standard errors.

    Examples
    --------
    >>> simplicial_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1], [0, 0], [1, 0]])
    array([1.  , 0.75, 0.5 ])

    References
    ----------
    Liu (1990), On a notion of data depth based on random simplices.
    """
    problem = Problem.of(data, backend, points)
    method, errors = choose_method("simplicial", problem.n, problem.d, method, samples), None
    seed = whole_number("seed", seed, 0)
    with progress_bar(progress, "simplicial depth") as report:
        depths = simplicial_depths(problem, method, samples, seed, report)
    scatter, floor = 0.0, (problem.d + 1) / problem.n
    if method == "random" and points is None:  # a corner's share of the sampled simplices varies by chance
        scatter = min(floor / 2, 6 * math.sqrt(floor / sample_count(samples)))
    warn_if_on_the_hull("simplicial", depths, problem.d, points is None, scatter)
    if method == "random":
        errors = problem.sample.like_input(
            np.sqrt(depths * (1 - depths) / (sample_count(samples) - 1)), "standard_error"
        )
    found = problem.sample.like_input(depths, "depth")
    return DepthDetails(found, method, problem.engine.name, standard_error=errors) if details else found


def simplicial_depths(problem: Problem, method: str, samples: object, seed: int, report: Report) -> Floats:
    n, d, numbers = problem.n, problem.d, problem.numbers
    if n <= d:
        raise InputError(f"simplicial depth in {d} dimensions needs at least {d + 1} rows, and data has {n}")
    if not problem.m:
        return np.empty(0)
    if method == "random":
        count, queries = sample_count(samples), rays(problem.frame.rows(numbers.queries))
        held = np.zeros(problem.m, np.int64)
        for sets in drawn_sets(n, d + 1, count, seed):
            forms = holding_forms(rays(problem.frame.rows(numbers.data.rows(sets.ravel()))).reshape(*sets.shape, -1))
            held += problem.engine.count_holding(*forms, queries, part_of(report, len(sets) / count))
        return held / count
    if d == 1:
        below, through = ranks(*(column.T for column in line_ranks(numbers)))
        return np.asarray((n * (n - 1) - below * (below - 1) - (n - through) * (n - through - 1))[0] / (n * (n - 1)))
    check_exact("simplicial", n, d, problem.m)
    return np.asarray(problem.engine.stack_simplices(problem.stack, report)[0])
