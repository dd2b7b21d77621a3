"""The sketch of many long curves in memory. It would be larger than they are, so its rows are made when needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.curves.boxes import values_in
from gpudepth.algorithms.sketch.cells import STEPS, TOTALS, Placement, Pool, finish
from gpudepth.algorithms.sketch.totals import fill_cell_totals, tables_of_whole_curves
from gpudepth.arrays import Array, Floats, Integers, Mask, as_doubles, beside, to_host, where_it_is
from gpudepth.backends.operation import Backend
from gpudepth.backends.selection import restored_backend
from gpudepth.backends.workspace import Workspace
from gpudepth.functional.detection.sketch import Cells, Sketch, runs_of_rows
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.progress import silent


@dataclass(frozen=True, kw_only=True)
class DeferredSketch(Sketch):
    """Its own tables only have the right shape, and its coverage is that of curves with no gap.

    The kernels give a row the same bits on any device and among any other rows, as a kept curve must equal itself.
    """

    sample: CurveSample
    """Its data are the curves that make the medians, and its others are those of the sketch."""
    is_in_pool: Mask
    has_gaps: Mask
    backend: Backend
    """It makes the rows that the host asks for."""

    @classmethod
    def of(cls, problem: CurveProblem, cells: Cells, weights: Floats, pool: Pool, has_gaps: Mask) -> "DeferredSketch":
        sample, cpu = problem.sample, restored_backend("cpu")
        return cls(
            cells,
            weights,
            np.broadcast_to(0.0, (problem.m, len(weights), STEPS + 1, problem.d)),
            np.ones(problem.m),
            sample=replace(sample, data=sample.data.at_rows(pool.rows), others=sample.queries),
            is_in_pool=pool.has_query,
            has_gaps=has_gaps,
            backend=cpu if cpu.device and sample.device is None else problem.backend,
        )

    def rows(self, which: Integers | Mask) -> Sketch:
        sample, pool = self._part(which)
        m, d, domain = len(sample.queries), sample.data.width, self.cells.domain
        totals = np.empty((m + 1, *self.cells.shape, len(TOTALS), d))
        if m:
            fill_cell_totals(
                self.backend, sample, Placement(self.cells, (0,) * len(domain), domain), pool, totals, silent
            )
        by_cell = totals.reshape(m + 1, -1, len(TOTALS), d)
        coverage = finish(by_cell[:-1], by_cell[-1]) if m else np.empty(0)
        return Sketch(self.cells, self.weights, by_cell[:-1, :, : STEPS + 1], coverage)

    def on_device(self, workspace: Workspace, runs: Iterator[slice]) -> Iterator[tuple[slice, Array]]:
        data = Curves("curves", workspace.device.upload_floats(values_in(self.sample.data, ())))
        for run in runs:
            sample, pool = self._part(run)
            yield run, tables_of_whole_curves(workspace, replace(sample, data=data), self.cells, pool)

    def in_cells(self, cells: Integers) -> NDArray[Any]:
        curves, weights = self.sample.queries, self.sample.weights.reshape(self.cells.domain)
        means = np.empty((len(self), len(cells), curves.width))
        for number, place in enumerate(np.transpose(np.unravel_index(cells, self.cells.shape)).tolist()):
            box = tuple(slice(k * side, (k + 1) * side) for k, side in zip(place, self.cells.sides, strict=True))
            means[:, number] = _weighted_means(values_in(curves, box), weights[box])
        for rows, sketch in self._with_gaps():
            means[rows] = sketch.in_cells(cells)
        return means

    def is_whole(self, cells: Integers | Mask) -> Mask:
        """Returns whether each curve has every value, in those cells and in all others."""
        return ~self.has_gaps

    def has_values(self, cells: Integers | Mask | slice = slice(None)) -> Mask:
        found = np.ones(len(self), bool)
        for rows, sketch in self._with_gaps():
            found[rows] = sketch.has_values(cells)
        return found

    def _with_gaps(self) -> Iterator[tuple[Integers, Sketch]]:
        """Yields a few of the curves that have gaps at a time, with their sketch."""
        rows = np.flatnonzero(self.has_gaps)
        return ((rows[run], self.rows(rows[run])) for run in runs_of_rows(self.tables[: len(rows)]))

    def _part(self, which: Integers | Mask | slice) -> tuple[CurveSample, Pool]:
        """Returns the sample with only some of the curves as its others, and its pool."""
        sample = replace(self.sample, others=self.sample.queries.at_rows(which))
        return sample, Pool(np.arange(len(sample.data)), self.is_in_pool[which])


def _weighted_means(values: Array, weights: Floats) -> Floats:
    """Returns the (m, d) means of (m, *box, d) values. Nothing is read where the box has no weight."""
    means, points = np.empty((len(values), values.shape[-1])), np.flatnonzero(weights)
    with where_it_is(values):
        shares, places = beside(values, weights.ravel()[points, None] / weights.sum()), beside(values, points)
        for rows in runs_of_rows(values):
            flat = values[rows].reshape(-1, weights.size, values.shape[-1])
            means[rows] = to_host((as_doubles(flat[:, places]) * shares).sum(axis=1))
    return means
