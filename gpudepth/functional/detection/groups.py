"""The rule for curves in groups, each of which is judged by itself. Small groups of one size are judged as a stack."""

from collections.abc import Iterator

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.functional.detection import rule
from gpudepth.functional.detection.sketch import Cells
from gpudepth.functional.detection.sketching import sketch_of_queries
from gpudepth.functional.groups import problem_of_rows
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.partition import Partition
from gpudepth.progress import Report, part_of, silent

_VALUES_A_STACK = 2**19
_FEATURES_A_CURVE = 512  # about as many as the filters give


def judge_groups(
    problem: CurveProblem, partition: Partition, report: Report, seed: int
) -> Iterator[tuple[Integers, rule.JudgedCurves]]:
    """Yields the curves of each group, and their judgement among each other. All the groups have the same cells."""
    backend, half = problem.backend, part_of(report, 0.5)
    if len(partition) == 1:
        yield partition.order, rule.judge_sketch_within(sketch_of_queries(problem, half), backend, half, seed)
        return
    cells = Cells.of(problem_of_rows(problem, partition.largest()))
    width = problem.sample.data.size * problem.d + _FEATURES_A_CURVE

    def most_in_a_stack(n: int) -> int:
        """Returns 1 on a long grid, where a sketch is of the departures from the group's own median."""
        return _VALUES_A_STACK // (n * width) if cells.are_points and n <= rule.MOST_KEPT else 1

    for groups, items in partition.stacks(most_in_a_stack):
        sketch = sketch_of_queries(problem_of_rows(problem, items.ravel()), silent, cells)
        places = np.arange(items.size).reshape(items.shape)
        is_stacked = sketch.is_whole(sketch.weights > 0).reshape(items.shape).all(axis=0) & (len(groups) > 1)
        if is_stacked.any():
            judged = rule.judge_stack(sketch.rows(places[:, is_stacked]), backend, seed)
            yield from zip(items.T[is_stacked], judged, strict=True)
        for own, rows in zip(items.T[~is_stacked], places.T[~is_stacked], strict=True):
            yield own, rule.judge_sketch_within(sketch.rows(rows), backend, silent, seed)
        report(items.size / problem.n)
