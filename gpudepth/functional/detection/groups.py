"""The rule for curves in groups, each of which is judged by itself. Small groups of one size are judged as a stack."""

from collections.abc import Iterator

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.backends.workspace import spans
from gpudepth.functional.detection import rule
from gpudepth.functional.detection.sketch import Cells
from gpudepth.functional.detection.sketching import sketch_of_queries
from gpudepth.functional.groups import problem_of_rows, sized_as_largest
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.partition import Partition
from gpudepth.progress import Report, part_of, silent

_VALUES_A_STACK = 2**19
_FEATURES_A_CURVE = 512  # about as many as the filters give
_STACKS_AT_ONCE = 8  # they are judged in threads, and their models are held until all are done

Judged = tuple[Integers, rule.JudgedCurves]
"""The curves of a group, and their judgement."""


def judge_groups(problem: CurveProblem, partition: Partition, report: Report, seed: int) -> Iterator[Judged]:
    """Yields the curves of each group, and their judgement among each other. All the groups have the same cells."""
    backend, half = problem.backend, part_of(report, 0.5)
    if len(partition) == 1:
        yield partition.order, rule.judge_sketch_within(sketch_of_queries(problem, half), backend, half, seed)
        return
    cells = Cells.of(sized_as_largest(problem, partition))
    width = problem.sample.data.size * problem.d + _FEATURES_A_CURVE

    def most_in_a_stack(n: int) -> int:
        """Returns 1 on a long grid, where a sketch is of the departures from the group's own median."""
        return _VALUES_A_STACK // (n * width) if cells.are_points and n <= rule.MOST_KEPT else 1

    batches = [items for _, items in partition.stacks(most_in_a_stack)]
    stacks = [items for items in batches if items.shape[1] > 1]
    judged: dict[int, list[Judged]] = {}

    def judge_stacks(numbers: Iterator[int]) -> None:
        for number in numbers:
            judged[number] = _judged_batch(problem, stacks[number], cells, seed)

    for wave in spans(len(stacks), _STACKS_AT_ONCE):
        backend.spread(judge_stacks, range(wave.start, wave.stop))
        for number in range(wave.start, wave.stop):
            yield from judged.pop(number)
            report(stacks[number].size / problem.n)
    for items in batches:
        if items.shape[1] == 1:
            yield from _judged_batch(problem, items, cells, seed)
            report(items.size / problem.n)


def _judged_batch(problem: CurveProblem, items: Integers, cells: Cells, seed: int) -> list[Judged]:
    """Returns each group of the (n, groups) curves with its judgement. Those with no gaps are judged as a stack."""
    sketch = sketch_of_queries(problem_of_rows(problem, items.ravel()), silent, cells)
    places, judged = np.arange(items.size).reshape(items.shape), list[Judged]()
    is_stacked = sketch.is_whole(sketch.weights > 0).reshape(items.shape).all(axis=0) & (items.shape[1] > 1)
    if is_stacked.any():
        stack = sketch.rows(places[:, is_stacked])
        judged += zip(items.T[is_stacked], rule.judge_stack(stack, problem.backend, seed), strict=True)
    for own, rows in zip(items.T[~is_stacked], places.T[~is_stacked], strict=True):
        judged.append((own, rule.judge_sketch_within(sketch.rows(rows), problem.backend, silent, seed)))
    return judged
