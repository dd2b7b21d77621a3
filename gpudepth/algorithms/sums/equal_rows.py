"""Finds equal queries, so that they are worked on once, or get one answer."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers


def first_equal_rows(count: int, tiles: Iterable[NDArray[Any]]) -> Integers:
    """Returns, for each of that many rows, the first with the same bytes. Each tile has some columns of all the rows.

    No more tiles are drawn once all the rows differ.
    """
    firsts = np.zeros(count, np.int64)
    alike = np.arange(count)
    for tile in tiles if count > 1 else ():
        values = np.ascontiguousarray(tile[alike]).reshape(len(alike), -1)
        keys = np.hstack([firsts[alike, None].view(np.uint8), values.view(np.uint8)])
        _, places, which, sizes = np.unique(
            keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True, return_counts=True
        )
        firsts[alike] = alike[places[which]]
        if not len(alike := alike[sizes[which] > 1]):
            break
    return firsts
