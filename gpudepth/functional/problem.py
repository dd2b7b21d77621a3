"""Checked curves, with what every function of this package does first."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, Floats
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.grids import Axis, checked_axes, picture_axes, point_weights
from gpudepth.inputs.options import one_of
from gpudepth.progress import Report, part_of
from gpudepth.typing import GridOptions, NanPolicy

_MOST_TILE_CELLS = 2**21
_MOST_SAMPLED_POINTS = 64
_MOST_SAMPLED_CELLS = 2**16
_BYTES_A_CELL = 96  # a tile, its scores, and NumPy's temporaries

Work = Callable[["CurveProblem", Report], Arrays]
"""What is done to a part of a problem. It is pickled if the part is another process's."""


@dataclass(frozen=True)
class CurveProblem:
    sample: CurveSample
    backend: Backend
    data: Container
    queries: Container
    grid: list[NDArray[Any]] | None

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
    ) -> "CurveProblem":
        omit = one_of("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"
        data = Container.of(curves, domain_ndim, dim)
        queries, axes = data if others is None else data.matching(others), checked_axes(grid, data)
        weights = point_weights(axes, grid_weights, mask, data)
        sample = CurveSample(data.curves, None if others is None else queries.curves, weights, omit)
        return cls(
            sample,
            select_backend(backend, sample.device, sample.rows * sample.data.size * sample.data.width),
            data,
            queries,
            axes,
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
        return picture_axes(self.grid, self.data)

    def sampled_values(self) -> Floats:
        """(n, g, d): the curves at a few grid points that have weight, spread evenly over those."""
        data, points = self.sample.data, np.flatnonzero(self.sample.weights)
        count = int(np.clip(_MOST_SAMPLED_CELLS // (self.n * self.d), 4, _MOST_SAMPLED_POINTS))
        points = np.unique(points[np.linspace(0, len(points) - 1, count).astype(np.int64)])
        values = np.concatenate([data.host_tile(slice(point, point + 1)) for point in points.tolist()], axis=1)
        return np.where(np.isfinite(values), values, np.nan).astype(np.float64)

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

    def by_grid(self, name: str, work: Work, report: Report, *, is_shared: bool = True) -> Iterator[tuple[Any, Arrays]]:
        """The work's result for each part of the grid, after an index of that part in the flattened grid.

        Curves in memory are one part. A batch job has many, of which it keeps the results under `name`; if it is split
        among machines, the work that `is_shared` is.
        """
        yield slice(None), work(self, report)

    def by_queries(self, name: str, work: Work, report: Report) -> Iterator[tuple[slice, Arrays]]:
        """Likewise, for runs of the queries on the whole grid."""
        yield slice(None), work(self, report)

    def require_observed(self, is_observed: NDArray[np.bool_]) -> None:
        if not is_observed.all():
            raise InputError(
                f"curve {int(is_observed.argmin())} of {self.sample.queries.name} cannot be ranked: it has no value at "
                "any grid point that has weight, and at which enough other curves were observed"
            )


def known_options(options: Mapping[str, object]) -> GridOptions:
    """Those that a function hands on to `CurveProblem.of`, once it has taken its own."""
    for name in options.keys() - GridOptions.__annotations__.keys():
        hint = "; functional_depth takes it" if name in ("details", "pointwise", "others") else ""
        raise InputError(f"this function has no option {name!r}{hint}")
    return cast(GridOptions, options)
