"""The NumPy form of kernels/regression/crossings.cu."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.reference import project
from gpudepth.arrays import Floats, Integers

Sweeps = Callable[[], Iterable[NDArray[np.uint32]]]
"""Gives batches (k, n) of steps, as the kernel takes them."""
Settle = Callable[[Integers, Integers], Integers]
"""Gives the exact signs for some pairs of a form and a row."""


def form_signs(rows: Floats, forms: Floats, settle: Settle) -> NDArray[np.int32]:
    with np.errstate(over="ignore", invalid="ignore"):
        values, tolerances = project(rows, forms.T[..., None])
        signs = (values > tolerances + 2.0**-900).astype(np.int32) - (values < -tolerances - 2.0**-900)
    doubtful = np.nonzero(signs == 0)
    signs[doubtful] = settle(*doubtful)
    return np.asarray(signs)


def least_crossings(rows: Floats, forms: Floats, settle: Settle, sweeps: Sweeps) -> Integers:
    signs, best = form_signs(rows, forms, settle), np.full(len(forms), rows.shape[1])
    for steps in (steps for batch in sweeps() for steps in batch.astype(np.int64)):
        swept = signs[:, steps >> 2] * (1 - (steps & 2))
        at_cuts = (swept.cumsum(axis=1) - swept) * (steps & 1)
        counts = (swept <= 0).sum(axis=1) + at_cuts.min(axis=1), (swept >= 0).sum(axis=1) - at_cuts.max(axis=1)
        best = np.minimum.reduce([best, *counts])
    return best
