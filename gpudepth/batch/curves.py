"""Curves, a box of their grid to a tile."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import Box, boxes, spans
from gpudepth.batch.machine import ReadFirst, Tile
from gpudepth.batch.rehearsal import Pass, fields_of
from gpudepth.batch.runner import Results, Runner, Tiles
from gpudepth.batch.sources import cutting_stages, held, in_boxes, new_token, reachable, reader_of
from gpudepth.batch.stages import Stage, requests_for, stage_label
from gpudepth.files.lazy import Values, box_shape, chunks_of, grown, is_remote
from gpudepth.files.places import is_url
from gpudepth.functional.passes import Margin, pass_name
from gpudepth.functional.problem import CurveProblem, Work
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import Report, silent

_MOST_CELLS = 2**24  # of a tile, unless a chunk is larger
_COST_OF_CHANNELS = 64  # how many times as long a value takes to rank, if the curves have several
_LEAST_TILES = 16
_COPIES = 4  # of a tile: the one that is computed, and the next while it is unpacked
_LEAST_REMOTE_CELLS = 2**18  # a smaller tile would cost more in requests than in work
_CHUNKS_ALONG_A_MARGIN = 4
_MOST_SAMPLED_TILES = 64


@dataclass(frozen=True)
class TiledCurves(CurveProblem):
    """A problem whose curves are read from their sources by the workers. Its own values are only stand-ins."""

    sources: tuple[Values, ...]
    runner: Runner
    prefix: str = ""
    """It starts the names of its stages, if the job has several such problems."""
    given_steps: list[int] | None = None
    _uses: Counter[str] = field(default_factory=Counter)
    """How many passes have had each name."""
    _reached: dict[str, Values] = field(default_factory=dict)
    """The sources, once workers can reach them."""
    _boxed: dict[str, Values] = field(default_factory=dict)
    """The sources, once they are fit for reading in boxes."""

    @classmethod
    def over(cls, problem: CurveProblem, sources: Sequence[Values], runner: Runner, prefix: str = "") -> "TiledCurves":
        own = fields_of(replace(problem, shows_progress=False))  # the runner's log shows it
        return cls(**own, sources=tuple(sources), runner=runner, prefix=prefix)

    @property
    def backend_name(self) -> str:
        return ", ".join(sorted(self.runner.backends))

    def holding(self) -> AbstractContextManager[object]:
        return nullcontext()

    def scratch(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Returns zeros that lie in a temporary file if they would take much of the job's memory."""
        if math.prod(shape) * np.dtype(dtype).itemsize <= self.runner.memory // _COPIES**2:
            return np.zeros(shape, dtype)
        with tempfile.TemporaryFile() as file:
            return np.asarray(np.memmap(file, dtype, "w+", shape=shape))

    def _at_points(self, points: Integers) -> Floats:
        """Returns the values from the tiles that hold those points. No other tile is read."""
        values = np.empty((self.n, len(points), self.d))
        is_wanted = np.zeros(self.sample.data.size)
        is_wanted[points] = 1
        parts, tiles = self.with_sample(others=None, weights=is_wanted)._tiles(_weighed_values, 0)
        for number, part in self.runner.every(self.prefix + pass_name("values", points), tiles):
            values[:, np.isin(points, _Points(parts[number], self.sample.data.domain))] = part["values"]
        return values

    def whole_values(self, part: int = 0) -> Any:
        return getattr(self.sources[part], "dask_array", self.sources[part])

    def _whole(self, rows: Integers) -> Floats:
        curves = [self.sources[0][row : row + 1] for row in rows.tolist()]
        return np.ma.filled(np.ma.array(curves, np.float64), np.nan).reshape(len(rows), -1, self.d)

    def over_parts(
        self, name: str, work: Work, report: Report, *, is_ordered: bool, margin: Margin
    ) -> Iterator[tuple[Any, Arrays]]:
        parts, tiles = self._tiles(work, margin)
        results = self.runner.pooled(self._stage(name), tiles)
        for number, result in _in_order(results) if is_ordered else results:
            yield _Points(parts[number], self.sample.data.domain), result

    def by_queries(self, name: str, work: Work, report: Report) -> Iterator[tuple[slice, Arrays]]:
        whole = tuple(slice(0, length) for length in self.sample.data.domain)
        on_rows = partial(_on_rows, self._reader(self._reached_sources(), whole), new_token(), work)
        runs = self._runs()
        tiles = [partial(on_rows, rows) for rows in runs]
        for number, result in self.runner.pooled(self._stage(name), tiles):
            yield runs[number], result

    def stages(self, passes: list[Pass], share: float) -> list[Stage]:
        """Returns the stages in which it makes those passes. Its curves are that share of the job's input."""
        parts = self._boxes()
        stages: list[Stage] = []
        if not all(own.is_by_queries for own in passes):
            for values, part in zip(self.sources, self.sample.parts, strict=True):
                cutting = cutting_stages(values, self.sides(values), part.name, self.runner.memory)
                stages += [replace(stage, passes=share) for stage in cutting]
        requests = sum(requests_for(values, ((slice(len(values)), *box) for box in parts)) for values in self.sources)
        pieces = sum(stage.files for stage in stages)
        tile_bytes = sum(values.dtype.itemsize * math.prod(self.sides(values)) for values in self.sources)
        for own in passes:
            stage = Stage(stage_label(own.name), len(parts), share, requests, _COPIES * tile_bytes, own.seconds)
            if pieces:
                stage = replace(stage, requests=0, pieces=pieces)
            if own.is_by_queries:
                whole = 2 * sum(values.nbytes for values in self.sources)
                stage = replace(stage, tiles=len(self._runs()), memory=whole, is_read_by_each_worker=True)
            elif stage.name == "values":
                stage = replace(stage, tiles=min(stage.tiles, _MOST_SAMPLED_TILES))
            stages.append(stage)
        return stages

    def _stage(self, name: str) -> str:
        """Returns a name for a pass that no other has, though it may be for another work of the same name."""
        name = self.prefix + name if self.sample.others is None else f"{self.prefix}{name}-of-others"
        self._uses[name] += 1
        return name if self._uses[name] == 1 else f"{name}-{self._uses[name]}"

    def _runs(self) -> list[slice]:
        """Returns the runs of the queries, for work that needs whole curves."""
        affordable = max(64, 2**38 // (self.n * self.sample.data.size))
        return spans(self.m, max(1, min(-(-self.m // _LEAST_TILES), affordable)))

    def _weights_in(self, box: Box) -> Floats | None:
        """Returns the weights of a box of the grid, or None if all the grid's points weigh the same."""
        weights = self.sample.weights
        return weights.reshape(self.sample.data.domain)[box] if any(weights.strides) else None

    def _boxes(self) -> list[Box]:
        """Returns the boxes of the grid that have weight."""
        every = boxes(self.sample.data.domain, self.steps())
        return [box for box in every if (weights := self._weights_in(box)) is None or weights.any()]

    def _tiles(self, work: Work, margin: Margin) -> tuple[list[Box], Sequence[Tile]]:
        """Returns the boxes, and the tile that does the work on each."""
        parts = self._boxes()
        sources = self._boxed_sources()

        def tile(box: Box) -> Tile:
            stops = np.minimum(np.add([span.stop for span in box], margin), self.sample.data.domain).tolist()
            wide = tuple(slice(span.start, stop) for span, stop in zip(box, stops, strict=True))
            return ReadFirst(self._reader(sources, wide).sample, partial(_on_box, box_shape(box), work))

        return parts, Tiles(parts, tile)

    def _reached_sources(self) -> list[Values]:
        for values, part in zip(self.sources, self.sample.parts, strict=False):
            if part.name not in self._reached:
                self._reached[part.name] = reachable(values, self.prefix + part.name, self.runner)
        return [self._reached[part.name] for part in self.sample.parts]

    def _boxed_sources(self) -> list[Values]:
        for values, part in zip(self._reached_sources(), self.sample.parts, strict=True):
            if part.name not in self._boxed:
                self._boxed[part.name] = in_boxes(values, self.sides(values), self.prefix + part.name, self.runner)
        return [self._boxed[part.name] for part in self.sample.parts]

    def _reader(self, sources: Sequence[Values], box: Box) -> "_Reader":
        sample = self.sample
        reads = [
            (part.name, reader_of(values, (slice(None), *box)))
            for values, part in zip(sources, sample.parts, strict=True)
        ]
        return _Reader(reads, box, self._weights_in(box), sample.omit, sample.total_weight, sample.member_weights)

    def sides(self, values: Values) -> tuple[int, ...]:
        """Returns the shape of a tile of one of the sources."""
        return (len(values), *self.steps(), self.d)[: values.ndim]

    def steps(self) -> list[int]:
        """Returns a tile's sides: whole chunks if those fit, and longest along the axis that is stored together."""
        if self.given_steps:
            return self.given_steps
        source = self.sources[0]
        domain = self.sample.data.domain
        points = math.prod(domain)
        cells_a_point = self.sample.rows * self.d
        is_download = is_remote(source)
        fitting = max(1, self.runner.memory // (_COPIES * cells_a_point * max(4, source.dtype.itemsize)))
        wanted = min(fitting, self._wanted_points(cells_a_point))
        steps = [min(chunk, length) for chunk, length in zip(chunks_of(source)[1:], domain, strict=False)]
        largest_whole_chunk = max(wanted, points // 4, _MOST_CELLS // cells_a_point if is_download else 0)
        if math.prod(steps) > min(fitting, largest_whole_chunk):
            for axis in range(len(steps)):
                cuts = min(steps[axis], -(-math.prod(steps) // wanted))
                steps[axis] = -(-steps[axis] // cuts)
        elif is_download or math.prod(steps) * cells_a_point >= _LEAST_REMOTE_CELLS:
            # A tile reads a little past its end on the longest axis, which costs a whole chunk. So it takes several.
            axis = max(reversed(range(len(steps))), key=domain.__getitem__)
            chunk_count = points // math.prod(steps)
            wanted_chunks = min(_CHUNKS_ALONG_A_MARGIN, max(2 if is_download else 1, 2 * chunk_count // _LEAST_TILES))
            steps[axis] *= max(1, min(wanted_chunks, fitting // math.prod(steps)))
        return list(grown(steps, domain, wanted))

    def _wanted_points(self, cells_a_point: int) -> int:
        """Returns the grid points that a tile would best have, if neither memory nor chunks stood in the way."""
        folder = self.runner.folder
        makes_requests = is_remote(self.sources[0]) or (folder is not None and is_url(folder.path))
        least = _LEAST_REMOTE_CELLS // cells_a_point if makes_requests else 1
        most = _MOST_CELLS // (cells_a_point * (1 if self.d == 1 else _COST_OF_CHANNELS))
        return max(1, min(most, max(least, self.sample.data.size // _LEAST_TILES)))


@dataclass(frozen=True)
class _Points:
    """A box, as an index of the flattened grid. It is worked out only if it is used."""

    box: Box
    domain: tuple[int, ...]

    def __array__(self, dtype: object = None, copy: object = None) -> Integers:
        along_axes = np.ix_(*(np.arange(span.start, span.stop) for span in self.box))
        return np.ravel(np.ravel_multi_index(along_axes, self.domain))


@dataclass(frozen=True)
class _Reader:
    """What a worker needs to make a sample of one box of the grid."""

    reads: list[tuple[str, Callable[[], NDArray[Any]]]]
    box: Box
    weights: Floats | None
    omit: bool
    total_weight: float
    member_weights: MemberWeights | None

    def sample(self) -> CurveSample:
        shape = box_shape(self.box)
        corner = tuple(span.start for span in self.box)
        loaded = [(name, read()) for name, read in self.reads]
        data, *others = (Curves(name, values.reshape(len(values), *shape, -1), corner) for name, values in loaded)
        weights = np.ones(math.prod(shape)) if self.weights is None else self.weights.ravel()
        return CurveSample(
            data, others[0] if others else None, weights, self.omit, self.total_weight, self.member_weights
        )


def _problem(sample: CurveSample, backend: Backend) -> CurveProblem:
    return CurveProblem(
        sample, backend, Container(sample.data, None, True), Container(sample.queries, None, True), None
    )


def _in_order(results: Results) -> Results:
    """Yields the numbered results in the order of their numbers."""
    waiting: dict[int, Arrays] = {}
    wanted = 0
    for number, result in results:
        waiting[number] = result
        while wanted in waiting:
            yield wanted, waiting.pop(wanted)
            wanted += 1


def _on_box(own_shape: tuple[int, ...], work: Work, sample: CurveSample, backend: Backend) -> Arrays:
    """Returns the work's result on one box of the grid."""
    return work(replace(_problem(sample, backend), own_shape=own_shape), silent)


def _weighed_values(problem: CurveProblem, report: Report) -> Arrays:
    """Returns the data at the grid points that have weight."""
    return {"values": problem.sample.at_points(np.flatnonzero(problem.sample.weights)).data.values}


def _on_rows(reader: _Reader, token: str, work: Work, rows: slice, backend: Backend) -> Arrays:
    """Returns the work's result for a run of the queries. The worker keeps the curves for its next tile."""
    problem = _problem(held(token, reader.sample), backend)
    queries = replace(problem.sample.queries, values=problem.sample.queries.values[rows])
    return work(problem.with_sample(others=queries), silent)
