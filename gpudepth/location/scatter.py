"""The sample covariance of each sample in a stack, on the host."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.inputs.stack import Stack

_FLATNESS = 1e-13
_CELLS_A_TILE = 2**18


@dataclass(frozen=True)
class Scatter:
    """In working coordinates."""

    whitening: Floats
    """(g, d, d): each row is a direction, and along them the covariance is the identity. A flat is very thin."""
    log_volume: Floats
    """(g,): of the square root of the determinant."""
    is_singular: NDArray[np.bool_]

    @classmethod
    def of(cls, stack: Stack) -> "Scatter":
        """By a QR decomposition of the rows, as their squares would lose half of the digits."""
        (g, _, _, d), table = stack.shape, stack.checked.data
        triangle: Any = np.zeros((g, d + 1, d + 1))
        # In working coordinates a constant decimal is not quite 0, and its rounding must not pass for spread.
        subsample = stack.coordinates.subsample
        middle = np.sort(subsample, axis=1)[:, None, subsample.shape[1] // 2]
        for span in table.spans(_CELLS_A_TILE):
            rows = stack.coordinates.rows(table.rows(span)).reshape(-1, g, d).swapaxes(0, 1) - middle
            rows = np.dstack([np.ones(rows.shape[:2]), rows]) * ~stack.missing[:, span, None]
            triangle = np.linalg.qr(np.concatenate([triangle, rows], axis=1), mode="r")
        root = triangle[:, 1:, 1:] / np.sqrt(np.maximum(stack.counts - 1, 1))[:, None, None]  # the ones took the mean
        sizes = np.abs(root).max(axis=1, keepdims=True)
        sizes = np.where(sizes > 0, sizes, 1)
        _, singular_values, axes = np.linalg.svd(root / sizes)
        is_singular, singular_values = (
            singular_values[:, -1] <= _FLATNESS,
            np.maximum(singular_values, 1e-9 * (singular_values <= _FLATNESS)),
        )
        return cls(
            axes / singular_values[:, :, None] / sizes, np.log(singular_values * sizes[:, 0]).sum(axis=1), is_singular
        )
