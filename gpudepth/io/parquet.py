"""Parquet: one file, or a folder of them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError, from_extra
from gpudepth.inputs.limits import check_size
from gpudepth.io.arrays import checked_values
from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.lazy import Box, LazyArray, common_type, widened
from gpudepth.io.places import absolute, open_file

_CELLS_A_BATCH = 2**20


class _Parts:
    """The row groups of some files."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.groups: list[tuple[str, int, int]] = []
        for path in paths:
            with open_file(path) as file:
                opened = from_extra("files", "pyarrow.parquet").ParquetFile(file)
            if path == paths[0]:
                self.schema = opened.schema_arrow
            elif not opened.schema_arrow.equals(self.schema):
                raise InputError(f"{path}: its columns are not those of {paths[0]}")
            sizes = (opened.metadata.row_group(k).num_rows for k in range(opened.num_row_groups))
            self.groups += [(absolute(path), k, size) for k, size in enumerate(sizes)]

    def __len__(self) -> int:
        return sum(size for _, _, size in self.groups)

    def batches(self, rows: slice, columns: list[str]) -> Iterator[Any]:
        parquet, stop = from_extra("files", "pyarrow.parquet"), 0
        for path, group, size in self.groups:
            at, stop = stop, stop + size
            if stop <= rows.start or at >= rows.stop:
                continue
            with open_file(path) as file:
                opened = parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
                for batch in opened.iter_batches(max(1, _CELLS_A_BATCH // len(columns)), [group], columns):
                    yield batch[max(0, rows.start - at) : rows.stop - at]
                    if (at := at + len(batch)) >= rows.stop:
                        break


class _Numbers(LazyArray):
    def __init__(self, parts: _Parts, columns: list[str], name: str) -> None:
        self._parts, self._columns, self.name = parts, columns, name
        self.shape, self.chunks = (len(parts), len(columns)), (max(size for _, _, size in parts.groups), 1)
        kinds = [str(parts.schema.field(column).type) for column in columns]
        self.dtype = common_type([np.dtype(np.float32 if kind == "float" else np.float64) for kind in kinds])

    def read(self, box: Box) -> NDArray[Any]:
        columns = self._columns[box[1]]
        batches = self._parts.batches(box[0], columns)
        return np.concatenate([np.column_stack([self._floats(batch[name]) for name in columns]) for batch in batches])

    def _floats(self, column: Any) -> NDArray[Any]:
        if str(column.type).startswith("decimal"):  # by way of its digits, which rounds correctly
            column = column.cast("string").cast("float64")
        return widened(column.to_numpy(zero_copy_only=False), self.dtype)


def read_parquet(paths: Sequence[str], name: str, options: ReadOptions) -> Dataset:
    parts = _Parts(paths)
    names, n = parts.schema.names, sum(size for _, _, size in parts.groups)
    check_size((n, len(names)), name, are_curves=options.are_curves)
    if not n:
        raise InputError(f"{name}: there are no rows")
    index = (parts.schema.pandas_metadata or {}).get("index_columns", [])
    are_numbers = [bool(re.match(r"u?int\d|(half)?float|double|decimal", str(kind))) for kind in parts.schema.types]
    numeric = [k for k, own in enumerate(names) if are_numbers[k] and own not in (*index, "", "Unnamed: 0")]
    used, forced = options.choose(names, True, numeric, name)
    if words := [k for k in used if not are_numbers[k]]:
        raise InputError(f"{name}: column {names[words[0]]!r} holds {parts.schema.types[words[0]]}, not numbers")
    columns, notes = [names[k] for k in used], list[str]()
    values, kept = checked_values(_Numbers(parts, columns, name), name, columns, options, notes)
    labelling = sorted(set(range(len(names))) - {*numeric, *used} | set(forced))
    labels = [(re.sub(r"^__index_level_\d+__$", "", names[k]), _texts(parts, names[k])) for k in labelling]
    return Dataset(name, values, columns, True, kept, labels, notes, [labelling.index(k) for k in forced])


def _texts(parts: _Parts, column: str) -> list[str]:
    batches = parts.batches(slice(0, len(parts)), [column])
    return ["" if value is None else str(value) for batch in batches for value in batch[0].to_pylist()]
