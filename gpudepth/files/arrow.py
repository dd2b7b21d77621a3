"""Parquet, as one file or a folder, and Arrow's own files, which are Feather too. pyarrow reads them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, islice
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.backends.workspace import Box
from gpudepth.errors import InputError, from_extra
from gpudepth.files.dataset import Dataset, Label, ReadOptions
from gpudepth.files.lazy import LazyArray, common_type, widened
from gpudepth.files.places import File, absolute, file_info, file_system, is_url, located, open_file
from gpudepth.files.roles import find_roles
from gpudepth.inputs.conversion import exceeds_float64
from gpudepth.inputs.limits import check_expansion, check_size

_NUMERIC_TYPE = re.compile(r"u?int\d|(half)?float|double|decimal")
_CELLS_A_BATCH = 2**20
_BUFFER_BYTES = 2**24  # of all the columns together


@dataclass(frozen=True)
class _ArrowBatch:
    """One batch of an Arrow file, which is read as a fragment of Parquet is."""

    file: File
    number: int

    def to_batches(self, columns: list[str], **options: Any) -> list[Any]:
        with open_file(self.file) as file:
            return [next(_arrow_batches(file, self.number)).select(columns)]


@dataclass(frozen=True)
class _RemoteFiles:
    """As much of a file system as pyarrow needs to open some files that have been found already."""

    files: dict[str, File]
    protocol = "remote"

    def isfile(self, path: str) -> bool:
        return path in self.files

    def open(self, path: str, mode: str) -> IO[bytes]:
        return open_file(self.files[path])


def _arrow_batches(file: IO[bytes], first: int) -> Iterator[Any]:
    """Returns the batches from one on. A stream cannot skip those before it, as a file can."""
    ipc, is_stream = from_extra("files", "pyarrow.ipc"), file.read(4) != b"ARRO"
    file.seek(0)
    if is_stream:
        return islice(ipc.open_stream(file), first, None)
    whole = ipc.open_file(file)
    return map(whole.get_batch, range(first, whole.num_record_batches))


class _Table(LazyArray):
    """Some numeric columns of a table whose parts can each be read alone."""

    def __init__(self, parts: list[Any], lengths: list[int], schema: Any, name: str, is_remote: bool) -> None:
        self._parts, self._starts, self.schema = parts, [0, *accumulate(lengths)], schema
        shape, chunks = (self._starts[-1], len(schema)), (max(lengths, default=1), 1)
        super().__init__(name, shape, np.dtype(np.float64), chunks, is_remote)

    def choose(self, columns: list[str]) -> None:
        """Makes those columns the array's."""
        kinds = {column: str(self.schema.field(column).type) for column in columns}
        types = [np.dtype(np.float32 if kind in ("float", "halffloat") else np.float64) for kind in kinds.values()]
        wide = [column for column, kind in kinds.items() if kind.endswith("int64") and not self._is_short(column)]
        batches = self.batches(slice(0, len(self)), wide) if wide else ()
        is_long = any(exceeds_float64(own.drop_null().to_numpy()) for batch in batches for own in batch.columns)
        self._columns, self.shape, self.dtype = columns, (len(self), len(columns)), common_type(types, is_long)

    def _is_short(self, column: str) -> bool:
        """Returns whether Parquet's statistics rule out an integer past 2^53, so that no value need be read."""
        if not hasattr(self._parts[0], "row_groups"):
            return False
        known = (part.row_groups[0].statistics.get(column) for part in self._parts)
        return all(ends and max(-ends["min"], ends["max"]) <= 2**53 for ends in known)

    def batches(self, rows: slice, columns: list[str]) -> Iterator[Any]:
        """Yields those rows of those columns, as pyarrow's batches."""
        library, batch_rows = from_extra("files", "pyarrow.dataset"), min(rows.stop, _CELLS_A_BATCH // len(columns))
        options = {"schema": self.schema, "columns": columns, "batch_size": max(1, batch_rows)}
        buffer_bytes = max(2**13, _BUFFER_BYTES // len(columns))
        for part, at, stop in zip(self._parts, self._starts, self._starts[1:], strict=False):
            if at >= rows.stop or stop <= rows.start:
                continue
            # A row group is fetched in one piece, unless only its first pages are wanted.
            is_whole = 2 * (rows.stop - at) > stop - at
            scan = library.ParquetFragmentScanOptions(
                pre_buffer=is_whole, use_buffered_stream=not is_whole, buffer_size=buffer_bytes
            )
            for batch in part.to_batches(**options, batch_readahead=1, fragment_scan_options=scan):
                yield batch[max(0, rows.start - at) : rows.stop - at]
                if (at := at + len(batch)) >= rows.stop:
                    return

    def texts(self, column: str) -> list[str]:
        batches = self.batches(slice(0, len(self)), [column])
        return _texts(chain.from_iterable(batch[0].to_pylist() for batch in batches))

    def read(self, box: Box) -> NDArray[Any]:
        batches = self.batches(box[0], self._columns[box[1]])
        return np.concatenate([np.column_stack(list(map(self._floats, batch.columns))) for batch in batches])

    def _floats(self, column: Any) -> NDArray[Any]:
        if str(column.type).startswith("decimal"):  # by way of its digits, which rounds correctly
            column = column.cast("string").cast("float64")
        if not (column.null_count and "int" in str(column.type)):
            return widened(column.to_numpy(zero_copy_only=False), self.dtype)
        values = column.fill_null(0).to_numpy().astype(self.dtype)  # Arrow itself would round them to float64
        return np.where(column.is_null().to_numpy(zero_copy_only=False), np.nan, values)


def is_parquet(path: str) -> bool:
    with open_file(path) as file:
        return file.read(4) == b"PAR1"


def read_parquet(path: str, name: str, options: ReadOptions) -> Dataset:
    """Reads a file, or a folder and its subfolders, less hidden files and those that start with "_"."""
    arrow, library = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.dataset")
    system, root = file_system(path)
    source = {"format": "parquet", "filesystem": system if is_url(path) else None}
    listed = library.dataset(root, schema=arrow.schema([]), **source).files  # with a schema, it opens none
    places = {file: absolute(path) + file.removeprefix(root) for file in listed}
    files = [file for file in listed if file.endswith(".parquet") or is_parquet(places[file])]
    if not files:
        raise InputError(
            f"{path}: Is a directory, with neither a finished Zarr store nor Parquet files in it; "
            "`gpudepth curves` reads a folder that has a file for each curve"
        )
    if is_url(path):
        systems, found = from_extra("files", "pyarrow.fs"), {file: located(places[file]) for file in files}
        source["filesystem"] = systems.PyFileSystem(systems.FSSpecHandler(_RemoteFiles(found)))
    partitioning = None if files == [root] else "hive"
    dataset = library.dataset(files, partitioning=partitioning, partition_base_dir=root, **source)
    fragments = list(dataset.get_fragments())
    schemas = [fragment.physical_schema for fragment in fragments]
    if strangers := [file for file, own in zip(files, schemas, strict=True) if {*own.names} != {*schemas[0].names}]:
        raise InputError(f"{strangers[0]}: its columns are not those of {files[0]}")
    parts = [part for fragment in fragments for part in fragment.split_by_row_group()]
    schema = arrow.unify_schemas([dataset.schema, *schemas], promote_options="permissive")
    table = _Table(parts, [part.row_groups[0].num_rows for part in parts], schema, name, is_url(path))
    unpacked = sum(part.row_groups[0].total_byte_size for part in parts)
    stored = sum(file_info(places[file])["size"] for file in files)
    return _dataset(table, schemas, unpacked, stored, options)


def read_arrow(path: str, name: str, options: ReadOptions) -> Dataset:
    """Goes through the file once, as it does not say how long its batches are."""
    lengths, size, stored = [], 0, file_info(path)["size"]
    with open_file(path) as file:
        for batch in _arrow_batches(file, 0):
            lengths.append(len(batch))
            if not options.is_lazy:
                check_expansion(size := size + batch.nbytes, stored, name, "use gpudepth batch")
    if not lengths:
        raise InputError(f"{name}: there are no rows")
    whole = located(path)
    parts = [_ArrowBatch(whole, number) for number in range(len(lengths))]
    table = _Table(parts, lengths, batch.schema, name, is_url(path))
    return _dataset(table, [batch.schema], size, stored, options)


def _index_of(schema: Any) -> list[Any]:
    """Returns the parts of pandas' index: the name of a column, or a dict that describes a RangeIndex."""
    return list((schema.pandas_metadata or {}).get("index_columns", []))


def _range_labels(schemas: list[Any], count: int) -> list[Label]:
    """Returns pandas' RangeIndex as a label, which is in no column, unless it only counts the rows."""
    indexes = [index for schema in schemas for index in _index_of(schema) if isinstance(index, dict)]
    ranges = [range(index["start"], index["stop"], index["step"]) for index in indexes]
    if sum(map(len, ranges)) != count:  # it has none, or has been changed since pandas wrote it
        return []
    name, firsts = indexes[0]["name"], accumulate(map(len, ranges), initial=0)
    if name is None and all(own.step == 1 and own.start in (0, at) for own, at in zip(ranges, firsts, strict=False)):
        return []
    return [("" if name is None else str(name), [str(number) for own in ranges for number in own])]


def _dataset(table: _Table, schemas: list[Any], unpacked: int, stored: int, options: ReadOptions) -> Dataset:
    """Returns the dataset in which pandas' index is a label. So are Hive's keys, which the files' `schemas` lack."""
    schema, name, (n, width) = table.schema, table.name, table.shape
    check_size(table.shape, name, are_curves=options.are_curves)
    if not n:
        raise InputError(f"{name}: there are no rows")
    if not options.is_lazy:
        check_expansion(max(8 * n * len(options.columns or schema), unpacked), stored, name, "use gpudepth batch")
    measured = {*schemas[0].names} - {key for key in _index_of(schema) if isinstance(key, str)}
    words = {k for k, kind in enumerate(schema.types) if not _NUMERIC_TYPE.match(str(kind))}
    textual = words | {k for k, column in enumerate(schema.names) if column not in measured}
    head = table.batches(slice(0, max(8, min(500, 2**16 // width))), schema.names)
    rows = [_texts(row.values()) for batch in head for row in batch.to_pylist()]
    names = [re.sub(r"^__index_level_\d+__$", "", column) for column in schema.names]
    roles = find_roles(names, True, rows, textual, ".", name, options)
    if faulty := [k for k in roles.variables if k in words]:
        raise InputError(f"{name}: column {names[faulty[0]]!r} holds {schema.types[faulty[0]]}, not numbers")
    table.choose([schema.names[k] for k in roles.variables])
    labels = [*((names[k], table.texts(schema.names[k])) for k in roles.labels), *_range_labels(schemas, n)]
    columns, numbers = [names[k] for k in roles.variables], [k + 1 for k in roles.labels]
    return Dataset(name, table, columns, True, np.broadcast_to(True, n), labels, is_table=True, label_numbers=numbers)


def _texts(values: Iterable[Any]) -> list[str]:
    return ["" if value is None else str(value) for value in values]
