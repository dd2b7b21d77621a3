"""A robust linear map that makes a sample round, so that a search over directions does not depend on its coordinates.

It is Huber's M-estimate of location and scatter. Each round pulls the outer half of the rows in to the median length,
so that no outlier has a say, and undoes the scatter of the result. Every array may have one more axis in front, for a
stack.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.sources import constant, real_constant

_MOST_ROUNDS = constant("kMostRounds")
_ROUNDS_IF_UNSETTLED = 2
_SETTLED = math.log(real_constant("kMostSettledFactor"))  # the logarithm of a stretch that is too small to matter
_LEAST_VARIANCE = 1e-20  # beside the greatest
_LEAST_VARIANCE_BY_GRAM = 1e-13
_NOISE_ROUNDINGS = 16
_MOST_NOISE = 1e-4  # of a column's spread

Stretch: TypeAlias = tuple[Floats, Floats]
"""Orthonormal axes (d, k), and the factor (1, k) along each."""


@dataclass(frozen=True, eq=False)
class Whitening:
    centre: Floats
    spread: Floats
    """The columns are first divided by it."""
    stretches: list[Stretch]
    """They follow, one after another. An axis with no scatter (flat data, or d > n) is left as it is."""

    @classmethod
    def fit(cls, rows: Floats, middle: Floats, spread: Floats, rounding: Floats) -> "Whitening":
        """Fits the rows. `middle` is a guess at the centre, and `rounding` the size of each column's rounding error."""
        n, d = rows.shape[-2:]
        standard = _standardized(rows, middle, spread).reshape(-1, n, d)
        noise = np.minimum(_NOISE_ROUNDINGS * rounding / spread, _MOST_NOISE).reshape(-1, d)
        shift, stretches = _iterated(standard, noise)
        stretches = [(axes[0], factors[0]) for axes, factors in stretches] if rows.ndim == 2 else stretches
        return cls(middle + shift.reshape(middle.shape) * spread, spread, stretches)

    def directions(self, whitened: Floats) -> Floats:
        """Takes directions (k, d) from the coordinates in which the data are round to those of the rows."""
        for axes, factors in reversed(self.stretches):
            whitened = _stretched(whitened, axes, factors)
        return whitened / self.spread[..., None, :]

    @cached_property
    def matrix(self) -> Floats:
        """The (d, d) matrix that gives a whitened row from the row's offset from the centre."""
        return self.directions(np.eye(self.spread.shape[-1]))

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of `matrix`."""
        rows = np.eye(self.spread.shape[-1]) * self.spread[..., None, :]
        for axes, factors in self.stretches:
            rows = _stretched(rows, axes, 1 / factors)
        return rows

    @property
    def elongation(self) -> float:
        """A bound on the ratio of the sample's longest axis to its shortest, once the columns have one spread."""
        return math.prod(float(factors.max() / factors.min()) for _, factors in self.stretches)


@dataclass(frozen=True, eq=False)
class KnownWhitening(Whitening):
    """A whitening of which only the centre and the two matrices are known."""

    matrices: tuple[Floats, Floats]

    def directions(self, whitened: Floats) -> Floats:
        return whitened @ self.matrix

    @cached_property
    def matrix(self) -> Floats:
        return self.matrices[0]

    @cached_property
    def inverse(self) -> Floats:
        return self.matrices[1]


def _standardized(rows: Floats, middle: Floats, spread: Floats) -> Floats:
    spread = spread[..., None, :]
    return np.asarray(np.clip(rows - middle[..., None, :], -1e100 * spread, 1e100 * spread) / spread)


def _iterated(standard: Floats, noise: Floats) -> tuple[Floats, list[Stretch]]:
    """Returns the centres (g, d) of samples (g, n, d), and their stretches.

    Where over half of the rows share a flat, as a column of mostly zeros makes them, the scatter across it shrinks
    without end. Such a sample keeps only its first rounds.
    """
    g, n, d = standard.shape
    centres, early_centres, stretches = np.zeros((g, d)), np.zeros((g, d)), list[Stretch]()
    active, rows = np.arange(g), standard
    for number in range(_MOST_ROUNDS):
        weights = _pulling_weights(rows)
        shares = (weights / weights.sum(axis=1, keepdims=True)).mT
        centres[active] = (shares @ (standard if len(active) == g else standard[active]))[:, 0]
        rows = rows - shares @ rows
        variances, axes, least = _principal_axes(rows * weights)
        if number == 0 and noise.any():
            is_noise = variances < n * ((noise[:, None] ** 2) @ axes**2)
            variances = np.where(is_noise, 0, variances)
            rows = _stretched(rows, axes, 1.0 - is_noise) if is_noise.any() else rows
        factors = _evening_factors(variances, least)
        if len(active) == g:
            stretches.append((axes, factors))
        else:
            stretches.append((np.zeros((g, *axes.shape[1:])), np.ones((g, *factors.shape[1:]))))
            stretches[-1][0][active], stretches[-1][1][active] = axes, factors
        if number < _ROUNDS_IF_UNSETTLED:
            early_centres = centres.copy()
        is_unsettled = np.abs(np.log(factors)).max(axis=(1, 2)) > _SETTLED
        if not is_unsettled.any():
            return centres, stretches
        rows, active = _stretched(rows, axes, factors)[is_unsettled], active[is_unsettled]
    centres[active] = early_centres[active]
    for _, factors in stretches[_ROUNDS_IF_UNSETTLED:]:
        factors[active] = 1
    return centres, stretches[:_ROUNDS_IF_UNSETTLED] if len(active) == g else stretches


def _pulling_weights(rows: Floats) -> Floats:
    """Returns (n, 1) factors that bring the outer rows in to the median length that is not 0, and that length to 1."""
    lengths = np.sqrt(np.einsum("...ij,...ij->...i", rows, rows))[..., None]
    middle = (np.count_nonzero(lengths == 0, axis=-2, keepdims=True) + rows.shape[-2] - 1) // 2
    typical = np.take_along_axis(np.sort(lengths, axis=-2), middle, axis=-2)
    return np.asarray(1 / np.maximum(lengths, np.where(typical > 0, typical, 1)))


def _gram_axes(rows: Floats) -> tuple[Floats, Floats]:
    """Returns the rising variances (1, k) along the rows' principal axes (d, k), by the smaller Gram matrix."""
    is_wide = rows.shape[-1] > rows.shape[-2]
    variances, vectors = np.linalg.eigh(rows @ rows.mT if is_wide else rows.mT @ rows)
    variances = variances[..., None, :]
    if not is_wide:
        return variances, vectors
    is_clear = variances > _LEAST_VARIANCE_BY_GRAM * variances[..., -1:]
    return variances, rows.mT @ vectors / np.sqrt(np.where(is_clear, variances, np.inf))


def _principal_axes(rows: Floats) -> tuple[Floats, Floats, float]:
    """Returns the variances and the axes of (g, n, d) samples, and the least variance that can be told from 0.

    A Gram matrix loses the axes of a thin sample, so those come from its singular values.
    """
    variances, axes = _gram_axes(rows)
    if rows.shape[2] > rows.shape[1]:
        return variances, axes, _LEAST_VARIANCE_BY_GRAM
    if (is_thin := variances[:, 0, 0] < 1e-10 * variances[:, 0, -1]).any():
        _, singular_values, vectors = np.linalg.svd(np.linalg.qr(rows[is_thin], mode="r"))
        variances[is_thin, 0], axes[is_thin] = singular_values[:, ::-1] ** 2, vectors[:, ::-1].mT
    return variances, axes, _LEAST_VARIANCE


def _evening_factors(variances: Floats, least: float) -> Floats:
    """Returns the factors that even out those of the rising variances that stand clear of rounding.

    Thin axes with no wide gap between them share one fate. If only the widest were stretched, a tight cluster would
    become a needle, and every direction would put its rows in the same order.
    """
    largest, lower = variances[..., -1:], np.concatenate([0 * variances[..., :1], variances[..., :-1]], axis=-1)
    is_kept = variances > least * largest
    if not is_kept.all():
        past_gap = np.logical_or.accumulate(
            is_kept & (variances > 300 * lower) & (lower < 1e6 * least * largest), axis=-1
        )
        is_kept = np.where(past_gap[..., -1:], past_gap, is_kept)
    mean = (variances * is_kept).sum(axis=-1, keepdims=True) / is_kept.sum(axis=-1, keepdims=True).clip(1)
    return np.where(is_kept, np.sqrt(mean / np.where(is_kept, variances, np.inf)), 1)


def _stretched(rows: Floats, axes: Floats, factors: Floats) -> Floats:
    # einsum, unlike a large matrix product, wakes no BLAS threads, which would go on spinning beside ours.
    if rows.shape[-1] <= 32 and rows.ndim == 2:
        return np.asarray(rows + np.einsum("...ij,...jk->...ik", rows, (axes * (factors - 1)) @ axes.mT))
    return np.asarray(rows + (rows @ axes * (factors - 1)) @ axes.mT)
