"""Where a tile gets its values: the input itself, or a copy that suits the tiles better."""

import math
import secrets
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Arrays
from gpudepth.backends.operation import Backend
from gpudepth.batch.folder import Folder
from gpudepth.batch.runner import Runner, Tiles
from gpudepth.io.dataset import ReadOptions
from gpudepth.io.lazy import Box, LazyArray, Values, box_shape, boxes, row_spans
from gpudepth.io.reading import read_dataset

_MOST_BYTES_TO_SEND = 2**19
_MOST_REREADING = 4
_CELLS_A_WRITE = 2**22

Kept = TypeVar("Kept")
_held: dict[str, Any] = {}


def new_token() -> str:
    return secrets.token_hex(8)


def held(token: str, make: Callable[[], Kept]) -> Kept:
    """What a process keeps from one tile of a job to the next. It keeps one job's."""
    if token not in _held:
        forget_held()
        _held[token] = make()
    kept: Kept = _held[token]
    return kept


def forget_held() -> None:
    _held.clear()


def reachable(values: Values, name: str, runner: Runner) -> Values:
    """A table that only this process has read is written to the job's folder, where workers find their rows."""
    if isinstance(values, LazyArray) or not runner.pool.is_elsewhere or values.nbytes <= _MOST_BYTES_TO_SEND:
        return values
    if runner.folder is None:
        return values

    def fill(file: IO[bytes]) -> None:
        header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
        np.lib.format.write_array_header_2_0(file, header)
        for span in row_spans(values, _CELLS_A_WRITE):
            file.write(values[span].tobytes())

    runner.folder.write(f"{name}.npy", fill)
    copy: Values = read_dataset(f"{runner.folder.path}/{name}.npy", ReadOptions(is_lazy=True, are_curves=True)).values
    return copy


def in_boxes(values: Values, steps: Sequence[int], name: str, runner: Runner) -> Values:
    """For reading in boxes of that shape. If those would unpack each chunk many times, it is cut up once, first."""
    if not isinstance(values, LazyArray) or runner.folder is None:
        return values
    chunks = [min(chunk, length) for chunk, length in zip(values.chunks, values.shape, strict=True)]
    if math.prod(max(1, chunk / step) for chunk, step in zip(chunks, steps, strict=True)) <= _MOST_REREADING:
        return values
    across = [-(-chunk // step) * step for chunk, step in zip(chunks[1:], steps[1:], strict=True)]
    fitting = runner.memory // (6 * values.dtype.itemsize * math.prod(across))
    rows = max(chunks[0], min(fitting, -(-len(values) // 8)) // chunks[0] * chunks[0])
    pieces = _Pieces(values, (rows, *steps[1:]), runner.folder.inside(f"{name}-pieces"))
    blocks = list(boxes(values.shape, (rows, *across)))
    for _ in runner.every(f"cutting-{name}", Tiles(blocks, lambda block: partial(pieces.cut, block))):
        pass
    return pieces


class _Pieces(LazyArray):
    """A piece that is lost is read from the source again."""

    def __init__(self, source: LazyArray, chunks: tuple[int, ...], folder: Folder) -> None:
        self._source, self._folder, self.chunks = source, folder, chunks
        self.name, self.shape, self.dtype = source.name, source.shape, source.dtype

    def _within(self, box: Box) -> list[tuple[str, int, Box, Box]]:
        """The pieces of a box that is made of whole ones: each one's file, and its place in the source and the box."""
        overlaps = []
        for starts in product(
            *(range(span.start, span.stop, step) for span, step in zip(box, self.chunks, strict=True))
        ):
            axes = list(zip(starts, self.chunks, box, strict=True))
            piece = tuple(slice(start, min(start + step, span.stop)) for start, step, span in axes)
            inner = tuple(slice(start - span.start, start - span.start + step) for start, step, span in axes)
            overlaps.append(("-".join(map(str, starts[1:])), starts[0], piece, inner))
        return overlaps

    def cut(self, block: Box, backend: Backend) -> Arrays:
        values = self._source[block]
        for group, number, _, inner in self._within(block):
            self._folder.save(group, number, {"values": values[inner]})
        return {}

    def read(self, box: Box) -> NDArray[Any]:
        values = np.empty(box_shape(box), self.dtype)
        for group, number, piece, inner in self._within(box):
            stored = self._folder.load(group, number)
            values[inner] = stored["values"] if stored else self._source[piece]
        return values
