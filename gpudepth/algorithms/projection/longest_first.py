"""Whitened rows in the order of their lengths, so that a product can stop early. See kernels/projection/reach.cuh."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.algorithms.projection.keys import PANEL
from gpudepth.algorithms.projection.whitened import WhitenedRows
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up
from gpudepth.inputs.coordinates import Coordinates, fitted_rows
from gpudepth.inputs.table import Table

_BITS_DROPPED = constant("kLengthBitsDropped")
_LONGEST_WHITENED = 2.0**50
_ENDLESS = 2.0**100
_ROWS_TO_FIT = 2**14
_PULLED_IN_AT = 2  # median lengths
_LEAST_VARIANCE = 1e-9  # beside the greatest


@dataclass(frozen=True)
class Frame:
    """A whitening. A row's own direction in it is a good first guess at its lightest halfspace."""

    matrix: Floats
    centre: Floats

    @classmethod
    def fit(cls, data: Table, coordinates: Coordinates) -> "Frame":
        """Returns the whitening of the working coordinates, made rounder by the covariance of many more rows."""
        first = cls(coordinates.whitening.matrix, coordinates.whitening.centre)
        rows = first.whitened(coordinates.rows(data.rows(fitted_rows(len(data), data.width, _ROWS_TO_FIT))))
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        if not lengths.any():
            return first
        rows /= np.maximum(lengths / (_PULLED_IN_AT * np.median(lengths[lengths > 0])), 1)[:, None]
        mean = rows.mean(axis=0)
        variances, axes = np.linalg.eigh(rows.T @ rows / len(rows) - np.outer(mean, mean))
        if variances[-1] <= 0:
            return first
        factors = 1 / np.sqrt(np.where(variances > _LEAST_VARIANCE * variances[-1], variances, variances[-1]))
        return cls((axes * factors) @ axes.T @ first.matrix, first.centre + coordinates.whitening.inverse @ mean)

    def whitened(self, rows: Floats) -> Floats:
        """Returns the NumPy form of the kernel whiten_rows, in float64."""
        with np.errstate(over="ignore", invalid="ignore"):
            whitened = np.nan_to_num((rows - self.centre) @ self.matrix.T, nan=-_LONGEST_WHITENED)
        return np.asarray(np.clip(whitened, -_LONGEST_WHITENED, _LONGEST_WHITENED))

    @cached_property
    def direction_map(self) -> Floats:
        """The matrix times a power of two. It takes a direction here to working coordinates, where no sum overflows."""
        return np.asarray(np.ldexp(self.matrix, -np.frexp(np.abs(self.matrix).max())[1]))

    def unit_directions(self, directions: Floats) -> tuple[NDArray[np.float32], float]:
        """Returns directions in working coordinates as those of length 1 here, and the most by which they miss."""
        units = np.linalg.solve(self.direction_map.T, directions.T).T
        lengths = np.hypot.reduce(units, axis=1, keepdims=True)
        residuals = np.hypot.reduce((units @ self.direction_map - directions) / lengths, axis=1)
        gain = np.abs(self.matrix).max() / np.abs(self.direction_map).max()
        return (units / lengths).astype(np.float32), float(residuals.max() * gain)

    @cached_property
    def _singular_values(self) -> Floats:
        return np.asarray(np.linalg.svd(self.matrix, compute_uv=False), np.float64)

    def error_terms(self, residual: float = 0) -> dict[str, float]:
        """Returns a bound on the error of a row's float32 height above a query: a factor of their reaches, and a term.

        In float32, both factors are rounded, and the query's projection is summed once by itself and once within the
        row's. In float64, the whitening, the direction and the tolerance of the deciding projection each err by a few
        times d roundings of the matrix's norm times a length in working coordinates. That length is at most the
        centre's plus the reach over the least singular value.
        """
        d, singular_values = len(self.matrix), self._singular_values
        per_length = residual + 2.0**-49 * (d + 8) * math.hypot(*singular_values)
        per_reach = (2 * d + 8) * 2.0**-24 + per_length / max(float(singular_values[-1]), 1e-300)
        return {
            "error_per_reach": min(per_reach, 4.0),  # no height is above the reaches, so more would change nothing
            "least_error": min(2 * per_length * math.hypot(*self.centre) + 2.0**-100, _ENDLESS),
        }


@dataclass(frozen=True)
class LongestFirst:
    """Rows that are equal may have been merged into one."""

    frame: Frame
    rows: Array
    """(n, d) in working coordinates, in no particular order."""
    whitened: Array
    """The same rows in float32, whitened."""
    order: Array
    """(n,): the number in `rows` of each sorted row."""
    reaches: Array
    """(padded / 32,) float32: no row from that panel on is longer."""
    weights: Array | None
    """(padded,), sorted. None if every row weighs 1."""
    shares: Array | None
    """The weights over the greatest, in float32."""
    groups: Integers | None
    """If rows were merged: for each of the caller's, on the host, the one in `rows` that stands for it."""
    panels: Array | None = None

    def __len__(self) -> int:
        return int(self.order.size)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the rows with their padding to whole panels."""
        return round_up(len(self), PANEL), int(self.rows.shape[1])

    def callers_rows(self, numbers: Integers) -> Integers:
        """Returns, in order, the caller's rows for which those of `rows` stand."""
        return np.sort(numbers) if self.groups is None else np.flatnonzero(np.isin(self.groups, numbers))

    def on(self, device: Device) -> Self:
        """Returns the rows on that device. They are there already, unless memory has run out on another."""
        arrays = {name: value for name, value in vars(self).items() if name not in ("frame", "groups")}
        return replace(self, **{name: device.upload(array) for name, array in arrays.items() if array is not None})


def _in_numpy(data: Table, coordinates: Coordinates, frame: Frame, weights: Integers | None) -> LongestFirst:
    rows = coordinates.rows(data)
    groups = None
    if coordinates.has_ties:
        _, firsts, ranks = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        if len(firsts) <= 0.9 * len(rows):
            rows = rows[np.sort(firsts)]
            groups = np.argsort(np.argsort(firsts))[ranks.ravel()]
            merged = np.zeros(len(rows), np.int64)
            np.add.at(merged, groups, 1 if weights is None else weights)
            weights = merged
    whitened = frame.whitened(rows).astype(np.float32)
    keys = ~(reach_of(whitened).astype(np.float32).view(np.uint32) >> _BITS_DROPPED).astype(np.uint16)
    order = np.argsort(keys, kind="stable")
    padding = -len(rows) % PANEL
    weights = None if weights is None else np.pad(weights[order], (0, padding))
    shares = None if weights is None else _shares(weights)
    return LongestFirst(frame, rows, whitened, order, _reaches(keys[order[::PANEL]]), weights, shares, groups)


@operation(_in_numpy)
def longest_first(
    workspace: Workspace, data: Table, coordinates: Coordinates, frame: Frame, weights: Integers | None
) -> LongestFirst:
    """Returns the rows sorted. Those of about one length stay in the caller's order."""
    device, xp = workspace.device, workspace.device.xp
    merged = WeightedRows.of(device, working_rows(workspace, data, coordinates), weights, merge=coordinates.has_ties)
    n, d = merged.rows.shape
    padded = round_up(len(merged), PANEL)
    whitened = WhitenedRows.of(device, merged.rows, frame.matrix, frame.centre)
    keys = device.empty(n, np.uint16)
    device.launch("key_lengths", device.blocks(n), whitened=whitened.values, n=n, d=d, keys=keys)
    keys = to_host(keys)
    groups = None if merged.groups is None else to_host(merged.groups)
    if groups is None:
        order = np.argsort(keys, kind="stable")
    else:  # the merged rows come in no fixed order, and a search must be repeatable
        order = np.lexsort([np.unique(groups, return_index=True)[1], keys])
    places = device.upload(np.pad(order, (0, padded - n), "edge").astype(np.int32))
    weights = None if merged.weights is None else xp.take(merged.weights, places)
    shares = None if weights is None else device.upload(_shares(to_host(weights)))
    reaches = device.upload(_reaches(keys[order[::PANEL]]))
    panels = whitened.arranged(padded, order=places[:n])
    return LongestFirst(frame, merged.rows, whitened.values, places[:n], reaches, weights, shares, groups, panels)


def reach_of(whitened: NDArray[np.floating]) -> Floats:
    """Returns the NumPy form of the kernels' `reach_of`, for each row."""
    squares = np.einsum("ij,ij->i", whitened, whitened, dtype=np.float64)
    return np.where(squares < 2.0**96, 1.001 * np.sqrt(squares) + 2.0**-60, _ENDLESS)


def _shares(weights: Integers) -> NDArray[np.float32]:
    return np.asarray(weights / weights.max(), np.float32)


def _reaches(keys: NDArray[np.uint16]) -> NDArray[np.float32]:
    """Returns a length that is above that of every row with each key."""
    return np.asarray(((~keys).astype(np.uint32) + 1 << _BITS_DROPPED).view(np.float32))
