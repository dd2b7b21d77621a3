"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.algorithms.regression.crossings import crossings_at_levels, least_crossings, least_over_turns
from gpudepth.algorithms.regression.trends import theil_sen_lines
from gpudepth.algorithms.regression.turns import Turns
from gpudepth.arrays import Array, Integers
from gpudepth.backends.operation import Backend


def jobs(data: JobData) -> Iterator[Job]:
    def crossings(backend: Backend) -> list[Array]:
        rows = np.rint(10 * data.tied.T) - 4
        forms = np.rint(3 * data.directions[:8])
        is_first = np.arange(len(data.weights)) == 0
        steps = (4 * np.argsort(rows, axis=1) + data.weights % 4 | is_first).astype(np.uint32)
        return [least_crossings(backend, rows, forms, _as_zeros, steps)]

    def turning(backend: Backend) -> list[Array]:
        rows, forms, directions = data.heavy[:500].T, data.directions[:3], data.directions[:6]
        both = Turns(data.tied[:500].T, directions, None), Turns(rows, directions, np.roll(directions, 1, axis=1))
        return [least_over_turns(backend, rows, forms, _as_zeros, turns) for turns in both]

    def parallel_fits(backend: Backend) -> list[Array]:
        steps = (2 * np.arange(1, 4)[:, None] * data.weights[:500] + (data.tied[:500].T > 0.3)).astype(np.int32)
        return [crossings_at_levels(backend, steps, 35)]

    def trends(backend: Backend) -> list[Array]:
        series = np.resize(np.where(data.weights, data.heavy[:, 0].round(1), np.nan), (6, 20))
        deviates = np.linspace(0.5, 3, 21 * 32).reshape(21, 32)
        return [np.nan_to_num(theil_sen_lines(backend, np.arange(20.0) // 2, series, deviates))]

    yield Job("regression", crossings)
    yield Job("regression, random turns", turning)
    yield Job("regression, parallel fits", parallel_fits)
    yield Job("trends", trends, 1e-9)


def _as_zeros(forms: Integers, rows: Integers) -> Integers:
    """Settles every sign that is in doubt as 0."""
    return np.zeros(len(forms), np.int64)
