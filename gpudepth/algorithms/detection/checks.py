"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.detection.filters import pooled_responses
from gpudepth.algorithms.detection.nearest import mean_nearest
from gpudepth.algorithms.detection.numpy_form import LEVELS, TAPS, Filters
from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent

_MOST_CURVES = 40
_POINTS = 7


def jobs(data: JobData) -> Iterator[Job]:
    random = np.random.default_rng(0)
    filters = Filters(
        random.normal(size=(3, TAPS)).astype(np.float32),
        np.array([1, 2, 5], np.int32),
        np.array([2, 0, 1], np.int32),
        random.normal(size=(3, LEVELS)).astype(np.float32),
    )
    curves = np.resize(data.heavy, (min(data.m, _MOST_CURVES), _POINTS, 3)).astype(np.float32)

    def nearest(backend: Backend) -> list[Array]:
        tied = np.vstack([data.tied, data.tied[:1]])
        stack = np.stack([data.heavy, data.tied, data.clustered], axis=1)[:_MOST_CURVES]
        return [
            mean_nearest(backend, stack, stack[::2], min(2, len(stack)), False, silent),
            mean_nearest(backend, data.heavy, data.clustered[: data.m], min(6, len(data.heavy)), False, silent),
            mean_nearest(backend, tied, data.tied[: data.m], min(3, len(data.tied)), True, silent),
        ]

    def responses(backend: Backend) -> list[Array]:
        return [pooled_responses(backend, curves, np.arange(_POINTS, dtype=np.float32), filters)]

    yield Job("nearest rows", nearest, 1e-12)
    yield Job("filters", responses)
