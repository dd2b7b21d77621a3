"""Sums over the grid, and the one pass over the curves that several of them share."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Arrays
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report, part_of

if TYPE_CHECKING:
    from gpudepth.functional.problem import CurveProblem, Work

Margin = int | tuple[int, ...]
"""By how many points a part reaches into the next: along every axis, or along each."""


def pass_name(job: str, *given: NDArray[Any]) -> str:
    """Returns the name under which a batch job keeps the results of a pass that depends on those arrays."""
    return f"{job}-{zlib.crc32(b''.join(array.tobytes() for array in given)):08x}"


def _add_sums(total: Arrays, points: object, part: Arrays) -> None:
    total["sums"] = total["sums"] + part["sums"] if total else part["sums"]


def put_in_place(size: int, total: Arrays, points: Any, part: Arrays) -> None:
    """Puts a part's (..., g, k) "values" among those of a grid of that size, which are NaN where no part lies."""
    values = part["values"]
    if isinstance(points, slice):  # the part is the whole
        total["values"] = values
        return
    if not total:
        total["values"] = np.full((*values.shape[:-2], size, values.shape[-1]), np.nan)
    total["values"][..., points, :] = values


@dataclass(frozen=True)
class GridSum:
    """Work whose results on the parts of the grid add up to one total."""

    name: str
    """It stands for this work and no other."""
    work: Work
    add: Callable[[Arrays, Any, Arrays], None] = _add_sums
    """It takes a total, which is empty at first, a part's index in the grid, and the result for that part."""
    margin: Margin = 0


@dataclass(eq=False)
class Companions:
    """Sums that are made during the next pass over their curves, whatever that pass is for."""

    waiting: list[tuple[CurveSample, GridSum]]
    made: list[tuple[CurveSample, str, Arrays]] = field(default_factory=list)

    def take(self, sample: CurveSample, name: str) -> Arrays | None:
        """Returns the total of that name if it has been made. If not, the caller makes it, and it waits no more."""

        def is_meant(own: CurveSample, own_name: str) -> bool:
            return own_name == name and _includes(own, sample) and _includes(sample, own)

        self.waiting = [(own, grid_sum) for own, grid_sum in self.waiting if not is_meant(own, grid_sum.name)]
        return next((total for own, own_name, total in self.made if is_meant(own, own_name)), None)

    def can_join(self, sample: CurveSample) -> bool:
        """Returns whether any sums are waiting, and a pass over that sample reads all that they need."""
        return bool(self.waiting) and all(_includes(sample, own) for own, _ in self.waiting)

    def beside(
        self, problem: CurveProblem, name: str, work: Work, report: Report, margin: Margin
    ) -> Iterator[tuple[Any, Arrays]]:
        """Yields what `by_grid` does for the work, and makes the waiting sums from the same parts."""
        joined, self.waiting = self.waiting, []
        samples, sums = zip(*joined, strict=True)
        steps = [_Step.of(problem.sample, work, margin)]
        steps += [_Step.of(own, grid_sum.work, grid_sum.margin) for own, grid_sum in joined]
        margins = [np.broadcast_to(step.margin, len(problem.sample.data.domain)) for step in steps]
        totals = [Arrays() for _ in sums]
        for points, results in problem.over_parts(
            "-and-".join([name, *(grid_sum.name for grid_sum in sums)]),
            partial(_in_turn, steps),
            report,
            is_ordered=True,
            margin=tuple(np.max(margins, axis=0).tolist()),
        ):
            own_result, *others = (_of_step(results, number) for number in range(len(steps)))
            for grid_sum, total, result in zip(sums, totals, others, strict=True):
                grid_sum.add(total, points, result)
            yield points, own_result
        self.made += zip(samples, (grid_sum.name for grid_sum in sums), totals, strict=True)


def _includes(sample: CurveSample, other: CurveSample) -> bool:
    """Returns whether the other is the sample itself, perhaps without its other curves or its curves' weights."""
    return (
        other.data is sample.data
        and other.weights is sample.weights
        and (other.others is None or other.others is sample.others)
        and (other.member_weights is None or other.member_weights is sample.member_weights)
    )


@dataclass(frozen=True)
class _Step:
    """One piece of work in a shared pass, and what it is to see of each part."""

    work: Work
    margin: Margin
    sees_others: bool
    sees_member_weights: bool

    @classmethod
    def of(cls, sample: CurveSample, work: Work, margin: Margin) -> _Step:
        return cls(work, margin, sample.others is not None, sample.member_weights is not None)

    def __call__(self, part: CurveProblem, report: Report) -> Arrays:
        if not self.sees_others:
            part = part.without_others()
        if not self.sees_member_weights:
            part = part.without_member_weights()
        return self.work(part if np.any(self.margin) else _without_margin(part), report)


def _without_margin(part: CurveProblem) -> CurveProblem:
    """Returns the part of the grid with only the points that are its own."""
    sample = part.sample
    if part.own_shape is None or part.own_shape == sample.data.domain:
        return part
    box = tuple(map(slice, part.own_shape))
    data, *others = (replace(curves, values=curves.values[:, *box]) for curves in sample.parts)
    weights = sample.weights.reshape(sample.data.domain)[box].ravel()
    return part.with_sample(data=data, others=others[0] if others else None, weights=weights)


def _in_turn(steps: Sequence[_Step], part: CurveProblem, report: Report) -> Arrays:
    """Returns the results of all the steps on one part of the grid. Each name starts with the number of its step."""
    with part.holding():
        results = [step(part, part_of(report, 1 / len(steps))) for step in steps]
    return {f"{number}-{name}": values for number, result in enumerate(results) for name, values in result.items()}


def _of_step(results: Arrays, number: int) -> Arrays:
    """Returns one step's share of what `_in_turn` gives."""
    prefix = f"{number}-"
    return {name.removeprefix(prefix): values for name, values in results.items() if name.startswith(prefix)}
