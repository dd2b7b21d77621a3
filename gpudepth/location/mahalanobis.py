"""Mahalanobis depth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.algorithms.prepare.fit_stack import fit_stack
from gpudepth.algorithms.prepare.products import squared_distances
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import SINGLE_DIGITS
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.diagnostics import warn_if_wild
from gpudepth.location.methods import MethodRule
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.scatter import Scatter
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed

_MOST_GAIN_IF_ROUGH = 1e6  # of the whitening; the last bit of a value then moves a depth by about 1e-10
_FINE_ROUNDING = 1e-9  # in working coordinates


@depth_function(DepthDetails)
def mahalanobis_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    location: ArrayLike | None = None,
    scatter: ArrayLike | None = None,
    method: Method = "auto",
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """1 / (1 + the squared Mahalanobis distance). Its regions are ellipsoids, and one far row can spoil them all.

    Data with redundant columns are taken within their flat, and a point off it has depth 0.

    Parameters
    ----------
    data, points, by, nan_policy, backend, progress, details
        As for `halfspace_depth`.
    location, scatter
        (d,) and (d, d), such as robust estimates. By default the mean, and the covariance with n - 1.
    method, seed
        There is one method, so these have no effect.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> mahalanobis_depth([1, 2, 3], [2, 3, 4])
    array([1. , 0.5, 0.2])

    References
    ----------
    Liu and Singh (1993), A quality index based on data depth and multivariate rank tests.
    """
    return MAHALANOBIS.run(
        data,
        points,
        location=location,
        scatter=scatter,
        method=method,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    location, scatter = request.options["location"], request.options["scatter"]
    backend, coordinates = problem.backend, problem.coordinates
    if location is not None:
        centre = (_checked("location", location, (problem.d,)) - coordinates.centre) * coordinates.scale
    if scatter is not None:
        whitening = _whitening(_checked("scatter", scatter, (problem.d,) * 2)) / coordinates.scale
    if location is None or scatter is None:
        own = Scatter.by_products(problem.stack, backend)
        # The search for a flat is spared where the products succeed, which shows that the rows are far from flat.
        # They show nothing if a column is rounded so coarsely that its rounding can pass for spread.
        may_be_flat = own is None or coordinates.rounding is None or coordinates.rounding.max() > _FINE_ROUNDING
        if location is None and scatter is None and may_be_flat and (flat := problem.flat):
            inner = _evaluate(problem.with_sample(flat.reduced(problem.checked)), request, report)
            return Evaluation(np.where(flat.is_off(problem.checked), 0, to_host(inner.depth)))
        own = own or Scatter.by_rows(problem.stack, backend)
        if location is None:
            centre = own.mean[0]
        if scatter is None:
            if own.is_singular[0]:
                return _depths_without_covariance(problem, request)
            whitening = own.whitening[0]
    return Evaluation(_depths(backend, problem.checked.queries, coordinates, centre[None], whitening[None])[0])


def _depths_without_covariance(problem: Problem, request: Request) -> Evaluation:
    """Returns 1 at the one point that all the rows are, and 0 elsewhere. It refuses any other singular sample."""
    data, queries = (problem.coordinates.rows(table) for table in (problem.checked.data, problem.checked.queries))
    if request.options["location"] is not None or not (data == data[0]).all():
        raise InputError("the covariance of data is singular; leave out redundant columns or far rows, or give scatter")
    return Evaluation((queries == data[0]).all(axis=1).astype(np.float64))


def _depths(backend: Backend, queries: Table, coordinates: Coordinates, centres: Floats, whitenings: Floats) -> Array:
    """Returns the (g, m) depths of the queries in each sample, in the back end's own kind of array."""
    distances = squared_distances(backend, queries, coordinates, centres, whitenings)
    with backend.active():
        distances += 1
        return 1 / distances


def _checked(name: str, value: object, shape: tuple[int, ...]) -> Floats:
    array = finite_floats(name, value)
    if array.shape != shape and (array.size, shape[0]) != (1, 1):
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    return array.reshape(shape)


def _whitening(scatter: Floats) -> Floats:
    """Returns the matrix that whitens a scatter. It uses the correlations, as the units may differ widely."""
    sizes = np.sqrt(np.abs(np.diag(scatter))).clip(1e-300)
    variances, axes = np.linalg.eigh(correlations := scatter / sizes / sizes[:, None])
    if variances[0] <= 1e-15 or np.abs(correlations - correlations.T).max() > 1e-6:
        raise InputError("scatter must be symmetric and positive definite")
    return np.asarray(axes.T / np.sqrt(variances)[:, None] / sizes)


def _evaluate_stack(stack: Stack, backend: Backend, request: Request, report: Report) -> PointwiseValues | None:
    """Returns the depths in rough coordinates if those keep enough digits, as they do for ordinary data."""
    rough = _in_rough_coordinates(stack)
    scatter = Scatter.by_products(rough, backend)
    if scatter is not None and np.abs(scatter.whitening).max() < _MOST_GAIN_IF_ROUGH:
        stack = rough
    else:
        stack = replace(stack, from_kernel=stack.from_kernel or fit_stack(backend, stack))
        if (scatter := Scatter.of(stack, backend)).is_singular.any():
            return None
    depths = _depths(backend, stack.checked.queries, stack.working, scatter.mean, scatter.whitening)
    report(1)
    return PointwiseValues(stack.where_known(depths))


def _in_rough_coordinates(stack: Stack) -> Stack:
    """Returns the stack with its first row as the centre, and with each column's largest value at about 1.

    A float64 is read as the binary number that it is, which differs from a typed decimal only in the last bit.
    """
    checked = stack.checked
    data = _doubles_as_binary(checked.data)
    points = None if checked.points is None else _doubles_as_binary(checked.points)
    centre = checked.data.rows(slice(1)).host_floats().reshape(len(stack), -1)
    scale = np.ldexp(1.0, -np.frexp(checked.largest)[1].clip(-1000)).reshape(centre.shape)
    coordinates = Coordinates(centre, scale, np.empty((len(stack), 0, centre.shape[1])))
    return replace(stack, checked=replace(checked, data=data, points=points), fitted=coordinates, from_kernel=None)


def _doubles_as_binary(table: Table) -> Table:
    return replace(table, digits=np.where(table.digits == SINGLE_DIGITS, table.digits, np.int32(0)))


def _diagnose(problem: Problem, n: int, request: Request, evaluation: Evaluation) -> None:
    if request.options["location"] is None or request.options["scatter"] is None:
        warn_if_wild(problem, "Mahalanobis depth")


DEPTH = MAHALANOBIS = Depth(
    name="mahalanobis",
    evaluate=_evaluate,
    options={"location": None, "scatter": None},
    methods={"exact": MethodRule(seconds=lambda n, d, m: 2e-9 * (n + m) * d * d, has_costly_setup=True)},
    diagnose=_diagnose,
    evaluate_stack=_evaluate_stack,
    fits_own_stack=True,
)
