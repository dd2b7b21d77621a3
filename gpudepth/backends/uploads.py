"""Copies host arrays to a GPU through pinned buffers, which the GPU can read while the host and the kernels work on."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.arrays import Array

LEAST_PINNED_BYTES = 2**20
PIECE_BYTES = 2**25
_LEAST_BYTES_A_THREAD = 2**21
_MOST_THREADS = 8  # more would only wait for the memory


class Uploader:
    """The host fills one pinned buffer while the GPU reads the other. A large array goes up in pieces."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._pinned: deque[tuple[NDArray[np.uint8], Any]] = deque()
        """Each buffer, with the event after which the GPU has read it."""
        self._rooms: deque[tuple[list[Array], Any]] = deque()
        """The bytes on the GPU that a task was given, with the event after which its launches have ended."""
        self._latest: list[Array] = []
        self._stream: Any = None
        self._fillers = ThreadPoolExecutor(_MOST_THREADS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._fillers.shutdown()
        for _, has_been_read in self._pinned:
            has_been_read.synchronize()

    def whole(self, array: NDArray[Any]) -> Array:
        """Uploads the array in order with the launches."""
        target = self._cupy.empty(array.shape, array.dtype.newbyteorder("="))
        self._copy(array, target, self._cupy.cuda.get_current_stream())
        return target

    def alongside(self, arrays: Sequence[NDArray[Any]]) -> list[Array]:
        """Uploads the arrays on a stream of its own, while the launches on the last call's arrays run.

        The arrays of the call before that are overwritten.
        """
        cupy, launches = self._cupy, self._cupy.cuda.get_current_stream()
        self._stream = self._stream or cupy.cuda.Stream(non_blocking=True)
        self._rooms.append((self._latest, launches.record()))
        room, is_free = self._rooms.popleft() if len(self._rooms) > 1 else self._rooms[0]
        if len(room) != len(arrays) or any(part.size < array.nbytes for part, array in zip(room, arrays, strict=True)):
            # The pool hands out memory that earlier launches may still be using.
            room, is_free = [cupy.empty(array.nbytes, np.uint8) for array in arrays], launches.record()
        self._stream.wait_event(is_free)
        self._latest, targets = room, []
        for part, array in zip(room, arrays, strict=True):
            targets.append(part[: array.nbytes].view(array.dtype.newbyteorder("=")).reshape(array.shape))
            self._copy(array, targets[-1], self._stream)
        launches.wait_event(self._stream.record())
        return targets

    def _copy(self, source: NDArray[Any], target: Array, stream: Any) -> None:
        if source.nbytes > PIECE_BYTES and len(source) == 1:
            self._copy(source[0], target[0], stream)
        elif source.nbytes > PIECE_BYTES:
            step = max(1, PIECE_BYTES * len(source) // source.nbytes)
            for first in range(0, len(source), step):
                self._copy(source[first : first + step], target[first : first + step], stream)
        elif source.size:
            buffer = self._free_buffer(source.nbytes)
            piece = buffer[: source.nbytes].view(target.dtype).reshape(source.shape)
            self._fill(piece, source)
            target.set(piece, stream=stream)
            self._pinned.append((buffer, stream.record()))

    def _fill(self, piece: NDArray[Any], source: NDArray[Any]) -> None:
        """Copies an array on several threads, as one is far slower than the bus."""
        count = min(_MOST_THREADS, settings.thread_count(), source.nbytes // _LEAST_BYTES_A_THREAD)
        if count < 2:
            piece[...] = source
            return
        axis = 0 if len(source) >= count else int(np.argmax(source.shape))
        list(self._fillers.map(np.copyto, np.array_split(piece, count, axis), np.array_split(source, count, axis)))

    def _free_buffer(self, size: int) -> NDArray[np.uint8]:
        if len(self._pinned) > 1:
            buffer, has_been_read = self._pinned.popleft()
            has_been_read.synchronize()
            if buffer.size >= size:
                return buffer
        try:
            return np.frombuffer(self._cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
        except self._cupy.cuda.runtime.CUDARuntimeError:  # the host can pin no more, so the copy will be a slower one
            return np.empty(size, np.uint8)
