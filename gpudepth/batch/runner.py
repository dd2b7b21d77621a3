"""Runs the stages of a job, each a list of tiles, and shares them among its shards.

Shards know of each other only through the job's folder. Each does its own share of the first stage. A later stage
needs all of that one's results, so it falls to the shards that are still running when those are complete.
"""

import itertools
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays
from gpudepth.batch.folder import Folder
from gpudepth.batch.log import Log
from gpudepth.batch.machine import Machine, Pool, Tile
from gpudepth.batch.stages import stage_label
from gpudepth.files.places import AT_ONCE, is_url, side_by_side

_MOST_SECONDS_BETWEEN_LOOKS = 10
_LOOKS = 20
_MOST_BYTES_AT_ONCE = 2**26  # of kept tiles

Results = Iterator[tuple[int, Arrays]]
"""Tiles' numbers and their arrays, in any order."""


class ShardDone(Exception):
    """This shard's tiles are kept. What follows needs those of the others."""


def shard_marks(state: str, shard_count: int | str) -> str:
    """Returns the name of the folder in which each shard notes that it has "begun", or "ended"."""
    return f"shards-{state}-{shard_count}"


@dataclass
class Runner:
    """Runs a job's tiles on a pool, keeps their results in the folder, and takes up those that are there already."""

    pool: Pool
    machine: Machine
    memory: int
    """What the tiles are cut for."""
    log: Log = field(default_factory=Log)
    folder: Folder | None = None
    shard: int = 0
    shard_count: int = 1
    check_claim: Callable[[], None] = lambda: None
    """Raises if the folder is no longer this job's to write to."""
    last_stage: str | None = None
    """The label of the stage after which a shard has nothing to wait for."""
    backends: set[str] = field(default_factory=set)
    _new_tiles: list[str] = field(default_factory=list)
    _has_met_the_others: bool = False

    def own_numbers(self, tiles: Sequence[Tile]) -> range:
        """Returns the numbers of this shard's tiles."""
        return range(self.shard, len(tiles), self.shard_count)

    def own(self, stage: str, tiles: Sequence[Tile]) -> Results:
        """Yields the results of this shard's tiles, which are all of them in a job without shards."""
        numbers = self.own_numbers(tiles)
        for done, (number, result, was_kept) in enumerate(self._results(stage, tiles, numbers), 1):
            self.log.tile(stage, done, len(numbers), was_kept)
            yield number, result

    def every(self, stage: str, tiles: Sequence[Tile]) -> Results:
        """Yields every tile's result. A shard makes any that no other has made."""
        if self.shard_count == 1:
            return self.own(stage, tiles)
        self.make_all(stage, tiles)
        return self._gathered(stage, tiles)

    def pooled(self, stage: str, tiles: Sequence[Tile]) -> Results:
        """Yields every tile's result. A shard ends here if this is the last stage, or if others are yet to begin."""
        if self.shard_count == 1:
            return self.own(stage, tiles)
        started = time.monotonic()
        is_last = stage_label(stage) == self.last_stage
        if self._has_met_the_others:
            self.make_all(stage, tiles)
        else:
            self._make(stage, tiles, self.own_numbers(tiles))
            self._has_met_the_others = not is_last and self._await(stage, len(tiles), time.monotonic() - started)
        if is_last or not self._has_met_the_others:
            raise ShardDone
        return self._gathered(stage, tiles)

    def _await(self, stage: str, count: int, seconds: float) -> bool:
        """Returns whether all the tiles are there within that time. It waits for no shard that is yet to begin."""
        assert self.folder
        deadline = time.monotonic() + seconds
        begun = self.folder.tile_numbers(shard_marks("begun", self.shard_count))
        is_told = False
        while lacking := {number % self.shard_count for number in set(range(count)) - self.folder.tile_numbers(stage)}:
            if not lacking <= begun or time.monotonic() > deadline:
                return False
            if not is_told:
                message = f"waiting up to {seconds:,.0f} s for {len(lacking)} more shards to finish their tiles"
                self.log.say("waiting", message)
                is_told = True
            time.sleep(min(seconds / _LOOKS, _MOST_SECONDS_BETWEEN_LOOKS))
        return True

    def make_all(self, stage: str, tiles: Sequence[Tile]) -> None:
        """Makes this shard's tiles, and then any others that lack, in an order that other shards do not share."""
        own = self.own_numbers(tiles)
        others = [number for number in range(len(tiles)) if number not in own]
        random.Random(self.shard).shuffle(others)
        self._make(stage, tiles, [*own, *others])

    def _make(self, stage: str, tiles: Sequence[Tile], numbers: Sequence[int]) -> None:
        """Makes those of the tiles that have no file by the time that their turn comes."""
        folder = self.folder
        assert folder
        present = folder.tile_numbers(stage)
        done = itertools.count(1)

        def missing() -> Iterator[tuple[int, Tile]]:
            for number in numbers:
                if number in present or (self.shard_count > 1 and folder.has_tile(stage, number)):
                    self.log.tile(stage, next(done), len(numbers), True)
                else:
                    yield number, tiles[number]

        for number, arrays in self.pool.run(missing(), self.machine):
            self._keep(stage, number, arrays)
            self.log.tile(stage, next(done), len(numbers), False)

    def _gathered(self, stage: str, tiles: Sequence[Tile]) -> Results:
        """Yields the results of tiles that are made already, and so are not told in the log."""
        return ((number, result) for number, result, _ in self._results(stage, tiles, range(len(tiles))))

    def _results(self, stage: str, tiles: Sequence[Tile], numbers: range) -> Iterator[tuple[int, Arrays, bool]]:
        """Yields each tile's number, its arrays, and whether those were kept from an earlier run."""
        missing = dict.fromkeys(numbers)
        for number, arrays in self._kept(stage, numbers):
            del missing[number]
            self.backends.add(str(arrays.pop("backend")))
            yield number, arrays, True
        for number, arrays in self.pool.run(((number, tiles[number]) for number in missing), self.machine):
            self._keep(stage, number, arrays)
            self.backends.add(str(arrays.pop("backend")))
            yield number, arrays, False

    def _kept(self, stage: str, numbers: range) -> Results:
        """Yields those of the tiles whose files are there and whole. Small ones are loaded several at once."""
        if self.folder is None:
            return
        present = sorted(self.folder.tile_numbers(stage).intersection(numbers))
        count = 1
        while present:
            some, present = present[:count], present[count:]
            loaded = side_by_side(partial(self.folder.load, stage), some, is_url(self.folder.path))
            largest = max(sum(array.nbytes for array in (arrays or {}).values()) for arrays in loaded)
            count = int(np.clip(_MOST_BYTES_AT_ONCE // max(1, largest), 1, AT_ONCE))
            yield from ((number, arrays) for number, arrays in zip(some, loaded, strict=True) if arrays)

    def once(self, stage: str, make: Callable[[], Arrays]) -> Arrays:
        """Returns arrays that are made here and kept, as they must be the same when the job goes on elsewhere."""
        if self.folder and (result := self.folder.load(stage, 0)):
            return result
        result = make()
        self._keep(stage, 0, result)
        return result

    def mark_shard(self, state: str) -> None:
        """Notes that this shard has "begun" or "ended", for the other shards and for `batch status`."""
        if self.shard_count > 1:
            self._keep(shard_marks(state, self.shard_count), self.shard, {})

    def _keep(self, stage: str, number: int, arrays: Arrays) -> None:
        """Saves a tile's arrays, if the job has a folder."""
        if self.folder:
            self.check_claim()
            self.folder.save(stage, number, arrays)
            self._new_tiles.append(f"{stage}/{number}.npz")

    def discard_new_tiles(self) -> None:
        """Removes the tiles that this run made, and the pieces of the input, as any of those may be this run's."""
        assert self.folder
        cut = [name for name in self.folder.names() if name.endswith("-pieces") or name.startswith("cutting-")]
        pieces = [file for file in self.folder.files(cut) if file.endswith(".npz")]
        self.folder.remove([*self._new_tiles, *pieces])


class Tiles(Sequence[Tile]):
    """A list of tiles, each of which is made when it is asked for."""

    def __init__(self, items: Sequence[Any], make: Callable[[Any], Tile]) -> None:
        self._items = items
        self._make = make

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, number: Any) -> Any:
        return self._make(self._items[number])
