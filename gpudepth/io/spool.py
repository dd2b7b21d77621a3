"""Rows that are gathered in memory, or in a temporary file once they are many."""

import math
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_BYTES_IN_MEMORY = 2**27


def spooled(blocks: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """As `numpy.concatenate`, for one block or more of one type."""
    rows = 0
    with tempfile.SpooledTemporaryFile(MOST_BYTES_IN_MEMORY) as file:
        for block in blocks:
            file.write(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)
            rows, across, dtype = rows + len(block), block.shape[1:], block.dtype
        file.seek(0)
        if rows * math.prod(across) * dtype.itemsize > MOST_BYTES_IN_MEMORY:
            return np.memmap(file, dtype, "r", shape=(rows, *across))
        return np.frombuffer(file.read(), dtype).reshape(rows, *across)
