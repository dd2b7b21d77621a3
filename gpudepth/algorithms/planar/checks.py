"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.halfspace.exact_2d import capped_halfspace_2d
from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.arrays import Array, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    n, heavy, tied = len(data.heavy), data.heavy[:, :2], data.tied[:, :2]
    steps = np.arange(100 if n > 100 else data.m)  # enough queries on one face to be cut into groups
    points = np.column_stack([1 + np.sin(steps), np.cos(3 * steps)]) / [1, 4] + [0.5, 0]
    yield Job("halfspace, plane, in groups", partial(_in_groups, heavy, points, None, n))
    yield Job("halfspace, plane, in groups, ties", partial(_in_groups, tied, tied[: data.m], data.weights + 1, n))


def _in_groups(data: Floats, points: Floats, weights: Integers | None, cap: int, backend: Backend) -> list[Array]:
    return [capped_halfspace_2d(backend, *read(backend, data, points), weights, cap, silent).depth]
