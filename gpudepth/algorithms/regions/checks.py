"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.regions.pencils import count_in_pencils
from gpudepth.algorithms.regions.quantiles import directional_quantiles, gauges_in_slabs
from gpudepth.algorithms.regions.sectors import level_leaves
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    n = len(data.heavy)

    def quantiles(backend: Backend) -> list[Array]:
        few = np.array([1, (n + 1) // 2, n // 2 + 1])
        many = np.arange(0, n, 1 + n // 20) + 1
        return [
            directional_quantiles(backend, *read(backend, rows), data.directions, levels, silent)
            for rows, levels in ((data.heavy, few), (data.tied, few), (data.heavy, many))
        ]

    def gauges(backend: Backend) -> list[Array]:
        checked, coordinates = read(backend, data.heavy)
        sides = np.outer(1 + data.directions[:, 0] ** 2, [0.01, 1, -2, 0.5, -1])
        return [gauges_in_slabs(backend, checked.data, coordinates, np.full(3, 0.25), data.directions, sides)]

    def pencils(backend: Backend) -> list[Array]:
        axes = np.stack([np.pad(data.directions, ((0, 0), (0, 1))), np.roll(data.directions, 1)[:, [0, 1, 2, 0]]], 1)
        planes = np.minimum(n, 1 + 7 * np.arange(len(axes)))
        return [count_in_pencils(backend, data.tied, np.full(n, 1e-9), axes, planes)]

    def sectors(backend: Backend) -> list[Array]:
        faces, ranks = np.array([1, 2]), np.array([1, 1 + n // 9])
        searches = level_leaves(backend, data.heavy[:, :2].copy(), data.weights + 1, faces, ranks)
        return [np.array([value for leaves in searches for leaf in leaves for value in (*leaf[:3], *leaf.rows)])]

    yield Job("directional quantiles", quantiles)
    yield Job("gauges in slabs", gauges, 1e-9)
    yield Job("planes through rows", pencils)
    yield Job("sectors of regions", sectors)
