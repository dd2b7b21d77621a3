"""Checked curves, with what every function of this package does first."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from datetime import tzinfo
from typing import Any, TypeVar, cast, get_args

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.dispatch import dask_plans, is_dask
from gpudepth.errors import InputError
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.grids import Axis, checked_axes, picture_axes, point_weights, zone_of
from gpudepth.inputs.options import one_of
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import Report, part_of
from gpudepth.typing import GridOptions, NanPolicy

_MOST_TILE_CELLS = 2**21
_MOST_SAMPLED_POINTS = 64
_MOST_SAMPLED_CELLS = 2**16
_BYTES_A_CELL = 96  # a tile, its scores, and NumPy's temporaries

Outcome = TypeVar("Outcome")
Work = Callable[["CurveProblem", Report], Arrays]
"""What is done to a part of a problem. It is pickled if the part is another process's."""


@dataclass(frozen=True)
class CurveProblem:
    sample: CurveSample
    backend: Backend
    data: Container
    queries: Container
    grid: list[NDArray[Any]] | None
    _: KW_ONLY
    is_lenient: bool = False
    """Whether a curve that has no value gets NaN for its results, and is no error."""
    zone: tzinfo | None = None
    """Of the grid's dates, for pictures."""
    own_shape: tuple[int, ...] | None = None
    """Of a part that has a margin: the box at its start, which is its own."""

    @classmethod
    def of(
        cls,
        curves: Any,
        others: Any = None,
        *,
        grid: Any = None,
        domain_ndim: int | None = None,
        dim: Hashable | None = None,
        grid_weights: Any = None,
        mask: Any = None,
        nan_policy: str = "raise",
        backend: str = "auto",
        weights: Any = None,
    ) -> "CurveProblem":
        omit = one_of("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"
        data = Container.of(curves, domain_ndim, dim)
        queries, axes = data if others is None else data.matching(others), checked_axes(grid, data)
        sample = CurveSample(
            data.curves,
            None if others is None else queries.curves,
            point_weights(axes, grid_weights, mask, data),
            omit,
            member_weights=MemberWeights.of(data.along_members(weights, "weights"), len(data.curves)),
        )
        return cls(
            sample,
            select_backend(backend, sample.device, sample.rows * sample.data.size * sample.data.width),
            data,
            queries,
            axes,
            zone=zone_of(grid),
        )

    @property
    def n(self) -> int:
        return len(self.sample.data)

    @property
    def m(self) -> int:
        return len(self.sample.queries)

    @property
    def d(self) -> int:
        return self.sample.data.width

    @property
    def axes(self) -> list[Axis]:
        return picture_axes(self.grid, self.data, self.zone)

    def sampled_values(self) -> Floats:
        """(n, g, d): the curves at a few grid points that have weight, spread evenly over those."""
        data, points = self.sample.data, np.flatnonzero(self.sample.weights)
        count = int(np.clip(_MOST_SAMPLED_CELLS // (self.n * self.d), 4, _MOST_SAMPLED_POINTS))
        points = np.unique(points[np.linspace(0, len(points) - 1, count).astype(np.int64)])
        values = np.concatenate([data.host_tile(slice(point, point + 1)) for point in points.tolist()], axis=1)
        return np.where(np.isfinite(values), values, np.nan).astype(np.float64)

    def some_curves(self, rows: Integers) -> Floats:
        """(len(rows), T, d), with NaN at the grid points that are left out."""
        return np.where(self.sample.weights[:, None] > 0, self._whole(rows), np.nan)

    def _whole(self, rows: Integers) -> Floats:
        return self.sample.data.whole(rows)

    def without_others(self) -> "CurveProblem":
        return replace(self, sample=replace(self.sample, others=None), queries=self.data)

    def with_channels_as_grid(self) -> "CurveProblem":
        """Of curves that are at hand, or of a part."""
        return replace(self, sample=self.sample.with_channels_as_grid())

    def weighted(self, weights: Any) -> "CurveProblem":
        return replace(self, sample=replace(self.sample, weights=weights))

    def tiles(self, report: Report, extra_cells: int = 0) -> Iterator[tuple[slice, Report]]:
        """Runs of the grid, each with its share of the report. The back end needs `extra_cells` for each grid point."""
        cells, on_host, device = self.sample.rows * self.d, settings.host_budget() // _BYTES_A_CELL, self.backend.device
        with self.backend.active():
            most = (
                min(_MOST_TILE_CELLS, on_host)
                if device is None
                else min(device.grid_cells, device.memory_budget() // _BYTES_A_CELL)
            )
        spans = list(self.sample.spans(max(1, min(on_host // cells, most // (cells + extra_cells)))))
        return ((span, part_of(report, 1 / len(spans))) for span in spans)

    def by_grid(
        self,
        name: str,
        work: Work,
        report: Report,
        *,
        is_shared: bool = True,
        is_ordered: bool = False,
        margin: int = 0,
    ) -> Iterator[tuple[Any, Arrays]]:
        """The work's result for each part of the grid, after an index of that part in the flattened grid.

        Curves in memory are one part. A batch job has many, of which it keeps the results under `name`; if it is split
        among machines, the work that `is_shared` is. Parts whose results are added in floating point must be
        `is_ordered`, for the sum to be repeatable. A `margin` extends each part by that many points along every axis.
        """
        yield slice(None), work(self, report)

    def by_queries(self, name: str, work: Work, report: Report) -> Iterator[tuple[slice, Arrays]]:
        """Likewise, for runs of the queries on the whole grid."""
        yield slice(None), work(self, report)

    def where_observed(self, results: Floats, is_observed: NDArray[np.bool_]) -> Floats:
        """`results` has a column for each query."""
        if not self.is_lenient or not is_observed.any():
            self.require_observed(is_observed)
        return np.where(is_observed, results, np.nan)

    def require_observed(self, is_observed: NDArray[np.bool_]) -> None:
        if not is_observed.all():
            raise InputError(
                f"curve {int(is_observed.argmin())} of {self.sample.queries.name} cannot be ranked: it has no value at "
                "any grid point that has weight, and at which enough other curves were observed"
            )


def solved(
    curves: Any, others: Any, reading: Mapping[str, Any], progress: bool, solve: Callable[[CurveProblem, bool], Outcome]
) -> Outcome:
    """`solve` gets the problem, and whether to show its progress. Dask arrays go by the plans of batch jobs."""
    if is_dask(curves) or is_dask(others):
        return cast(Outcome, dask_plans().curves_solved(curves, others, reading, progress, solve))
    return solve(CurveProblem.of(curves, others, **reading), progress)


def known_options(options: Mapping[str, object]) -> GridOptions:
    """Those that a function hands on to `CurveProblem.of`, once it has taken its own."""
    for name in options.keys() - GridOptions.__annotations__.keys():
        hint = "; functional_depth takes it" if name in ("details", "pointwise", "others") else ""
        raise InputError(f"this function has no option {name!r}{hint}")
    return cast(GridOptions, options)
