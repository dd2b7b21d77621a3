"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.regions.quantiles import directional_quantiles
from gpudepth.algorithms.regions.sectors import level_leaves
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    n = len(data.heavy)

    def quantiles(backend: Backend) -> list[Array]:
        levels = np.array([1, (n + 1) // 2])
        return [directional_quantiles(backend, *read(backend, data.heavy), data.directions, levels, silent)]

    def sectors(backend: Backend) -> list[Array]:
        faces, ranks = np.array([1, 2]), np.array([1, 1 + n // 9])
        searches = level_leaves(backend, data.heavy[:, :2].copy(), data.weights + 1, faces, ranks)
        return [np.array([value for leaves in searches for leaf in leaves for value in (*leaf[:3], *leaf.rows)])]

    yield Job("directional quantiles", quantiles)
    yield Job("sectors of regions", sectors)
