"""Oja (simplicial volume) depth."""

import math
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.base import Backend
from gpudepth.backends.twins.lists import ranks
from gpudepth.errors import InputError
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.stack import Stack
from gpudepth.location.methods import check_exact, choose_method
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.sampling import determinant_forms, drawn_sets, homogeneous, sample_count
from gpudepth.location.scatter import Scatter
from gpudepth.progress import Report, part_of, progress_bar, silent

_NO_VOLUME = 1e-10  # in working coordinates
_FAR = 2.0**16
_CELLS_A_BATCH = 2**20


def oja_depth(
    data: Any,
    points: Any = None,
    *,
    method: str = "auto",
    samples: int | None = None,
    standardize: bool = True,
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
) -> Any:
    """1 / (1 + V / sqrt(det S)), V being the mean volume of the simplices of each point with d data points.

    Parameters
    ----------
    data, points, method, samples, backend, seed, progress, details
        As for `simplicial_depth`.
    standardize
        S is the sample covariance, which makes the depth affine invariant. False gives 1 / (1 + the sum of the
        volumes), which flat data have too.

    Examples
    --------
    >>> oja_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1]]).round(4)
    array([0.6667])

    References
    ----------
    Oja (1983), Descriptive statistics for multivariate distributions.
    """
    problem = Problem.of(data, backend, points)
    method, log_unit = choose_method("oja", problem.n, problem.d, method, samples), oja_unit(problem, standardize)
    seed = whole_number("seed", seed, 0)
    with progress_bar(progress, "Oja depth") as report:
        means, errors = mean_determinants(problem, method, samples, seed, report)
    depths = depth_of(means, log_unit)
    found = problem.sample.like_input(depths, "depth")
    if not details:
        return found
    if errors is not None:
        errors = problem.sample.like_input(
            depths * (1 - depths) * errors / np.where(means > 0, means, 1), "standard_error"
        )
    return DepthDetails(found, method, problem.engine.name, standard_error=errors)


def oja_unit(problem: Problem, standardize: bool = True) -> float:
    """The logarithm of the mean determinant, in working coordinates, at which the depth is a half."""
    n, d = problem.n, problem.d
    if not standardize:
        if n < d:
            raise InputError(f"Oja depth in {d} dimensions needs at least {d} rows, and data has {n}")
        return math.lgamma(d + 1) + float(np.log(problem.frame.scale).sum()) - math.log(math.comb(n, d))
    scatter = Scatter.of(problem.stack)
    if scatter.is_singular[0]:
        raise InputError(
            "the covariance of data is singular, as its rows lie in a flat; standardize=False does without it"
        )
    return math.lgamma(d + 1) + float(scatter.log_volume[0])


def depth_of(means: Floats, log_unit: Any) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (1 + np.exp(np.log(np.maximum(means, 0)) - log_unit)))


def mean_determinants(
    problem: Problem, method: str, samples: object, seed: int, report: Report
) -> tuple[Floats, Floats | None]:
    """With their standard errors, if they are sampled."""
    if not problem.m:
        return np.empty(0), None
    if method == "exact":
        check_exact("oja", problem.n, problem.d, problem.m)
        return exact_means(problem.stack, problem.engine, report)[0], None
    count, sums = sample_count(samples), np.zeros((2, problem.m))
    queries = homogeneous(problem.frame.rows(problem.numbers.queries))
    for sets in drawn_sets(problem.n, problem.d, count, seed):
        corners = problem.frame.rows(problem.numbers.data.rows(sets.ravel())).reshape(*sets.shape, -1)
        sums += problem.engine.sum_magnitudes(determinant_forms(corners), queries, part_of(report, len(sets) / count))
    means, squares = sums / count
    return means, np.sqrt(np.maximum(0, squares - means**2) / (count - 1))


def exact_means(stack: Stack, engine: Backend, report: Report) -> Floats:
    """(g, m)."""
    d, counts = stack.shape[3], stack.counts
    sizes, which = np.unique(counts, return_inverse=True)
    sets = np.array([max(1, math.comb(size, d)) for size in sizes.tolist()], np.float64)[which, None]
    if d > 1:
        sums = engine.stack_determinants(stack, report)
        _redo_far_queries(sums, stack, engine)
        return np.asarray(sums / sets)
    data, queries = (stack.frame.rows(table).T for table in (stack.numbers.data, stack.numbers.queries))
    data = np.where(stack.missing, np.nan, data)
    below, _ = ranks(data, queries)
    running = np.nancumsum(np.pad(np.sort(data, axis=1), ((0, 0), (1, 0))), axis=1)
    sums = running[:, -1:] - 2 * np.take_along_axis(running, below, axis=1) + (2 * below - counts[:, None]) * queries
    report(1)
    return stack.where_known(sums / sets)


def _redo_far_queries(sums: Floats, stack: Stack, engine: Backend) -> None:
    """The offsets from a far query round to one vector. A shear onto its longest axis first keeps their differences."""
    g, n, m, d = stack.shape
    queries = stack.frame.rows(stack.numbers.queries).reshape(m, g, d).swapaxes(0, 1)
    far = np.argwhere((np.abs(queries).max(axis=2) > _FAR) & ~np.isnan(sums))
    if not len(far):
        return
    data = stack.frame.rows(stack.numbers.data).reshape(n, g, d)
    for part in np.array_split(far, min(len(far), 1 + len(far) * n * d // _CELLS_A_BATCH)):
        (samples, which), each = part.T, np.arange(len(part))
        rows, origins = data[:, samples], queries[samples, which]
        axes = np.abs(origins).argmax(axis=1)
        shares = rows[:, each, axes] / origins[each, axes]
        rows -= shares[:, :, None] * origins
        rows[:, each, axes] = shares - 1
        sheared = Stack.round_origin(rows, stack.missing[samples])
        sums[samples, which] = engine.stack_determinants(sheared, silent)[:, 0] * np.abs(origins[each, axes])


def depths_in_stack(means: Floats, stack: Stack) -> Floats:
    """In a flat sample the depth is its limit: 1 where the simplices have no volume, and 0 elsewhere."""
    scatter, d = Scatter.of(stack), stack.shape[3]
    depths = depth_of(means, math.lgamma(d + 1) + scatter.log_volume[:, None])
    return np.where(scatter.is_singular[:, None] & ~np.isnan(means), means < _NO_VOLUME, depths)
