"""Runs the stages of a job. A stage is a list of tiles, each a function of the back end that gives some arrays."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays
from gpudepth.backends.operation import Backend
from gpudepth.batch.folder import Folder

DEFAULT_MEMORY = 2 * 10**9

Tile = Callable[[Backend], Arrays]
Listener = Callable[[str, int, int, bool], None]
"""Hears of each tile: its stage, how many are done, how many there are, and whether it was kept from before."""

_one_at_a_time = threading.Lock()


class ShardDone(Exception):
    """This shard's tiles are kept. What follows needs those of the others."""


@dataclass(frozen=True)
class Machine:
    """How a process runs a tile."""

    backend: str = "auto"
    memory: int = DEFAULT_MEMORY
    threads: int | None = None

    def run(self, tile: Tile, gpu: int | None = None, threads: int | None = None) -> Arrays:
        """Returns a tile's arrays. It has the process's memory and threads to itself."""
        backend = select_backend(self.backend, gpu)
        scratch = self.memory if backend.name.startswith("cuda") else min(self.memory // 4, settings.HOST_MEMORY)
        with _one_at_a_time, settings.configure(threads=self.threads or threads, memory=max(scratch, 2**16)):
            return {**tile(backend), "backend": np.array(backend.name)}


class Pool(Protocol):
    @property
    def is_elsewhere(self) -> bool:
        """Whether tiles run in other processes."""

    def run(self, tiles: Iterable[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        """Yields each tile's number and arrays, in any order. It draws a tile only when it is about to need it."""


class OwnProcess:
    """The pool that runs each tile in this process."""

    is_elsewhere = False

    def run(self, tiles: Iterable[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        return ((number, machine.run(tile)) for number, tile in tiles)


@dataclass
class Runner:
    """Runs a job's tiles on a pool, keeps their results in the folder, and takes up those that are there already."""

    pool: Pool
    machine: Machine
    memory: int
    """What the tiles are cut for."""
    listener: Listener
    folder: Folder | None = None
    shard: tuple[int, int] = (0, 1)
    """This shard's number, and how many there are."""
    check_claim: Callable[[], None] = lambda: None
    """Raises if the folder is no longer this job's to write to."""
    backends: set[str] = field(default_factory=set)
    _new_tiles: list[str] = field(default_factory=list)

    def every(self, stage: str, tiles: Sequence[Tile]) -> Iterator[tuple[int, Arrays]]:
        """Yields every tile's result. A shard starts at its own part, and finds most of the rest done by the others."""
        shard, shard_count = self.shard
        first = len(tiles) * shard // shard_count
        return self.run_tiles(stage, tiles, [*range(first, len(tiles)), *range(first)])

    def shared(self, stage: str, tiles: Sequence[Tile]) -> Iterator[tuple[int, Arrays]]:
        """Yields the results of this shard's tiles. Where there are several shards, each ends with this stage."""
        yield from self.run_tiles(stage, tiles, self.own_tile_numbers(len(tiles)))
        if self._has_other_shards:
            raise ShardDone

    @property
    def _has_other_shards(self) -> bool:
        _, shard_count = self.shard
        return shard_count > 1

    def own_tile_numbers(self, count: int) -> range:
        """Returns the numbers of this shard's tiles, among that many."""
        shard, shard_count = self.shard
        return range(shard, count, shard_count)

    def run_tiles(self, stage: str, tiles: Sequence[Tile], tile_numbers: Sequence[int]) -> Iterator[tuple[int, Arrays]]:
        """Yields the number and the arrays of each of those tiles, in any order, and tells the listener."""
        for done, (number, result, was_kept) in enumerate(self._results(stage, tiles, tile_numbers), 1):
            self.backends.add(str(result["backend"]))
            self.listener(stage, done, len(tile_numbers), was_kept)
            yield number, result

    def _results(
        self, stage: str, tiles: Sequence[Tile], tile_numbers: Sequence[int]
    ) -> Iterator[tuple[int, Arrays, bool]]:
        """Yields each tile's number, its arrays, and whether those were kept from an earlier run."""
        folder, missing = self.folder, []
        present = folder.tile_numbers(stage) if folder else set()
        for number in tile_numbers:
            if folder and number in present and (kept := folder.load(stage, number)):
                yield number, kept, True
            else:
                missing.append(number)

        if not missing:
            return
        made_elsewhere = set[int]()

        def tile_to_run(number: int) -> Tile:
            """Returns the tile, or one that only hands its result back if another shard has made that meanwhile."""
            if folder and self._has_other_shards and (result := folder.load(stage, number)):
                made_elsewhere.add(number)
                return lambda backend: result
            return tiles[number]

        for number, arrays in self.pool.run(((k, tile_to_run(k)) for k in missing), self.machine):
            if number not in made_elsewhere:
                self._keep(stage, number, arrays)
            yield number, arrays, False

    def once(self, stage: str, make: Callable[[], Arrays]) -> Arrays:
        """Returns arrays that are made here and kept, as they must be the same when the job goes on elsewhere."""
        if self.folder and (result := self.folder.load(stage, 0)):
            return result
        result = make()
        self._keep(stage, 0, result)
        return result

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
