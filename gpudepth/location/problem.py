"""A checked sample, with what every function of points does first."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpudepth.algorithms.exact.halfspace_nd import stack_halfspace_nd
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.exact_2d import halfspace_2d
from gpudepth.algorithms.halfspace.sorted import halfspace_1d
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.flat import Flat, has_wide_triangle
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.stack import Stack
from gpudepth.location.shear import sheared
from gpudepth.pickles import Stored
from gpudepth.progress import silent


@dataclass(frozen=True)
class Problem(Stored):
    sample: Sample
    backend: Backend
    checked: CheckedSample
    known_coordinates: Coordinates | None = None
    """Left out, they are fitted when they are first needed."""
    known_flat: Callable[[], Flat | None] | None = None
    """It spares a second search for the flat, when only the queries have changed."""

    @classmethod
    def of(cls, data: object, backend: str, points: object = None, nan_policy: str = "raise") -> "Problem":
        sample = Sample.of(data, points, nan_policy, unwraps=True)
        size = sum(table.values.size for table in (sample.data, sample.points) if table is not None)
        selected = select_backend(backend, sample.device, size)
        return cls(sample, selected, sample.read(summarizer(selected)))

    @classmethod
    def within(cls, checked: CheckedSample, backend: Backend, coordinates: Coordinates) -> "Problem":
        """Returns the problem of a sample that is part of a larger input, and has been read already."""
        return cls(Sample(checked.data, checked.points), backend, checked, coordinates)

    @classmethod
    def planar(cls, data: object, backend: str, what: str, nan_policy: str = "raise") -> "Problem":
        problem = cls.of(data, backend, None, nan_policy)
        if problem.d != 2:
            raise InputError(f"{what} takes data with 2 columns, not {problem.d}")
        return problem

    @property
    def n(self) -> int:
        return len(self.checked.data)

    @property
    def m(self) -> int:
        return len(self.checked.queries)

    @property
    def d(self) -> int:
        return self.checked.data.width

    @cached_property
    def coordinates(self) -> Coordinates:
        return self.known_coordinates or Coordinates.fit(self.checked)

    @property
    def stack(self) -> Stack:
        return Stack.of(self.checked, self.coordinates)

    @cached_property
    def flat(self) -> Flat | None:
        """The flat that the data lie in, if they have redundant columns."""
        if self.known_flat:
            return self.known_flat()
        return None if has_wide_triangle(self.checked) else Flat.of(self.checked, self.coordinates)

    def detached(self) -> "Problem":
        """Returns the problem for a result to keep: with a copy of the data, and no queries or labels of rows."""
        data = self.checked.data.copied()
        checked = replace(self.checked, data=data, points=None)
        return Problem(Sample(data, None), self.backend, checked, self.known_coordinates)

    def with_sample(self, checked: CheckedSample) -> "Problem":
        """Returns the same question about a sample that `flat` has reduced or snapped."""
        return Problem(Sample(checked.data, checked.points), self.backend, checked, known_flat=lambda: None)

    def with_user_queries(self, points: object) -> "Problem":
        """Returns the problem with a caller's points as the queries. The data are not read again."""
        sample = self.sample.with_points(points)
        checked = self.checked.with_points(sample.points, summarizer(self.backend))
        return Problem(sample, self.backend, checked, self.coordinates, lambda: self.flat)

    def with_computed_queries(self, points: Floats) -> "Problem":
        """Returns the problem with computed points, in the caller's coordinates, as the queries."""
        return Problem(self.sample, self.backend, self.checked.at(points), self.coordinates, lambda: self.flat)

    @property
    def columns(self) -> tuple[str, ...] | None:
        names = self.checked.data.columns
        return None if names is None else tuple(map(str, names))

    def values(self) -> tuple[Floats, Floats]:
        """Returns the data and the queries on the host, in the caller's coordinates. They must not be changed."""
        return nearest_floats(self.checked.data), nearest_floats(self.checked.queries)

    def from_working(self, rows: Floats) -> Floats:
        return rows / self.coordinates.scale + self.coordinates.centre

    def counts(self, checked: CheckedSample, directions: Floats | None = None) -> Integers:
        """Returns the queries' halfspace depths as counts: over the directions, or else exact."""
        if directions is None and (flat := self.flat):
            reduced = self.with_sample(flat.reduced(checked))
            return np.where(flat.is_off(checked), 0, reduced.counts(reduced.checked))
        if self.d == 1:
            depths = halfspace_1d(self.backend, checked, None, silent).depth
        elif directions is not None:
            depths = count_over_directions(self.backend, checked, self.coordinates, directions, None, silent).depth
        elif self.d == 2:
            depths = halfspace_2d(self.backend, checked, self.coordinates, None, silent).depth
        else:
            depths = stack_halfspace_nd(self.backend, sheared(checked, Coordinates.fit(checked)), None, silent)[0]
        return np.array(np.rint(to_host(depths) * self.n), np.int64)
