"""The outlyingness of curves at each grid point, also where most of the curves have the same value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.functional.pointwise import pointwise_tiles
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Request
from gpudepth.location.fitted import FittedOutlyingness
from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import (
    FEWEST_FOR_A_SCALE,
    MADS_IN_A_SCALE,
    deviations,
    fallback_scales,
    has_zero_scale,
)
from gpudepth.progress import Report

_FAR = 10  # in typical scales


def typical_scales(problem: CurveProblem) -> Floats:
    """For each channel, the median over a sample of the grid of the scale that the curves have there. 0 if none has."""
    offsets = _by_point_and_channel(problem.sampled_values())
    has_scale = np.count_nonzero(np.abs(offsets) > 0, axis=1) >= FEWEST_FOR_A_SCALE
    scales = np.where(has_scale, fallback_scales(offsets), 0).reshape(-1, problem.d).T
    return np.array([np.median(channel[channel > 0]) if channel.any() else 0.0 for channel in scales])


def share_with_zero_mad(problem: CurveProblem) -> float:
    """Of a sample of the grid: the points at which some channel has a MAD of 0, and is not constant."""
    offsets = _by_point_and_channel(problem.sampled_values())
    is_tied = has_zero_scale(offsets, "stahel-donoho") & (np.abs(offsets) > 0).any(axis=1)
    return float(is_tied.reshape(-1, problem.d).any(axis=1).mean())


def _by_point_and_channel(values: Floats) -> Floats:
    """From (n, g, d) values to (g d, n) deviations."""
    return deviations(values.reshape(len(values), -1).T)


@dataclass(frozen=True, eq=False)
class LocalOutlyingness:
    """Where a scale is 0, the curves are measured by the fallback scale of `location.zero_scale`.

    A grid point at which hardly any curve differs has no such scale of its own, and borrows the typical one.
    """

    problem: CurveProblem
    request: Request
    typical: Floats | None
    """As `typical_scales` gives them. None leaves every grid point with a scale of 0 without weight."""
    weighs_all: bool = False
    """If not, a grid point that would borrow has no weight, unless a curve is far out there."""

    def tiles(self, report: Report) -> Iterator[tuple[slice, Floats, NDArray[np.bool_]]]:
        """Each run of the grid, its (g, m) outlyingness, and which of its points have no weight."""
        for span, pointwise in pointwise_tiles(self.problem, self.request, report):
            local, is_flat = pointwise.values, pointwise.has_zero_scale
            assert is_flat is not None
            if self.typical is not None and (self.problem.d > 1 or is_flat.any()):
                self._fall_back(self.typical, span, local, is_flat)
            local[is_flat] = np.where(np.isnan(local[is_flat]), np.nan, 0)
            yield span, local, is_flat

    def _fall_back(self, typical: Floats, span: slice, local: Floats, is_flat: NDArray[np.bool_]) -> None:
        """Changes `local` and `is_flat`. Among several channels, a tied one spoils the directions near it."""
        sample, d = self.problem.sample, self.problem.d
        points = np.flatnonzero((is_flat | (d > 1)) & ~np.isnan(local).all(axis=1))
        data, queries = (part.host_tile(span)[:, points].astype(np.float64) for part in (sample.data, sample.queries))
        data[np.isnan(data).any(axis=2)] = np.nan
        offsets = _by_point_and_channel(data)
        off = np.count_nonzero(np.abs(offsets) > 0, axis=1).reshape(-1, d)
        is_tied = has_zero_scale(offsets, "stahel-donoho").reshape(-1, d)
        borrows = is_tied & (off < FEWEST_FOR_A_SCALE) & (typical > 0)
        scales = np.where(borrows, typical, fallback_scales(offsets).reshape(-1, d))
        is_far = np.fmax.reduce(np.abs(offsets), axis=1).reshape(-1, d) > _FAR * typical
        has_say = ((scales > 0) & (~borrows | is_far | self.weighs_all)).any(axis=1)
        is_redone = has_say & (is_flat[points] | (is_tied & (off > 0)).any(axis=1))
        is_flat[points[is_redone]] = False
        if d == 1:
            chosen = np.flatnonzero(is_redone)
            with np.errstate(over="ignore"):
                ratios = (queries[:, chosen, 0] - np.nanmedian(data[:, chosen, 0], axis=0)).T / scales[chosen]
            local[points[chosen]] = ratios / MADS_IN_A_SCALE[self.request.depth.name]
            return
        kind = (self.request.depth if self.request.depth.fit else STAHEL_DONOHO).name
        for k in np.flatnonzero(is_redone).tolist():
            rows, is_asked = data[~np.isnan(data[:, k, 0]), k], ~np.isnan(local[points[k]])
            backend = self.problem.backend.name
            fitted = FittedOutlyingness.of(
                Problem.of(rows, backend), kind, self.request.options["directions"], self.request.seed, scales[k]
            )
            local[points[k], is_asked] = fitted.outlyingness(queries[is_asked, k], backend)
