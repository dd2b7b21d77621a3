"""Checked curves, with what every function of this package does first."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import KW_ONLY, dataclass, replace
from datetime import tzinfo
from functools import partial
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudepth import settings
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Array, Arrays, Floats, Integers, Mask, beside, to_host, where_it_is
from gpudepth.backends.operation import Backend
from gpudepth.dispatch import dask_plans, is_dask
from gpudepth.errors import InputError, NoValuesError
from gpudepth.functional.passes import Companions, GridSum, Margin, put_in_place
from gpudepth.inputs.channels import as_channels
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.grids import (
    Axis,
    checked_axes,
    picture_axes,
    point_weights,
    stated_axes,
    weightless_points,
    zone_of,
)
from gpudepth.inputs.options import one_of
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import Report, part_of, progress_bar, silent
from gpudepth.typing import NanPolicy

_MOST_TILE_CELLS = 2**21
_MOST_SAMPLED_POINTS = 64
_MOST_SAMPLED_CELLS = 2**16
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_BYTES_A_CELL = 96  # a tile, its scores, and NumPy's temporaries
_ONLY_SHOWN = np.finfo(np.float64).smallest_subnormal
"""In a pass for summaries, the weight of a grid point that has none. A pass would skip one that weighs 0."""

Work = Callable[["CurveProblem", Report], Arrays]
"""What is done to a part of a problem. It is pickled if the part is another process's."""


@dataclass(frozen=True, kw_only=True)
class CurveOptions:
    """How a caller's curves are to be read, and where they are to be ranked. `functional_depth` explains each."""

    grid: Any = None
    domain_ndim: int | None = None
    dim: Hashable | Sequence[Hashable] | None = None
    grid_weights: Any = None
    mask: Any = None
    nan_policy: str = "raise"
    backend: str = "auto"
    weights: Any = None
    progress: bool = False

    @classmethod
    def split(cls, keywords: Mapping[str, Any]) -> tuple["CurveOptions", dict[str, Any]]:
        """Returns those of a public function's keywords that are for reading curves, and then the others."""
        if misplaced := keywords.keys() & {"details", "pointwise", "others"}:
            raise InputError(f"this function has no option {min(misplaced)!r}; functional_depth takes it")
        own = {name: value for name, value in keywords.items() if name in cls.__dataclass_fields__}
        return cls(**own), {name: value for name, value in keywords.items() if name not in own}

    @classmethod
    def of(cls, keywords: Mapping[str, Any], **own: Any) -> "CurveOptions":
        """Returns the options of a function that has no depth to give other keywords to. `own` are its named ones."""
        options, others = cls.split(keywords)
        if unknown := [*others, *keywords.keys() & {"weights"}]:
            raise InputError(f"this function has no option {unknown[0]!r}")
        return replace(options, **own) if own else options


@dataclass(frozen=True)
class CurveProblem:
    """The curves and the queries, with their labels and the back end that is to rank them."""

    sample: CurveSample
    backend: Backend
    data: Container
    queries: Container
    grid: list[NDArray[Any]] | None
    _: KW_ONLY
    is_lenient: bool = False
    """Whether a curve that has no value gets NaN for its results, and is no error."""
    zone: tzinfo | None = None
    """The time zone in which pictures show the grid's dates."""
    own_shape: tuple[int, ...] | None = None
    """If this is a part of the grid with a margin, the shape of the box at its start that is its own."""
    shows_progress: bool = False
    companions: Companions | None = None
    weightless: Mask | None = None
    """The grid points that weigh 0 but are not masked. They have no say in any depth, but summaries show them."""

    @classmethod
    def of(cls, curves: Any, others: Any = None, options: CurveOptions | None = None) -> "CurveProblem":
        options = options or CurveOptions()
        omit = one_of("nan_policy", options.nan_policy, get_args(NanPolicy)) == "omit"
        data = Container.of(curves, options.domain_ndim, options.dim)
        queries = data if others is None else data.matching(others)
        axes = checked_axes(options.grid, data)
        spacing = stated_axes(data) if axes is None and options.grid_weights is None else axes
        sample = CurveSample(
            data.curves,
            None if others is None else queries.curves,
            point_weights(spacing, options.grid_weights, options.mask, data),
            omit,
            member_weights=MemberWeights.of(data.along_members(options.weights, "weights"), len(data.curves)),
        )
        backend = select_backend(options.backend, sample.device, sample.rows * sample.data.size * sample.data.width)
        return cls(
            sample,
            backend,
            data,
            queries,
            axes,
            zone=zone_of(options.grid),
            shows_progress=options.progress,
            weightless=None if options.grid_weights is None else weightless_points(sample.weights, options.mask, data),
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

    @property
    def backend_name(self) -> str:
        """Returns the name of the back end that has done the work."""
        return self.backend.name

    def progress_bar(self, title: str) -> AbstractContextManager[Report]:
        return progress_bar(self.shows_progress, title)

    def empty_table(self, rows: int) -> Array:
        """Returns (rows, T) values of NaN. They are on the GPU if both the queries and the back end are."""
        shape = (rows, self.sample.data.size)
        if self.backend.device is None or self.sample.queries.device is None:
            return np.full(shape, np.nan)
        with self.backend.active():
            return self.backend.device.full(shape, np.nan)

    def scratch(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Returns zeros on the host, for a table that grows with the curves. A batch job may keep them in a file."""
        return np.zeros(shape, dtype)

    def holding(self) -> AbstractContextManager[object]:
        """Returns a context in which the curves go up to a GPU only once, and whole, if they fit."""
        device = self.backend.device
        return nullcontext() if device is None else device.holding([part.values for part in self.sample.parts])

    def sampled_values(self, lags: tuple[int, ...] = (0,)) -> Floats:
        """Returns (n, g, d) values: the curves at a few grid points that have weight, spread over all of those.

        The points are unevenly apart, so that they do not all fall at one hour of the day. With several lags, the
        values that many points further on follow, a lag at a time.
        """
        weights = self.sample.weights
        weighed = np.flatnonzero(weights) if any(weights.strides) else None  # which saves a pass over equal weights
        total = len(weights if weighed is None else weighed)
        count = int(np.clip(_MOST_SAMPLED_CELLS // (self.n * self.d), 8, _MOST_SAMPLED_POINTS))
        strata = np.arange(count) + np.arange(count) * _GOLDEN_RATIO % 1
        places = np.arange(total) if total <= count else np.unique(strata * total // count)
        points = np.add.outer(lags, places.astype(np.int64)).ravel() % total
        distinct, which = np.unique(points if weighed is None else weighed[points], return_inverse=True)
        # Each point's values lie together in memory, as they are going to be sorted.
        by_point = np.ascontiguousarray(np.moveaxis(self._at_points(distinct), 0, -1)[which], np.float64)
        by_point[np.isinf(by_point)] = np.nan
        return np.moveaxis(by_point, -1, 0)

    def _at_points(self, points: Integers) -> NDArray[Any]:
        """Returns the (n, len(points), d) values of the data at some rising grid points."""
        data = self.sample.data
        with where_it_is(data.values):
            places = [beside(data.values, along_axis) for along_axis in np.unravel_index(points, data.domain)]
            values = to_host(data.values[:, *places])
        return np.ma.filled(values.astype(np.float64), np.nan)

    def some_curves(self, rows: Integers) -> Floats:
        """Returns those curves as (len(rows), T, d), with NaN at the grid points that are masked."""
        return self.for_summaries().where_shown(self._whole(rows))

    def for_summaries(self) -> Self:
        """Returns the problem whose passes also visit the weightless points. No depth may be taken of it."""
        if self.weightless is None:
            return self
        weights = np.where(self.weightless, _ONLY_SHOWN, self.sample.weights)
        return replace(self, sample=replace(self.sample, weights=weights), weightless=None, companions=None)

    def for_ranking(self) -> "CurveProblem":
        """Returns a part of the problem `for_summaries` with its true weights."""
        is_only_shown = self.sample.weights == _ONLY_SHOWN
        return self.weighted(np.where(is_only_shown, 0, self.sample.weights)) if is_only_shown.any() else self

    def where_shown(self, values: Floats) -> Floats:
        """Returns (..., T, d) values with NaN where the weight is 0, and for the infinities that no check has seen."""
        weights = self.sample.weights[:, None]
        return np.where((weights > _ONLY_SHOWN) | ((weights > 0) & np.isfinite(values)), values, np.nan)

    def whole_values(self, part: int = 0) -> Any:
        """Returns the (n, *domain, d) array that the curves are read from. Part 1 is the others."""
        return self.sample.parts[part].values

    def _whole(self, rows: Integers) -> Floats:
        """Returns those curves at every grid point. A batch job reads them from its files."""
        return self.sample.data.whole(rows)

    def require_several(self) -> None:
        """Refuses one curve, which has no other to be ranked among."""
        if self.n == 1:
            raise InputError(
                f"curves holds one curve, of shape {self.data.shape}, and a depth needs at least 2 curves; "
                "each curve is a row, and cut_series cuts one long series into curves"
            )

    def with_sample(self, **changes: Any) -> Self:
        """Returns the problem with those fields of its sample changed."""
        return replace(self, sample=replace(self.sample, **changes))

    def without_others(self) -> Self:
        if self.sample.others is None:
            return self
        return replace(self, sample=replace(self.sample, others=None), queries=self.data)

    def without_member_weights(self) -> Self:
        return self.with_sample(member_weights=None) if self.sample.member_weights else self

    def weighted(self, weights: Floats) -> Self:
        return self.with_sample(weights=weights)

    def tiles(
        self, report: Report, extra_cells: int = 0, *, stay_on_device: bool = False
    ) -> Iterator[tuple[slice, Report]]:
        """Yields runs of the grid, each with its share of the report. Each grid point needs `extra_cells` of room.

        The host's budget does not limit tiles that `stay_on_device`.
        """
        cells = self.sample.rows * self.d
        on_host = settings.host_budget() // _BYTES_A_CELL
        most = min(_MOST_TILE_CELLS, on_host)
        if (device := self.backend.device) is not None:
            with self.backend.active():
                most = min(device.grid_cells, device.memory_budget() // _BYTES_A_CELL)
        step = most // (cells + extra_cells)
        spans = list(self.sample.spans(max(1, step if stay_on_device else min(step, on_host // cells))))
        return ((span, part_of(report, 1 / len(spans))) for span in spans)

    def by_grid(
        self, name: str, work: Work, report: Report, *, is_ordered: bool = False, margin: Margin = 0
    ) -> Iterator[tuple[Any, Arrays]]:
        """Yields the work's result for each part of the grid, after an index of that part in the flattened grid.

        Curves in memory are one part. A batch job has many, of which it keeps the results under `name`. Parts whose
        results are added in floating point must be `is_ordered`, for the sum to be repeatable.
        """
        if self.companions and self.companions.can_join(self.sample):
            return self.companions.beside(self, name, work, report, margin)
        return self.over_parts(name, work, report, is_ordered=is_ordered, margin=margin)

    def over_parts(
        self, name: str, work: Work, report: Report, *, is_ordered: bool, margin: Margin
    ) -> Iterator[tuple[Any, Arrays]]:
        """Makes one pass over the curves for `by_grid`."""
        yield slice(None), work(self, report)

    def total(self, grid_sum: GridSum, report: Report) -> Arrays:
        """Returns a sum over the whole grid. It takes no pass of its own if it has been made as a companion."""
        if self.companions and (made := self.companions.take(self.sample, grid_sum.name)) is not None:
            report(1)
            return made
        total = Arrays()
        for points, part in self.by_grid(grid_sum.name, grid_sum.work, report, is_ordered=True, margin=grid_sum.margin):
            grid_sum.add(total, points, part)
        return total

    def along_grid(self, name: str, work: Work, report: Report = silent) -> Floats:
        """Returns the work's (..., T, k) "values" on the whole grid. They may be NaN where it has no weight."""
        return self.total(GridSum(name, work, partial(put_in_place, self.sample.data.size)), report)["values"]

    def with_companions(self, sums: Sequence[tuple["CurveProblem", GridSum]]) -> "CurveProblem":
        """Returns the problem whose next pass also makes those sums, each for this problem or for a simpler form."""
        return replace(self, companions=Companions([(problem.sample, grid_sum) for problem, grid_sum in sums]))

    def by_queries(self, name: str, work: Work, report: Report) -> Iterator[tuple[slice, Arrays]]:
        """Yields the work's result for each run of the queries on the whole grid, after that run."""
        yield slice(None), work(self, report)

    def where_observed(self, results: Floats, is_observed: Mask) -> Floats:
        """Returns the results, which have a column for each query, with NaN for a query that has no value."""
        if not self.is_lenient or not is_observed.any():
            self.require_observed(is_observed)
        return np.where(is_observed, results, np.nan)

    def require_observed(self, is_observed: Mask) -> None:
        if not is_observed.all():
            raise (InputError if is_observed.any() else NoValuesError)(
                f"curve {int(is_observed.argmin())} of {self.sample.queries.name} cannot be ranked: it has no value at "
                "any grid point that has weight, and at which enough other curves were observed"
            )


@contextmanager
def open_curves(curves: Any, others: Any, options: CurveOptions) -> Iterator[CurveProblem]:
    """Yields the checked curves. Dask arrays are read a tile at a time, as in a batch job."""
    curves, others = as_channels(curves), as_channels(others)
    if is_dask(curves) or is_dask(others):
        with dask_plans().open_curves(curves, others, options) as problem:
            yield problem
    else:
        problem = CurveProblem.of(curves, others, options)
        with problem.holding():
            yield problem
