"""Runs the stages of a job. A stage is a list of tiles, each a function of the back end that gives some arrays."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gpudepth import settings
from gpudepth.backends import select_backend
from gpudepth.backends.base import Backend
from gpudepth.batch.folder import Folder
from gpudepth.functional.study import Arrays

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
        """A tile has the process's memory and threads to itself."""
        engine = select_backend(self.backend, gpu)
        scratch = self.memory if engine.name.startswith("cuda") else min(self.memory // 4, settings.HOST_MEMORY)
        with _one_at_a_time, settings.configure(threads=self.threads or threads, memory=max(scratch, 2**16)):
            return {**tile(engine), "backend": np.array(engine.name)}


class Pool(Protocol):
    @property
    def is_elsewhere(self) -> bool:
        """Whether tiles run in other processes."""

    def run(self, tiles: Iterable[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        """In any order. It draws a tile only when it is about to need it."""


class OwnProcess:
    is_elsewhere = False

    def run(self, tiles: Iterable[tuple[int, Tile]], machine: Machine) -> Iterator[tuple[int, Arrays]]:
        return ((number, machine.run(tile)) for number, tile in tiles)


@dataclass
class Runner:
    pool: Pool
    machine: Machine
    memory: int
    """What the tiles are cut for."""
    listener: Listener
    folder: Folder | None = None
    shard: tuple[int, int] = (0, 1)
    check_claim: Callable[[], None] = lambda: None
    """Raises if the folder is no longer this job's to write to."""
    backends: set[str] = field(default_factory=set)
    _new_tiles: list[str] = field(default_factory=list)

    def every(self, stage: str, tiles: Sequence[Tile]) -> Iterator[tuple[int, Arrays]]:
        """A shard starts at its own part of the list, and so finds most of the rest done by the others."""
        first = len(tiles) * self.shard[0] // self.shard[1]
        return self.some(stage, tiles, [*range(first, len(tiles)), *range(first)])

    def shared(self, stage: str, tiles: Sequence[Tile]) -> Iterator[tuple[int, Arrays]]:
        """A shard ends with this stage."""
        yield from self.some(stage, tiles, self.own(len(tiles)))
        if self.shard[1] > 1:
            raise ShardDone

    def own(self, count: int) -> range:
        return range(self.shard[0], count, self.shard[1])

    def some(self, stage: str, tiles: Sequence[Tile], numbers: Sequence[int]) -> Iterator[tuple[int, Arrays]]:
        for done, (number, found, was_kept) in enumerate(self._results(stage, tiles, numbers), 1):
            self.backends.add(str(found["backend"]))
            self.listener(stage, done, len(numbers), was_kept)
            yield number, found

    def _results(self, stage: str, tiles: Sequence[Tile], numbers: Sequence[int]) -> Iterator[tuple[int, Arrays, bool]]:
        folder, missing = self.folder, []
        present = folder.tile_numbers(stage) if folder else set()
        for number in numbers:
            if folder and number in present and (found := folder.load(stage, number)):
                yield number, found, True
            else:
                missing.append(number)

        made_elsewhere = set[int]()

        def with_news(number: int) -> Tile:
            found = folder.load(stage, number) if folder and self.shard[1] > 1 else None
            made_elsewhere.update([number] if found else [])
            return (lambda engine: found) if found else tiles[number]

        for number, found in self.pool.run(((k, with_news(k)) for k in missing), self.machine) if missing else ():
            if number not in made_elsewhere:
                self._keep(stage, number, found)
            yield number, found, False

    def once(self, stage: str, make: Callable[[], Arrays]) -> Arrays:
        """What is made here, and must be the same when the job goes on elsewhere."""
        if self.folder and (found := self.folder.load(stage, 0)):
            return found
        found = make()
        self._keep(stage, 0, found)
        return found

    def _keep(self, stage: str, number: int, arrays: Arrays) -> None:
        if self.folder:
            self.check_claim()
            self.folder.save(stage, number, arrays)
            self._new_tiles.append(f"{stage}/{number}.npz")

    def discard_new_tiles(self) -> None:
        """Removes those that this run made, and the pieces of the input, as any of those may be this run's."""
        if self.folder:
            cut = [name for name in self.folder.names() if name.endswith("-pieces") or name.startswith("cutting-")]
            pieces = [file for file in self.folder.files(cut) if file.endswith(".npz")]
            self.folder.remove([*self._new_tiles, *pieces])


class Tiles(Sequence[Tile]):
    """Each is made when it is asked for."""

    def __init__(self, items: Sequence[Any], make: Callable[[Any], Tile]) -> None:
        self._items, self._make = items, make

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, number: Any) -> Any:
        return self._make(self._items[number])
