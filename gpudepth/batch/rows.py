"""Tables that are read a run of rows at a time, after one pass that summarizes their columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import summarize_columns
from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.backends.operation import Backend
from gpudepth.batch.machine import ReadFirst, Tile
from gpudepth.batch.runner import Runner, Tiles
from gpudepth.batch.sources import reader_of
from gpudepth.files.lazy import Values, chunks_of, row_spans
from gpudepth.inputs.coordinates import Coordinates, fitted_rows
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table, as_table, decimal_digits
from gpudepth.location.refined import rows_for_shared

Refusal = Callable[[str, int, int, float], Exception]
"""It makes the error from a table's name, and the row, the column and the value that is not finite."""

_SUBSAMPLE_ROWS = 4096
_MOST_CELLS = 2**23
_BYTES_A_CELL = 32  # as stored, as float64, and two working copies


def _runs_of_rows(values: Values, cells_that_fit: int) -> list[slice]:
    """Returns the runs in which a table is read. A long chunk, such as a row group, is read in one if it fits."""
    chunk_cells = min(len(values), chunks_of(values)[0]) * values.shape[1]
    return row_spans(values, min(cells_that_fit, max(_MOST_CELLS, chunk_cells)))


def surveyed_runs(values: Values, memory: int) -> list[slice]:
    """Returns the runs of the pass that summarizes the columns."""
    return _runs_of_rows(values, memory // _BYTES_A_CELL)


@dataclass(frozen=True)
class Rows:
    """A table that may be too large to read at once, with what a pass over all of its rows has found."""

    name: str
    values: Values
    """Its shape is (n, d)."""
    digits: NDArray[np.int32]
    needs_host: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def table(self, span: slice = slice(None)) -> Table:
        return self.holding(self.values[span])

    def holding(self, values: NDArray[np.generic]) -> Table:
        """Returns a table of some of these rows, to be read as the whole is."""
        table = as_table(values, self.name)
        return replace(table, digits=self.digits, needs_host=self.needs_host or table.residuals is not None)

    def picked(self, numbers: Integers, memory: int) -> Table:
        """Returns the rows with those rising numbers. Only the runs that hold any are read."""
        parts = []
        for span in surveyed_runs(self.values, memory):
            if len(own := numbers[(numbers >= span.start) & (numbers < span.stop)]):
                parts.append(self.values[span][own - span.start])
        return self.holding(np.concatenate(parts))

    def tiles(self, memory: int, within: slice = slice(None), row_bytes: int = 0) -> Iterator[tuple[slice, Table]]:
        """Yields runs of the rows `within`: each one's place among those, and its table.

        A run fits in `memory` even if the caller needs `row_bytes` more for each row.
        """
        first, stop, _ = within.indices(len(self))
        d = self.values.shape[1]
        cells_that_fit = d * (memory // 3) // (_BYTES_A_CELL * d + row_bytes)
        for span in _runs_of_rows(self.values, cells_that_fit):
            if (low := max(first, span.start)) < (high := min(stop, span.stop)):
                yield slice(low - first, high - first), self.table(slice(low, high))


@dataclass(frozen=True)
class SummarizedTables:
    """The data and the queries of a job, with what `Sample.read` and `Coordinates.fit` would find of the whole."""

    data: Rows
    points: Rows | None
    places: Integers
    """Each column's number of decimal places."""
    largest: Floats
    """Each column's largest absolute value."""
    coordinates: Coordinates
    subsample: Table
    """A few thousand rows of the data."""
    searched: Table | None = None
    """The rows from which adaptive directions are found, if those are wanted."""

    @classmethod
    def of(cls, data: Values, points: Values | None, runner: Runner, refusal: Refusal, is_adaptive: bool) -> Self:
        n, d = data.shape
        picks = [fitted_rows(n, d), fitted_rows(n, d, _SUBSAMPLE_ROWS)]
        if is_adaptive:
            picks.append(rows_for_shared(n, d))
        rows, places, largest, picked = _summarize("data", data, np.ones(d, bool), picks, runner, refusal)
        fitted, subsample, *searched = map(rows.holding, picked)
        queries = None
        if points is not None:
            queries, query_places, query_largest, _ = _summarize("points", points, rows.digits > 0, [], runner, refusal)
            places, largest = np.maximum(places, query_places), np.maximum(largest, query_largest)
        coordinates = Coordinates.fit(CheckedSample(fitted, None, places, largest))
        return cls(rows, queries, places, largest, coordinates, subsample, *searched)

    @property
    def queries(self) -> Rows:
        return self.data if self.points is None else self.points

    def checked(self, data: Table, points: Table | None) -> CheckedSample:
        """Returns some rows as a sample, with the decimal places and the sizes of the whole columns."""
        return CheckedSample(data, points, self.places, self.largest)


def _summarize(
    name: str, values: Values, may_be_decimal: Mask, picks: list[Integers], runner: Runner, refusal: Refusal
) -> tuple[Rows, Integers, Floats, list[NDArray[np.generic]]]:
    """Returns the checked rows, each column's decimal places and largest size, and the rows of each of `picks`."""
    rows = Rows(name, values, (decimal_digits(values.dtype) * may_be_decimal).astype(np.int32))
    spans = surveyed_runs(values, runner.memory)
    wanted = np.unique(np.concatenate([np.empty(0, np.int64), *picks]))

    def summarizing(span: slice) -> Tile:
        first, stop = wanted.searchsorted([span.start, span.stop])
        work = partial(_summarize_tile, name, rows.digits, span, wanted[first:stop])
        return ReadFirst(reader_of(values, (span,)), work)

    summaries = {}
    for number, tile in runner.every(f"survey-{name}", Tiles(spans, summarizing)):
        summaries[number] = tile
        if len(tile["bad"]):
            row, column, value = tile["bad"].tolist()
            raise refusal(name, int(row), int(column), value)
    places, largest, needs_host, picked = (
        [summaries[k][key] for k in sorted(summaries)] for key in ("places", "largest", "needs_host", "rows")
    )
    is_decimal = np.min(places, axis=0) >= 0
    rows = replace(rows, digits=np.where(is_decimal, rows.digits, 0), needs_host=bool(np.any(needs_host)))
    samples = [np.concatenate(picked)[wanted.searchsorted(pick)] for pick in picks]
    return rows, np.max(places, axis=0, initial=0) * (rows.digits > 0), np.max(largest, axis=0), samples


def _summarize_tile(
    name: str, digits: NDArray[np.int32], span: slice, picks: Integers, values: NDArray[Any], backend: Backend
) -> Arrays:
    """Returns the summary of a run of rows, the picked ones among them, and its first value that is not finite."""
    table = as_table(values, name)
    summary = summarize_columns(backend, replace(table, digits=table.digits * (digits > 0)), name == "points")
    column = int(summary.first_bad.argmin())
    row = int(summary.first_bad[column])
    return {
        "bad": np.array([span.start + row, column, values[row, column]] if row < len(values) else [], np.float64),
        "places": summary.places,
        "largest": summary.largest,
        "needs_host": np.array(summary.needs_host or table.residuals is not None),
        "rows": values[picks - span.start],
    }
