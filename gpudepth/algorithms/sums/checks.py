"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.sums.hinges import least_hinges
from gpudepth.algorithms.sums.sampled_simplices import count_holding, sum_magnitudes
from gpudepth.algorithms.sums.spatial import stack_unit_vectors
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend
from gpudepth.inputs.stack import Stack
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    queries, axes = data.heavy[: data.m], data.directions[None, [0, -1, 1]]
    forms = np.random.default_rng(0).normal(size=(40, 4, 3))

    def spatial(backend: Backend) -> list[Array]:
        stack = Stack.of(*read(backend, data.heavy, queries))
        return [stack_unit_vectors(backend, stack, stack.coordinates, maps, silent) for maps in (None, axes)]

    def in_many_columns(backend: Backend) -> list[Array]:
        stack = Stack.of(*read(backend, np.tile(data.tied[:64], 11)))
        return [stack_unit_vectors(backend, stack, stack.coordinates, None, silent)]

    def simplices(backend: Backend) -> list[Array]:
        counts = count_holding(backend, forms, np.arange(len(forms)) % 3 == 0, queries, silent)
        return [counts, sum_magnitudes(backend, forms[:, 0].copy(), queries, silent)]

    rows = np.column_stack([np.ones(len(data.tied)), data.tied[:, 0], np.arctan(data.heavy[:, 0])])[:300]
    constraints = (rows[: data.m] + rows.mean(axis=0)) / 2

    yield Job("zonoid", lambda backend: [least_hinges(backend, rows, np.zeros(3), constraints, silent)], 1e-7)
    yield Job("spatial", spatial, 1e-9)
    yield Job("spatial, many columns", in_many_columns, 1e-8)
    yield Job("sampled simplices", simplices, 1e-9)
