"""Reads the wanted parts of a file in an object store, in few requests.

The readers of HDF5 and Parquet ask for many small pieces, and for the same ones each time that a file is opened. So a
file is fetched in runs of blocks, and the process keeps the blocks that it has used last.
"""

import io
import threading
from collections import ChainMap, OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpudepth.backends.workspace import spans

BLOCK_BYTES = 2**15
_MOST_BLOCKS_KEPT = 2**12
_MOST_BLOCKS_A_REQUEST = 2**10

_kept: OrderedDict[tuple["RemoteFile", int], bytes] = OrderedDict()
_kept_lock = threading.Lock()


@dataclass(frozen=True)
class RemoteFile:
    """One version of a file. A worker that is given it can read it without asking the store about it."""

    url: str
    size: int
    version: str
    system: Any = field(compare=False, repr=False)
    path: str = field(compare=False)


class BlockReader(io.RawIOBase):
    """An open remote file. It reads further ahead the longer it is read in order."""

    def __init__(self, file: RemoteFile) -> None:
        self._file, self._position = file, 0
        self._expected: dict[int, bytes] = {}
        self._latest: dict[int, bytes] = {}
        self._next_block, self._bytes_ahead = -1, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._file.size}
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readall(self) -> bytes:
        return self.read(max(0, self._file.size - self._position)) or b""

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._position
        stop = max(start, min(start + len(target), self._file.size))
        numbers = self._numbers(start, stop)
        held = ChainMap(self._expected, self._latest)
        blocks = held if all(number in held for number in numbers) else self._read_ahead(start, stop)
        for number in numbers:
            first = number * BLOCK_BYTES
            low, high = max(start, first), min(stop, first + BLOCK_BYTES)
            target[low - start : high - start] = memoryview(blocks[number])[low - first : high - first]
        self._position = stop
        return stop - start

    def _read_ahead(self, start: int, stop: int) -> dict[int, bytes]:
        """Returns the blocks of a range of bytes, and of more if that follows the last range."""
        is_in_order = self._next_block in self._numbers(start, stop)
        doubled = min(2 * self._bytes_ahead + BLOCK_BYTES, _MOST_BLOCKS_A_REQUEST * BLOCK_BYTES)
        self._bytes_ahead = doubled if is_in_order else 0
        stop = max(stop, start + self._bytes_ahead)
        self._latest, self._next_block = self._blocks_in([(start, stop)]), self._numbers(start, stop).stop
        return self._latest

    def _numbers(self, start: int, stop: int) -> range:
        """Returns the numbers of the blocks that hold a range of bytes."""
        stop = min(stop, self._file.size)
        return range(start // BLOCK_BYTES, -(-stop // BLOCK_BYTES)) if start < stop else range(0)

    def _blocks_in(self, ranges: Iterable[tuple[int, int]]) -> dict[int, bytes]:
        """Returns the blocks that hold those ranges of bytes, and fetches together the ones that are not at hand."""
        wanted = {number for start, stop in ranges for number in self._numbers(start, stop)}
        held = ChainMap(self._expected, self._latest)
        with _kept_lock:
            blocks = {number: _kept[self._file, number] for number in wanted if (self._file, number) in _kept}
        blocks |= {number: held[number] for number in wanted if number in held}
        blocks |= _fetched(self._file, sorted(wanted - blocks.keys()))
        with _kept_lock:
            for number, block in blocks.items():
                _kept[self._file, number] = block
                _kept.move_to_end((self._file, number))
            while len(_kept) > _MOST_BLOCKS_KEPT:
                _kept.popitem(last=False)
        return blocks

    def expect(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Fetches side by side the ranges of bytes that are about to be read, and holds them while it is open."""
        self._expected = self._blocks_in(ranges)


def forget_blocks() -> None:
    with _kept_lock:
        _kept.clear()


def _fetched(file: RemoteFile, numbers: list[int]) -> dict[int, bytes]:
    """Returns the blocks with those rising numbers, from one request for each run of them."""
    if not numbers:
        return {}
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    runs = [run[span] for run in runs for span in spans(len(run), _MOST_BLOCKS_A_REQUEST)]
    starts = [int(run[0]) * BLOCK_BYTES for run in runs]
    stops = [min(file.size, (int(run[-1]) + 1) * BLOCK_BYTES) for run in runs]
    contents, blocks = file.system.cat_ranges([file.path] * len(runs), starts, stops), dict[int, bytes]()
    for start, stop, content in zip(starts, stops, contents, strict=True):
        if isinstance(content, Exception):
            raise content
        if len(content) not in (stop - start, file.size):
            raise OSError("its size has changed since it was opened")
        first = 0 if len(content) == file.size else start // BLOCK_BYTES  # a web server may send the whole file
        blocks |= {first + k // BLOCK_BYTES: content[k : k + BLOCK_BYTES] for k in range(0, len(content), BLOCK_BYTES)}
    return blocks
