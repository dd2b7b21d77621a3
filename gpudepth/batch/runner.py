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
from gpudepth.batch.machine import Machine, Pool, Tile
from gpudepth.batch.stages import stage_label
from gpudepth.files.places import AT_ONCE, is_url, side_by_side

_MOST_SECONDS_BETWEEN_LOOKS = 10
_LOOKS = 20
_MOST_BYTES_AT_ONCE = 2**26  # of kept tiles

Listener = Callable[[str, int, int, bool], None]
"""Hears of each tile: its stage, how many are done, how many there are, and whether it was kept from before."""


class ShardDone(Exception):
    """This shard's tiles are kept. What follows needs those of the others."""


def hear_nothing(stage: str, done: int, total: int, was_kept: bool) -> None:
    """Stands for the listener of a runner whose progress is not shown."""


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
    listener: Listener = hear_nothing
    folder: Folder | None = None
    shard: tuple[int, int] = (0, 1)
    """This shard's number, and how many there are."""
    check_claim: Callable[[], None] = lambda: None
    """Raises if the folder is no longer this job's to write to."""
    tell_waiting: Callable[[str], None] = lambda message: None
    last_stage: str | None = None
    """The label of the stage after which a shard has nothing to wait for."""
    backends: set[str] = field(default_factory=set)
    _new_tiles: list[str] = field(default_factory=list)
    _has_met_the_others: bool = False

    @property
    def has_other_shards(self) -> bool:
        _, shard_count = self.shard
        return shard_count > 1

    def own_tile_numbers(self, count: int) -> range:
        """Returns the numbers of this shard's tiles, among that many."""
        shard, shard_count = self.shard
        return range(shard, count, shard_count)

    def every(self, stage: str, tiles: Sequence[Tile]) -> Iterator[tuple[int, Arrays]]:
        """Yields every tile's result. A shard makes any that no other has made."""
        if not self.has_other_shards:
            return self.run_tiles(stage, tiles, range(len(tiles)))
        self.make_all(stage, tiles)
        return self._gathered(stage, tiles, range(len(tiles)))

    def shared(self, stage: str, tiles: Sequence[Tile]) -> Iterator[tuple[int, Arrays]]:
        """Yields the results of this shard's tiles as they end, and then the others', unless it ends as in `pooled`."""
        started, own = time.monotonic(), self.own_tile_numbers(len(tiles))
        yield from self.run_tiles(stage, tiles, own)
        if self.has_other_shards:
            if stage_label(stage) == self.last_stage or not self._await(stage, len(tiles), time.monotonic() - started):
                raise ShardDone
            yield from self._gathered(stage, tiles, [number for number in range(len(tiles)) if number not in own])

    def pooled(self, stage: str, tiles: Sequence[Tile]) -> Iterator[tuple[int, Arrays]]:
        """Yields every tile's result. A shard ends here if this is the last stage, or if others are yet to begin."""
        if not self.has_other_shards:
            return self.run_tiles(stage, tiles, range(len(tiles)))
        started, is_last = time.monotonic(), stage_label(stage) == self.last_stage
        if self._has_met_the_others:
            self.make_all(stage, tiles)
        else:
            self._make(stage, tiles, self.own_tile_numbers(len(tiles)))
            self._has_met_the_others = not is_last and self._await(stage, len(tiles), time.monotonic() - started)
        if is_last or not self._has_met_the_others:
            raise ShardDone
        return self._gathered(stage, tiles, range(len(tiles)))

    def _await(self, stage: str, count: int, seconds: float) -> bool:
        """Returns whether all the tiles are there within that time. It waits for no shard that is yet to begin."""
        assert self.folder
        (_, shard_count), deadline, is_told = self.shard, time.monotonic() + seconds, False
        begun = self.folder.tile_numbers(shard_marks("begun", shard_count))
        while lacking := {number % shard_count for number in set(range(count)) - self.folder.tile_numbers(stage)}:
            if not lacking <= begun or time.monotonic() > deadline:
                return False
            if not is_told:
                self.tell_waiting(
                    f"waiting up to {seconds:,.0f} s for {len(lacking)} more shards to finish their tiles"
                )
            is_told = True
            time.sleep(min(seconds / _LOOKS, _MOST_SECONDS_BETWEEN_LOOKS))
        return True

    def make_all(self, stage: str, tiles: Sequence[Tile]) -> None:
        """Makes this shard's tiles, and then any others that lack, in an order that other shards do not share."""
        own = self.own_tile_numbers(len(tiles))
        others = [number for number in range(len(tiles)) if number not in own]
        random.Random(own.start).shuffle(others)
        self._make(stage, tiles, [*own, *others])

    def _make(self, stage: str, tiles: Sequence[Tile], tile_numbers: Sequence[int]) -> None:
        """Makes those of the tiles that have no file by the time that their turn comes."""
        folder = self.folder
        assert folder
        present, done = folder.tile_numbers(stage), itertools.count(1)

        def missing() -> Iterator[tuple[int, Tile]]:
            for number in tile_numbers:
                if number in present or (self.has_other_shards and folder.has_tile(stage, number)):
                    self.listener(stage, next(done), len(tile_numbers), True)
                else:
                    yield number, tiles[number]

        for number, arrays in self.pool.run(missing(), self.machine):
            self._keep(stage, number, arrays)
            self.listener(stage, next(done), len(tile_numbers), False)

    def _gathered(self, stage: str, tiles: Sequence[Tile], numbers: Sequence[int]) -> Iterator[tuple[int, Arrays]]:
        """Yields the results of tiles that are made already, and does not tell the listener."""
        return ((number, result) for number, result, _ in self._results(stage, tiles, numbers))

    def run_tiles(self, stage: str, tiles: Sequence[Tile], tile_numbers: Sequence[int]) -> Iterator[tuple[int, Arrays]]:
        """Yields the number and the arrays of each of those tiles, in any order, and tells the listener."""
        for done, (number, result, was_kept) in enumerate(self._results(stage, tiles, tile_numbers), 1):
            self.listener(stage, done, len(tile_numbers), was_kept)
            yield number, result

    def _results(
        self, stage: str, tiles: Sequence[Tile], tile_numbers: Sequence[int]
    ) -> Iterator[tuple[int, Arrays, bool]]:
        """Yields each tile's number, its arrays, and whether those were kept from an earlier run."""
        missing = dict.fromkeys(tile_numbers)
        for number, arrays in self._kept(stage, tile_numbers):
            del missing[number]
            self.backends.add(str(arrays.pop("backend")))
            yield number, arrays, True
        for number, arrays in self.pool.run(((k, tiles[k]) for k in missing), self.machine) if missing else ():
            self._keep(stage, number, arrays)
            self.backends.add(str(arrays.pop("backend")))
            yield number, arrays, False

    def _kept(self, stage: str, tile_numbers: Sequence[int]) -> Iterator[tuple[int, Arrays]]:
        """Yields those of the tiles whose files are there and whole."""
        if (folder := self.folder) is None:
            return
        present, is_remote = sorted(folder.tile_numbers(stage).intersection(tile_numbers)), is_url(folder.path)
        count = 1
        while present:
            numbers, present = present[:count], present[count:]
            loaded = side_by_side(partial(folder.load, stage), numbers, is_remote)
            largest = max(sum(array.nbytes for array in (arrays or {}).values()) for arrays in loaded)
            count = int(np.clip(_MOST_BYTES_AT_ONCE // max(1, largest), 1, AT_ONCE))
            yield from ((number, arrays) for number, arrays in zip(numbers, loaded, strict=True) if arrays)

    def once(self, stage: str, make: Callable[[], Arrays]) -> Arrays:
        """Returns arrays that are made here and kept, as they must be the same when the job goes on elsewhere."""
        if self.folder and (result := self.folder.load(stage, 0)):
            return result
        result = make()
        self._keep(stage, 0, result)
        return result

    def mark_shard(self, state: str) -> None:
        """Notes that this shard has "begun" or "ended", for the other shards and for `batch status`."""
        shard, shard_count = self.shard
        if self.has_other_shards:
            self._keep(shard_marks(state, shard_count), shard, {})

    def _keep(self, stage: str, number: int, arrays: Arrays) -> None:
        """Saves a tile's arrays, if the job has a folder."""
        if self.folder:
            self.check_claim()
            self.folder.save(stage, number, arrays)
            self._new_tiles.append(f"{stage}/{number}.npz")

    def discard_new_tiles(self) -> None:
        """Removes the tiles that this run made, and the pieces of the input, as any of those may be this run's."""
        if self.folder:
            cut = [name for name in self.folder.names() if name.endswith("-pieces") or name.startswith("cutting-")]
            pieces = [file for file in self.folder.files(cut) if file.endswith(".npz")]
            self.folder.remove([*self._new_tiles, *pieces])


class Tiles(Sequence[Tile]):
    """A list of tiles, each of which is made when it is asked for."""

    def __init__(self, items: Sequence[Any], make: Callable[[Any], Tile]) -> None:
        self._items, self._make = items, make

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, number: Any) -> Any:
        return self._make(self._items[number])
