"""What outlyingness needs to know of a sample: each direction's location and scales."""

from dataclasses import dataclass, replace
from numbers import Number

import numpy as np

from gpudepth.algorithms.curves.ratios import stack_max_over_directions
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.algorithms.outlyingness.location_scale import fit_location_scale
from gpudepth.algorithms.outlyingness.numpy_form import standardized_distances
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Floats, Mask, to_host
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions
from gpudepth.location.zero_scale import (
    FEWEST_FOR_A_SCALE,
    MADS_IN_A_SCALE,
    deviations,
    fallback_scales,
    has_zero_scale,
)
from gpudepth.pickles import Stored
from gpudepth.progress import silent

_CELLS_A_TILE = 2**18
_LEAST_SHARE_TIED = 0.15  # of the subsample; a scale of 0 needs a quarter of all the rows


@dataclass(frozen=True)
class FittedOutlyingness(Stored):
    """A fitted outlyingness. Its size, and the cost of a new point, do not depend on the number of rows."""

    row: Table
    """One of the data, which tells how to read new points."""
    coordinates: Coordinates
    directions: Floats
    table: Floats
    """(k, 2): location and scale; or (k, 3): location, lower scale and upper scale."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        kind: str,
        directions: object,
        seed: int,
        spare_scales: Floats | None = None,
        method: str = "random",
    ) -> "FittedOutlyingness":
        """Fits the directions of a method.

        A column whose scale is 0 gets the fallback scale, or failing that its spare one. Every direction's scale is
        widened by what those add along it.
        """
        backend, coordinates = problem.backend, problem.coordinates
        first = np.array([0])
        working = shared_directions(problem, method, directions, seed, is_projection=True).working
        is_tied, added = _added_scales(problem, kind, spare_scales)
        if problem.d > 1 and (directions is None or isinstance(directions, Number)):
            working = np.vstack([working, np.arange(problem.d) == np.flatnonzero(is_tied)[:, None]])
        if kind == "stahel-donoho":
            estimators = Estimators.of(working, coordinates)
            table = fit_location_scale(backend, problem.checked, coordinates, working, estimators, silent).T
        else:
            stack = Stack.of(problem.checked.among_data(first), coordinates)
            ratios = stack_max_over_directions(backend, stack, StackDirections(working[None]), kind, silent)
            table = to_host(ratios.location_scales)[0, :, :3]
        if added.any():
            table[:, 1:] = np.hypot(table[:, 1:], np.hypot.reduce(working * added, axis=1, initial=0)[:, None])
        return cls(problem.checked.data.rows(first), coordinates, working, table)

    def outlyingness(self, points: Floats, backend: str) -> Floats:
        selected = select_backend(backend, None, points.size)
        estimators = Estimators.of(self.directions, self.coordinates)
        checked = Sample(self.row, None).with_points(points).read(summarizer(selected))
        if self.table.shape[1] == 2:
            estimators = replace(estimators, fitted=self.table.T)
            ratios = max_over_directions(selected, checked, self.coordinates, self.directions, estimators, silent)
            return to_host(ratios.outlyingness)
        greatest = []
        for span in checked.queries.spans(_CELLS_A_TILE * self.row.width // len(self.directions)):
            projections = project(self.coordinates.rows(checked.queries.rows(span)).T, self.directions.T[..., None])
            greatest.append(standardized_distances(*projections, self.table, estimators.tolerances).max(axis=0))
        return np.concatenate(greatest)


def _added_scales(problem: Problem, kind: str, spare_scales: Floats | None) -> tuple[Mask, Floats]:
    """Returns which columns have a scale of 0, and in working coordinates what each takes instead."""
    coordinates, data = problem.coordinates, problem.checked.data
    is_tied = np.zeros(problem.d, bool)
    added = np.zeros(problem.d)
    may_be_tied = (deviations(coordinates.subsample.T) == 0).mean(axis=1) >= _LEAST_SHARE_TIED
    if may_be_tied.any():
        tiles = [coordinates.rows(data.rows(span))[:, may_be_tied] for span in data.spans(_CELLS_A_TILE)]
        offsets = deviations(np.concatenate(tiles).T)
        scales = fallback_scales(offsets)
        if spare_scales is not None:
            spare = (spare_scales * coordinates.scale)[may_be_tied]
            has_few = np.count_nonzero(offsets, axis=1) < FEWEST_FOR_A_SCALE
            scales = np.where(has_few & (spare > 0), spare, scales)
        is_tied[may_be_tied] = has_zero_scale(offsets, kind)
        added[may_be_tied] = scales
    return is_tied, np.where(is_tied, added * MADS_IN_A_SCALE[kind], 0)
