"""Jobs that launch the kernels of this family."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.exact.halfspace_nd import stack_halfspace_nd
from gpudepth.algorithms.exact.oja import stack_determinants
from gpudepth.algorithms.exact.simplicial import stack_simplicial
from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.arrays import Array, Floats
from gpudepth.backends.operation import Backend
from gpudepth.inputs.stack import Stack
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    samples = {
        "3-D": np.vstack([data.heavy[:12], data.tied[:12], data.tied[:3]]),
        "4-D, ties": np.column_stack([data.tied, data.weights])[:14],
        "plane": data.heavy[:300, :2],
    }
    for name, rows in samples.items():
        on_rows = partial(_exact, rows, rows[-min(data.m, 3) :])
        if rows.shape[1] > 2:
            yield Job(f"halfspace, exact, {name}", partial(on_rows, partial(stack_halfspace_nd, weights=None)), 1e-9)
        yield Job(f"simplicial, exact, {name}", partial(on_rows, stack_simplicial), 1e-9)
        yield Job(f"Oja, exact, {name}", partial(on_rows, stack_determinants), 1e-9)


def _exact(data: Floats, points: Floats, values: Callable[..., Floats], backend: Backend) -> list[Array]:
    return [values(backend, Stack.of(*read(backend, data, points)), report=silent)]
