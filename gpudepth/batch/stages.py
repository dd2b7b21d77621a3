"""What a job expects to do, as it is told before any work: by `--plan`, in the log and by `batch status`."""

import math
import re
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gpudepth.backends.workspace import Box
from gpudepth.files.lazy import LazyArray, Values, grown

STAGES = "survey-stages"
"""The name under which a job keeps the number of tiles in each of its stages."""

_VALUES_TIMED = 2**21


@dataclass(frozen=True)
class Stage:
    name: str
    tiles: int
    passes: float = 1
    """How many times it reads the whole input."""
    requests: int = 0
    """How many requests it makes for the input, if that is remote."""
    memory: int = 0
    """The bytes that a worker holds for a tile."""
    seconds: float = 0
    """The time of one worker's computing, if that has been timed."""
    files: int = 0
    """How many files it writes to the output, beside one for each tile."""
    pieces: int = 0
    """How many pieces of the input it reads from the output."""
    written_bytes: int = 0
    is_read_by_each_worker: bool = False


def stage_label(name: str) -> str:
    """Returns the name by which a pass is told: without its group, its depth, its checksum and the works it shares."""
    return re.sub(r"^\d+-|(?<=totals)-.*|-and-.*|-[0-9a-f]{8}\b|-\d+\b|-(cells|values|of-others)\b", "", name)


def tiles_by_stage(stages: Iterable[Stage]) -> dict[str, int]:
    """Returns the tiles of each stage's name, in the order in which they run."""
    counts = Counter[str]()
    for stage in stages:
        counts[stage.name] += stage.tiles
    return counts


def requests_for(values: Values, boxes: Iterable[Box]) -> int:
    """Returns about how many requests the reading of those boxes takes: one for each chunk that a box meets."""
    if not isinstance(values, LazyArray) or not values.is_remote:
        return 0
    return sum(_chunks_met([*box, *map(slice, values.shape[len(box) :])], values.chunks) for box in boxes)


def _chunks_met(box: Sequence[slice], chunks: Sequence[int]) -> int:
    return math.prod(-(-span.stop // side) - (span.start or 0) // side for span, side in zip(box, chunks, strict=True))


def seconds_to_read(values: Values) -> float:
    """Returns how long one pass over the values takes, from the time of a few chunks in their middle."""
    if not isinstance(values, LazyArray):
        return 0
    sides = grown(values.chunks, values.shape, _VALUES_TIMED)
    starts = [length // side // 2 * side for length, side in zip(values.shape, sides, strict=True)]
    started = time.monotonic()
    part = values[tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))]
    return (time.monotonic() - started) * values.nbytes / part.nbytes
