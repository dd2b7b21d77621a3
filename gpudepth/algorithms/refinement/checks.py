"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.refinement.descent import descend, weights_above
from gpudepth.algorithms.refinement.schedule import Descent
from gpudepth.arrays import Array, Floats
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    if len(data.heavy) < 10:  # among fewer rows a search soon has nothing to gain
        return
    for name, is_projection in (("halfspace", False), ("projection", True)):
        plan = Descent(np.eye(3), np.array([0.5, 0.3, 0.2]), 0.5, is_projection)
        yield Job(
            f"refined {name}", partial(_descent, np.arctan(data.heavy[:101]), np.arctan(data.heavy[:2]) / 3, plan), 1e-3
        )


def _descent(data: Floats, points: Floats, plan: Descent, backend: Backend) -> list[Array]:
    sample = read(backend, data, points)
    return [descend(backend, *sample, plan, None, silent), weights_above(backend, *sample, points, None)]
