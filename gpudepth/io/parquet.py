"""Parquet: one file, or a folder of them as pyarrow.dataset lists it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError, from_extra
from gpudepth.inputs.conversion import exceeds_float64
from gpudepth.inputs.limits import check_expansion, check_size
from gpudepth.io.arrays import checked_values
from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.lazy import Box, LazyArray, common_type, widened
from gpudepth.io.places import absolute, file_system, is_url, open_file

_CELLS_A_BATCH = 2**20


@dataclass(frozen=True)
class _Group:
    path: str
    number: int
    rows: int
    keys: dict[str, Any]
    """The values that Hive partitioning keeps in the file's path."""


class _Parts:
    """The row groups of some files."""

    def __init__(self, files: dict[str, dict[str, Any]]) -> None:
        arrow, parquet = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.parquet")
        self.groups: list[_Group] = []
        self.stored_bytes = self.unpacked_bytes = 0
        self._possibly_long: set[str] = set()
        """The columns whose statistics do not rule out an integer past 2^53."""
        schemas = []
        for path, keys in files.items():
            with open_file(path) as file:
                opened = parquet.ParquetFile(file)
                self.stored_bytes += file.seek(0, 2)
            schemas.append(opened.schema_arrow)
            if sorted(schemas[-1].names) != sorted(schemas[0].names):
                raise InputError(f"{path}: its columns are not those of {next(iter(files))}")
            for number in range(opened.num_row_groups):
                group = opened.metadata.row_group(number)
                self.groups.append(_Group(absolute(path), number, group.num_rows, keys))
                self.unpacked_bytes += group.total_byte_size
                self._possibly_long.update(_possibly_long_columns(group))
        is_uniform = all(schema.equals(schemas[0]) for schema in schemas)
        self.schema = schemas[0] if is_uniform else arrow.unify_schemas(schemas, promote_options="permissive")
        self.key_names = [*{name: None for keys in files.values() for name in keys if name not in self.schema.names}]
        self.key_names.sort(key=lambda name: next(iter(files)).find(f"/{name}="))
        for name in self.key_names:
            values = arrow.array([keys.get(name) for keys in files.values()])
            self.schema = self.schema.append(arrow.field(name, values.type))

    def __len__(self) -> int:
        return sum(group.rows for group in self.groups)

    def batches(self, rows: slice, columns: list[str]) -> Iterator[list[Any]]:
        """Each is a list of those columns."""
        arrow, parquet, stop = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.parquet"), 0
        stored = [name for name in columns if name not in self.key_names] or self.schema.names[:1]
        for group in self.groups:
            at, stop = stop, stop + group.rows
            if stop <= rows.start or at >= rows.stop:
                continue
            with open_file(group.path) as file:
                opened = parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
                for batch in opened.iter_batches(max(1, _CELLS_A_BATCH // len(columns)), [group.number], stored):
                    part = batch[max(0, rows.start - at) : rows.stop - at]
                    yield [
                        arrow.repeat(group.keys.get(name), len(part)) if name in self.key_names else part[name]
                        for name in columns
                    ]
                    if (at := at + len(batch)) >= rows.stop:
                        break

    def has_long_integers(self, column: str) -> bool:
        if column not in self._possibly_long or not str(self.schema.field(column).type).endswith("int64"):
            return False
        batches = self.batches(slice(0, len(self)), [column])
        return any(exceeds_float64(values.drop_null().to_numpy()) for (values,) in batches)


def _possibly_long_columns(group: Any) -> Iterator[str]:
    for column in map(group.column, range(group.num_columns)):
        if column.physical_type == "INT64":
            known = column.statistics
            if not (known and known.has_min_max and max(abs(known.min_raw), abs(known.max_raw)) <= 2**53):
                yield column.path_in_schema


class _Numbers(LazyArray):
    def __init__(self, parts: _Parts, columns: list[str], name: str) -> None:
        self._parts, self._columns, self.name = parts, columns, name
        self.shape, self.chunks = (len(parts), len(columns)), (max(group.rows for group in parts.groups), 1)
        kinds = [str(parts.schema.field(column).type) for column in columns]
        types = [np.dtype(np.float32 if kind in ("float", "halffloat") else np.float64) for kind in kinds]
        self.dtype = common_type(types, any(map(parts.has_long_integers, columns)))

    def read(self, box: Box) -> NDArray[Any]:
        batches = self._parts.batches(box[0], self._columns[box[1]])
        return np.concatenate([np.column_stack([self._floats(column) for column in batch]) for batch in batches])

    def _floats(self, column: Any) -> NDArray[Any]:
        if str(column.type).startswith("decimal"):  # by way of its digits, which rounds correctly
            column = column.cast("string").cast("float64")
        if not (column.null_count and "int" in str(column.type)):
            return widened(column.to_numpy(zero_copy_only=False), self.dtype)
        values = column.fill_null(0).to_numpy().astype(self.dtype)  # Arrow itself would round them to float64
        return np.where(column.is_null().to_numpy(zero_copy_only=False), np.nan, values)


def read_parquet(path: str, name: str, options: ReadOptions) -> Dataset:
    return _read(_Parts({path: {}}), name, options, [], 1)


def read_parquet_folder(path: str, options: ReadOptions) -> Dataset:
    """Hidden files and those that start with "_" are left out, subfolders are read, and Hive partitions are labels."""
    arrow, dataset = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.dataset")
    system, folder = file_system(path)
    source = {"format": "parquet", "filesystem": system if is_url(path) else None}

    def full_path(file: str) -> str:
        return path.rstrip("/") + file.removeprefix(folder)

    listed = dataset.dataset(folder, schema=arrow.schema([]), **source).files  # with a schema, it opens none
    files = [file for file in listed if file.endswith((".parquet", ".parq", ".pq")) or _is_parquet(full_path(file))]
    if not files:
        raise InputError(f"{path}: Is a directory, with neither a finished Zarr store nor Parquet files in it")
    fragments = dataset.dataset(files, partitioning="hive", partition_base_dir=folder, **source).get_fragments()
    keys = {full_path(part.path): dataset.get_partition_keys(part.partition_expression) for part in fragments}
    is_flat = all("/" not in file.removeprefix(f"{folder}/") for file in files)
    is_as_numbered = files == sorted(files, key=lambda file: (len(file), file))
    notes = []
    if is_flat and not is_as_numbered and len({re.sub(r"\d+", "", file) for file in files}) == 1:
        notes.append("its files are read in pyarrow's order, in which part 10 comes before part 2")
    # Revision 1 read the folder's own files alone, hidden ones too, in the order of their numbers.
    is_unchanged = is_flat and is_as_numbered and len(system.glob(f"{folder}/*.parq*")) == len(files)
    return _read(_Parts(keys), path, options, notes, 1 if is_unchanged else 2)


def _is_parquet(path: str) -> bool:
    with open_file(path) as file:
        return file.read(4) == b"PAR1"


def _read(parts: _Parts, name: str, options: ReadOptions, notes: list[str], revision: int) -> Dataset:
    names, n = parts.schema.names, len(parts)
    check_size((n, len(names)), name, are_curves=options.are_curves)
    if not n:
        raise InputError(f"{name}: there are no rows")
    index = (parts.schema.pandas_metadata or {}).get("index_columns", [])
    are_numbers = [bool(re.match(r"u?int\d|(half)?float|double|decimal", str(kind))) for kind in parts.schema.types]
    never_variables = (*index, *parts.key_names, "", "Unnamed: 0")
    numeric = [k for k, column_name in enumerate(names) if are_numbers[k] and column_name not in never_variables]
    used, forced = options.choose(names, True, numeric, name)
    if words := [k for k in used if not are_numbers[k]]:
        raise InputError(f"{name}: column {names[words[0]]!r} holds {parts.schema.types[words[0]]}, not numbers")
    labelling = sorted(set(range(len(names))) - {*numeric, *used} | set(forced))
    if not options.is_lazy:
        size = max(8 * n * (len(used) + len(labelling)), parts.unpacked_bytes)
        check_expansion(size, parts.stored_bytes, name, "use gpudepth batch")
    columns = [names[k] for k in used]
    numbers = _Numbers(parts, columns, name)
    values, kept = checked_values(numbers, name, columns, options, notes)
    labels = [(re.sub(r"^__index_level_\d+__$", "", names[k]), _texts(parts, names[k])) for k in labelling]
    asked = [labelling.index(k) for k in forced]
    revision = 2 if numbers.dtype.itemsize > 8 else revision
    return Dataset(name, values, columns, True, kept, labels, notes, asked, revision=revision)


def _texts(parts: _Parts, column: str) -> list[str]:
    batches = parts.batches(slice(0, len(parts)), [column])
    return ["" if value is None else str(value) for (values,) in batches for value in values.to_pylist()]
