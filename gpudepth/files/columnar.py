"""From a table in Arrow's types to a dataset. Parquet and Arrow's own files share it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.label_doubts import doubts_about_labels
from gpudepth.files.lazy import Box, LazyArray, common_type, widened
from gpudepth.inputs.conversion import exceeds_float64
from gpudepth.inputs.limits import check_expansion, check_size

CELLS_A_BATCH = 2**20


class Parts(ABC):
    """A stored table, in runs of rows that can each be read alone."""

    schema: Any
    lengths: list[int]
    key_names: list[str]
    """The columns that Hive partitioning keeps in the files' paths."""
    possibly_long: set[str]
    """The columns whose statistics do not rule out an integer past 2^53."""
    stored_bytes: int
    unpacked_bytes: int

    def __len__(self) -> int:
        return sum(self.lengths)

    @abstractmethod
    def batches(self, rows: slice, columns: list[str]) -> Iterator[list[Any]]:
        """Each is a list of those columns."""

    def has_long_integers(self, column: str) -> bool:
        if column not in self.possibly_long or not str(self.schema.field(column).type).endswith("int64"):
            return False
        batches = self.batches(slice(0, len(self)), [column])
        return any(exceeds_float64(values.drop_null().to_numpy()) for (values,) in batches)


class _Numbers(LazyArray):
    def __init__(self, parts: Parts, columns: list[str], name: str) -> None:
        self._parts, self._columns, self.name = parts, columns, name
        self.shape, self.chunks = (len(parts), len(columns)), (max(parts.lengths), 1)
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


def read_columns(parts: Parts, name: str, options: ReadOptions, notes: list[str]) -> Dataset:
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
    labels = [(re.sub(r"^__index_level_\d+__$", "", names[k]), _texts(parts, names[k])) for k in labelling]
    asked = [labelling.index(k) for k in forced]
    worded = [
        label for k, label in zip(labelling, labels, strict=True) if k not in forced and names[k] not in never_variables
    ]
    doubts, everyone = doubts_about_labels(worded, options), np.broadcast_to(True, n)
    return Dataset(
        name,
        numbers,
        columns,
        True,
        everyone,
        list(labels),
        notes,
        asked,
        doubts=doubts,
        is_table=True,
    )


def _texts(parts: Parts, column: str) -> list[str]:
    batches = parts.batches(slice(0, len(parts)), [column])
    return ["" if value is None else str(value) for (values,) in batches for value in values.to_pylist()]
