"""Finds which passes an analysis makes over the curves, and how long each takes, by running it on made-up ones."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays, Floats
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.functional.passes import Margin
from gpudepth.functional.problem import CurveProblem, Work
from gpudepth.progress import Report, silent

_FEWEST_CURVES, _FEWEST_POINTS = 12, 8
_TIMED_CELLS = (2**13, 2**17, 2**21)
_MOST_TIMED_CURVES = 2000
_ENOUGH_SECONDS = 0.5


@dataclass(frozen=True)
class Pass:
    name: str
    seconds: float = 0
    is_by_queries: bool = False


@dataclass(frozen=True)
class Rehearsal:
    """The seconds are scaled up to the true curves."""

    passes: list[Pass]
    own_seconds: float
    """What the process that leads the job spends between the passes."""


@dataclass(frozen=True, kw_only=True)
class _Watched(CurveProblem):
    """A problem that notes its passes. A job samples the same values only once."""

    passes: dict[object, Pass]

    def over_parts(
        self, name: str, work: Work, report: Report, *, is_ordered: bool, margin: Margin
    ) -> Iterator[tuple[Any, Arrays]]:
        yield slice(None), self._noted(Pass(name), work)

    def by_queries(self, name: str, work: Work, report: Report) -> Iterator[tuple[slice, Arrays]]:
        yield slice(None), self._noted(Pass(name, is_by_queries=True), work)

    def sampled_values(self, lags: tuple[int, ...] = (0,)) -> Floats:
        self.passes[lags] = Pass("values")
        return super().sampled_values(lags)

    def _noted(self, begun: Pass, work: Work) -> Arrays:
        """Returns the work's result on the whole problem, and notes its time."""
        plain = CurveProblem(**fields_of(replace(self, companions=None)))
        started = time.monotonic()
        result = work(plain, silent)
        self.passes[len(self.passes)] = replace(begun, seconds=time.monotonic() - started)
        return result


def fields_of(problem: CurveProblem) -> dict[str, Any]:
    """Returns the fields that every problem has, from which one of another class can be made."""
    return {each.name: getattr(problem, each.name) for each in fields(CurveProblem)}


def rehearsed(
    analyse: Callable[[CurveProblem], object], ensemble: Ensemble, level: float | None, backend: Backend, is_timed: bool
) -> Rehearsal:
    """Returns the passes for curves like those. If it `is_timed`, it tries ever more until they take long enough.

    `level` is that of the contours, which the made-up curves must cross.
    """
    n = len(ensemble.parts[0])
    points = math.prod(ensemble.domain)
    d = ensemble.parts[0].shape[-1] if ensemble.has_channels else 1
    fewest = min(n, _FEWEST_CURVES + 2 * d)
    sizes = [(fewest, min(points, _FEWEST_POINTS))]
    for cells in _TIMED_CELLS if is_timed else ():
        curves = max(fewest, min(n, _MOST_TIMED_CURVES, cells // (_FEWEST_POINTS * d)))
        sizes.append((curves, min(points, max(_FEWEST_POINTS, cells // (curves * d)))))
    for number, (curves, tried_points) in enumerate(sizes):
        small = _made_up(ensemble, curves, tried_points, level)
        passes: dict[object, Pass] = {}
        started = time.monotonic()
        with no_data_warnings(), suppress(InputError):  # the job itself will refuse that, in its own terms
            analyse(_Watched(**fields_of(replace(small.problem("numpy"), backend=backend)), passes=passes))
        if (seconds := time.monotonic() - started) > _ENOUGH_SECONDS and number:  # the first has loaded libraries
            break
    more_curves = sum(map(len, ensemble.parts)) / sum(map(len, small.parts))
    more_cells = more_curves * points / tried_points
    scaled = [
        replace(own, seconds=own.seconds * more_cells * (n / curves if own.is_by_queries else 1))
        for own in passes.values()
    ]
    return Rehearsal(scaled, (seconds - sum(own.seconds for own in passes.values())) * more_curves)


def _made_up(ensemble: Ensemble, curves: int, points: int, level: float | None) -> Ensemble:
    """Returns an ensemble of that size with random values, which has channels, others and weights as that one has."""
    random = np.random.default_rng(0)
    channels = ensemble.parts[0].shape[1 + ensemble.domain_ndim :]
    offset = 0 if level is None else level - 0.5
    parts = [
        (offset + random.random((min(curves, len(part)), points, *channels))).astype(np.result_type(part.dtype, "f4"))
        for part in ensemble.parts
    ]
    return Ensemble([*parts], 1, ensemble.omit, weights=None if ensemble.weights is None else np.ones(curves))
