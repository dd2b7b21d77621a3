"""Where a tile gets its values: the input itself, or a copy that suits the tiles better."""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Arrays
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import Box, boxes, round_up
from gpudepth.batch.folder import Folder
from gpudepth.batch.runner import Runner, Tiles
from gpudepth.files.dataset import ReadOptions
from gpudepth.files.lazy import LazyArray, Values, box_shape, row_spans
from gpudepth.files.reading import read_dataset

_MOST_BYTES_TO_SEND = 2**19
_MOST_REREADING = 4
_CELLS_A_WRITE = 2**22

Kept = TypeVar("Kept")
_held: dict[str, Any] = {}


def new_token() -> str:
    """Returns a random name, by which a worker tells one job from the next."""
    return secrets.token_hex(8)


def held(token: str, make: Callable[[], Kept]) -> Kept:
    """Returns what this process keeps between the tiles of the job with that token, and drops any other job's."""
    if token not in _held:
        forget_held()
        _held[token] = make()
    kept: Kept = _held[token]
    return kept


def forget_held() -> None:
    _held.clear()


def reachable(values: Values, name: str, runner: Runner) -> Values:
    """Returns values that workers can read. A table that only this process has is written to the job's folder."""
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


def rereading(values: LazyArray, steps: Sequence[int]) -> float:
    """Returns how many times each chunk is unpacked, if the array is read in boxes of that shape."""
    return math.prod(
        max(1, min(chunk, length) / step)
        for chunk, length, step in zip(values.chunks, values.shape, steps, strict=True)
    )


def in_boxes(values: Values, steps: Sequence[int], name: str, runner: Runner) -> Values:
    """Returns the values to read in boxes of that shape. They are recut if those would unpack each chunk often."""
    if not isinstance(values, LazyArray) or runner.folder is None:
        return values
    if rereading(values, steps) <= _MOST_REREADING:
        return values
    chunks = [min(chunk, length) for chunk, length in zip(values.chunks, values.shape, strict=True)]
    # A block is read once. It covers whole chunks of the source, and whole pieces.
    block_widths = [round_up(chunk, step) for chunk, step in zip(chunks[1:], steps[1:], strict=True)]
    rows_that_fit = runner.memory // (6 * values.dtype.itemsize * math.prod(block_widths))
    rows = min(rows_that_fit, math.ceil(len(values) / 8))
    rows = max(1, rows // chunks[0]) * chunks[0]
    pieces = _Pieces(values, (rows, *steps[1:]), runner.folder.inside(f"{name}-pieces"))
    blocks = list(boxes(values.shape, (rows, *block_widths)))
    for _ in runner.every(f"cutting-{name}", Tiles(blocks, lambda block: partial(pieces.cut, block))):
        pass
    return pieces


class _Pieces(LazyArray):
    """A copy of an array in the job's folder, in chunks of another shape. A lost piece is read from the source."""

    def __init__(self, source: LazyArray, chunks: tuple[int, ...], folder: Folder) -> None:
        self._source, self._folder, self.chunks = source, folder, chunks
        self.name, self.shape, self.dtype = source.name, source.shape, source.dtype

    def _within(self, box: Box) -> Iterator[tuple[str, int, Box, Box, Box]]:
        """Yields the folder and the number of each piece that a box meets, and then where the two overlap.

        The overlap is given three times: as a place in the source, in the piece, and in the box.
        """
        corner = [span.start for span in box]
        starts_by_axis = [
            range(span.start // step * step, span.stop, step) for span, step in zip(box, self.chunks, strict=True)
        ]
        for starts in product(*starts_by_axis):
            axes = zip(starts, self.chunks, box, strict=True)
            shared = tuple(slice(max(start, span.start), min(start + step, span.stop)) for start, step, span in axes)
            group = "-".join(map(str, starts[1:]))
            yield group, starts[0], shared, _relative_to(starts, shared), _relative_to(corner, shared)

    def cut(self, block: Box, backend: Backend) -> Arrays:
        """Reads one block of the source, and saves the pieces that it holds."""
        values = self._source[block]
        for group, number, _, _, in_box in self._within(block):
            self._folder.save(group, number, {"values": values[in_box]})
        return {}

    def read(self, box: Box) -> NDArray[Any]:
        values = np.empty(box_shape(box), self.dtype)
        for group, number, shared, in_piece, in_box in self._within(box):
            stored = self._folder.load(group, number)
            values[in_box] = stored["values"][in_piece] if stored else self._source[shared]
        return values


def _relative_to(corner: Sequence[int], box: Box) -> Box:
    """Returns the box with its places counted from that corner."""
    return tuple(slice(span.start - start, span.stop - start) for start, span in zip(corner, box, strict=True))
