"""Rows that are gathered in memory, or in a temporary file once they are many."""

import tempfile
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_BYTES_IN_MEMORY = 2**27


def spooled(blocks: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """Returns what `numpy.concatenate` does, for one block or more of one type."""
    blocks, held, size = iter(blocks), list[NDArray[Any]](), 0
    for block in blocks:
        held.append(block)
        if (size := size + block.nbytes) > MOST_BYTES_IN_MEMORY:
            break
    else:
        rows = np.empty((sum(map(len, held)), *held[0].shape[1:]), held[0].dtype)
        return np.concatenate(held, out=rows)
    count, across, dtype = 0, held[0].shape[1:], held[0].dtype
    with tempfile.TemporaryFile() as file:
        for block in chain((held.pop(0) for _ in range(len(held))), blocks):
            file.write(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)
            count += len(block)
        file.flush()
        return np.memmap(file, dtype, "r", shape=(count, *across))
