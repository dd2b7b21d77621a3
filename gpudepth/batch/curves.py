"""Curves, a box of their grid to a tile."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import Box, boxes, spans
from gpudepth.batch.runner import Runner, Tile, Tiles
from gpudepth.batch.sources import held, in_boxes, new_token, reachable
from gpudepth.files.lazy import Values, box_shape
from gpudepth.functional.passes import Margin
from gpudepth.functional.problem import CurveProblem, Work
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import Report, silent

_MOST_CELLS = 2**24  # of a tile, unless a chunk is larger
_LEAST_TILES = 16
_COPIES = 4  # of a tile, while it is unpacked


@dataclass(frozen=True)
class TiledCurves(CurveProblem):
    """A problem whose curves are read from their sources by the workers. Its own values are only stand-ins."""

    sources: tuple[Values, ...]
    runner: Runner
    prefix: str = ""
    """It starts the names of its stages, if the job has several such problems."""
    given_steps: list[int] | None = None
    _boxed_sources: dict[str, Values] = field(default_factory=dict)
    """The sources, once they have been made fit for reading in boxes."""

    @classmethod
    def over(cls, problem: CurveProblem, sources: Sequence[Values], runner: Runner, prefix: str = "") -> "TiledCurves":
        reached = tuple(
            reachable(values, prefix + part.name, runner)
            for values, part in zip(sources, problem.sample.parts, strict=True)
        )
        own = {each.name: getattr(problem, each.name) for each in fields(CurveProblem)}
        own["shows_progress"] = False  # the runner's log shows it
        return cls(**own, sources=reached, runner=runner, prefix=prefix)

    @property
    def backend_name(self) -> str:
        return ", ".join(sorted(self.runner.backends))

    def _at_points(self, points: Integers) -> Floats:
        """Returns the values from the tiles that hold those points. No other tile is read."""
        is_wanted, values = np.zeros(self.sample.data.size), np.empty((self.n, len(points), self.d))
        is_wanted[points] = 1
        wanted, name = self.without_others().weighted(is_wanted), f"values-{zlib.crc32(points.tobytes()):08x}"
        for box, part in wanted.by_grid(name, _weighed_values, silent):
            values[:, np.isin(points, box)] = part["values"]
        return values

    def whole_values(self, part: int = 0) -> Any:
        return getattr(self.sources[part], "dask_array", self.sources[part])

    def _whole(self, rows: Integers) -> Floats:
        curves = [self.sources[0][row : row + 1] for row in rows.tolist()]
        return np.ma.filled(np.ma.array(curves, np.float64), np.nan).reshape(len(rows), -1, self.d)

    def over_parts(
        self, name: str, work: Work, report: Report, *, is_ordered: bool, margin: Margin
    ) -> Iterator[tuple[Any, Arrays]]:
        sample, steps = self.sample, self.given_steps or self.steps()
        for values, part in zip(self.sources, sample.parts, strict=False):
            if part.name not in self._boxed_sources:
                shape = (len(values), *steps, self.d)[: values.ndim]
                self._boxed_sources[part.name] = in_boxes(values, shape, self.prefix + part.name, self.runner)
        sources, weights = (
            [self._boxed_sources[part.name] for part in sample.parts],
            sample.weights.reshape(sample.data.domain),
        )
        is_even = not any(weights.strides)
        parts = [box for box in boxes(weights.shape, steps) if is_even or weights[box].any()]

        def tile(box: Box) -> Tile:
            stops = np.minimum(np.add([span.stop for span in box], margin), weights.shape).tolist()
            wide = tuple(slice(span.start, stop) for span, stop in zip(box, stops, strict=True))
            return partial(
                _on_box, self._reader(sources, wide, None if is_even else weights[wide]), box_shape(box), work
            )

        results = (self.runner.every if name.startswith(("values", "fields")) else self.runner.shared)(
            self._stage(name), Tiles(parts, tile)
        )
        for number, result in _in_order(results) if is_ordered else results:
            yield _Points(parts[number], weights.shape), result

    def _stage(self, name: str) -> str:
        return self.prefix + name if self.sample.others is None else f"{self.prefix}{name}-of-others"

    def by_queries(self, name: str, work: Work, report: Report) -> Iterator[tuple[slice, Arrays]]:
        sample, token = self.sample, new_token()
        reader = self._reader(self.sources, tuple(slice(0, length) for length in sample.data.domain), sample.weights)
        step = max(1, min(-(-self.m // _LEAST_TILES), max(64, 2**38 // (self.n * sample.data.size))))
        parts = spans(self.m, step)
        for number, result in self.runner.shared(
            self._stage(name), Tiles(parts, lambda rows: partial(_on_rows, reader, token, rows, work))
        ):
            yield parts[number], result

    def _reader(self, sources: Sequence[Values], box: Box, weights: Floats | None) -> "_Reader":
        sample = self.sample
        named = [(part.name, values) for values, part in zip(sources, sample.parts, strict=False)]
        return _Reader(named, box, weights, sample.omit, sample.total_weight, sample.member_weights)

    def steps(self) -> list[int]:
        """Returns a tile's sides: whole chunks if those fit, and longest along the axis that is stored together."""
        source, domain, per_point = self.sources[0], self.sample.data.domain, self.sample.rows * self.d
        fitting = max(1, self.runner.memory // (_COPIES * per_point * max(4, source.dtype.itemsize)))
        wanted = max(
            1, min(fitting, _MOST_CELLS // (per_point * (1 if self.d == 1 else 64)), math.prod(domain) // _LEAST_TILES)
        )
        chunks = getattr(source, "chunks", [1] * source.ndim)[1:]
        steps = [min(chunk, length) for chunk, length in zip(chunks, domain, strict=False)]
        if math.prod(steps) > min(fitting, max(wanted, math.prod(domain) // 4)):
            for axis in range(len(steps)):
                steps[axis] = -(-steps[axis] // min(steps[axis], -(-math.prod(steps) // wanted)))
        for axis in reversed(range(len(steps))):
            steps[axis] = min(domain[axis], steps[axis] * max(1, wanted // math.prod(steps)))
        return steps


@dataclass(frozen=True)
class _Points:
    """A box, as an index of the flattened grid. It is worked out only if it is used."""

    box: Box
    domain: tuple[int, ...]

    def __array__(self, dtype: object = None, copy: object = None) -> Integers:
        return np.asarray(
            np.ravel_multi_index(np.ix_(*(np.arange(s.start, s.stop) for s in self.box)), self.domain)
        ).ravel()


@dataclass(frozen=True)
class _Reader:
    sources: list[tuple[str, Values]]
    box: Box
    weights: Floats | None
    omit: bool
    total_weight: float
    member_weights: MemberWeights | None

    def problem(self, backend: Backend) -> CurveProblem:
        shape, corner = box_shape(self.box), tuple(span.start for span in self.box)
        parts = [
            Curves(name, values[slice(None), *self.box].reshape(len(values), *shape, -1), corner)
            for name, values in self.sources
        ]
        weights = np.ones(math.prod(shape)) if self.weights is None else self.weights.ravel()
        sample = CurveSample(
            parts[0], parts[1] if parts[1:] else None, weights, self.omit, self.total_weight, self.member_weights
        )
        return CurveProblem(sample, backend, Container(parts[0], None, True), Container(parts[-1], None, True), None)


def _in_order(results: Iterator[tuple[int, Arrays]]) -> Iterator[tuple[int, Arrays]]:
    """Yields the numbered results in the order of their numbers."""
    waiting, wanted = dict[int, Arrays](), 0
    for number, result in results:
        waiting[number] = result
        while wanted in waiting:
            yield wanted, waiting.pop(wanted)
            wanted += 1


def _on_box(reader: _Reader, own_shape: tuple[int, ...], work: Work, backend: Backend) -> Arrays:
    """Returns the work's result on one box of the grid."""
    return work(replace(reader.problem(backend), own_shape=own_shape), silent)


def _weighed_values(problem: CurveProblem, report: Report) -> Arrays:
    """Returns the data at the grid points that have weight."""
    return {"values": problem.sample.at_points(np.flatnonzero(problem.sample.weights)).data.values}


def _on_rows(reader: _Reader, token: str, rows: slice, work: Work, backend: Backend) -> Arrays:
    """Returns the work's result for a run of the queries. The worker keeps the curves for its next tile."""
    problem = held(token, lambda: reader.problem(backend))
    queries = replace(problem.sample.queries, values=problem.sample.queries.values[rows])
    return work(replace(problem, backend=backend, sample=replace(problem.sample, others=queries)), silent)
