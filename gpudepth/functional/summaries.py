"""The typical curve, central bands, the trimmed mean and the functional boxplot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.data_warnings import warn_about_data
from gpudepth.functional.depth import curve_depths, depth_measure
from gpudepth.functional.study import Study, known_options
from gpudepth.inputs.decimals import exact_value
from gpudepth.inputs.options import real_number
from gpudepth.progress import progress_bar, silent

_BOUNDS = (np.fmin, np.fmax)


@dataclass(frozen=True, eq=False)
class Ranking:
    """Curves in order of depth. Those of equal depth are in the order of their rows."""

    study: Study
    depth_name: str
    depths: Floats
    order: Integers
    """Deepest first."""

    @classmethod
    def of(
        cls, curves: Any, *, depth: str | None = None, aggregate: str = "mean", alpha: float = 0, method: str = "auto",
        directions: Any = None, samples: int | None = None, whiten: bool = False, seed: int = 0, progress: bool = False,
        **options: Any,
    ) -> "Ranking":  # fmt: skip
        study = Study.of(curves, None, **known_options(options))
        depth = depth or ("modified-band" if study.d == 1 and study.n > 1 else "halfspace")
        measure = depth_measure(
            study, depth, method=method, directions=directions, samples=samples, whiten=whiten, seed=seed
        )
        with progress_bar(progress, f"{depth} depth") as report:
            depths = curve_depths(study, measure, aggregate, alpha, report)
        return cls(study, depth, depths, np.argsort(-depths, kind="stable"))

    def deepest(self, share: Fraction) -> Integers:
        return np.sort(self.order[: math.ceil(share * self.study.n)])

    def curves(self, rows: Integers) -> Floats:
        """(len(rows), T, d), with NaN at the grid points that are left out."""
        sample = self.study.sample
        return np.where(sample.weights[:, None] > 0, sample.data.whole(rows), np.nan)

    def tiles(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Each (n, g, d) tile of the curves, with NaN at the grid points that are left out."""
        sample = self.study.sample
        for span, _ in self.study.tiles(silent):
            tile, counts = sample.data.host_tile(span), sample.weights[span, None] > 0
            yield span, tile if counts.all() else np.where(counts, tile, np.nan)

    def envelopes(self, groups: list[Integers]) -> Floats:
        """(len(groups), 2, T, d): the least and the greatest value of each group of rows."""
        bounds = np.full((len(groups), 2, self.study.sample.data.size, self.study.d), np.nan)
        for span, tile in self.tiles():
            for own, rows in zip(bounds, groups, strict=True):
                if len(chosen := tile[rows]):
                    own[:, span] = [bound.reduce(chosen, axis=0) for bound in _BOUNDS]
        return bounds


def deepest_curve(curves: Any, **options: Any) -> Any:
    """The curve of greatest depth; of several, the first.

    The options are those of `functional_depth`, but `depth` is "modified-band" for one channel unless it is given.

    Examples
    --------
    >>> deepest_curve([[0, 0], [1, 2], [5, 4]])
    array([1., 2.])
    """
    ranking = Ranking.of(curves, **options)
    return ranking.study.data.per_point(ranking.curves(ranking.order[:1])[0], "deepest")


def central_band(curves: Any, share: float = 0.5, **options: Any) -> Any:
    """The lower and the upper edge, as (2, *grid), of the deepest ceil(share x n) curves.

    The options are those of `deepest_curve`.

    Examples
    --------
    >>> central_band([[0, 0], [1, 2], [2, 1], [3, 3]])
    array([[1., 1.],
           [2., 2.]])
    """
    exact = real_number("share", share, "above 0 and at most 1", lambda value: 0 < value <= 1)
    ranking = Ranking.of(curves, **options)
    return ranking.study.data.per_point(ranking.envelopes([ranking.deepest(exact)])[0], "central")


def trimmed_mean(curves: Any, trim: float = 0.2, **options: Any) -> Any:
    """The mean of the curves, less the floor(trim x n) least deep (Fraiman and Muniz, 2001).

    The options are those of `deepest_curve`.

    Examples
    --------
    >>> trimmed_mean([[0, 3], [1, 2], [2, 1], [3, 0], [90, 90]])
    array([1.5, 1.5])
    """
    exact = real_number("trim", trim, "at least 0 and below 1", lambda value: 0 <= value < 1)
    ranking = Ranking.of(curves, **options)
    rows, mean = ranking.deepest(1 - exact), np.full((ranking.study.sample.data.size, ranking.study.d), np.nan)
    for span, tile in ranking.tiles():
        chosen = tile[rows].astype(np.float64, copy=False)
        counts = np.count_nonzero(~np.isnan(chosen), axis=0)
        mean[span] = np.where(counts, np.nansum(chosen, axis=0) / counts.clip(1), np.nan)
    return ranking.study.data.per_point(mean, "trimmed_mean")


@dataclass(frozen=True, eq=False)
class FunctionalBoxplot:
    """A band is (2, *grid): its lower edge, then its upper."""

    median: Any
    """The deepest curve."""
    central: Any
    """The band of the deepest half."""
    fence: Any
    whiskers: Any
    """The band of all the curves but the outliers."""
    outliers: Integers
    """The rows that are strictly outside the fence somewhere, in rising order."""
    median_row: int
    depth: Any
    ranking: Ranking = field(repr=False)

    def with_outliers(self, rows: Integers) -> "FunctionalBoxplot":
        """The same plot with the outliers of another rule. The whiskers are then the band of all the other curves."""
        others = np.delete(np.arange(self.ranking.study.n), rows)
        whiskers = self.ranking.study.data.per_point(self.ranking.envelopes([others])[0], "whiskers")
        return replace(self, outliers=np.unique(rows), whiskers=whiskers)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draws it with `gpudepth.plot.functional_boxplot`, and returns the axes."""
        return import_module("gpudepth.plot").functional_boxplot(self, ax=ax, **options)


def functional_boxplot(curves: Any, *, factor: float = 1.5, **options: Any) -> FunctionalBoxplot:
    """The boxplot of curves (Sun and Genton, 2011). The fence lies `factor` times the central band's width beyond it.

    The options are those of `deepest_curve`.

    Examples
    --------
    >>> functional_boxplot([[1, 1], [2, 2], [3, 3], [4, 4], [5, 50]]).outliers
    array([4])
    """
    exact = real_number("factor", factor, "a finite number of at least 0", lambda value: value >= 0)
    ranking = Ranking.of(curves, **options)
    label = ranking.study.data.per_point
    central = ranking.envelopes([ranking.deepest(Fraction(1, 2))])[0]
    with np.errstate(over="ignore", invalid="ignore"):
        fence = central + float(exact) * (central - central[::-1])
    is_outside = np.zeros(ranking.study.n, bool)
    for span, tile in ranking.tiles():
        _mark_outside(is_outside, tile, central[:, span], fence[:, span], exact, ranking.study.sample.data.digits)
    _warn_if_band_is_flat(ranking, central, is_outside)
    return FunctionalBoxplot(
        label(ranking.curves(ranking.order[:1])[0], "median"),
        label(central, "central"),
        label(fence, "fence"),
        label(ranking.envelopes([np.flatnonzero(~is_outside)])[0], "whiskers"),
        np.flatnonzero(is_outside),
        int(ranking.order[0]),
        ranking.study.data.per_member(ranking.depths, "depth"),
        ranking,
    )


def _warn_if_band_is_flat(ranking: Ranking, central: Floats, is_outside: NDArray[np.bool_]) -> None:
    is_flat = central[0] == central[1]
    if is_flat.any() and np.count_nonzero(is_outside) > max(2, len(is_outside) / 10):
        everything = ranking.envelopes([np.arange(len(is_outside))])[0]
        if count := np.count_nonzero((is_flat & (everything[0] < everything[1])).any(axis=1)):
            warn_about_data(
                f"at {count:,} grid points the deepest half of the curves have one value, so the band has no width and "
                "any other value makes an outlier; functional_outliers falls back on another scale"
            )


def _mark_outside(
    is_outside: NDArray[np.bool_], tile: NDArray[Any], central: Floats, fence: Floats, factor: Fraction, digits: int
) -> None:
    """Floats decide, but for a value within rounding of the fence. That is settled in the decimals that were typed."""
    with np.errstate(over="ignore", invalid="ignore"):
        error = (2.0**-22 if digits < 15 else 2.0**-50) * (1 + float(factor)) * np.abs(central).sum(axis=0)
        error = np.where(central[0] == central[1], 0, error)
        for side, sign in enumerate((-1, 1)):
            beyond = np.greater if side else np.less
            is_maybe = beyond(tile, fence[side] - sign * error)
            rows = np.flatnonzero(is_maybe.any(axis=(1, 2)) & ~is_outside)
            is_outside[rows] = beyond(tile[rows], fence[side] + sign * error).any(axis=(1, 2))
            rows = rows[~is_outside[rows]]
            near, *place = np.nonzero(is_maybe[rows])
            cases = np.column_stack([tile[rows[near], *place], central[side, *place], central[1 - side, *place]])
            cases, which = np.unique(cases, axis=0, return_inverse=True)
            exact = [[exact_value(value, digits) for value in case] for case in cases.tolist()]
            verdicts = np.array(
                [sign * (value - edge - factor * (edge - other)) > 0 for value, edge, other in exact], bool
            )
            is_outside[rows[near[verdicts[which.ravel()]]]] = True
