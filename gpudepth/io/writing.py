"""Tables of results, in the format that the output's name ends in."""

import csv
import gzip
import io
import json
import sys
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError, from_extra
from gpudepth.io.atomic import atomic_path, check_writable
from gpudepth.io.dataset import Dataset
from gpudepth.io.numbers import is_number
from gpudepth.io.zarr_group import check_replaceable, replace_group

_NOT_WRITTEN = (".xlsx", ".xls", ".npy", ".npz", ".nc", ".h5")


def _suffix(output: str | None) -> str:
    return "." + (output or "").rstrip("/").rpartition(".")[2].lower()


def check_table_output(output: str | None, inputs: Iterable[str | None]) -> None:
    check_writable(output, inputs, is_folder=_suffix(output) == ".zarr")
    if _suffix(output) in _NOT_WRITTEN:
        raise InputError(f"{output}: results are written as .csv, .tsv, .json, .parquet or .zarr")
    if _suffix(output) == ".parquet":
        from_extra("files", "pyarrow.parquet")
    if output and _suffix(output) == ".zarr":
        check_replaceable(output)


def result_columns(rows: Dataset, results: dict[str, NDArray[Any]]) -> list[tuple[str, Any]]:
    """The labels of `rows`, then the results, which are masked for a row that was left out."""
    columns: list[tuple[str, Any]] = [(name + "_label" * (name in results), texts) for name, texts in rows.labels]
    for name, values in results.items():
        if not rows.kept.all():
            values, known = np.ma.MaskedArray(np.zeros(len(rows.kept), values.dtype), True), values
            values[rows.kept] = known
        columns.append((name, values))
    return columns


def write_table(output: str | None, rows: Dataset, results: dict[str, NDArray[Any]]) -> None:
    write_columns(output, result_columns(rows, results))


def write_columns(output: str | None, columns: list[tuple[str, Any]]) -> None:
    """Each is a list of texts, or an array that may be masked."""
    suffix = _suffix(output)
    if output and suffix == ".zarr":
        replace_group(output, named_once(columns))
    elif output and suffix == ".parquet":
        arrow = from_extra("files", "pyarrow")
        table = arrow.table({name: arrow.array(values) for name, values in named_once(columns).items()})
        with atomic_path(output) as path:
            from_extra("files", "pyarrow.parquet").write_table(table, path)
    else:
        lines = zip(*(values if isinstance(values, list) else values.tolist() for _, values in columns), strict=True)
        if output and suffix == ".json":
            _write_json(output, list(named_once(columns)), lines)
        else:
            write_csv(output, [name for name, _ in columns], lines)


def named_once(columns: list[tuple[str, Any]]) -> dict[str, Any]:
    """For formats in which every column needs a name of its own."""
    named: dict[str, Any] = {}
    for name, values in columns:
        name = name or "label"
        while name in named:
            name += "_"
        named[name] = values
    return named


def _write_json(output: str, names: list[str], lines: Iterable[Sequence[object]]) -> None:
    with atomic_path(output) as path, path.open("w", encoding="utf-8") as file:
        file.write("[")
        for number, line in enumerate(lines):
            file.write(",\n"[not number :] + json.dumps(dict(zip(names, line, strict=True)), ensure_ascii=False))
        file.write("\n]\n")


def write_csv(output: str | None, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def write(file: IO[str]) -> None:
        writer = csv.writer(file, delimiter="\t" if _suffix(output) == ".tsv" else ",", lineterminator="\n")
        writer.writerow(map(_cell, names))
        writer.writerows(map(_cell, row) for row in rows)
        file.flush()

    if output in (None, "-"):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write(sys.stdout)
        return
    open_text: Any = gzip.open if _suffix(output) == ".gz" else open
    with atomic_path(output) as path, open_text(path, "wt", encoding="utf-8", newline="") as file:
        write(file)


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    if isinstance(value, str):
        return "'" + value if value[1:] and value[0] in "=+-@" and not is_number(value) else value
    return str(value).lower() if isinstance(value, bool) else value
