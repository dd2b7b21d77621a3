"""Further jobs for the kernels in kernels/regression/crossings.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.algorithms.regression.crossings import crossings_at_levels, least_over_turns
from gpudepth.algorithms.regression.turns import Turns
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend


def crossing_jobs(data: JobData) -> Iterator[Job]:
    rows, forms, directions = data.heavy[:500].T, data.directions[:3], data.directions[:6]
    steps = (2 * np.arange(1, 4)[:, None] * data.weights[:500] + (data.tied[:500].T > 0.3)).astype(np.int32)

    def turning(backend: Backend) -> list[Array]:
        both = Turns(data.tied[:500].T, directions, None), Turns(rows, directions, np.roll(directions, 1, axis=1))
        return [least_over_turns(backend, rows, forms, lambda q, i: np.zeros(len(q), np.int64), each) for each in both]

    yield Job("regression, random turns", turning)
    yield Job("regression, parallel fits", lambda backend: [crossings_at_levels(backend, steps, 35)])
