"""What outlyingness needs to know of a sample: each direction's location and scales."""

from dataclasses import dataclass, replace
from numbers import Number

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, to_host
from gpudepth.backends import select_backend
from gpudepth.backends.base import KINDS
from gpudepth.backends.twins.lists import distances
from gpudepth.backends.twins.projecting import project
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.table import Table
from gpudepth.location.directions import Directions
from gpudepth.location.problem import Problem
from gpudepth.location.projection import rounding_noise, standardisation
from gpudepth.location.zero_scale import (
    FEWEST_FOR_A_SCALE,
    MADS_IN_A_SCALE,
    deviations,
    fallback_scales,
    has_zero_scale,
)
from gpudepth.progress import silent

_CELLS_A_TILE = 2**18
_LEAST_SHARE_TIED = 0.15  # of the subsample; a scale of 0 needs a quarter of all the rows


@dataclass(frozen=True)
class Standards:
    """Its size, and the cost of a new point, do not depend on the number of rows."""

    row: Table
    """One of the data, which tells how to read new points."""
    frame: Frame
    directions: Floats
    table: Floats
    """(k, 2): location and scale; or (k, 3): location, lower scale and upper scale."""

    @classmethod
    def of(
        cls, problem: Problem, kind: str, directions: object, seed: int, spare_scales: Floats | None = None
    ) -> "Standards":
        """A column whose scale is 0 gets the fallback scale, or failing that its spare one. Every direction's scale is
        widened by what those add along it."""
        engine, frame, first = problem.engine, problem.frame, np.array([0])
        working = Directions.of(directions, seed, frame).working
        is_tied, floors = _column_floors(problem, kind, spare_scales)
        if problem.d > 1 and (directions is None or isinstance(directions, Number)):
            working = np.vstack([working, np.arange(problem.d) == np.flatnonzero(is_tied)[:, None]])
        if kind == KINDS[0]:
            table = engine.standards(problem.numbers, frame, working, standardisation(working, frame), silent).T
        else:
            stack, noises = (
                replace(problem, numbers=problem.numbers.among_data(first)).stack,
                rounding_noise(working, frame),
            )
            table = engine.stack_outlyingness(stack, working[None], noises[None], kind, silent).standards[0, :, :3]
        if floors.any():
            table[:, 1:] = np.hypot(table[:, 1:], np.hypot.reduce(working * floors, axis=1, initial=0)[:, None])
        return cls(problem.numbers.data.rows(first), frame, working, table)

    def outlyingness(self, points: Floats, backend: str) -> Floats:
        engine, rule = select_backend(backend), standardisation(self.directions, self.frame)
        numbers = Sample(self.row, None).with_points(points).read(engine.survey)
        if self.table.shape[1] == 2:
            rule = replace(rule, fitted=self.table.T)
            return to_host(engine.outlyingness(numbers, self.frame, self.directions, rule, silent).outlyingness)
        spans = numbers.queries.spans(_CELLS_A_TILE * self.row.width // len(self.directions))
        tiles = (project(self.frame.rows(numbers.queries.rows(span)).T, self.directions.T[..., None]) for span in spans)
        return np.concatenate([distances(*tile, self.table, rule.noise).max(axis=0) for tile in tiles])


def _column_floors(problem: Problem, kind: str, spare_scales: Floats | None) -> tuple[NDArray[np.bool_], Floats]:
    """Which columns have a scale of 0, and in working coordinates what each takes instead."""
    frame, data = problem.frame, problem.numbers.data
    is_tied, floors = np.zeros(problem.d, bool), np.zeros(problem.d)
    may_be_tied = (deviations(frame.subsample.T) == 0).mean(axis=1) >= _LEAST_SHARE_TIED
    if may_be_tied.any():
        columns = np.concatenate([frame.rows(data.rows(span))[:, may_be_tied] for span in data.spans(_CELLS_A_TILE)]).T
        offsets = deviations(columns)
        scales = fallback_scales(offsets)
        if spare_scales is not None:
            spare = (spare_scales * frame.scale)[may_be_tied]
            has_few = np.count_nonzero(offsets, axis=1) < FEWEST_FOR_A_SCALE
            scales = np.where(has_few & (spare > 0), spare, scales)
        is_tied[may_be_tied] = has_zero_scale(offsets, kind)
        floors[may_be_tied] = scales
    return is_tied, floors * is_tied * MADS_IN_A_SCALE[kind]
