"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.algorithms.regression.crossing_checks import crossing_jobs
from gpudepth.algorithms.regression.crossings import least_crossings
from gpudepth.algorithms.regression.trends import theil_sen_lines
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend


def jobs(data: JobData) -> Iterator[Job]:
    rows, forms = np.rint(10 * data.tied.T) - 4, np.rint(3 * data.directions[:8])
    is_first = np.arange(len(data.weights)) == 0
    steps = (4 * np.argsort(rows, axis=1) + data.weights % 4 | is_first).astype(np.uint32)

    def crossings(backend: Backend) -> list[Array]:
        return [least_crossings(backend, rows, forms, lambda q, i: np.zeros(len(q), np.int64), lambda: [steps])]

    yield Job("regression", crossings)
    yield from crossing_jobs(data)
    series = np.resize(np.where(data.weights, data.heavy[:, 0].round(1), np.nan), (6, 20))
    x, deviates = np.arange(20.0) // 2, np.linspace(0.5, 3, 21 * 32).reshape(21, 32)
    yield Job("trends", lambda backend: [np.nan_to_num(theil_sen_lines(backend, x, series, deviates))], 1e-9)
