"""The depth or the outlyingness of every query at each grid point, a tile of the grid at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.backends.base import KINDS
from gpudepth.backends.totals import Scores, full_score
from gpudepth.errors import InputError
from gpudepth.functional.study import Study
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.sample import Numbers
from gpudepth.inputs.stack import Stack
from gpudepth.location.directions import DEFAULT_DIRECTIONS, Directions, choose_method
from gpudepth.location.projection import rounding_noise
from gpudepth.progress import Report
from gpudepth.regions.bag import bag_distances
from gpudepth.regions.problem import Problem

MULTIVARIATE = ("halfspace", "projection", *KINDS)
AUTO_EXACT_PLANE_ROWS = 10_000


@dataclass(frozen=True)
class Measure:
    """What is computed at a grid point: a depth, or one of the kinds of outlyingness."""

    name: str
    method: str
    directions: Any
    seed: int

    @classmethod
    def of(cls, study: Study, name: str, method: str, directions: object, seed: object) -> "Measure":
        n, d = study.n, study.d
        if d > 1 and name not in MULTIVARIATE:
            raise InputError(
                f"{name} depth takes curves with one channel, and these have {d}; use depth='halfspace', or "
                "domain_ndim if the last axis is part of the grid"
            )
        if name in ("band", "modified-band") and n < 2:
            raise InputError(f"{name} depth needs at least 2 curves to make a band")
        exact_up_to = 2 if name in ("halfspace", "bagdistance") else 1
        auto_is_exact = d == 1 or (d <= exact_up_to and (n <= AUTO_EXACT_PLANE_ROWS or name == "bagdistance"))
        method = choose_method(method, directions, d=d, exact_up_to=exact_up_to, auto_is_exact=auto_is_exact)
        is_exact = d == 1 or (name, d) == ("bagdistance", 2)  # whichever was asked for: no search can add to it
        return cls(name, "exact" if is_exact else method, directions, whole_number("seed", seed, 0))

    def full(self, study: Study) -> float:
        """What its scores are divided by to give depths."""
        return float(full_score(self.name, study.n))

    def tiles(self, study: Study, report: Report) -> Iterator[tuple[slice, Scores]]:
        """The outlyingness of univariate curves is negative below the median."""
        count = DEFAULT_DIRECTIONS if self.directions is None else self.directions
        count = np.size(count) if not isinstance(count, Number) else whole_number("directions", count, 1) * study.d
        for span, own in study.tiles(report, count if self.method == "random" else 0):
            if study.d == 1:
                yield span, study.engine.curve_scores(study.sample, span, self.name)
                own(1)
                continue
            found = self._in_stack(study, Stack.read(study.sample, span, study.engine.survey), own)
            counts = study.sample.weights[span] > 0
            values, is_flat = np.full((len(counts), study.m), np.nan), np.ones(len(counts), bool)
            values[counts], is_flat[counts] = found.values, found.is_flat is not None and found.is_flat
            yield span, Scores(values, is_flat)

    def _in_stack(self, study: Study, stack: Stack, report: Report) -> Scores:
        engine = study.engine
        if self.name == "bagdistance":
            return self._bag_distances(study, stack, report)
        if self.method == "exact":
            return _counted(engine.stack_plane(stack, report), stack)
        directions = Directions.of(self.directions, self.seed, stack.frame).working
        if self.name == "halfspace":
            return _counted(engine.stack_halfspace(stack, directions, report), stack)
        noises, is_depth = rounding_noise(directions, stack.frame), self.name == "projection"
        found = engine.stack_outlyingness(stack, directions, noises, KINDS[0] if is_depth else self.name, report)
        is_flat = np.asarray((found.standards[:, :, 1:3] <= noises[:, :, None]).any(axis=(1, 2)))
        return Scores(1 / (1 + found.values) if is_depth else found.values, is_flat)

    def _bag_distances(self, study: Study, stack: Stack, report: Report) -> Scores:
        """A bag is finished in Python, so this takes the grid points one by one."""

        def distances(s: int, numbers: Numbers) -> Floats:
            report(1 / len(stack))
            problem = Problem.within(numbers, study.engine, stack.frame[s])
            return to_host(bag_distances(problem, self.directions if study.d > 2 else None, self.seed))

        values = stack.each(distances)
        return Scores(values, np.asarray(np.isinf(values).any(axis=1) | ~(values > 0).any(axis=1)))


def _counted(depths: Floats, stack: Stack) -> Scores:
    """Halfspace depths as counts, scaled up to n where curves are missing. Equal sums then give equal depths."""
    counts = stack.counts.clip(1)[:, None]
    return Scores(np.rint(depths * counts) * stack.shape[1] / counts)
