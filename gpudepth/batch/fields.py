"""The results of a job that have the size of the grid. A worker writes each of its tiles as a chunk of the output."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.arrays import Arrays, Integers, Mask
from gpudepth.batch.folder import Folder
from gpudepth.files.output.zarr_group import Labelled, Staged
from gpudepth.functional.analysis import Analysis
from gpudepth.functional.bands import bands_at_hand
from gpudepth.functional.local import local_table
from gpudepth.functional.problem import CurveProblem, Work
from gpudepth.progress import Report, silent

Chunks = dict[str, int]
"""The CRC-32 of each file, by its path in the job's folder."""


@dataclass(frozen=True)
class Fields:
    """The fields that a job writes, and how they are cut into chunks."""

    folder: Folder | None
    """Where the chunks wait, or None while the job is only planned."""
    names: tuple[str, ...]
    domain: tuple[int, ...]
    steps: Sequence[int]
    channels: tuple[int, ...]
    """The number of channels, or nothing if the curves have no axis for them."""
    kept: Mask
    """For each row of the input, whether it is a query."""
    is_single: bool
    groups: tuple[int, ...]
    """The number of groups of rows, each with its own fields; or nothing if the rows have no groups."""

    def write(
        self, problem: CurveProblem, analysis: Analysis, found: Arrays, group: int, places: dict[int, int]
    ) -> Chunks:
        """Writes the fields of one group of rows, at those places along some axes, and returns their chunks."""
        if np.isnan(found["depth"]).all():
            return {}
        works: list[Work] = []
        if "median_rows" in found:
            works.append(partial(_summaries, [found[f"{name}_rows"] for name in ("median", "central", "whiskers")]))
        if "local" in self.names:
            local = analysis.local(problem)
            table = partial(local_table, local.request, local.typical, local.least, None, is_signed=True)
            works.append(partial(_local, table))
        if not works:
            return {}
        visited = problem.for_summaries() if "median" in self.names else problem
        parts = visited.by_grid("fields", partial(self._write_part, works, group, places), silent)
        return {file: crc for _, part in parts for file, crc in chunks_in(part).items()}

    def _write_part(
        self, works: list[Work], group: int, places: dict[int, int], problem: CurveProblem, report: Report
    ) -> Arrays:
        """Writes each field's chunk for one box of the grid, and returns the chunks' names and checksums."""
        assert self.folder
        data = problem.sample.data
        written = Chunks()
        place = [start // step for start, step in zip(data.corner or [0] * len(self.steps), self.steps, strict=True)]
        place = [places.get(axis, own) for axis, own in enumerate(place)]
        group_index = [group] if self.groups else []
        with problem.holding():
            fields = {name: values for work in works for name, values in work(problem, report).items()}
        for name, values in fields.items():
            before, after = self._other_axes(name)
            chunk = np.full((*before, *self.steps, *after), np.nan, self._dtype(name))
            rows = (self.kept,) if name == "local" else (slice(None),) * len(before)
            chunk[*rows, *map(slice, data.domain)] = values.reshape(*[-1] * len(before), *data.domain, *after)
            index = group_index + [0] * len(before) + place + [0] * len(after)
            file = f"{name}-{'-'.join(map(str, index))}.chunk"
            self.folder.save_chunk(file, chunk.data)
            written[f"chunks/{file}"] = zlib.crc32(chunk.data)
        return as_arrays(written)

    def _other_axes(self, name: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Returns the lengths of a field's axes before the grid's, and after."""
        if name == "local":
            return (len(self.kept),), ()
        if name == "median":
            return (), self.channels
        return (2,), self.channels  # a band's lower and upper edge

    def _dtype(self, name: str) -> str:
        return "<f4" if self.is_single or name == "local" else "<f8"

    def _shape(self, name: str) -> tuple[int, ...]:
        before, after = self._other_axes(name)
        return (*self.groups, *before, *self.domain, *after)

    def stand_ins(self) -> Arrays:
        """Returns an array for each field that has its shape and its type, and takes no memory."""
        return {name: np.broadcast_to(np.zeros((), self._dtype(name)), self._shape(name)) for name in self.names}

    def staged(self, name: str, model: Labelled, chunks: Chunks) -> Staged:
        """Returns one field as an array of the output like `model`, whose chunks wait in the job's folder."""
        assert self.folder
        before, after = self._other_axes(name)
        start = f"chunks/{name}-"
        files = {
            file.removeprefix(start).removesuffix(".chunk").replace("-", "/"): (f"{self.folder.path}/{file}", crc)
            for file, crc in sorted(chunks.items())
            if file.startswith(start)
        }
        one_group = (1,) if self.groups else ()
        steps = (*one_group, *before, *self.steps, *after)
        return Staged(self._shape(name), steps, self._dtype(name), model.dims, files, model.attributes)


def as_arrays(chunks: Chunks) -> Arrays:
    """Returns the list of chunks as a part of a tile's result, in which `Folder.load` checks them."""
    return {"chunk_files": np.array(list(chunks), str), "chunk_checksums": np.array(list(chunks.values()), np.int64)}


def chunks_in(result: Arrays) -> Chunks:
    """Returns the chunks that `as_arrays` listed in a tile's result."""
    return dict(zip(result["chunk_files"].tolist(), result["chunk_checksums"].tolist(), strict=True))


def _summaries(rows: list[Integers], problem: CurveProblem, report: Report) -> Arrays:
    """Returns the median curve, the central band and the whiskers on one part of the grid, given the rows of each."""
    (median, _), central, whiskers = bands_at_hand(problem, rows)
    return {"median": median, "central": central, "whiskers": whiskers}


def _local(table: Work, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the local outlyingness, within the range of float32. The curves' weights play no part."""
    unweighted = problem.for_ranking().without_member_weights()
    most = np.finfo(np.float32).max
    return {"local": table(unweighted, report)["local"].clip(-most, most)}
