"""Many small groups of --by as the rows of one sample, so that they are ranked in a few launches."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.grouping import Grouping
from gpudepth.functional.analysis import Analysis, Findings
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.detection.groups import judge_groups
from gpudepth.functional.groups import grouped_depths, sized_as_largest
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.partition import Partition

_MOST_VALUES_A_GROUP = 2**17  # a larger one fills a launch by itself


@dataclass(frozen=True)
class Stack:
    ensemble: Ensemble
    """It has a curve for each member and each place along the axes of --by, which its grid lacks."""
    groups: Integers
    """The number of each curve's group."""
    by: Grouping

    @classmethod
    def of(cls, ensemble: Ensemble, by: Grouping) -> "Stack | None":
        """Returns None if the groups are large, are ranked against others, or differ in more than their values."""
        values, *others = ensemble.parts
        on_grid = [own for own in (ensemble.grid_weights, ensemble.mask) if own is not None]
        are_alike = ensemble.weights is None and all(own.shape[axis] == 1 for own in on_grid for axis in by.axes)
        are_small = math.prod(values.shape) <= _MOST_VALUES_A_GROUP * by.count
        if others or not are_alike or not are_small or len(by.axes) == ensemble.domain_ndim:
            return None
        moved = np.moveaxis(values[:], [1 + axis for axis in by.axes], range(1, 1 + len(by.axes)))
        stacked = replace(
            ensemble,
            parts=[moved.reshape(-1, *moved.shape[1 + len(by.axes) :])],
            domain_ndim=ensemble.domain_ndim - len(by.axes),
            grid=ensemble.grid and [points for axis, points in enumerate(ensemble.grid) if axis not in by.axes],
            grid_weights=None if ensemble.grid_weights is None else ensemble.grid_weights.squeeze(by.axes),
            mask=None if ensemble.mask is None else ensemble.mask.squeeze(by.axes),
        )
        label_values, places = np.zeros(len(values), np.int64), math.prod(by.lengths)
        for value, rows in enumerate(by.rows or ()):
            label_values[rows[0]] = value
        return cls(stacked, np.add.outer(label_values * places, np.arange(places)).ravel(), by)

    def findings(self, problem: CurveProblem, analysis: Analysis) -> Findings:
        """Returns the depths of the stack's curves, and their flags if the analysis has the default rule."""
        partition = replace(Partition.by_keys(self.groups), keys=(np.array(self.by.labels)[self.groups],))
        method = pointwise_request(sized_as_largest(problem, partition), analysis.depth).method
        found = Findings(method, self.joined(grouped_depths(problem, analysis.depth, partition)))
        if analysis.rule != DEFAULT_RULE:
            return found
        flags = np.zeros(problem.n, bool)
        with problem.progress_bar("outliers") as report:
            for rows, judged in judge_groups(problem, partition, report, analysis.depth.chosen("seed") or 0):
                flags[rows] = judged.judgement.is_outlier()
        return replace(found, outlier=self.joined(flags))

    def joined(self, results: NDArray[Any]) -> NDArray[Any]:
        """Returns a result for each of the stack's curves as `Grouping.joined` would."""
        return results.reshape(-1, *self.by.lengths)
