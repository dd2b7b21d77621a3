"""Arrays whose values lie in a file as they would in memory: in .npy, classic NetCDF, and HDF5 without chunks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.backends.workspace import Box, spans
from gpudepth.files.blocks import BLOCK_BYTES, BlockReader, RemoteFile
from gpudepth.files.lazy import LazyArray, box_shape, grown
from gpudepth.files.places import File

BYTES_A_READ = 2**25
TOO_SHORT = "it is shorter than its header says"
_LEAST_BYTES_A_REQUEST = 2**19  # a request for less costs about as much time


class FileArray(LazyArray):
    """An array in one file. If that is remote, its chunks are joined into boxes that are worth a request."""

    def __init__(
        self, file: File, name: str, shape: Sequence[int], dtype: np.dtype[Any], chunks: Sequence[int]
    ) -> None:
        is_remote = isinstance(file, RemoteFile)
        chunks = grown(chunks, shape, _LEAST_BYTES_A_REQUEST // dtype.itemsize) if is_remote else tuple(chunks)
        super().__init__(name, tuple(shape), dtype.newbyteorder("="), chunks, is_remote)
        self._file = file


class FlatArray(FileArray):
    def __init__(
        self, file: File, offset: int, shape: Sequence[int], dtype: np.dtype[Any], name: str, row_bytes: int = 0
    ) -> None:
        """Describes the values from `offset` on. If others lie between the rows, `row_bytes` is the step of a row."""
        super().__init__(file, name, shape, dtype, [1] * len(shape))
        self._offset, self._stored_type = offset, dtype
        strides = [dtype.itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape))]
        self._strides = [row_bytes, *strides[1:]] if row_bytes else strides

    def check_fits(self, file_bytes: int) -> None:
        if self.nbytes and self._offset + self._extent(self.shape) > file_bytes:
            raise ValueError(TOO_SHORT)

    def _extent(self, shape: Sequence[int]) -> int:
        """Returns the bytes from the first value to after the last, of a box with those lengths on the last axes."""
        strides = self._strides[self.ndim - len(shape) :]
        return self.dtype.itemsize + sum((length - 1) * stride for length, stride in zip(shape, strides, strict=True))

    def _bytes_to(self, index: Sequence[int]) -> int:
        """Returns the bytes from the first value to the one with that index on the first axes."""
        return sum(place * stride for place, stride in zip(index, self._strides, strict=False))

    def read(self, box: Box) -> NDArray[Any]:
        values = np.empty(box_shape(box), self.dtype)
        if not values.size:
            return values
        first = self._offset + self._bytes_to([span.start for span in box])
        if isinstance(self._file, RemoteFile):
            self._download(BlockReader(self._file), first, values)
        elif not box:  # a scalar
            values[()] = self._view(np.memmap(self._file, np.uint8, "r", first, self._extent(())), ())
        else:
            for rows in spans(len(values), max(1, BYTES_A_READ // self._strides[0])):
                # It is mapped anew each time, so that few pages count as this process's.
                start, shape = first + rows.start * self._strides[0], values[rows].shape
                values[rows] = self._view(np.memmap(self._file, np.uint8, "r", start, self._extent(shape)), shape)
        return values

    def _view(self, content: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        return np.ndarray(shape, self._stored_type, content, strides=self._strides[self.ndim - len(shape) :])

    def _download(self, file: BlockReader, first: int, values: NDArray[Any]) -> None:
        """Fills the values from ranges of the file that have no long gaps."""
        outer = self.ndim  # the axes before this one have a range for each index
        while outer and self._strides[outer - 1] - self._extent(values.shape[outer:]) < BLOCK_BYTES:
            outer -= 1
        shape, indices = values.shape[outer:], list(np.ndindex(values.shape[:outer]))
        starts = [first + self._bytes_to(index) for index in indices]
        file.expect((start, start + self._extent(shape)) for start in starts)
        for index, start in zip(indices, starts, strict=True):
            file.seek(start)
            values[index] = self._view(file.read(self._extent(shape)), shape)
