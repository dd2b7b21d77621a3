"""`Reference`, its file, and `depth_rank`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Number
from typing import Any, Self, Unpack

from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays
from gpudepth.display import html_table
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.problem import CurveOptions
from gpudepth.inputs.curve_containers import can_only_be_curves
from gpudepth.location.depth import Depth
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.pickles import stored_as
from gpudepth.reference import file
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.points import PointReference
from gpudepth.reference.ranks import Fitted, Ranks
from gpudepth.typing import ArrayLike, RankingOptions, Result


class Reference:
    """A sample of points or curves that is fitted once, to give the depths and the ranks of new ones.

    It keeps a copy of the data, on the GPU if one is used. A few new items then cost far less than a pass over it, by
    the depths that follow from ranks or from directions.

    Parameters
    ----------
    data
        As for `halfspace_depth`, or for `functional_depth`.
    curves
        Whether the rows of a table are curves. They are taken to be so for a depth of curves, with three axes, or with
        an option of the grid.
    options
        `depth`, which is "halfspace" by default, and those of that depth's function or of `functional_depth`.

    Attributes
    ----------
    are_curves
        Whether the items are curves.

    Examples
    --------
    >>> reference = Reference([1, 2, 3, 4])
    >>> reference.depth([2, 9])
    array([0.5, 0. ])
    >>> reference.add([9]).depth([2, 9])
    array([0.4, 0.2])

    References
    ----------
    Liu (1995), Control charts for multivariate processes.
    """

    def __init__(self, data: ArrayLike, *, curves: bool = False, **options: Unpack[RankingOptions]) -> None:
        self._hold(_fitted(data, curves, options))
        self._sample.index.make()

    def _hold(self, sample: Fitted) -> None:
        self._sample = sample
        self._ranks = Ranks(sample)
        self._outlier_fits: dict[int, Arrays] = {}

    @property
    def are_curves(self) -> bool:
        return isinstance(self._sample, CurveReference)

    def __len__(self) -> int:
        return len(self._sample)

    def __repr__(self) -> str:
        items = "curves" if self.are_curves else "points"
        return f"Reference({len(self):,} {items}, {self._sample.request.depth.title})"

    def _repr_html_(self) -> str:
        rows = [["curves" if self.are_curves else "points", f"{len(self):,}"], ["depth", repr(self._sample.depth)]]
        return html_table("Reference", [], rows)

    def __reduce__(self) -> tuple[object, ...]:
        return stored_as("fitted reference", sample=self._sample)

    def depth(self, new: ArrayLike) -> Result:
        """Returns the depth of each new item, or of one: just what the depth's own function gives, with this data."""
        return self._sample.depths(new)

    def rank(self, new: ArrayLike) -> Result:
        """Returns the share of the reference that is no deeper than each new item: just what `depth_rank` gives."""
        return self._ranks.of(new)

    def add(self, more: ArrayLike, *, weights: ArrayLike | None = None) -> Self:
        """Adds some items, or one, and returns the reference itself. An item that is given no weight weighs 1."""
        if isinstance(weights, Number):  # that of one item
            weights = [weights]
        self._hold(self._sample.joined(more, weights))
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an .npz file of plain arrays, whole or not at all, which `load` reads."""
        file.write_arrays(os.fspath(path), file.as_arrays(self._sample))


def sample_and_outlier_fits(reference: Reference) -> tuple[Fitted, dict[int, Arrays]]:
    """Returns the items that a reference holds, and where it keeps the outlier rule's fits to them, by seed.

    A fit takes under a second, so it is neither saved nor pickled, and `add` drops it.
    """
    return reference._sample, reference._outlier_fits


def restored_reference(sample: Fitted) -> Reference:
    reference = Reference.__new__(Reference)
    reference._hold(sample)
    return reference


def load(path: str | os.PathLike[str], *, backend: str = "auto") -> Reference:
    """The reference that `Reference.save` wrote. Nothing is unpickled, and a damaged file is an `InputError`.

    Parameters
    ----------
    path
        Of the .npz file.
    backend
        As for `halfspace_depth`.

    Returns
    -------
    A `Reference`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Reference([1, 2, 3, 4]).save(f"{folder}/usual.npz")
    ...     load(f"{folder}/usual.npz")
    Reference(4 points, halfspace depth)
    """
    select_backend(backend, None, 0)  # so that a wrong name is not taken for damage
    name = os.fspath(path)
    sample = file.from_arrays(file.read_arrays(name), name, backend)
    sample.index.make()
    return restored_reference(sample)


def depth_rank(
    data: ArrayLike, points: ArrayLike, *, curves: bool = False, **options: Unpack[RankingOptions]
) -> Result:
    """The share of the data that is no deeper than each new point. A control chart signals where it is low.

    The data's own rows are ranked as the new points are, by a sample that does not hold them, and a new point counts
    itself. So of new points of the data's law, about a share a or less has a rank of at most a, and none has 0.

    Parameters
    ----------
    data, curves, options
        As for `Reference`.
    points
        The new points or curves, or one.

    Returns
    -------
    (m,) float64 above 0 and at most 1, in the kind of container that the points came in.

    Examples
    --------
    >>> depth_rank([1, 2, 3, 4, 5, 6, 7], [4, 1.5, 9])
    array([1.   , 0.625, 0.375])

    References
    ----------
    Liu (1995), Control charts for multivariate processes. Vovk (2015), Cross-conformal predictors.
    """
    return Ranks(_fitted(data, curves, options)).of(points)


def holds_curves(data: Any, depth: Depth, curves: bool) -> bool:
    """Returns whether the data are curves: because the caller says so, or by their depth or their shape."""
    return curves or depth.name not in DEPTHS or can_only_be_curves(data)


def describe_a_grid(options: CurveOptions) -> bool:
    """Returns whether any option is given that only curves can use."""
    return any(getattr(options, name) is not None for name in ("grid", "domain_ndim", "dim", "grid_weights", "mask"))


def _fitted(data: Any, curves: bool, keywords: Mapping[str, Any]) -> Fitted:
    reading, own = CurveOptions.split(keywords)
    depth = depth_named(own.pop("depth", "halfspace"), CURVE_DEPTHS).with_options(**own)
    if holds_curves(data, depth, curves or describe_a_grid(reading)):
        return CurveReference.of(data, depth, reading)
    return PointReference.of(data, depth.with_options(weights=reading.weights), reading.backend, reading.nan_policy)
