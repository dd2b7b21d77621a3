"""Jobs that launch the kernels whose NumPy form is the exact regions."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.algorithms.prepare.fit_stack import fitted_stack
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.regions.stack_regions import stack_areas, stack_bag_distances


def jobs(data: JobData) -> Iterator[Job]:
    pairs = np.stack([data.heavy[:40, :2], data.heavy[:40, 1:], data.tied[:40, :2]], axis=1)

    def run(backend: Backend) -> list[Array]:
        stack = fitted_stack(backend, CurveSample(Curves("curves", pairs), None, np.ones(3)), slice(0, 3))
        return [stack_areas(backend, stack, np.array([2, 9, 5])), stack_bag_distances(backend, stack)]

    yield Job("two channels, regions", run, 1e-9)
