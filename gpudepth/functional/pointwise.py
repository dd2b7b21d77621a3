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
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.inputs.sample import Numbers
from gpudepth.inputs.stack import Stack
from gpudepth.location.depths import DEPTHS as LOCATION_DEPTHS
from gpudepth.location.depths import own_options
from gpudepth.location.directions import DEFAULT_DIRECTIONS, Directions
from gpudepth.location.halfspace import halfspace_depths
from gpudepth.location.methods import METHODS, check_exact, choose_method
from gpudepth.location.oja import depths_in_stack, exact_means, mean_determinants
from gpudepth.location.problem import Problem
from gpudepth.location.projection import greatest_ratios, rounding_noise
from gpudepth.location.simplicial import simplicial_depths
from gpudepth.location.spatial import spatial_depths
from gpudepth.progress import Report, part_of
from gpudepth.regions.bag import bag_distances

MULTIVARIATE = (*LOCATION_DEPTHS, *KINDS)
_ON_A_LINE = {"simplicial": "modified-band", "spatial": "extremal"}  # the scores that they come to


@dataclass(frozen=True)
class Measure:
    """What is computed at a grid point: a depth, or one of the kinds of outlyingness."""

    name: str
    method: str
    directions: Any = None
    seed: int = 0
    samples: int | None = None
    whiten: bool = False

    @classmethod
    def of(
        cls, study: Study, name: str, *, method: str = "auto", directions: Any = None, seed: int = 0,
        samples: int | None = None, whiten: bool = False,
    ) -> "Measure":  # fmt: skip
        n, d = study.n, study.d
        own_options(name, method=method, directions=directions, samples=samples, whiten=whiten)
        if d > 1 and name not in MULTIVARIATE:
            raise InputError(
                f"{name} depth takes curves with one channel, and these have {d}; use depth='halfspace', or "
                "domain_ndim if the last axis is part of the grid"
            )
        if name in ("band", "modified-band", "simplicial") and n <= d:
            raise InputError(f"{name} depth needs at least {d + 1} curves")
        if d == 1 or (name, d) == ("bagdistance", 2):  # whichever was asked for: no search can add to it
            one_of("method", method, METHODS)
            method = "exact"
        elif name in KINDS:
            method = "random"
        else:
            method = choose_method(name, n, d, method, samples if directions is None else directions, for_grid=True)
            if method == "exact":
                check_exact(name, n, d, study.m, int(np.count_nonzero(study.sample.weights)))
        return cls(name, method, directions, whole_number("seed", seed, 0), samples, whiten)

    def line_score(self, study: Study) -> str | None:
        """The back end's score for univariate curves, if this is one."""
        return _ON_A_LINE.get(self.name, self.name) if study.d == 1 and self.name != "oja" else None

    def full(self, study: Study) -> float:
        """What its scores are divided by to give depths."""
        return float(full_score(self.line_score(study) or self.name, study.n))

    def tiles(self, study: Study, report: Report) -> Iterator[tuple[slice, Scores]]:
        """The outlyingness of univariate curves is negative below the median."""
        count = DEFAULT_DIRECTIONS if self.directions is None else self.directions
        count = np.size(count) if not isinstance(count, Number) else whole_number("directions", count, 1) * study.d
        for span, own in study.tiles(report, count if self.method == "random" else 0):
            if score := self.line_score(study):
                yield span, study.engine.curve_scores(study.sample, span, score)
                own(1)
                continue
            stack = Stack.read(study.sample, span, study.engine.survey)
            found = self._in_stack(study, stack, own)
            counts = study.sample.weights[span] > 0
            values, is_flat = np.full((len(counts), study.m), np.nan), np.ones(len(counts), bool)
            values[counts], is_flat[counts] = found.values, found.is_flat is not None and found.is_flat
            values[np.flatnonzero(counts)[(stack.counts == 1) & (study.n > 1)]] = np.nan  # a curve alone is not ranked
            yield span, Scores(values, is_flat)

    def _in_stack(self, study: Study, stack: Stack, report: Report) -> Scores:
        engine, name, d = study.engine, self.name, study.d
        if name == "spatial":
            return Scores(spatial_depths(stack, engine, self.whiten, report))
        if self.method == "random" and name not in ("oja", "simplicial", "bagdistance"):
            return self._over_directions(study, stack, report)
        if self.method != "exact" or name in ("projection", "bagdistance"):
            values = self._one_by_one(study, stack, report)
        elif name == "oja":
            values = exact_means(stack, engine, report)
        elif name == "simplicial":
            values = np.where(stack.counts[:, None] > d, engine.stack_simplices(stack, report), np.nan)
        else:
            values = engine.stack_plane(stack, report) if d == 2 else engine.stack_space(stack, None, report)
        if name == "bagdistance":
            return Scores(values, np.asarray(np.isinf(values).any(axis=1) | ~(values > 0).any(axis=1)))
        if name == "halfspace":
            return _counted(values, stack)
        return Scores(depths_in_stack(values, stack) if name == "oja" else values)

    def _one_by_one(self, study: Study, stack: Stack, report: Report) -> Floats:
        """For a method that is planned on the host, sample by sample."""
        name, method, seed, own = self.name, self.method, self.seed, part_of(report, 1 / len(stack))

        def values(s: int, numbers: Numbers) -> Any:
            problem = Problem.within(numbers, study.engine, stack.frame[s])
            if name == "oja":
                return mean_determinants(problem, method, self.samples, seed, own)[0]
            if name == "simplicial":
                return simplicial_depths(problem, method, self.samples, seed, own)
            if name == "halfspace":
                return to_host(halfspace_depths(problem, method, self.directions, seed, own)[0])
            if name == "projection":
                return to_host(greatest_ratios(problem, method, self.directions, seed, own)[0].depth)
            own(1)
            return bag_distances(problem, self.directions if study.d > 2 else None, seed)

        least_rows = {"oja": study.d, "simplicial": study.d + 1}.get(name, 1)
        return stack.each(values, np.flatnonzero(stack.counts >= least_rows))

    def _over_directions(self, study: Study, stack: Stack, report: Report) -> Scores:
        engine = study.engine
        directions = Directions.of(self.directions, self.seed, stack.frame).working
        if self.name == "halfspace":
            return _counted(engine.stack_halfspace(stack, directions, report), stack)
        noises, is_depth = rounding_noise(directions, stack.frame), self.name == "projection"
        found = engine.stack_outlyingness(stack, directions, noises, KINDS[0] if is_depth else self.name, report)
        is_flat = np.asarray((found.standards[:, :, 1:3] <= noises[:, :, None]).any(axis=(1, 2)))
        return Scores(1 / (1 + found.values) if is_depth else found.values, is_flat)


def _counted(depths: Floats, stack: Stack) -> Scores:
    """Halfspace depths as counts, scaled up to n where curves are missing. Equal sums then give equal depths."""
    counts = stack.counts.clip(1)[:, None]
    return Scores(np.rint(depths * counts) * stack.shape[1] / counts)
