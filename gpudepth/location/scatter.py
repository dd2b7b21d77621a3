"""The sample covariance of each sample in a stack."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.prepare.products import sums_of_products
from gpudepth.arrays import Floats, Mask, to_host
from gpudepth.backends.operation import Backend, operation
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.stack import Stack

_FLATNESS = 1e-13
_CELLS_A_TILE = 2**18
_MOST_ELONGATION_FOR_PRODUCTS = 300  # squared, it costs 5 of 16 digits
_LEAST_SIZE_FOR_PRODUCTS = 1e-100  # so that no square has underflowed


@dataclass(frozen=True)
class Scatter:
    """The mean and the covariance of each sample of a stack, in working coordinates."""

    mean: Floats
    """(g, d)."""
    whitening: Floats
    """(g, d, d): each row is a direction, and along them the covariance is the identity. A flat is very thin."""
    log_volume: Floats
    """(g,): the logarithm of the square root of the determinant."""
    is_singular: Mask

    @classmethod
    def of(cls, stack: Stack, backend: Backend) -> "Scatter":
        """Takes the sums of the rows' products where they keep enough digits, and else a QR decomposition."""
        return cls.by_products(stack, backend) or cls.by_rows(stack, backend)

    @classmethod
    def by_products(cls, stack: Stack, backend: Backend) -> "Scatter | None":
        """Returns None if some sample is so thin, or has so wild a value, that squaring has lost too many digits."""
        sums, products = sums_of_products(backend, stack)
        counts = stack.counts[:, None]
        with np.errstate(all="ignore"):
            mean = sums / counts
            sizes = np.sqrt(products.diagonal(axis1=1, axis2=2))
            centred = products - sums[:, :, None] * mean[:, None, :]
            try:
                root = np.linalg.cholesky(centred / sizes[:, :, None] / sizes[:, None, :])
                inverse = np.linalg.inv(root)
            except np.linalg.LinAlgError:
                return None
        if not (np.abs(inverse).max() < _MOST_ELONGATION_FOR_PRODUCTS and sizes.min() > _LEAST_SIZE_FOR_PRODUCTS):
            return None
        spreads = sizes / np.sqrt(counts - 1)
        log_volume = np.log(root.diagonal(axis1=1, axis2=2) * spreads).sum(axis=1)
        return cls(mean, inverse / spreads[:, None, :], log_volume, np.zeros(len(mean), bool))

    @classmethod
    def by_rows(cls, stack: Stack, backend: Backend) -> "Scatter":
        """Returns the scatter from a QR decomposition of the rows, which loses no digits to squaring."""
        on_gpu = stack.checked.data.device is not None
        middle, triangle = _triangles_on_device(backend, stack) if on_gpu else _triangles(stack)
        mean = middle + triangle[:, 0, 1:] / np.where(stack.counts > 0, triangle[:, 0, 0], 1)[:, None]
        root = triangle[:, 1:, 1:] / np.sqrt(np.maximum(stack.counts - 1, 1))[:, None, None]  # the ones took the mean
        sizes = np.abs(root).max(axis=1, keepdims=True)
        sizes = np.where(sizes > 0, sizes, 1)
        _, singular_values, axes = np.linalg.svd(root / sizes)
        is_singular = singular_values[:, -1] <= _FLATNESS
        singular_values = np.where(singular_values <= _FLATNESS, 1e-9, singular_values)
        log_volume = np.log(singular_values * sizes[:, 0]).sum(axis=1)
        return cls(mean, axes / singular_values[:, :, None] / sizes, log_volume, is_singular)


def _triangles(stack: Stack) -> tuple[Floats, Floats]:
    """Returns each sample's middle, and the (d + 1, d + 1) R factor of its offsets from it, with ones in front."""
    g, _, _, d = stack.shape
    table = stack.checked.data
    triangle: Any = np.zeros((g, d + 1, d + 1))
    # In working coordinates a constant decimal is not quite 0, and its rounding must not pass for spread.
    subsample = stack.coordinates.subsample
    middle = np.sort(subsample, axis=1)[:, None, subsample.shape[1] // 2]
    for span in table.spans(_CELLS_A_TILE):
        rows = stack.coordinates.rows(table.rows(span)).reshape(-1, g, d).swapaxes(0, 1) - middle
        rows = np.dstack([np.ones(rows.shape[:2]), rows]) * ~stack.missing[:, span, None]
        triangle = np.linalg.qr(np.concatenate([triangle, rows], axis=1), mode="r")
    return middle[:, 0], np.asarray(triangle)


@operation(_triangles)
def _triangles_on_device(workspace: Workspace, stack: Stack) -> tuple[Floats, Floats]:
    """Returns the same by modified Gram-Schmidt, whose R is as accurate as Householder's."""
    device, xp = workspace.device, workspace.device.xp
    g, _, _, d = stack.shape
    triangle = np.zeros((g, d + 1, d + 1))
    columns = stacked_rows(workspace, stack.at(None), stack.working, by_column=True)[0]
    is_present = ~xp.isnan(columns[:, :1])
    middle = xp.sort(columns, axis=2)[xp.arange(g), :, device.upload(stack.counts // 2)]
    columns = xp.concatenate([is_present * 1.0, xp.where(is_present, columns - middle[:, :, None], 0)], axis=1)
    for k in range(d + 1):
        unit = columns[:, k : k + 1] / xp.maximum(xp.abs(columns[:, k : k + 1]).max(axis=2, keepdims=True), 1e-300)
        unit /= xp.maximum(xp.sqrt((unit * unit).sum(axis=2, keepdims=True)), 1e-300)
        shares = (columns[:, k:] * unit).sum(axis=2, keepdims=True)
        columns[:, k:] -= shares * unit
        triangle[:, k, k:] = to_host(shares)[:, :, 0]
    return to_host(middle), triangle
