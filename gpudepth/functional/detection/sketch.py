"""What the rule reads of curves: their values in a bounded number of cells, in one pass over the grid.

On a short grid a cell is a grid point. On a long one it is a box of points, and for each channel it holds the mean,
the highest and the lowest departure from the pointwise median, and the mean size of the departure's steps,
which is 0 if the curve stands still. Those are sums and extremes, so the parts of a batch job add up to the same
sketch.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.algorithms.sketch import cells as totalled
from gpudepth.algorithms.sketch.cells import CellGrid
from gpudepth.arrays import Array, Floats, Integers, Mask, beside, device_of, to_host, where_it_is
from gpudepth.backends.workspace import Workspace, spans
from gpudepth.functional.problem import CurveProblem

MEAN, HIGHEST, LOWEST, STEPS = totalled.DEPARTURE, totalled.HIGHEST, totalled.LOWEST, totalled.STEPS
"""The kinds of table on a long grid. Each takes the place of the total that it is made from."""
_MOST_CELLS = 1024
_FEWEST_CELLS = 128
_MOST_VALUES_A_CURVE = 2**13
_MOST_VALUES = 2**25
_VALUES_A_RUN = 2**20
_BYTES_A_VALUE = 32  # of NumPy's temporaries


class Cells(CellGrid):
    @classmethod
    def of(cls, problem: CurveProblem) -> "Cells":
        """Returns the cells of a problem's grid. Many curves or channels get fewer, which bounds the sketch's size."""
        domain, sides = problem.sample.data.domain, [1] * len(problem.sample.data.domain)
        wanted = min(_MOST_VALUES_A_CURVE, _MOST_VALUES // problem.n) // problem.d
        most = min(_MOST_CELLS, max(_FEWEST_CELLS, wanted))
        while math.prod(shape := cls(domain, tuple(sides)).shape) > most:
            axis = int(np.argmax(shape))
            sides[axis] += 1 + sides[axis] // 16
        return cls(domain, tuple(sides))


@dataclass(frozen=True)
class Sketch:
    cells: Cells
    weights: Floats
    """Of the cells."""
    tables: Array
    """(curves, cells, kinds, d), in floats, with NaN for a gap. The one kind on a short grid is MEAN, and the table may
    then be the caller's own array, on any device."""
    coverage: Floats
    """For each curve, the share of the points of its cells that it has."""
    may_have_gaps: bool = True

    def __len__(self) -> int:
        return len(self.tables)

    def rows(self, which: Integers | Mask) -> "Sketch":
        """Returns the sketch of some of the curves, on the host."""
        with where_it_is(self.tables):
            tables = to_host(self.tables[beside(self.tables, which)])
        return replace(self, tables=tables, coverage=self.coverage[which])

    def in_cells(self, cells: Integers) -> NDArray[Any]:
        """Returns the curves' means in some cells, on the host."""
        with where_it_is(self.tables):
            return to_host(self.tables[..., MEAN, :][..., beside(self.tables, cells), :])

    def on_device(self, workspace: Workspace, runs: Iterator[slice]) -> Iterator[tuple[slice, Array]]:
        """Yields each run of the curves with its tables, on the device."""
        return ((run, tables) for run, [tables] in workspace.device.streamed(runs, lambda run: [self.tables[run]]))

    def has_values(self, cells: Integers | Mask | slice = slice(None)) -> Mask:
        """Returns whether each curve has a value in any of those cells."""
        return ~self._lacks(cells, lacks_all=True)

    def is_whole(self, cells: Integers | Mask) -> Mask:
        """Returns whether each curve has every value in those cells."""
        return ~self._lacks(cells, lacks_all=False)

    def _lacks(self, cells: Integers | Mask | slice, *, lacks_all: bool) -> Mask:
        """Returns whether each curve lacks all of its values in those cells, or else any of them."""
        found, is_counted = np.zeros(len(self), bool), np.zeros((len(self.weights), 1), bool)
        is_counted[cells] = True
        with where_it_is(self.tables):
            for rows in runs_of_rows(self.tables) if self.may_have_gaps else ():
                is_gap, counts = np.isnan(self.tables[rows, :, MEAN]), beside(self.tables, is_counted)
                lacks = (is_gap | ~counts).all(axis=(1, 2)) if lacks_all else (is_gap & counts).any(axis=(1, 2))
                found[rows] = to_host(lacks)
        return found


def runs_of_rows(table: Array) -> list[slice]:
    """Returns runs of a table's rows, whose temporaries are within the budget."""
    values = settings.host_budget() // _BYTES_A_VALUE
    if device_of(table) is None:  # where the cache matters more than the number of runs
        values = min(values, _VALUES_A_RUN)
    return spans(len(table), max(1, values // math.prod(table.shape[1:])))
