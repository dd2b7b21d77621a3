"""The typical curve, central bands, the trimmed mean and the functional boxplot."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Unpack

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.display import figure, summarised
from gpudepth.errors import warn_about_data
from gpudepth.functional.bands import USUAL_FACTOR, band_and_outliers, band_of, fence_of, mean_of
from gpudepth.functional.default_rule import default_flags
from gpudepth.functional.kept import KeptCurves
from gpudepth.functional.quantiles import pointwise_quantiles
from gpudepth.functional.ranking import Ranking, ranked
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.options import checked_seed, real_number
from gpudepth.pickles import Stored
from gpudepth.typing import ArrayLike, Axes, BoxplotStyle, Dataset, RankingOptions, Result


def deepest_curve(curves: ArrayLike, **options: Unpack[RankingOptions]) -> Result:
    """The curve of greatest depth; of several, the first.

    Parameters
    ----------
    curves
        As for `functional_depth`.
    options
        Those of `functional_depth`, except that `depth` is "modified-band" for one channel unless it is given.

    Returns
    -------
    One curve, labelled as the input is.

    Examples
    --------
    >>> deepest_curve([[0, 0], [1, 2], [5, 4]])
    array([1., 2.])

    References
    ----------
    Lopez-Pintado and Romo (2009), On the concept of depth for functional data.
    """
    with ranked(curves, options) as ranking:
        return ranking.problem.data.per_point(ranking.median(), "deepest")


def central_band(curves: ArrayLike, share: float = 0.5, **options: Unpack[RankingOptions]) -> Result:
    """The band that the deepest curves span.

    Parameters
    ----------
    curves
        As for `functional_depth`.
    share
        The deepest ceil(share x n) curves are taken.
    options
        Those of `functional_depth`, except that `depth` is "modified-band" for one channel unless it is given.

    Returns
    -------
    `(2, *grid)`: the lower and the upper edge.

    Examples
    --------
    >>> central_band([[0, 0], [1, 2], [2, 1], [3, 3]])
    array([[1., 1.],
           [2., 2.]])

    References
    ----------
    Lopez-Pintado and Romo (2009), On the concept of depth for functional data.
    """
    exact = real_number("share", share, "above 0 and at most 1", lambda value: 0 < value <= 1)
    with ranked(curves, options) as ranking:
        return ranking.problem.data.per_point(band_of(ranking.problem, ranking.deepest(exact)), "central")


def trimmed_mean(curves: ArrayLike, trim: float = 0.2, **options: Unpack[RankingOptions]) -> Result:
    """The mean of the curves, without the least deep.

    Parameters
    ----------
    curves
        As for `functional_depth`.
    trim
        The floor(trim x n) least deep are left out.
    options
        Those of `functional_depth`, except that `depth` is "modified-band" for one channel unless it is given.

    Returns
    -------
    One curve, labelled as the input is.

    Examples
    --------
    >>> trimmed_mean([[0, 3], [1, 2], [2, 1], [3, 0], [90, 90]])
    array([1.5, 1.5])

    References
    ----------
    Fraiman and Muniz (2001), Trimmed means for functional data.
    """
    exact = real_number("trim", trim, "at least 0 and below 1", lambda value: 0 <= value < 1)
    with ranked(curves, options) as ranking:
        mean = mean_of(ranking.holding(1 - exact), ranking.deepest(1 - exact))
        return ranking.problem.data.per_point(mean, "trimmed_mean")


@summarised
@dataclass(frozen=True, eq=False)
class FunctionalBoxplot(Stored):
    """The parts of a functional boxplot. A band is `(2, *grid)`: its lower edge, and then its upper.

    Attributes
    ----------
    median
        The deepest curve.
    central
        The band that holds the deepest half of the curves whole. At any one grid point it holds most of the values of
        rough curves, and not half of them; `quantiles` gives pointwise bands.
    fence
        The central band, widened on both sides.
    whiskers
        The band of all the curves but the outliers.
    outliers
        The rows that `find_outliers` flags, in rising order; or in the published boxplot, those that leave the fence.
    median_row
        The row of the deepest curve.
    depth
        (n,): the depth of each curve.
    """

    median: Result
    central: Result
    fence: Result
    whiskers: Result
    outliers: Integers
    median_row: int
    depth: Result
    _depth_name: str = field(repr=False)
    _curves: KeptCurves = field(repr=False)

    @property
    def ranking(self) -> Ranking:
        """The curves in order of depth, which the plot is drawn from."""
        return Ranking.given(self._curves.problem(), to_host(as_array(self.depth, "depth")), self._depth_name)

    def with_outliers(self, rows: Integers) -> FunctionalBoxplot:
        """Returns the same plot with another rule's outliers, and whiskers that span all the other curves."""
        ranking = self.ranking
        whiskers = band_of(ranking.problem, ranking.all_but(rows))
        return replace(self, outliers=np.unique(rows), whiskers=ranking.problem.data.per_point(whiskers, "whiskers"))

    def quantiles(self, shares: ArrayLike = (0.25, 0.5, 0.75)) -> Result:
        """Returns `(len(shares), *grid)`: the quantiles of all the curves at each grid point, as NumPy's are."""
        return pointwise_quantiles(self._curves.problem(), shares)

    def to_dataset(self) -> Dataset:
        """Returns the parts as an xarray Dataset, with the curves' coordinates and units. It can be saved as NetCDF."""
        layout = self._curves.layout.for_results
        variables = {
            "depth": self.depth,
            "outlier": np.isin(np.arange(len(self.depth)), self.outliers),
            "median_member": layout.names_of(np.array(self.median_row)),
            **{name: getattr(self, name) for name in ("median", "central", "whiskers", "fence")},
        }
        return layout.dataset(variables, {"depth": self._depth_name, "median_by": self._depth_name})

    def plot(self, ax: Axes | None = None, **options: Unpack[BoxplotStyle]) -> Axes:
        """Draws it with `gpudepth.plot.functional_boxplot`, and returns the axes."""
        return figure("functional_boxplot", self, ax, options)


def functional_boxplot(
    curves: ArrayLike,
    *,
    factor: float | None = None,
    depths: ArrayLike | None = None,
    **options: Unpack[RankingOptions],
) -> FunctionalBoxplot:
    """The boxplot of curves.

    Its outliers are those of `find_outliers`, which counts each curve once: `weights` shape only the median and the
    bands. With a `factor`, a `depth` or `depths` it is the published boxplot, whose outliers are the curves that leave
    the fence anywhere. That flags many clean curves of a small sample, or on a long grid.

    Parameters
    ----------
    curves
        As for `functional_depth`.
    factor
        The fence lies this many times the central band's width beyond that band: 1.5 by default.
    depths
        Your own, one for each curve and higher for the more central, in place of a `depth`.
    options
        Those of `functional_depth`, except that `depth` is "modified-band" for one channel unless it is given.

    Returns
    -------
    A `FunctionalBoxplot`.

    Examples
    --------
    >>> functional_boxplot([[1, 1], [2, 2], [3, 3], [4, 4], [5, 50]], factor=1.5).outliers
    array([4])

    References
    ----------
    Sun and Genton (2011), Functional boxplots.
    """
    exact = USUAL_FACTOR
    if factor is not None:
        exact = real_number("factor", factor, "a finite number of at least 0", lambda value: value >= 0)
    is_published = factor is not None or depths is not None or options.get("depth") is not None
    with ranked(curves, options, depths, for_boxplot=not is_published) as ranking:
        if is_published:
            return boxplot_of(ranking, None, exact)
        return boxplot_of(ranking, np.flatnonzero(default_flags(ranking.problem, checked_seed(options.get("seed", 0)))))


def boxplot_of(ranking: Ranking, outliers: Integers | None, factor: Fraction = USUAL_FACTOR) -> FunctionalBoxplot:
    """Returns the boxplot with another rule's outliers, or else with the curves that leave its fence."""
    label = ranking.problem.data.per_point
    if outliers is None:
        central, outliers = central_band_and_outliers(ranking, factor)
        whiskers = band_of(ranking.problem, ranking.all_but(outliers))
    else:
        central, whiskers = ranking.envelopes([ranking.deepest(Fraction(1, 2)), ranking.all_but(outliers)])
    return FunctionalBoxplot(
        median=label(ranking.median(), "median"),
        central=label(central, "central"),
        fence=label(fence_of(central, factor), "fence"),
        whiskers=label(whiskers, "whiskers"),
        outliers=outliers,
        median_row=ranking.median_row,
        depth=ranking.problem.data.per_member(ranking.depths, "depth"),
        _depth_name=ranking.depth_name,
        _curves=KeptCurves.of(ranking.problem),
    )


def central_band_and_outliers(ranking: Ranking, factor: Fraction = USUAL_FACTOR) -> tuple[Floats, Integers]:
    """Returns the band of the deepest half, and the rows that leave its fence.

    It warns if those are many, and the band has no width somewhere that the curves differ.
    """
    problem = ranking.problem
    central, is_outside = band_and_outliers(problem, ranking.deepest(Fraction(1, 2)), factor)
    outliers = np.flatnonzero(is_outside)
    is_flat = (central[0] == central[1]) & (problem.sample.weights[:, None] > 0)
    if len(outliers) > max(2, problem.n / 10) and is_flat.any():
        least, greatest = band_of(problem, np.arange(problem.n))
        if count := np.count_nonzero((is_flat & (least < greatest)).any(axis=1)):
            warn_about_data(
                f"at {count:,} grid points the deepest half of the curves have one value, so the band has no width and "
                "any other value makes an outlier; functional_outliers falls back on another scale"
            )
    return central, outliers
