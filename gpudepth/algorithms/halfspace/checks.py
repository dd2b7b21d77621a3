"""Jobs that launch the kernels of this family, and those of planar."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.exact_2d import capped_halfspace_2d, halfspace_2d, halfspace_2d_with_arcs
from gpudepth.algorithms.halfspace.few_points import halfspace_among_few
from gpudepth.algorithms.halfspace.order_statistics import kept_ranks, least_places, order_statistics
from gpudepth.algorithms.halfspace.pixel_plan import GridPlan
from gpudepth.algorithms.halfspace.pixels import halfspace_pixels, side_counts
from gpudepth.algorithms.halfspace.sorted import halfspace_1d
from gpudepth.algorithms.halfspace.tails import rows_in_tails
from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.projection.longest_first import Frame, longest_first
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent

_MIXING = np.array([[1, 1, 1], [0, 1e-4, 0], [0, 0, 1e-2]])


def jobs(data: JobData) -> Iterator[Job]:
    heavy, clustered, tied, weights, m = data.heavy, data.clustered, data.tied, data.weights, data.m
    yield Job("halfspace, random, heavy tails", partial(_over_directions, heavy, None, data.directions, None))
    yield Job("halfspace, exact, plane, ties", partial(_plane, tied[:, :2], tied[:m, 1:], weights))
    yield Job(
        "halfspace, random, clusters", partial(_over_directions, clustered, clustered[:m], data.directions, weights)
    )
    yield Job(
        "halfspace, random, one query",
        partial(_over_directions, heavy @ _MIXING, heavy[:1] @ _MIXING, data.directions, weights),
    )
    light = np.random.default_rng(0).uniform(size=(max(len(heavy), 520), 4))  # enough rows for the straight map
    yield Job(
        "halfspace, random, light tails",
        partial(_over_directions, light, None, light[: len(data.directions)] - 0.5, None),
    )
    yield Job("halfspace, fitted", partial(_fitted, tied, np.vstack([tied[:4], heavy[:4] / 9]), data.directions))
    yield Job("halfspace, least deep", partial(_in_tails, heavy, data.directions))
    yield Job("halfspace, exact, line", partial(_line, tied[:, 0], weights))
    yield Job("halfspace, exact, plane", partial(_plane, heavy[:, :2], heavy[:m, :2], None))
    yield Job("halfspace, exact, few points", partial(_few, tied[:40, :2], heavy[: min(m, 9), :2]))
    yield Job("lower bounds in arcs", partial(_arcs, tied[:, :2], heavy[:m, :2]))
    yield Job("pixel grid", partial(_pixels, heavy[:, :2] ** 3, np.linspace(-2, 3, 5 * m), 4 + len(data.directions)))
    # There are enough queries to be cut into groups. Seen from them, a cluster crosses at once.
    yield Job("halfspace, plane, in groups", partial(_in_groups, heavy[:, :2], m, None))
    yield Job("halfspace, plane, in groups, clusters", partial(_in_groups, clustered[:, :2], 260, None))
    yield Job("halfspace, plane, in groups, ties", partial(_in_groups, tied[:, :2], m, weights + 1))


def _over_directions(
    data: Floats, points: Floats | None, directions: Floats, weights: Integers | None, backend: Backend
) -> list[Array]:
    counts = count_over_directions(backend, *read(backend, data, points), directions, weights, silent)
    return [counts.depth, counts.sides]


def _fitted(data: Floats, points: Floats, directions: Floats, backend: Backend) -> list[Array]:
    checked, coordinates = read(backend, data, points)
    statistics = order_statistics(backend, checked, coordinates, directions, kept_ranks(len(data), 64))
    return [statistics, *least_places(backend, checked, coordinates, directions, statistics)]


def _line(data: Floats, weights: Integers, backend: Backend) -> list[Array]:
    counts = halfspace_1d(backend, read(backend, data)[0], weights, silent)
    return [counts.depth, counts.sides]


def _plane(data: Floats, points: Floats, weights: Integers | None, backend: Backend) -> list[Array]:
    return [halfspace_2d(backend, *read(backend, data, points), weights, silent).depth]


def _in_groups(data: Floats, m: int, weights: Integers | None, backend: Backend) -> list[Array]:
    return [capped_halfspace_2d(backend, *read(backend, data, data[:m]), weights, len(data), silent).depth]


def _few(data: Floats, points: Floats, backend: Backend) -> list[Array]:
    depths = halfspace_among_few(backend, read(backend, data, points)[0])
    return _plane(data, points, None, backend) if depths is None else [depths]


def _arcs(data: Floats, points: Floats, backend: Backend) -> list[Array]:
    counts = halfspace_2d_with_arcs(backend, *read(backend, data, points), silent)
    return [counts.depth, counts.arc_bounds]


def _pixels(data: Floats, edge: Floats, k: int, backend: Backend) -> list[Array]:
    checked, coordinates = read(backend, data)
    plan = GridPlan.of(coordinates, coordinates.even_directions(k), edge, edge[::2])
    return [
        halfspace_pixels(backend, checked, coordinates, plan, silent).depth,
        side_counts(backend, checked, coordinates, plan, silent),
    ]


def _in_tails(data: Floats, directions: Floats, backend: Backend) -> list[Array]:
    """Returns each row's count up to 3, as the rows in the tails give it."""
    checked, coordinates = read(backend, data)
    ordered = longest_first(backend, checked.data, coordinates, Frame.fit(checked.data, coordinates), None)
    rows = rows_in_tails(backend, ordered, directions, 2, silent)
    counts = np.full(len(data), 3.0)
    some = replace(checked, data=checked.data.rows(rows))
    depths = to_host(count_over_directions(backend, some, coordinates, directions, None, silent).depth)
    counts[rows] = np.minimum(np.rint(depths * len(rows)), 3)
    return [counts]
