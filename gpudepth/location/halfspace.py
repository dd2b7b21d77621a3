"""Halfspace (Tukey) depth."""

from typing import Any

import numpy as np

from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.base import weight_bits
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.weights import whole_weights
from gpudepth.location.diagnostics import warn_if_on_the_hull
from gpudepth.location.directions import Directions
from gpudepth.location.methods import check_exact, choose_method
from gpudepth.location.problem import Problem
from gpudepth.location.refined import own_directions
from gpudepth.location.results import DepthDetails
from gpudepth.progress import Report, part_of, progress_bar


def halfspace_depth(
    data: Any,
    points: Any = None,
    *,
    method: str = "auto",
    directions: Any = None,
    weights: Any = None,
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
) -> Any:
    """The least share of the data in a closed halfspace that holds each point.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    points
        (m, d), or one point (d,). Left out, the data are the queries.
    method
        "exact", in O(n^(d-1) log n) a point. "random" takes the least over `directions`, and "refined" adds a search
        for each point's own direction; neither is ever below the exact depth. The guide has the table for "auto".
    directions
        How many random directions to draw (1,000), or a (k, d) array to use as given.
    weights
        (n,), none negative. The share is then one of the total weight.
    backend
        "auto", "cuda", "cuda:1", "cpu" or "numpy".
    seed
        Of the random directions.
    progress
        Whether to show a progress bar on standard error.
    details
        Whether to return a `DepthDetails`. Its direction u has the depth's share of the data on the side
        u . x >= u . point.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> halfspace_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1], [0, 0], [3, 3]])
    array([0.5 , 0.25, 0.  ])

    References
    ----------
    Tukey (1975), Mathematics and the picturing of data.
    """
    problem = Problem.of(data, backend, points)
    method, label = choose_method("halfspace", problem.n, problem.d, method, directions), problem.sample.like_input
    directions, weights = (
        problem.sample.by_columns(directions, "directions"),
        problem.sample.by_rows(weights, "weights"),
    )
    with progress_bar(progress, "halfspace depth") as report:
        depths, facing = halfspace_depths(problem, method, directions, seed, report, weights=weights, details=details)
    warn_if_on_the_hull("halfspace", depths, problem.d, points is None)
    if not details:
        return label(depths, "depth")
    direction = None if facing is None else label(facing, "direction")
    return DepthDetails(label(depths, "depth"), method, problem.engine.name, direction)


def halfspace_depths(
    problem: Problem, method: str, directions: object, seed: int, report: Report, *, weights: Any = None,
    details: bool = False,
) -> tuple[Array, Floats | None]:  # fmt: skip
    """With `details`, a search also gives each query's direction."""
    engine, numbers, frame = problem.engine, problem.numbers, problem.frame
    seed = whole_number("seed", seed, 0)
    search = None if method == "exact" else Directions.of(directions, seed, frame)
    whole = whole_weights(weights, problem.n, weight_bits(len(search.working) if search else 1))
    if problem.d == 1:  # a line has one direction, whichever were given
        found = engine.halfspace_line(numbers, whole, report)
        return found.depth, Directions.of([[1.0]], seed, frame).facing(found.sides) if search and details else None
    if search is None:
        check_exact("halfspace", problem.n, problem.d, problem.m)
        if problem.d == 2:
            return engine.halfspace_plane(numbers, frame, whole, report).depth, None
        return engine.stack_space(problem.stack, whole, report)[0] if problem.m else np.empty(0), None

    is_refined = method == "refined" and problem.m > 0
    found = engine.halfspace_directions(numbers, frame, search.working, whole, part_of(report, 1 - 0.9 * is_refined))
    facing = search.facing(found.sides) if details else None
    if not is_refined:
        return found.depth, facing
    own, first = own_directions(problem, "halfspace", whole, part_of(report, 0.9)), to_host(found.depth)
    total = float(problem.n if whole is None else whole.sum())
    second = engine.weights_above(numbers, frame, own.working, whole) / total
    if facing is not None:
        facing = np.where((second < first)[:, None], own.reported, facing)
    return np.minimum(first, second), facing
