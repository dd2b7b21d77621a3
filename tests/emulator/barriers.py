"""Removes each barrier in turn, and fails unless the emulator notices. `make barriers` runs it."""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pytest

from gpudepth import functional_depth
from gpudepth.algorithms.crosscheck import disagreement, jobs
from gpudepth.algorithms.jobs import Job
from gpudepth.algorithms.selection import select_backend
from gpudepth.backends import cuda
from gpudepth.backends.selection import forget_backends
from gpudepth.backends.sources import KERNELS, expanded_source, signatures
from tests.emulator import gpu, module


def few_curves_and_many_queries(depth, backend):
    """A block takes the queries in several rounds, and no curve is observed at one of the grid points."""
    curves = np.random.default_rng(0).normal(size=(720, 3, 3))
    curves[:20, 1] = np.nan
    options = {"method": "random", "directions": 8, "nan_policy": "omit", "backend": backend.name}
    return [functional_depth(curves[:20], curves[20:], depth=depth, **options)]


JOBS = [
    *jobs(n=257, m=3, k=3),
    *jobs(n=1601, m=7, k=5),
    next(jobs(n=70_001, m=7, k=32)),  # so many rows that a block takes its keys in several rounds
    *(Job(depth, partial(few_curves_and_many_queries, depth), 1e-9) for depth in ("halfspace", "projection")),
]


def barriers():
    """Each is its file, its line's number, and the text from there on by which it is found once files are joined."""
    for path in sorted(KERNELS.rglob("*.cu*")):
        lines = path.read_text().splitlines(keepends=True)
        for number, line in enumerate(lines):
            if re.match(r"\s*(block::)?sync\(\);", line):
                yield path.name, number + 1, "".join(lines[number:])


@cache
def files_of(job):
    cuda.expanded_source = expanded_source
    gpu.install(pytest.MonkeyPatch())
    module.LAUNCHED.clear()
    job.run(select_backend("cuda"))
    return {signatures()[name].file for name in module.LAUNCHED}


def is_noticed(barrier):
    text = barrier[2]
    for job in JOBS:
        if any(text in expanded_source(file) for file in files_of(job)):
            without = re.sub(r"(block::)?sync\(\);", "", text, count=1)
            cuda.expanded_source = lambda name, without=without: expanded_source(name).replace(text, without)
            forget_backends()
            try:
                if disagreement(job.run(select_backend("cuda")), job.run(select_backend("cpu")), job.tolerance):
                    return True
            except module.KernelFaultError:
                return True
    return False


if __name__ == "__main__":
    every = [barrier for barrier in barriers() if not sys.argv[1:] or barrier[0] in sys.argv[1:]]
    with ProcessPoolExecutor() as pool:
        unnoticed = [
            f"{file}:{line}"
            for (file, line, _), noticed in zip(every, pool.map(is_noticed, every), strict=True)
            if not noticed
        ]
    print(f"{len(every) - len(unnoticed)} of {len(every)} removals were noticed.", *unnoticed, sep="\n")
    sys.exit(bool(unnoticed))
