"""What outlyingness needs to know of a sample: each direction's location and scales."""

from dataclasses import dataclass, replace

import numpy as np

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
from gpudepth.progress import silent

_CELLS_A_TILE = 2**18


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
    def of(cls, problem: Problem, kind: str, directions: object, seed: int) -> "Standards":
        engine, frame, first = problem.engine, problem.frame, np.array([0])
        working = Directions.of(directions, seed, frame).working
        if kind == KINDS[0]:
            table = engine.standards(problem.numbers, frame, working, standardisation(working, frame), silent).T
        else:
            stack, noises = (
                replace(problem, numbers=problem.numbers.among_data(first)).stack,
                rounding_noise(working, frame),
            )
            table = engine.stack_outlyingness(stack, working[None], noises[None], kind, silent).standards[0, :, :3]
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
