"""The axes along which a sample is longest, or least like a normal one. Groups of outliers show there.

A random direction in many dimensions is nearly at right angles to any given axis, and so misses such a group.
"""

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats

_MOST_AXES = 12  # of each kind
_PURSUIT_ROUNDS = 8
_REACH = 2  # for the pursuit, rows are pulled in to this many median lengths


def telling_axes(whitened: Floats, matrix: Floats, spread: Floats) -> Floats:
    """Returns (k, d) directions in working coordinates, from rows that `matrix` has whitened.

    They are the longest principal axes of the columns at one spread, and the fixed points of projection pursuit for
    skewness and for kurtosis (Hyvarinen, 1999).
    """
    lengths = np.linalg.norm(whitened, axis=1, keepdims=True)
    count = min(len(matrix), _MOST_AXES)
    principal = np.linalg.svd(matrix * spread)[2][-count:] / spread
    rows = whitened / np.maximum(lengths, _REACH * np.median(lengths) + 1e-300)
    rows -= rows.mean(axis=0)
    variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    is_kept = variances > 1e-9 * variances[-1]
    if not is_kept.any():
        return np.asarray(principal)
    rounding = axes[:, is_kept] / np.sqrt(variances[is_kept])
    rows = (rows @ rounding).astype(np.float32)
    starts = np.column_stack([(rows * rows).sum(axis=1) @ rows, np.eye(rows.shape[1])])[:, : min(count, rows.shape[1])]
    skewed = peaked = np.linalg.qr(starts)[0].astype(np.float32)
    for _ in range(_PURSUIT_ROUNDS):
        along = rows @ skewed
        skewed = _orthonormal(rows.T @ (along * along))
        along = rows @ peaked
        peaked = _orthonormal(rows.T @ (along * along * along) - 3 * len(rows) * peaked)
    return np.vstack([principal, (rounding @ np.hstack([skewed, peaked])).T @ matrix])


def _orthonormal(columns: NDArray[np.float32]) -> NDArray[np.float32]:
    """Returns orthonormal columns. The longest keeps its direction, so no weaker axis bends the strongest."""
    return np.asarray(np.linalg.qr(columns[:, np.argsort(-np.linalg.norm(columns, axis=0))])[0], np.float32)
