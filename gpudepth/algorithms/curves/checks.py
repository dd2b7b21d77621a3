"""Jobs that launch the kernels of this family, and those of segments."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.band import band_counts
from gpudepth.algorithms.curves.bands import mark_outside, reduce_rows
from gpudepth.algorithms.curves.levels import WantedEntries
from gpudepth.algorithms.curves.multivariate import stack_count_over_directions
from gpudepth.algorithms.curves.over_grid import moments_over_grid
from gpudepth.algorithms.curves.products import row_products, survey_rows
from gpudepth.algorithms.curves.profiles import lowest_levels
from gpudepth.algorithms.curves.ratios import stack_max_over_directions, stack_slab_ratios
from gpudepth.algorithms.curves.sorted_segments import ranks_in_sorted, sorted_segments
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.curves.terms import Terms
from gpudepth.algorithms.curves.univariate import integrate_curves, univariate_values
from gpudepth.algorithms.halfspace.exact_2d import stack_halfspace_2d
from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.algorithms.prepare.fit_stack import fitted_stack
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.operation import Backend
from gpudepth.backends.sources import enumeration
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    nearly_tied = data.tied[:, 0] + data.heavy[:, 0] / 99
    with_gaps = np.where(data.weights, data.heavy[:, 0], np.nan)
    curves = np.column_stack([data.heavy, data.clustered, data.tied, nearly_tied, with_gaps])
    m = data.m
    yield Job("curves, modified band", partial(_totals, _sample(curves), "modified-band"))
    yield Job("curves, halfspace", partial(_totals, _sample(curves, curves[:m] / 2), "halfspace"))
    yield Job("curves, skewed", partial(_totals, _sample(np.maximum(data.heavy, 0) ** 3, data.heavy[:m]), "halfspace"))
    singles = np.arctan(curves[:1100, :9]).astype(np.float32) * np.float32(1e-38)  # most are subnormal
    yield Job("curves, float32", partial(_totals, _sample(singles), "halfspace"))
    yield from _ensemble_jobs(data)
    yield Job("curves, extremal", partial(_levels, _sample(curves), 5))
    yield Job("curves, fitted", partial(_among_sorted, _sample(curves), curves[:m].T))
    for kind in enumeration("Kind"):
        yield Job(f"curves, {kind}", partial(_pointwise, _sample(curves[:, 5:]), kind), 1e-7)
    bands = _sample(curves[:2000, [0, 1, 9, 10]], curves[:m, [0, 1, 9, 10]])
    yield Job("curves, band", lambda backend: [band_counts(backend, bands, silent)])

    yield Job("curves, summaries", partial(_summaries, _sample(curves)), 1e-9)
    weights = MemberWeights.of(1 + np.arange(len(curves)) % 7 / 2, len(curves))
    weighted = replace(_sample(curves[:, 5:], curves[:m, 5:] / 2), member_weights=weights)
    yield Job("curves, with weights", partial(_pointwise, weighted, "modified-band"), 1e-9)
    yield Job("curves, products", partial(_products, _sample(np.arctan(curves[:700])), Terms()), 1e-7)
    yield Job("masks, products", partial(_products, _sample(np.sort(curves[:700].T > 0)), Terms()), 1e-7)
    yield Job("fields, products", partial(_products, _sample(singles), Terms(level=0.0)), 1e-7)
    yield from _stack_jobs(data, curves[:1000, 5:].reshape(-1, 3, 2))


def _stack_jobs(data: JobData, pairs: Floats) -> Iterator[Job]:
    """Yields jobs on curves with three grid points and several channels."""
    given = StackDirections(np.tile(data.directions[:8, :2], (3, 1, 1)))
    mapped = StackDirections(data.directions[:8, :2], np.tile([[2.0, 1], [0, 3]], (3, 1, 1)))

    def on_stack(name: str, values: Callable[[Backend, Stack], Floats], rows: Floats = pairs) -> Job:
        def run(backend: Backend) -> list[Array]:
            stack = fitted_stack(backend, _sample(rows, rows[: data.m] if rows is pairs else None), slice(0, 3))
            return [np.nan_to_num(to_host(values(backend, stack)), nan=-1)]

        return Job(f"two channels, {name}", run, 1e-9)

    def counts(directions: StackDirections, backend: Backend, stack: Stack) -> Array:
        return stack_count_over_directions(backend, stack, directions, silent)

    def ratios(directions: StackDirections, kind: str, backend: Backend, stack: Stack) -> Array:
        return stack_max_over_directions(backend, stack, directions, kind, silent).outlyingness

    def slabs(backend: Backend, stack: Stack) -> Array:
        return stack_slab_ratios(backend, stack, mapped, np.zeros((3, 2)), np.ones((3, 1), int))

    few = pairs[:200].copy()
    triples = np.stack([data.heavy[:99]] * 3, axis=1)
    few[0, 0] = 1e30  # float32 is then of no use at that grid point
    with_tolerances = replace(given, tolerances=np.full(given.vectors.shape[:2], 1e-14))
    yield on_stack("exact", partial(stack_halfspace_2d, report=silent))
    yield on_stack("random", partial(counts, given))
    yield on_stack("random, few", partial(counts, mapped), few)
    yield on_stack("random, in lanes", partial(counts, mapped), few[:40])
    yield on_stack("projection, in lanes", partial(ratios, mapped, "stahel-donoho"), few[:40])
    yield on_stack("projection", partial(ratios, mapped, "stahel-donoho"))
    yield on_stack("projection, few", partial(ratios, mapped, "stahel-donoho"), few)
    yield on_stack("adjusted", partial(ratios, mapped, "adjusted"))
    yield on_stack("whitening", lambda backend, stack: stack.working.whitening.matrix, triples)
    yield on_stack("slabs", slabs, pairs[:99, [2, 2, 2]])
    yield on_stack("in float64 alone", partial(ratios, with_tolerances, "stahel-donoho"), few)


def _ensemble_jobs(data: JobData) -> Iterator[Job]:
    """Yields jobs on few members, whose grid runs along the rows of the data."""
    values = np.resize(np.vstack([data.heavy[:, 0], data.tied[:, 0] / 10, data.clustered[:, 0]]).T, (300, 3))
    fields = np.vstack([np.roll(values, 7 * shift, axis=0).T.ravel()[::6] for shift in range(27)])
    with_gaps = np.where(np.arange(fields.size).reshape(fields.shape) % 41, fields, np.nan)
    singles = np.arctan(fields).astype(np.float32)
    weights = MemberWeights.of(1 + np.arange(27) % 7 / 2, 27)
    even = replace(_sample(singles), weights=np.ones(150))
    yield Job("ensemble, in runs", partial(_totals, even, "modified-band", runs=6))
    yield Job("ensemble, few members", partial(_totals, _sample(with_gaps[:9]), "fraiman-muniz"))
    yield Job("ensemble, others", partial(_totals, _sample(fields, with_gaps[:3]), "total-variation"))
    yield Job("ensemble, extremal", partial(_levels, replace(_sample(singles[:18]), omit=False), 5))
    yield Job("ensemble, extremal with gaps", partial(_levels, _sample(with_gaps), 5))
    weighted = replace(_sample(with_gaps), member_weights=weights)
    yield Job("ensemble, with weights", partial(_pointwise, weighted, "modified-band"), 1e-9)
    yield Job("ensemble, projection", partial(_pointwise, _sample(with_gaps, fields[:2]), "projection"), 1e-7)
    yield Job("ensemble, outlyingness", partial(_pointwise, _sample(singles.round(2)), "stahel-donoho"), 1e-7)


def _sample(data: Array, others: Floats | None = None) -> CurveSample:
    queries = None if others is None else Curves("others", np.atleast_3d(others))
    return CurveSample(Curves("curves", np.atleast_3d(data)), queries, 1 / np.arange(1, data.shape[1] + 1), omit=True)


def _totals(sample: CurveSample, formula: str, backend: Backend, runs: int | None = None) -> list[Array]:
    return [integrate_curves(backend, sample, formula, silent, runs).table.view(np.int32)]


def _levels(sample: CurveSample, count: int, backend: Backend) -> list[Array]:
    wanted = WantedEntries(np.arange(len(sample.data)), np.full(len(sample.data), -1.0), count)
    return list(vars(lowest_levels(backend, sample, "extremal", wanted, silent)).values())


def _among_sorted(sample: CurveSample, queries: Floats, backend: Backend) -> list[Array]:
    return [ranks_in_sorted(backend, sorted_segments(backend, sample), queries)]


def _pointwise(sample: CurveSample, kind: str, backend: Backend) -> list[Array]:
    return [np.nan_to_num(to_host(univariate_values(backend, sample, slice(0, sample.data.size), kind).values), nan=-1)]


def _summaries(sample: CurveSample, backend: Backend) -> list[Array]:
    rows = np.arange(0, len(sample.data), 2)
    low, high = band = reduce_rows(backend, sample, rows, None)
    states = mark_outside(backend, sample, np.array([low - 1, low, high, high + 1]))
    moments = moments_over_grid(backend, sample.data.values[:, :, 0], 1 / np.arange(1, len(sample.data) + 1), True)
    return [band, reduce_rows(backend, sample, rows, 1 / (rows + 1)), states, moments.table]


def _products(sample: CurveSample, terms: Terms, backend: Backend) -> list[Array]:
    coefficients = 1 / np.arange(1, 2 * len(sample.data) + 1).reshape(2, -1)
    return [survey_rows(backend, sample, terms), row_products(backend, sample, terms, coefficients)]
