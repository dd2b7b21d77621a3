"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.arrays import Array, Floats
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    def job(name: str, rows: Floats, points: Floats | None, location: str, scale: str, is_across: bool = False) -> Job:
        directions = data.directions - data.directions.mean(axis=1, keepdims=True) if is_across else data.directions
        estimators = Estimators(location, scale, np.full(len(directions), 1e-14))

        def run(backend: Backend) -> list[Array]:
            ratios = max_over_directions(backend, *read(backend, rows, points), directions, estimators, silent)
            return [ratios.outlyingness, ratios.depth, ratios.sides]

        return Job(name, run, 1e-9)

    yield job("projection, heavy tails", data.heavy, None, "median", "mad")
    yield job("projection, clusters", data.clustered, None, "median", "mad")
    thin = data.tied[:, :1] + 1e-8 * data.heavy
    yield job("projection, thin data", thin, None, "median", "mad", is_across=True)
    yield job("projection, mean and std, ties", data.tied, data.heavy[: data.m], "mean", "std")
    yield job("projection, interquartile range", data.heavy, data.heavy[: data.m], "median", "iqr")
    yield job("projection, mean distance", data.heavy[:700], data.heavy[: data.m], "mean", "aad")
