"""The small jobs by which two back ends are compared, and the data that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.arrays import Array, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample, Sample


@dataclass(frozen=True)
class Job:
    name: str
    run: Callable[[Backend], Sequence[Array]]
    tolerance: float = 0.0


@dataclass(frozen=True)
class JobData:
    """Tables of n rows and three columns."""

    heavy: Floats
    clustered: Floats
    tied: Floats
    weights: Integers
    directions: Floats
    m: int
    """How many queries a job takes, if it does not rank the rows themselves."""

    @classmethod
    def of(cls, n: int, m: int, k: int) -> "JobData":
        random = np.random.default_rng(0)
        directions = random.uniform(-1, 1, (k, 3))
        heavy = random.standard_cauchy((n, 3))
        clustered = random.normal(size=(2, 3))[random.integers(0, 2, n)] + 1e-7 * random.normal(size=(n, 3))
        clustered[::50] = 99 * heavy[::50]
        return cls(heavy, clustered, random.integers(0, 9, (n, 3)) / 10, random.integers(0, 9, n), directions, m)


def read(backend: Backend, data: Floats, points: Floats | None = None) -> tuple[CheckedSample, Coordinates]:
    checked = Sample.of(data, points).read(summarizer(backend))
    return checked, Coordinates.fit(checked)
