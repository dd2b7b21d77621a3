"""Jobs that between them launch every kernel, and the comparison of two back ends on them."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from itertools import islice

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.arrays import Array, to_host
from gpudepth.backends.operation import Backend

FAMILIES = (
    "halfspace",
    "outlyingness",
    "regions",
    "curves",
    "exact",
    "sums",
    "streaming",
    "regression",
    "refinement",
    "detection",
    "sketch",
)
"""The families that have jobs of their own. The others' kernels run within these."""


def _family_jobs(family: str, data: JobData) -> Iterator[Job]:
    yield from import_module(f"gpudepth.algorithms.{family}.checks").jobs(data)


def jobs(n: int, m: int, k: int) -> Iterator[Job]:
    """Yields jobs on n rows, with m queries or the rows themselves, and k directions."""
    data = JobData.of(n, m, k)
    for family in FAMILIES:
        yield from _family_jobs(family, data)
    for package in ("regions", "functional"):
        yield from import_module(f"gpudepth.{package}.checks").jobs(data)


def disagreement(results: Sequence[Array], expected: Sequence[Array], tolerance: float) -> str | None:
    """Returns where two runs of a job differ, if they do. NaN differs from everything."""
    for number, pair in enumerate(zip(results, expected, strict=True)):
        ours, theirs = map(to_host, pair)
        if ours.shape != theirs.shape:
            return f"result {number} has shape {ours.shape}, not {theirs.shape}"
        agrees = np.isclose(ours, theirs, rtol=tolerance, atol=tolerance)
        if not agrees.all():
            place = int(agrees.argmin())
            return f"value {place} of result {number} is {ours.flat[place]}, not {theirs.flat[place]}"
    return None


def first_disagreement(backend: Backend, reference: Backend) -> str | None:
    """Returns where a GPU fails the tiny comparison that it must pass before `auto` takes it, if it does."""
    data = JobData.of(n=300, m=8, k=4)
    for job in [*islice(_family_jobs("halfspace", data), 2), next(_family_jobs("outlyingness", data))]:
        if failure := disagreement(job.run(backend), job.run(reference), job.tolerance):
            return f"{job.name}: {failure}"
    return None
