"""Arrays that are read a box at a time. They pickle without their open files, so a worker can read its own boxes."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.places import reading
from gpudepth.inputs.conversion import exceeds_float64
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.table import as_table

Box = tuple[slice, ...]


class LazyArray(ABC):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    """The least box that can be read; to read part of one costs as much as all of it."""

    @abstractmethod
    def read(self, box: Box) -> NDArray[Any]:
        """The box has a start and a stop for every axis."""

    def __getitem__(self, box: slice | Box) -> NDArray[Any]:
        given = (*(box if isinstance(box, tuple) else [box]), *[slice(None)] * self.ndim)
        box = tuple(slice(*span.indices(length)[:2]) for span, length in zip(given, self.shape, strict=False))
        with reading(self.name, f"the values at [{', '.join(f'{s.start}:{s.stop}' for s in box)}] cannot be read: "):
            values = np.asarray(self.read(box), self.dtype)
            if values.shape != box_shape(box):
                raise ValueError("it holds less than its header says")
        return values

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "handle"}


Values = LazyArray | NDArray[Any]


class Transposed(LazyArray):
    def __init__(self, source: LazyArray, order: Sequence[int]) -> None:
        self._source, self._order, self.name, self.dtype = source, order, source.name, source.dtype
        self.shape, self.chunks = (tuple(sizes[k] for k in order) for sizes in (source.shape, source.chunks))

    def read(self, box: Box) -> NDArray[Any]:
        return self._source[tuple(box[k] for k in np.argsort(self._order))].transpose(self._order)


class Stacked(LazyArray):
    """Arrays of one shape, along a new last axis."""

    def __init__(self, sources: Sequence[LazyArray]) -> None:
        self._sources, self.name, self.dtype = sources, sources[0].name, stacked_type(sources)
        self.shape, self.chunks = (*sources[0].shape, len(sources)), (*sources[0].chunks, 1)

    def read(self, box: Box) -> NDArray[Any]:
        return np.stack([widened(source[box[:-1]], self.dtype) for source in self._sources[box[-1]]], axis=-1)


class OneRow(LazyArray):
    """An array with a new first axis, of length 1."""

    def __init__(self, source: LazyArray) -> None:
        self._source, self.name, self.dtype = source, source.name, source.dtype
        self.shape, self.chunks = (1, *source.shape), (1, *source.chunks)

    def read(self, box: Box) -> NDArray[Any]:
        return self._source[box[1:]][None][box[0]]


class Concatenated(LazyArray):
    """The rows of several arrays."""

    def __init__(self, sources: Sequence[Values], name: str) -> None:
        self._sources, self.name, self.dtype = sources, name, stacked_type(sources)
        self._starts = [0, *accumulate(map(len, sources))]
        self.shape = (self._starts[-1], *sources[0].shape[1:])
        self.chunks = getattr(sources[0], "chunks", (1,) * len(self.shape))

    def read(self, box: Box) -> NDArray[Any]:
        values, rows = np.empty(box_shape(box), self.dtype), box[0]
        for source, start in zip(self._sources, self._starts, strict=False):
            if (low := max(rows.start, start)) < (high := min(rows.stop, start + len(source))):
                part = source[low - start : high - start, *box[1:]]
                values[low - rows.start : high - rows.start] = widened(part, self.dtype)
        return values


class Sliced(LazyArray):
    """A run along one axis."""

    def __init__(self, source: LazyArray, axis: int, span: slice) -> None:
        self._source, self._axis, self._start, self.name, self.dtype = (
            source,
            axis,
            span.start,
            source.name,
            source.dtype,
        )
        self.shape, self.chunks = (
            (*source.shape[:axis], span.stop - span.start, *source.shape[axis + 1 :]),
            source.chunks,
        )

    def read(self, box: Box) -> NDArray[Any]:
        axis, start = self._axis, self._start
        return self._source[(*box[:axis], slice(start + box[axis].start, start + box[axis].stop), *box[axis + 1 :])]


def some_rows(values: Values, rows: NDArray[np.int64]) -> Values:
    """`rows` rise."""
    if not isinstance(values, LazyArray):
        return values[rows]
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return Concatenated([Sliced(values, 0, slice(int(run[0]), int(run[-1]) + 1)) for run in runs], values.name)


class Columns(LazyArray):
    """Some of a table's."""

    def __init__(self, source: LazyArray, columns: Sequence[int]) -> None:
        self._source, self._columns, self.name, self.dtype = source, list(columns), source.name, source.dtype
        self.shape, self.chunks = (len(source), len(columns)), (source.chunks[0], len(columns))

    def read(self, box: Box) -> NDArray[Any]:
        columns = np.array(self._columns[box[1]])
        return self._source[box[0], slice(columns.min(), columns.max() + 1)][:, columns - columns.min()]


def some_columns(table: Values, columns: Sequence[int]) -> Values:
    if isinstance(table, LazyArray):
        return Columns(table, columns)
    is_one_run = list(columns) == list(range(columns[0], columns[-1] + 1))
    return table[:, columns[0] : columns[-1] + 1] if is_one_run else table[:, columns]


def loaded(values: Values) -> NDArray[Any]:
    if not isinstance(values, LazyArray):
        return values
    machine_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else np.inf
    if values.nbytes > machine_bytes / 2:
        raise InputError(f"{values.name}: {values.nbytes / 1e9:,.0f} GB is too much to load here; use gpudepth batch")
    return values[:]


def common_type(types: Sequence[np.dtype[Any]], has_long_integers: bool = False) -> np.dtype[Any]:
    """Integers past 2^53 need a long double, which holds them on Linux and on Intel Macs."""
    if has_long_integers:
        return np.dtype(np.longdouble)
    return types[0] if len(set(types)) == 1 else np.dtype(np.float64)


def stacked_type(arrays: Sequence[Values]) -> np.dtype[Any]:
    """The type that holds the values of all these arrays."""
    types = [array.dtype for array in arrays]
    wide = (array for array in arrays if array.dtype.itemsize > (8 if array.dtype.kind == "f" else 4))
    blocks = (array[span] for array in wide for span in row_spans(array, 2**22))
    return common_type(types, len(set(types)) > 1 and any(map(exceeds_float64, blocks)))


def widened(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A short float32 becomes the float64 of the same decimal, as that is what it means."""
    if values.dtype != np.float32 or dtype == np.float32 or not values.size:
        return values.astype(dtype, copy=False)
    is_finite = np.isfinite(values)
    nearest = decimal_values(as_table(np.where(is_finite, values, 0).ravel(), "values"))[0]
    return np.where(is_finite, nearest.reshape(values.shape), values)


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def boxes(shape: Sequence[int], steps: Sequence[int]) -> Iterator[Box]:
    """Those that cut up an array, last axis first."""
    axes = ([slice(at, min(at + step, n)) for at in range(0, n, step)] for n, step in zip(shape, steps, strict=True))
    return product(*axes)


def row_spans(array: Values, cells: int) -> list[slice]:
    """Runs of rows with about that many values; whole chunks, if they fit."""
    step, chunk = max(1, cells // max(1, math.prod(array.shape[1:]))), getattr(array, "chunks", (1,))[0]
    return [span for (span,) in boxes(array.shape[:1], [step // chunk * chunk or step])]
