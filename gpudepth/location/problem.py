"""A checked sample, with what every function of points does first."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends import select_backend
from gpudepth.backends.base import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.options import one_of
from gpudepth.inputs.sample import Numbers, Sample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import silent

METHODS = ("auto", "exact", "approximate")


@dataclass(frozen=True)
class Problem:
    sample: Sample
    engine: Backend
    numbers: Numbers
    frame: Frame

    @classmethod
    def of(cls, data: Any, backend: str, points: Any = None) -> "Problem":
        sample = Sample.checked(data, points)
        engine = select_backend(backend, sample.device)
        numbers = sample.read(engine.survey)
        return cls(sample, engine, numbers, Frame.fit(numbers))

    @classmethod
    def within(cls, numbers: Numbers, engine: Backend, frame: Frame) -> "Problem":
        """For a sample that is part of a larger input, and has been read already."""
        return cls(Sample(numbers.data, numbers.points), engine, numbers, frame)

    @classmethod
    def planar(cls, data: Any, backend: str, what: str) -> "Problem":
        problem = cls.of(data, backend)
        if problem.d != 2:
            raise InputError(f"{what} takes data with 2 columns, not {problem.d}")
        return problem

    @property
    def n(self) -> int:
        return len(self.numbers.data)

    @property
    def m(self) -> int:
        return len(self.numbers.queries)

    @property
    def stack(self) -> Stack:
        return Stack.of(self.numbers, self.frame)

    def asking(self, points: Any) -> "Problem":
        """With a caller's points as the queries."""
        sample = self.sample.with_points(points)
        return replace(self, sample=sample, numbers=sample.read(self.engine.survey))

    def at(self, points: Floats) -> "Problem":
        """With computed points, in the caller's coordinates, as the queries."""
        return replace(self, numbers=self.numbers.at(points))

    @property
    def d(self) -> int:
        return self.numbers.data.width

    @property
    def columns(self) -> tuple[str, ...] | None:
        names = self.numbers.data.columns
        return None if names is None else tuple(map(str, names))

    def from_working(self, rows: Floats) -> Floats:
        return rows / self.frame.scale + self.frame.centre

    def counts(self, numbers: Numbers, directions: Floats | None = None) -> Integers:
        """The queries' halfspace depths as counts: over the directions, or exact."""
        if directions is None and self.d > 2:
            return np.array(np.rint(self.engine.stack_space(Stack.of(numbers), None, silent)[0] * self.n), np.int64)
        if self.d == 1:
            found = self.engine.halfspace_line(numbers, None, silent)
        elif directions is None:
            found = self.engine.halfspace_plane(numbers, self.frame, None, silent)
        else:
            found = self.engine.halfspace_directions(numbers, self.frame, directions, None, silent)
        return np.array(np.rint(to_host(found.depth) * self.n), np.int64)


def is_exact(method: str, auto_is_exact: bool) -> bool:
    """ "random", the depths' word for an approximation, is taken too."""
    method = one_of("method", "approximate" if method == "random" else method, METHODS)
    return auto_is_exact if method == "auto" else method == "exact"
