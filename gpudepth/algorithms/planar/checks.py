"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator
from functools import partial

from gpudepth.algorithms.halfspace.exact_2d import capped_halfspace_2d
from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.arrays import Array, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    n, heavy, tied, clustered = len(data.heavy), data.heavy[:, :2], data.tied[:, :2], data.clustered[:, :2]
    # There are enough queries to be cut into groups. Seen from them, a cluster crosses at once.
    yield Job("halfspace, plane, in groups", partial(_in_groups, heavy, heavy[: data.m], None, n))
    yield Job("halfspace, plane, in groups, clusters", partial(_in_groups, clustered, clustered[:260], None, n))
    yield Job("halfspace, plane, in groups, ties", partial(_in_groups, tied, tied[: data.m], data.weights + 1, n))


def _in_groups(data: Floats, points: Floats, weights: Integers | None, cap: int, backend: Backend) -> list[Array]:
    return [capped_halfspace_2d(backend, *read(backend, data, points), weights, cap, silent).depth]
