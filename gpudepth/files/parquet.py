"""Parquet: one file, or a folder of them as pyarrow.dataset lists it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpudepth.errors import InputError, from_extra
from gpudepth.files.columnar import CELLS_A_BATCH, Parts, read_columns
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.places import absolute, file_system, is_url, open_file


@dataclass(frozen=True)
class _Group:
    path: str
    number: int
    rows: int
    keys: dict[str, Any]
    """The values that Hive partitioning keeps in the file's path."""


class _Parts(Parts):
    """The row groups of some files."""

    def __init__(self, files: dict[str, dict[str, Any]]) -> None:
        arrow, parquet = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.parquet")
        self.groups: list[_Group] = []
        self.stored_bytes = self.unpacked_bytes = 0
        self.possibly_long = set()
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
                self.possibly_long.update(_possibly_long_columns(group))
        is_uniform = all(schema.equals(schemas[0]) for schema in schemas)
        self.schema = schemas[0] if is_uniform else arrow.unify_schemas(schemas, promote_options="permissive")
        self.key_names = [*{name: None for keys in files.values() for name in keys if name not in self.schema.names}]
        self.key_names.sort(key=lambda name: next(iter(files)).find(f"/{name}="))
        for name in self.key_names:
            values = arrow.array([keys.get(name) for keys in files.values()])
            self.schema = self.schema.append(arrow.field(name, values.type))
        self.lengths = [group.rows for group in self.groups]

    def batches(self, rows: slice, columns: list[str]) -> Iterator[list[Any]]:
        arrow, parquet, stop = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.parquet"), 0
        stored = [name for name in columns if name not in self.key_names] or self.schema.names[:1]
        for group in self.groups:
            at, stop = stop, stop + group.rows
            if stop <= rows.start or at >= rows.stop:
                continue
            with open_file(group.path) as file:
                opened = parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
                for batch in opened.iter_batches(max(1, CELLS_A_BATCH // len(columns)), [group.number], stored):
                    part = batch[max(0, rows.start - at) : rows.stop - at]
                    yield [
                        arrow.repeat(group.keys.get(name), len(part)) if name in self.key_names else part[name]
                        for name in columns
                    ]
                    if (at := at + len(batch)) >= rows.stop:
                        break


def _possibly_long_columns(group: Any) -> Iterator[str]:
    for column in map(group.column, range(group.num_columns)):
        if column.physical_type == "INT64":
            known = column.statistics
            if not (known and known.has_min_max and max(abs(known.min_raw), abs(known.max_raw)) <= 2**53):
                yield column.path_in_schema


def read_parquet(path: str, name: str, options: ReadOptions) -> Dataset:
    return read_columns(_Parts({path: {}}), name, options, [])


def read_parquet_folder(path: str, options: ReadOptions) -> Dataset:
    """Hidden files and those that start with "_" are left out, subfolders are read, and Hive partitions are labels."""
    arrow, dataset = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.dataset")
    system, folder = file_system(path)
    source = {"format": "parquet", "filesystem": system if is_url(path) else None}

    def full_path(file: str) -> str:
        return path.rstrip("/") + file.removeprefix(folder)

    listed = dataset.dataset(folder, schema=arrow.schema([]), **source).files  # with a schema, it opens none
    files = [file for file in listed if file.endswith((".parquet", ".parq", ".pq")) or is_parquet(full_path(file))]
    if not files:
        raise InputError(
            f"{path}: Is a directory, with neither a finished Zarr store nor Parquet files in it; "
            "`gpudepth curves` reads a folder that has a file for each curve"
        )
    fragments = dataset.dataset(files, partitioning="hive", partition_base_dir=folder, **source).get_fragments()
    keys = {full_path(part.path): dataset.get_partition_keys(part.partition_expression) for part in fragments}
    is_flat = all("/" not in file.removeprefix(f"{folder}/") for file in files)
    is_as_numbered = files == sorted(files, key=lambda file: (len(file), file))
    notes = []
    if is_flat and not is_as_numbered and len({re.sub(r"\d+", "", file) for file in files}) == 1:
        notes.append("its files are read in pyarrow's order, in which part 10 comes before part 2")
    return read_columns(_Parts(keys), path, options, notes)


def is_parquet(path: str) -> bool:
    with open_file(path) as file:
        return file.read(4) == b"PAR1"
