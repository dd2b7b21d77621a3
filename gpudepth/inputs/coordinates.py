"""Working coordinates, in which the bulk of the data sits round the origin at a size of about 1.

They are fitted once, on the host, to a bounded and repeatable subsample, so that every back end and every
grouping of the queries gets the same ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.pickles import Stored

_SUBSAMPLE_ROWS = 1024
_SUBSAMPLE_CELLS = 2**20
_LARGEST_EXPONENT = 900  # of a working coordinate, so that no sum overflows
_WHITENING_ROUNDS = 3
_LEAST_ROWS_TO_VIEW = 128  # with fewer, finding a view costs more than it can save


@dataclass(frozen=True)
class Coordinates(Stored):
    """A row's working coordinates are (row - centre) * scale. The scales are powers of two.

    For a stack of samples, every array has one more axis in front.
    """

    centre: Floats
    scale: Floats
    subsample: Floats
    """In working coordinates, sorted."""

    @classmethod
    def fit(
        cls, checked: CheckedSample, *, samples: int | None = None, most_rows: int = _SUBSAMPLE_ROWS
    ) -> "Coordinates":
        d = checked.data.width // (samples or 1)
        picks = fitted_rows(len(checked.data), d, most_rows)
        nearest, rest = decimal_values(checked.data if len(picks) == len(checked.data) else checked.data.rows(picks))
        centre = _low_median(nearest)
        half_spread = _spread(np.abs(nearest / 2 - centre / 2), np.abs(centre) / 2)
        exponent = np.minimum(-np.frexp(half_spread)[1], _LARGEST_EXPONENT - np.frexp(checked.largest)[1])
        scale = np.ldexp(1.0, np.minimum(np.maximum(exponent - 1, -1000), 1000))
        rows = _centred(nearest, rest, centre, scale).reshape(len(nearest), -1, d).swapaxes(0, 1)
        rows = rows[np.arange(len(rows))[:, None], np.lexsort(rows.transpose(2, 0, 1)[:8])]
        stack = cls(centre.reshape(-1, d), scale.reshape(-1, d), rows)
        return stack if samples else stack[0]

    def __getitem__(self, s: int) -> "Coordinates":
        return Coordinates(self.centre[s], self.scale[s], self.subsample[s])

    @classmethod
    def identity(cls, d: int) -> "Coordinates":
        return cls(np.zeros(d), np.ones(d), np.zeros((1, d)))

    def rows(self, table: Table) -> Floats:
        """A table in working coordinates. It is the NumPy form of the kernel centre_rows."""
        return _centred(*decimal_values(table), self.centre.ravel(), self.scale.ravel())

    @cached_property
    def _offsets(self) -> Floats:
        return self.subsample - _low_median(self.subsample)[..., None, :]

    @cached_property
    def spread(self) -> Floats:
        """Each column's robust spread in working coordinates, above zero."""
        return _spread(np.abs(self._offsets), np.abs(self.centre * self.scale))

    @cached_property
    def typical_size(self) -> Floats:
        """Of each column's working coordinates: its spread, unless it is constant."""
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

    def whiten(self, directions: Floats) -> Floats:
        """Takes directions (k, d) from coordinates in which the data are round to working coordinates."""
        for axes, gains in reversed(self._whitening):
            directions = _stretched(directions, axes, gains)
        return directions / self.spread[..., None, :]

    @cached_property
    def plane_view(self) -> Floats:
        """For d = 2: a matrix that makes the data as round as a condition number of 2^14 allows.

        Its determinant is positive, and no entry is above 1.
        """
        if self.subsample.shape[-2] < _LEAST_ROWS_TO_VIEW and self.subsample.ndim == 2:
            return np.eye(2)
        left, singular_values, right = np.linalg.svd(self.whiten(np.eye(2)))
        view: Floats = left * np.maximum(singular_values / singular_values[..., :1], 2.0**-14)[..., None, :] @ right
        return np.where(np.linalg.det(view)[..., None, None] > 0, view, np.eye(2))

    def even_directions(self, count: int) -> Floats:
        """For d = 2: directions that rise over a half-turn, and are evenly spaced once the data are made round.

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
        directions *= np.where((directions[:, 1] < 0) | (directions[:, 1] == 0) & (directions[:, 0] < 0), -1, 1)[
            :, None
        ]
        with np.errstate(divide="ignore"):
            return directions[np.unique(-directions[:, 0] / np.abs(directions[:, 1]), return_index=True)[1]]

    @cached_property
    def _whitening(self) -> list[tuple[Floats, Floats]]:
        """Symmetric stretches that, one after another, make the standardised subsample round.

        Each round pulls the outer half of the rows in to the median length, so that no outlier has a say, and
        undoes the scatter of the result. An axis with no scatter (flat data, or d > n) is left as it is.
        """
        spread = self.spread[..., None, :]
        rows, stretches = np.clip(self._offsets, -1e100 * spread, 1e100 * spread) / spread, []
        for _ in range(_WHITENING_ROUNDS):
            lengths = np.sqrt(np.einsum("...ij,...ij->...i", rows, rows))[..., None]
            middle = (np.count_nonzero(lengths == 0, axis=-2, keepdims=True) + rows.shape[-2] - 1) // 2
            typical = np.take_along_axis(np.sort(lengths, axis=-2), middle, axis=-2)  # of those that are not 0
            axes, gains = _evening(rows / np.maximum(lengths, np.where(typical > 0, typical, 1)))
            stretches.append((axes, gains))
            rows = _stretched(rows, axes, gains)
        return stretches


def fitted_rows(n: int, d: int, most: int = _SUBSAMPLE_ROWS) -> Integers:
    """The rows to fit to: one from each of some equal runs, at an offset that no period can follow."""
    size = min(most, max(64, _SUBSAMPLE_CELLS // d))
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


def _spread(deviations: Floats, size: Floats) -> Floats:
    """The median deviation; where that is zero, the median of those that are not; then `size`; then 1."""
    ordered = np.sort(deviations, axis=-2)
    if (middle := ordered[..., ordered.shape[-2] // 2, :]).min() > 0:
        return middle
    n, zeros = ordered.shape[-2], (ordered == 0).sum(axis=-2, keepdims=True)
    spread = np.take_along_axis(ordered, np.where(zeros <= n // 2, n // 2, (zeros + n - 1) // 2), axis=-2)[..., 0, :]
    return np.where(spread > 0, spread, np.where(size > 0, size, 1.0))


def _evening(rows: Floats) -> tuple[Floats, Floats]:
    """The rows' principal axes (d, k), by the smaller of two Gram matrices, and the gains (1, k) that even them out."""
    is_wide = rows.shape[-1] > rows.shape[-2]
    variances, vectors = np.linalg.eigh(rows @ rows.mT if is_wide else rows.mT @ rows)
    variances = variances[..., None, :]
    kept = _worth_stretching(variances)
    mean = (variances * kept).sum(axis=-1, keepdims=True) / kept.sum(axis=-1, keepdims=True).clip(1)
    variances = np.where(kept, variances, np.inf)
    return (rows.mT @ vectors / np.sqrt(variances) if is_wide else vectors), np.where(
        kept, np.sqrt(mean / variances), 1
    )


def _worth_stretching(variances: Floats) -> Any:
    """Of rising variances, those that stand clear of rounding.

    Thin axes with no wide gap between them share one fate. If only the widest were stretched, a tight cluster would
    become a needle, and every direction would put its rows in the same order.
    """
    largest, lower = variances[..., -1:], np.concatenate([0 * variances[..., :1], variances[..., :-1]], axis=-1)
    is_clear = variances > 1e-13 * largest
    past_gap = np.logical_or.accumulate(is_clear & (variances > 300 * lower) & (lower < 1e-7 * largest), axis=-1)
    return np.where(past_gap[..., -1:], past_gap, is_clear)


def _stretched(rows: Floats, axes: Floats, gains: Floats) -> Floats:
    # einsum, unlike a large matrix product, wakes no BLAS threads, which would go on spinning beside ours.
    if rows.shape[-1] <= 32:
        return rows + np.einsum("...ij,...jk->...ik", rows, (axes * (gains - 1)) @ axes.mT)  # type: ignore[no-any-return]
    return rows + (rows @ axes * (gains - 1)) @ axes.mT
