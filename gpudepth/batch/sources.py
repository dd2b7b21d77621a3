"""Where a tile gets its values: the input itself, or a copy that suits the tiles better."""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Arrays
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import Box, boxes, round_up
from gpudepth.batch.folder import Folder, own_files
from gpudepth.batch.machine import ReadFirst
from gpudepth.batch.runner import Runner, Tiles
from gpudepth.batch.stages import Stage, requests_for
from gpudepth.files.blocks import forget_blocks
from gpudepth.files.flat import FlatArray
from gpudepth.files.lazy import LazyArray, Values, box_shape, row_spans
from gpudepth.files.places import is_url, located, reading, side_by_side

_MOST_BYTES_TO_SEND = 2**19
_MOST_REREADING = 4
MOST_REMOTE_REREADING = 1.5
"""How many times a pass may download each chunk. Beyond that, the input is first cut anew."""
_CELLS_A_WRITE = 2**22
_COPIES = 6  # of a block, while it is cut

Kept = TypeVar("Kept")
_held: dict[str, Any] = {}


def new_token() -> str:
    """Returns a random name, by which a worker tells one job from the next."""
    return secrets.token_hex(8)


def held(token: str, make: Callable[[], Kept]) -> Kept:
    """Returns what this process keeps between the tiles of the job with that token, and drops any other job's."""
    if token not in _held:
        _held.clear()
        _held[token] = make()
    kept: Kept = _held[token]
    return kept


def forget_held() -> None:
    _held.clear()
    forget_blocks()


def reader_of(values: Values, box: Box) -> Callable[[], NDArray[Any]]:
    """Returns a function that gives a box of the values. A tile that has it carries no more of them than it needs."""
    return values.reader_of(box) if isinstance(values, LazyArray) else partial(np.asarray, values[box])


def reachable(values: Values, name: str, runner: Runner) -> Values:
    """Returns values that workers can read. A table that only this process has is written to the job's folder."""
    is_cheap_to_send = isinstance(values, LazyArray) or values.nbytes <= _MOST_BYTES_TO_SEND
    if is_cheap_to_send or not runner.pool.is_elsewhere or runner.folder is None:
        return values
    path = f"{runner.folder.path}/{name}.raw"
    runs = row_spans(values, _CELLS_A_WRITE)
    with own_files():
        runner.folder.write(f"{name}.raw", lambda file: file.writelines(values[run].tobytes() for run in runs))
        with reading(path):
            return _Copy(located(path), 0, values.shape, values.dtype, path)


class _Copy(FlatArray):
    """A table in the job's folder. It has been checked as the input, and is taken as it stands."""

    def __getitem__(self, box: slice | Box) -> NDArray[Any]:
        with own_files():
            return super().__getitem__(box)


def rereading(values: LazyArray, steps: Sequence[int]) -> float:
    """Returns how many times each chunk is unpacked, if the array is read in boxes of that shape."""
    return math.prod(
        max(1, min(chunk, length) / step)
        for chunk, length, step in zip(values.chunks, values.shape, steps, strict=True)
    )


def _cut_for(values: Values, steps: Sequence[int], memory: int) -> tuple[tuple[int, ...], list[Box]] | None:
    """Returns the shape of the pieces, and the blocks that are read to make them; or None if no cutting is needed."""
    if not isinstance(values, LazyArray):
        return None
    if rereading(values, steps) <= (MOST_REMOTE_REREADING if values.is_remote else _MOST_REREADING):
        return None
    chunks = [min(chunk, length) for chunk, length in zip(values.chunks, values.shape, strict=True)]
    # A block is read once. It covers whole chunks of the source, and whole pieces.
    block_widths = [round_up(chunk, step) for chunk, step in zip(chunks[1:], steps[1:], strict=True)]
    rows_that_fit = memory // (_COPIES * values.dtype.itemsize * math.prod(block_widths))
    rows = min(rows_that_fit, math.ceil(len(values) / 8))
    rows = max(1, rows // chunks[0]) * chunks[0]
    return (rows, *steps[1:]), list(boxes(values.shape, (rows, *block_widths)))


def cutting_stages(values: Values, steps: Sequence[int], name: str, memory: int) -> list[Stage]:
    """Returns the stage that `in_boxes` will run, if it will run one."""
    if (cut := _cut_for(values, steps, memory)) is None:
        return []
    sides, blocks = cut
    return [
        Stage(
            f"cutting-{name}",
            len(blocks),
            requests=requests_for(values, blocks),
            memory=_COPIES * values.dtype.itemsize * math.prod(box_shape(blocks[0])),
            files=math.prod(-(-length // side) for length, side in zip(values.shape, sides, strict=True)),
            written_bytes=values.nbytes,
        )
    ]


def in_boxes(values: Values, steps: Sequence[int], name: str, runner: Runner) -> Values:
    """Returns the values to read in boxes of that shape. They are recut if those would unpack each chunk often."""
    if not isinstance(values, LazyArray) or not runner.folder or not (cut := _cut_for(values, steps, runner.memory)):
        return values
    sides, blocks = cut
    pieces = _Pieces(values, sides, runner.folder.inside(f"{name}-pieces"))
    cutting = Tiles(blocks, lambda block: ReadFirst(values.reader_of(block), partial(pieces.cut, block)))
    runner.make_all(f"cutting-{name}", cutting)
    return pieces


class _Overlap(NamedTuple):
    """A piece's folder and number, and where it overlaps a box."""

    group: str
    number: int
    in_source: Box
    in_piece: Box
    in_box: Box


class _Pieces(LazyArray):
    """A copy of an array in the job's folder, in chunks of another shape. A lost piece is read from the source."""

    def __init__(self, source: LazyArray, chunks: tuple[int, ...], folder: Folder) -> None:
        super().__init__(source.name, source.shape, source.dtype, chunks, is_url(folder.path))
        self._source = source
        self._folder = folder

    def _within(self, box: Box) -> Iterator[_Overlap]:
        """Yields each piece that a box meets."""
        corner = [span.start for span in box]
        starts_by_axis = [
            range(span.start // step * step, span.stop, step) for span, step in zip(box, self.chunks, strict=True)
        ]
        for starts in product(*starts_by_axis):
            axes = zip(starts, self.chunks, box, strict=True)
            shared = tuple(slice(max(start, span.start), min(start + step, span.stop)) for start, step, span in axes)
            group = "-".join(map(str, starts[1:]))
            yield _Overlap(group, starts[0], shared, _relative_to(starts, shared), _relative_to(corner, shared))

    def cut(self, block: Box, values: NDArray[Any], backend: Backend) -> Arrays:
        """Saves the pieces of one block of the source, given its values."""

        def save(piece: _Overlap) -> None:
            self._folder.save(piece.group, piece.number, {"values": values[piece.in_box]})

        side_by_side(save, list(self._within(block)), self.is_remote)
        return {}

    def read(self, box: Box) -> NDArray[Any]:
        values = np.empty(box_shape(box), self.dtype)

        def fill(piece: _Overlap) -> None:
            stored = self._folder.load(piece.group, piece.number)
            values[piece.in_box] = stored["values"][piece.in_piece] if stored else self._source[piece.in_source]

        side_by_side(fill, list(self._within(box)), self.is_remote)
        return values


def _relative_to(corner: Sequence[int], box: Box) -> Box:
    """Returns the box with its places counted from that corner."""
    return tuple(slice(span.start - start, span.stop - start) for start, span in zip(corner, box, strict=True))
