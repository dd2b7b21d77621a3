"""Working coordinates, in which the bulk of the data sits round the origin at a size of about 1.

They are fitted once, on the host, to a bounded and repeatable subsample, so that every back end and every
grouping of the queries gets the same ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.sources import constant
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.inputs.whitening import Whitening
from gpudepth.pickles import Stored

_SUBSAMPLE_ROWS = 1024
_SUBSAMPLE_ROWS_A_COLUMN = 32
_SUBSAMPLE_CELLS = 2**21
_MOST_ELONGATION = 30
_LARGEST_EXPONENT = constant("kLargestExponent")
_LEAST_ROWS_TO_VIEW = 128  # with fewer, finding a view costs more than it can save


@dataclass(frozen=True)
class Coordinates(Stored):
    """A row's working coordinates are (row - centre) * scale. The scales are powers of two.

    For a stack of samples, every array has one more axis in front.
    """

    centre: Floats
    scale: Floats
    subsample: Floats
    """Some of the rows, in working coordinates and sorted."""
    rounding: Floats | None = None
    """In working coordinates, the size of one rounding of each column's typical value. Typed decimals have none."""

    @classmethod
    def fit(cls, checked: CheckedSample, *, samples: int | None = None, most_rows: int | None = None) -> "Coordinates":
        """Returns the coordinates of one sample, or of a stack of that many, whose columns lie side by side."""
        d = checked.data.width // (samples or 1)
        picks = fitted_rows(len(checked.data), d, most_rows)
        nearest, rest = decimal_values(checked.data if len(picks) == len(checked.data) else checked.data.rows(picks))
        centre = _low_median(nearest)
        half_spread = _spread(np.abs(nearest / 2 - centre / 2), centre / 2)  # halves, which cannot overflow
        exponent = np.minimum(-np.frexp(half_spread)[1], _LARGEST_EXPONENT - np.frexp(checked.largest)[1])
        scale = np.ldexp(1.0, np.minimum(np.maximum(exponent - 1, -1000), 1000))
        rows = _centred(nearest, rest, centre, scale).reshape(len(nearest), -1, d).swapaxes(0, 1)
        rows = rows[np.arange(len(rows))[:, None], np.lexsort(rows.transpose(2, 0, 1)[:8])]
        rounding = checked.data.relative_rounding * (np.abs(centre * scale) + 1)
        stack = cls(centre.reshape(-1, d), scale.reshape(-1, d), rows, rounding.reshape(-1, d))
        return stack if samples else stack[0]

    def holds(self, largest: Floats) -> bool:
        """Returns whether values of those sizes would have left the scales as they are."""
        return bool((np.frexp(self.scale)[1] <= _LARGEST_EXPONENT - np.frexp(largest)[1]).all())

    def __getitem__(self, s: int | None) -> "Coordinates":
        """Returns the coordinates of one sample of a stack. As in NumPy, None adds the axis of a stack instead."""
        rounding = None if self.rounding is None else self.rounding[s]
        return Coordinates(self.centre[s], self.scale[s], self.subsample[s], rounding)

    @classmethod
    def identity(cls, d: int) -> "Coordinates":
        return cls(np.zeros(d), np.ones(d), np.zeros((1, d)))

    def rows(self, table: Table) -> Floats:
        """Returns a table in working coordinates. It is the NumPy form of the kernel centre_rows."""
        return _centred(*decimal_values(table), self.centre.ravel(), self.scale.ravel())

    @cached_property
    def middle(self) -> Floats:
        """Each column's lower median in the subsample."""
        return _low_median(self.subsample)

    @cached_property
    def spread(self) -> Floats:
        """Each column's robust spread in working coordinates, above zero."""
        return _spread(np.abs(self.subsample - self.middle[..., None, :]), self.centre * self.scale)

    @cached_property
    def typical_size(self) -> Floats:
        """The size of each column's working coordinates: its spread, unless it is constant."""
        largest: Floats = np.abs(self.subsample).max(axis=-2)
        return np.minimum(self.spread, largest)

    @cached_property
    def radius(self) -> float:
        """A length that all but the far rows stay within."""
        lengths = np.sort(np.linalg.norm(np.clip(self.subsample, -1e100, 1e100), axis=1))
        return float(np.clip(min(1.5 * lengths[-1], 32 * lengths[len(lengths) // 2]), 4, 2.0**30))

    @cached_property
    def has_ties(self) -> bool:
        return bool((self.subsample[1:] == self.subsample[:-1]).all(axis=1).any())

    @cached_property
    def whitening(self) -> Whitening:
        rounding = 0 * self.middle if self.rounding is None else self.rounding
        return Whitening.fit(self.subsample, self.middle, self.spread, rounding)

    def whiten(self, directions: Floats) -> Floats:
        """Takes directions (k, d) from coordinates in which the data are round to working coordinates."""
        return self.whitening.directions(directions)

    @cached_property
    def needed_whitening(self) -> Floats | None:
        """The whitening's matrix, if the data are too far from round for float32 without it."""
        return self.whitening.matrix if self.whitening.elongation > _MOST_ELONGATION else None

    @cached_property
    def plane_view(self) -> Floats:
        """A 2 x 2 matrix that makes planar data as round as a condition number of 2^14 allows.

        Its determinant is positive, and no entry is above 1.
        """
        if self.subsample.shape[-2] < _LEAST_ROWS_TO_VIEW and self.subsample.ndim == 2:
            return np.eye(2)
        left, singular_values, right = np.linalg.svd(self.whiten(np.eye(2)))
        view: Floats = left * np.maximum(singular_values / singular_values[..., :1], 2.0**-14)[..., None, :] @ right
        return np.where(np.linalg.det(view)[..., None, None] > 0, view, np.eye(2))

    def even_directions(self, count: int) -> Floats:
        """Returns planar directions that rise over a half-turn, and are evenly spaced once the data are made round.

        Three of them are the axes and the normal of the data's main axis, along which flat and tied data have edges.
        """
        angles = (np.arange(count - 3) + 0.5) * np.pi / (count - 3)
        spaced = self.whiten(np.column_stack([np.cos(angles), np.sin(angles)]))
        rows = np.clip(self.subsample, -1e100, 1e100)
        rows = rows - rows[len(rows) // 2]
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
        thinnest = np.linalg.eigh(rows.T @ rows)[1][:, 0]
        directions = np.vstack([spaced, np.eye(2), thinnest])
        directions /= np.abs(directions).max(axis=1, keepdims=True)
        is_below = (directions[:, 1] < 0) | ((directions[:, 1] == 0) & (directions[:, 0] < 0))
        directions[is_below] *= -1
        with np.errstate(divide="ignore"):
            cotangents = directions[:, 0] / np.abs(directions[:, 1])
        _, rising = np.unique(-cotangents, return_index=True)
        return directions[rising]


@dataclass(frozen=True, kw_only=True)
class StackCoordinates(Coordinates):
    """A stack's coordinates, as a kernel has fitted them. The host has not seen the rows, so the subsample is empty."""

    sizes: Floats
    known_whitening: Whitening
    is_irregular: Mask
    """(g,): the samples that the kernel left to the host. The others are not thin, and no column has a MAD of 0."""
    irregular: Coordinates | None
    """The coordinates of those samples alone."""

    @cached_property
    def typical_size(self) -> Floats:
        return self.sizes

    @cached_property
    def whitening(self) -> Whitening:
        return self.known_whitening

    @cached_property
    def plane_view(self) -> Floats:
        views: Floats = self.whitening.matrix / np.abs(self.whitening.matrix).max(axis=(1, 2), keepdims=True)
        if self.irregular is not None:
            views[self.is_irregular] = self.irregular.plane_view
        return views


def fitted_rows(n: int, d: int, most: int | None = None) -> Integers:
    """Returns the rows to fit to: one from each of some equal runs, at an offset that no period can follow."""
    size = min(most or max(_SUBSAMPLE_ROWS, _SUBSAMPLE_ROWS_A_COLUMN * d), max(64, _SUBSAMPLE_CELLS // d))
    if n <= size:
        return np.arange(n)
    offsets = (np.arange(size) ** 2 * 0.6180339887498949) % 1
    starts = np.arange(size + 1) * n // size
    return np.asarray(starts[:-1] + (offsets * np.diff(starts)).astype(np.int64))


def _centred(nearest: Floats, rest: Floats, centre: Floats, scale: Floats) -> Floats:
    return (nearest * scale - centre * scale) + rest * scale


def _low_median(values: Floats) -> Floats:
    middle: Floats = np.sort(values, axis=-2)[..., (values.shape[-2] - 1) // 2, :]
    return middle


def _spread(deviations: Floats, centre: Floats) -> Floats:
    """Returns the median deviation; where that is 0, the median of those that are not; then |centre|; then 1."""
    ordered = np.sort(deviations, axis=-2)
    if (middle := ordered[..., ordered.shape[-2] // 2, :]).min() > 0:
        return middle
    n, zeros = ordered.shape[-2], (ordered == 0).sum(axis=-2, keepdims=True)
    spread = np.take_along_axis(ordered, np.where(zeros <= n // 2, n // 2, (zeros + n - 1) // 2), axis=-2)[..., 0, :]
    return np.where(spread > 0, spread, np.where(centre == 0, 1.0, np.abs(centre)))
