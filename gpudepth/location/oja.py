"""Oja (simplicial volume) depth."""

from __future__ import annotations

import math

import numpy as np

from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.algorithms.exact.oja import stack_determinants
from gpudepth.algorithms.segments.numpy_form import ranks
from gpudepth.algorithms.sums.sampled_simplices import homogeneous_queries, sum_magnitudes
from gpudepth.arrays import Floats
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.stack import Stack
from gpudepth.location.depth import Depth, Evaluation, Request, each_sample
from gpudepth.location.methods import MethodRule, planes_of_rising_pivots, recursive_projection_seconds, up_to_rows
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.sampling import determinant_forms, drawn_sets, sample_count
from gpudepth.location.scatter import Scatter
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report, part_of, silent
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed

_NO_VOLUME = 1e-10  # in working coordinates
_FAR = 2.0**16
_CELLS_A_BATCH = 2**20


@depth_function(DepthDetails)
def oja_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    samples: int | None = None,
    standardize: bool = True,
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """1 / (1 + V / sqrt(det S)), V being the mean volume of the simplices of each point with d data points.

    Parameters
    ----------
    data, points, method, samples, by, nan_policy, backend, seed, progress, details
        As for `simplicial_depth`.
    standardize
        S is the sample covariance, which makes the depth affine invariant. False gives 1 / (1 + the sum of the
        volumes), which flat data have too, and which changes with a column's units.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> oja_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1]]).round(4)
    array([0.6667])

    References
    ----------
    Oja (1983), Descriptive statistics for multivariate distributions.
    """
    return OJA.run(
        data,
        points,
        method=method,
        samples=samples,
        standardize=standardize,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    log_unit = oja_unit(problem, request.options["standardize"])
    means, errors = _mean_determinants(problem, request, report)
    depths = _depth_of(means, log_unit)
    if errors is not None:
        errors = depths * (1 - depths) * errors / np.where(means > 0, means, 1)
    return Evaluation(depths, standard_error=errors)


def oja_unit(problem: Problem, standardize: bool = True) -> float:
    """Returns the logarithm of the mean determinant, in working coordinates, at which the depth is a half."""
    n, d = problem.n, problem.d
    if not standardize:
        if n < d:
            raise InputError(f"Oja depth in {d} dimensions needs at least {d} rows, and data has {n}")
        return math.lgamma(d + 1) + float(np.log(problem.coordinates.scale).sum()) - math.log(math.comb(n, d))
    scatter = Scatter.of(problem.stack, problem.backend)
    if scatter.is_singular[0] or problem.flat:
        raise InputError(
            "the covariance of data is singular, as its rows lie in a flat; standardize=False does without it"
        )
    return math.lgamma(d + 1) + float(scatter.log_volume[0])


def _depth_of(means: Floats, log_unit: Floats | float) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (1 + np.exp(np.log(np.maximum(means, 0)) - log_unit)))


def _mean_determinants(problem: Problem, request: Request, report: Report) -> tuple[Floats, Floats | None]:
    """Returns each query's mean determinant, and its standard error if the simplices are sampled."""
    if not problem.m:
        return np.empty(0), None
    if request.method == "exact":
        return _exact_means(problem.stack, problem.backend, report)[0], None
    count = sample_count(request.options["samples"])
    sums = np.zeros((2, problem.m))
    queries = homogeneous_queries(problem.backend, problem.checked, problem.coordinates, False)
    for sets in drawn_sets(problem.n, problem.d, count, request.seed):
        corners = problem.coordinates.rows(problem.checked.data.rows(sets.ravel())).reshape(*sets.shape, -1)
        sums += sum_magnitudes(problem.backend, determinant_forms(corners), queries, part_of(report, len(sets) / count))
    means, squares = sums / count
    return means, np.sqrt(np.maximum(0, squares - means**2) / (count - 1))


def _exact_means(stack: Stack, backend: Backend, report: Report) -> Floats:
    """Returns the (g, m) mean determinants over all the simplices."""
    d, counts = stack.shape[3], stack.counts
    sizes, which = np.unique(counts, return_inverse=True)
    sets = np.array([max(1, math.comb(size, d)) for size in sizes.tolist()], np.float64)[which, None]
    if d > 1:
        sums = stack_determinants(backend, stack, report)
        _redo_far_queries(sums, stack, backend)
        return np.asarray(sums / sets)
    data, queries = (stack.coordinates.rows(table).T for table in (stack.checked.data, stack.checked.queries))
    data = np.where(stack.missing, np.nan, data)
    below, _ = ranks(data, queries)
    running = np.nancumsum(np.pad(np.sort(data, axis=1), ((0, 0), (1, 0))), axis=1)
    sums = running[:, -1:] - 2 * np.take_along_axis(running, below, axis=1) + (2 * below - counts[:, None]) * queries
    report(1)
    return stack.where_known(sums / sets)


def _redo_far_queries(sums: Floats, stack: Stack, backend: Backend) -> None:
    """Mends the sums of far queries, whose offsets round to one vector, by a shear onto each one's longest axis."""
    g, n, m, d = stack.shape
    queries = stack.coordinates.rows(stack.checked.queries).reshape(m, g, d).swapaxes(0, 1)
    far = np.argwhere((np.abs(queries).max(axis=2) > _FAR) & ~np.isnan(sums))
    if not len(far):
        return
    data = stack.coordinates.rows(stack.checked.data).reshape(n, g, d)
    for part in np.array_split(far, min(len(far), 1 + len(far) * n * d // _CELLS_A_BATCH)):
        samples, which = part.T
        each = np.arange(len(part))
        rows, origins = data[:, samples], queries[samples, which]
        axes = np.abs(origins).argmax(axis=1)
        shares = rows[:, each, axes] / origins[each, axes]
        rows -= shares[:, :, None] * origins
        rows[:, each, axes] = shares - 1
        sheared = Stack.round_origin(rows, stack.missing[samples])
        sums[samples, which] = stack_determinants(backend, sheared, silent)[:, 0] * np.abs(origins[each, axes])


def _evaluate_stack(stack: Stack, backend: Backend, request: Request, report: Report) -> PointwiseValues:
    """Returns the depths. In a flat sample they are the limit: 1 where the simplices have no volume, 0 elsewhere."""
    scatter = Scatter.of(stack, backend)
    d = stack.shape[3]
    if request.method == "exact":
        means = _exact_means(stack, backend, report)
    else:
        means = each_sample(stack, backend, lambda one, share: _mean_determinants(one, request, share)[0], d, report)
    depths = _depth_of(means, math.lgamma(d + 1) + scatter.log_volume[:, None])
    return PointwiseValues(np.where(scatter.is_singular[:, None] & ~np.isnan(means), means < _NO_VOLUME, depths))


DEPTH = OJA = Depth(
    name="oja",
    evaluate=_evaluate,
    options={"samples": None, "standardize": True},
    methods={
        "exact": MethodRule(
            is_automatic=up_to_rows(25_000, 1000, 200, 62, 40, 28, 0),
            is_automatic_on_grid=up_to_rows(2000, 100, 30, 0),
            seconds=lambda n, d, m: recursive_projection_seconds(planes_of_rising_pivots(n, d), n, d, m, 1e-8),
        ),
        "random": MethodRule(has_costly_setup=True),
    },
    instead_of_exact="method='random' samples the simplices",
    evaluate_stack=_evaluate_stack,
)
