"""The boxplot of an ensemble of contours."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Unpack

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Array, Floats, Integers, Mask, to_host
from gpudepth.dispatch import is_dask
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.functional.inclusion import checked_level
from gpudepth.functional.kept import CurveLayout
from gpudepth.functional.products import survey
from gpudepth.functional.quantiles import column_quantiles
from gpudepth.functional.ranking import Ranking, ranked
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.curve_containers import arranged
from gpudepth.inputs.labels import is_xarray
from gpudepth.pickles import Stored
from gpudepth.progress import silent
from gpudepth.typing import ArrayLike, Axes, ContourBoxplotStyle, Dataset, GridOptions, Result

_QUARTILES = np.array([0.25, 0.75])
_LEAST_RANGE = 1e-3
_FEWEST_CELLS = 5  # so that a member can stand out even where the usual mask is tiny or empty
_MOST_OUTLIERS_DRAWN = 30
_MASKS = {
    "median": ("point", "inside the median contour"),
    "central": ("point", "between the contours of the deepest half"),
}


@summarised
@dataclass(frozen=True, eq=False)
class ContourBoxplot(Stored):
    """The parts of a contour boxplot. Each mask has the shape of the grid.

    Attributes
    ----------
    median
        The deepest member's mask.
    central
        True where the contours of the deepest half run: inside some of their masks, and not inside all.
    outer
        Likewise for all the members but the outliers.
    outliers
        Their rows, in rising order.
    median_row
        The row of the deepest member.
    depth
        (n,): the inclusion depth of each.
    level
        At which the contours are drawn. For masks it is 0.5.
    fields
        What the plot is drawn from: the median's field, and the two edges of each band.
    """

    median: Result
    central: Result
    outer: Result
    outliers: Integers
    median_row: int
    depth: Result
    level: float
    fields: Floats = field(repr=False)
    _layout: CurveLayout = field(repr=False)
    _outlying_fields: dict[int, Floats] = field(repr=False)
    """The fields of the least deep outliers, by their rows."""

    def to_dataset(self) -> Dataset:
        """Returns the masks and the depths as an xarray Dataset, with the fields' coordinates."""
        layout = replace(self._layout.for_results, meanings=_MASKS)
        masks = {name: to_host(as_array(getattr(self, name), name)) for name in ("median", "central", "outer")}
        variables = {
            "depth": self.depth,
            "outlier": np.isin(np.arange(len(self.depth)), self.outliers),
            "median_member": layout.names_of(np.array(self.median_row)),
            **{name: mask.reshape(self.fields.shape[1:]) for name, mask in masks.items()},
        }
        attributes = {"depth": "inclusion", "level": self.level, "level_units": layout.attributes.get("units")}
        return layout.dataset(variables, attributes)

    def plot(self, ax: Axes | None = None, **options: Unpack[ContourBoxplotStyle]) -> Axes:
        """Draws it with `gpudepth.plot.contour_boxplot`, and returns the axes."""
        return figure("contour_boxplot", self, ax, options)


def contour_boxplot(
    masks_or_fields: ArrayLike,
    *,
    level: float | None = None,
    weights: ArrayLike | None = None,
    progress: bool = False,
    **options: Unpack[GridOptions],
) -> ContourBoxplot:
    """Returns the median contour, the band of the central half, and the outliers, by inclusion depth.

    Parameters
    ----------
    masks_or_fields
        (n, U, V) or (n, U, V, W). A mask has values from 0 to 1.
    level
        For fields: a member's mask is where its field is at least this.
    weights, progress, options
        As for `functional_depth`. Every axis but the members' is part of the grid.

    Returns
    -------
    A `ContourBoxplot`.

    Examples
    --------
    >>> x, y = np.mgrid[-20:21, -20:21]
    >>> discs = [np.hypot(x, y) <= radius for radius in (9, 9.5, 10, 10.5, 11, 11.5, 3)]
    >>> box = contour_boxplot(discs)
    >>> box.median_row, box.outliers
    (1, array([6]))

    References
    ----------
    Whitaker, Mirzargar and Kirby (2013), Contour boxplots. Chaves-de-Plaza and others (2024), Inclusion depth for
    contour ensembles.
    """
    masks: Array = arranged(masks_or_fields, options.get("dim"))
    if is_xarray(masks):
        options["dim"] = masks.dims[0]
    has_shape = is_xarray(masks) or is_dask(masks)
    shape = tuple((masks if has_shape else as_array(masks, "masks_or_fields", keep_mask=True)).shape)
    if len(shape) < 2:
        raise InputError(f"masks_or_fields must have shape (n, U, V) or (n, U, V, W), not {shape}")
    given = {"domain_ndim": len(shape) - 1, **options, "weights": weights, "progress": progress}
    with ranked(masks, {**given, "depth": "inclusion", "level": level}) as ranking:
        return boxplot_of_masks(ranking, level)


def outlying_masks(depths: Floats, ranking: Ranking, level: float | None = None) -> Mask:
    """Returns which depths are over two interquartile ranges below the lower quartile, as 1% of usual ones are.

    That range is at least one cell's share of a usual mask, as masks that nearly agree differ by a cell by chance.
    """
    if weights := ranking.problem.sample.member_weights:
        low, high = column_quantiles(ranking.depths[:, None], _QUARTILES, weights)[:, 0]
    else:
        low, high = np.nanquantile(ranking.depths, _QUARTILES)
    is_low = np.asarray(low - depths > 2 * max(high - low, _LEAST_RANGE))
    if not is_low.any():
        return is_low
    areas = survey(ranking.problem, "areas", Terms(checked_level(level)), silent).sums
    usual_area = np.nanmedian(areas)  # in cells of the greatest weight
    return np.asarray(is_low & (low - depths > 2 / max(usual_area, _FEWEST_CELLS)))


def boxplot_of_masks(ranking: Ranking, level: float | None, outliers: Integers | None = None) -> ContourBoxplot:
    """Returns the boxplot of ranked masks. Any `outliers` that are given are those of another rule."""
    problem = ranking.problem
    outliers = np.flatnonzero(outlying_masks(ranking.depths, ranking, level)) if outliers is None else outliers
    if problem.d > 1:
        raise InputError("a contour boxplot takes fields with one channel")
    edge = Terms(0.5 if level is None else checked_level(level)).level_of(problem.sample.data)
    groups = [ranking.deepest(Fraction(1, 2)), ranking.all_but(outliers)]
    fields = np.concatenate([[ranking.median()], *ranking.envelopes(groups)])
    median, in_all_central, in_central, in_all, in_any = fields >= edge
    return ContourBoxplot(
        problem.data.per_point(median, "median"),
        problem.data.per_point(in_central & ~in_all_central, "central"),
        problem.data.per_point(in_any & ~in_all, "outer"),
        outliers,
        ranking.median_row,
        problem.data.per_member(ranking.depths, "depth"),
        edge,
        fields.reshape(len(fields), *problem.sample.data.domain),
        CurveLayout.of(problem),
        outlying_fields(ranking, outliers),
    )


def outlying_fields(ranking: Ranking, outliers: Integers) -> dict[int, Floats]:
    """Returns the fields of the outliers that the plot draws, by their rows, with the least deep last."""
    rows = ranking.order[np.isin(ranking.order, outliers)][-_MOST_OUTLIERS_DRAWN:]
    return {int(row): ranking.curves(np.array([row])).reshape(ranking.problem.sample.data.domain) for row in rows}
