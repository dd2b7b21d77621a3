"""Verifies ensembles against observations, by the observation's depth among the members."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Floats, to_host
from gpudepth.backends.workspace import spans
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.groups import grouped_depths
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.cases import Cases
from gpudepth.inputs.curves import Curves
from gpudepth.inputs.options import checked_seed
from gpudepth.inputs.partition import Partition
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.inputs.storable import Coordinate
from gpudepth.location.depth import Depth
from gpudepth.location.depths import depth_named
from gpudepth.pickles import Stored
from gpudepth.progress import progress_bar
from gpudepth.typing import ArrayLike, Axes, Dataset, DepthOfCurves, GridOptions, RegionStyle, Result, Seed

_VALUES_A_BLOCK = 2**22
_MEANINGS = {
    "ranks": ("member", "rank of the observation by depth, from 0 for the least deep"),
    "counts": ("group", "cases with that rank"),
}


@summarised
@dataclass(frozen=True, eq=False)
class RankHistogram(Stored):
    """The outcome of `rank_histogram`.

    Attributes
    ----------
    counts
        (members + 1,): how many cases have each rank, or what they weigh. They are flat if the observations are like
        members. Many low ranks mean a bias or too little spread, and many high ones too much spread.
    ranks
        (cases,): from 0, where the observation is less deep than every member. NaN for a case with nothing to compare.
    """

    counts: NDArray[Any]
    ranks: Result

    def to_dataset(self) -> Dataset:
        """Returns both as an xarray Dataset, with the cases' coordinates. It can be saved as NetCDF."""
        layout = ResultLayout.of(self.ranks)
        coordinates = {**layout.coordinates, "rank": Coordinate(("rank",), np.arange(len(self.counts)))}
        layout = replace(layout, coordinates=coordinates, groups=("rank",), meanings=_MEANINGS)
        return layout.dataset({"counts": self.counts, "ranks": self.ranks}, {})

    def plot(self, ax: Axes | None = None, **options: Unpack[RegionStyle]) -> Axes:
        """Draws it with `gpudepth.plot.rank_histogram`, and returns the axes."""
        return figure("rank_histogram", self, ax, options)


def rank_histogram(
    ensembles: ArrayLike,
    observed: ArrayLike,
    *,
    depth: DepthOfCurves = "modified-band",
    case_dim: Hashable | None = None,
    weights: ArrayLike | None = None,
    seed: Seed = 0,
    progress: bool = False,
    **options: Unpack[GridOptions],
) -> RankHistogram:
    """Ranks each observation by its depth in the pool of itself and its ensemble, and counts the ranks.

    Parameters
    ----------
    ensembles
        (cases, members), or (cases, members, ...) with each case's curves as for `functional_depth`.
    observed
        The same without the members' axis. A DataArray is matched by its coordinates and its units.
    depth
        Any depth of curves.
    case_dim
        The dimension of a DataArray along which the cases lie. By default it is the first but the members', or if that
        is a place or a lead time, the one named like a time.
    weights
        One for each case.
    seed
        Of the breaking of ties, which is at random.
    progress, options
        As for `functional_depth`. With `nan_policy="omit"`, a case is ranked at the grid points that its observation
        and all its members have. One that lacks some members whole has its rank spread evenly over the full range.

    Returns
    -------
    A `RankHistogram`.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> too_sure = 0.3 * random.normal(size=(100, 4, 30))
    >>> rank_histogram(too_sure, random.normal(size=(100, 30))).counts
    array([100,   0,   0,   0,   0])

    References
    ----------
    Thorarinsdottir, Scheuerer and Heinz (2016), Assessing the calibration of high-dimensional ensemble forecasts using
    rank histograms.
    """
    reading, seed = CurveOptions.of(options), checked_seed(seed)
    cases, named = Cases.of(ensembles, observed, reading.dim, case_dim), depth_named(depth, CURVE_DEPTHS)
    named.refuse_weights("rank_histogram")
    case_weights, (count, members) = cases.checked_weights(weights), cases.ensembles.shape[:2]
    model, depths = _model(cases, reading), np.empty((count, members + 1))
    with progress_bar(progress, "rank histogram") as report, no_data_warnings():
        for block in spans(count, max(1, _VALUES_A_BLOCK // math.prod(cases.ensembles.shape[1:]))):
            depths[block] = _pooled_depths(model, named, cases.pools(block), block.start)
            report((block.stop - block.start) / count)
    ranks = _ranks(depths, np.random.default_rng(seed))
    if not (is_ranked := ~np.isnan(ranks)).any():
        raise InputError("no case has a grid point at which its observation and its members all have values")
    whole = ranks[is_ranked].astype(np.int64)
    counts = np.bincount(whole, None if case_weights is None else case_weights[is_ranked], members + 1)
    return RankHistogram(counts, cases.label(whole if is_ranked.all() else ranks, "ranks"))


def _model(cases: Cases, reading: CurveOptions) -> CurveProblem:
    """Returns the problem of the first case's members, whose grid and back end all the pools have."""
    first = cases.ensembles[0]
    if math.prod(first.shape[1:]) == 1:
        first, reading = np.zeros((len(first), 1)), replace(reading, domain_ndim=1)
    model = CurveProblem.of(first, None, replace(reading, dim=cases.member_dim))
    backend = select_backend(reading.backend, model.sample.device, math.prod(cases.ensembles.shape))
    return replace(model, backend=backend)


def _pooled_depths(model: CurveProblem, depth: Depth, pools: NDArray[Any], first_case: int) -> Floats:
    """Returns the depths within (cases, 1 + members, ...) pools, with NaN for each curve that takes no part."""
    sample, domain = model.sample, model.sample.data.domain
    pools, has_weight = pools.reshape(*pools.shape[:2], -1, model.d), sample.weights[:, None] > 0
    if (is_bad := sample.is_bad(pools) & has_weight).any():
        case, row, point, channel = np.unravel_index(is_bad.argmax(), is_bad.shape)
        fault = "infinity" if np.isinf(pools[case, row, point, channel]) else "NaN, which nan_policy='omit' leaves out,"
        name, member = ("ensembles", f", member {row - 1}") if row else ("observed", "")
        raise InputError(f"{name} has {fault} in case {first_case + case}{member}, at grid point {point}")
    takes_part = np.ones(pools.shape[:2], bool)
    if sample.omit and (is_gap := np.isnan(pools).any(axis=3) | ~has_weight[:, 0]).any():
        takes_part = ~is_gap.all(axis=2)
        is_shared = ~(is_gap & takes_part[:, :, None]).any(axis=1)
        takes_part &= (takes_part[:, 0] & is_shared.any(axis=1) & (takes_part.sum(axis=1) > 1))[:, None]
        pools = np.where(is_shared[:, None, :, None], pools, np.nan)
    depths = np.full(takes_part.shape, np.nan)
    if takes_part.any():
        curves = Curves("ensembles", (pools if takes_part.all() else pools[takes_part]).reshape(-1, *domain, model.d))
        problem = model.with_sample(data=curves)
        case_numbers = first_case + takes_part.nonzero()[0]
        depths[takes_part] = to_host(grouped_depths(problem, depth, Partition.by_keys(case_numbers)))
    return depths


def _ranks(depths: Floats, random: np.random.Generator) -> Floats:
    """Returns the rank of the first depth in each row, which is uniform on all the columns if they are exchangeable."""
    own, present = depths[:, :1], np.count_nonzero(~np.isnan(depths), axis=1)
    place = (depths < own).sum(axis=1) + random.random(len(depths)) * (depths == own).sum(axis=1)
    ranks = np.floor(place * (depths.shape[1] / present.clip(1))).clip(0, depths.shape[1] - 1)
    return np.where(np.isnan(own[:, 0]), np.nan, ranks)
