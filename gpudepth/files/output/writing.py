"""Tables of results, in the format that the output's name ends in."""

import csv
import gzip
import io
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError, from_extra
from gpudepth.files.dataset import Dataset
from gpudepth.files.numbers import is_number
from gpudepth.files.output.atomic import atomic_path
from gpudepth.files.output.guard import check_holds_no_data, check_writable
from gpudepth.files.output.zarr_group import check_replaceable, replace_group

# Endings that promise something other than text. Any other unknown ending gets CSV.
_NOT_WRITTEN = (
    ".xlsx .xlsm .xls .ods .npy .npz .nc .nc4 .h5 .hdf5 .hdf .mat .feather .arrow .orc .avro .pkl .pickle .rds "
    ".sav .dta .db .sqlite .jsonl .ndjson .geojson .xml .html .htm .docx .zip .tar .7z .bz2 .xz .zst "
    ".png .jpg .jpeg .gif .tif .tiff .bmp .webp .svg .pdf .eps .ps"
)

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@].", re.DOTALL)


def _suffix(output: str | None) -> str:
    """The ending that names the format, before any ".gz"."""
    return "." + (output or "").lower().rstrip("/").removesuffix(".gz").rpartition(".")[2]


def _is_gzipped(output: str | None) -> bool:
    return (output or "").lower().endswith(".gz")


def check_table_output(
    output: str | None, inputs: Iterable[str | None], overwrite: bool, picture_advice: str = ""
) -> None:
    """Refuses, before any work, a format that we do not write, and an output that would destroy a user's data."""
    if output in (None, "-"):
        return
    suffix = _suffix(output)
    check_writable(output, inputs, is_folder=suffix == ".zarr")
    if suffix in _NOT_WRITTEN.split() or (suffix in (".parquet", ".zarr") and _is_gzipped(output)):
        advice = picture_advice if suffix in (".png", ".svg", ".pdf", ".jpg", ".jpeg") else ""
        raise InputError(f"{output}: results are written as .csv, .tsv, .json, .parquet or .zarr{advice}")
    if suffix == ".parquet":
        from_extra("files", "pyarrow.parquet")
    if suffix == ".zarr":
        check_replaceable(output)
    elif not overwrite:
        check_holds_no_data(output, suffix)


def result_columns(rows: Dataset, results: dict[str, NDArray[Any]]) -> list[tuple[str, Any]]:
    """The labels of `rows`, then the results, which are masked for a row that was left out."""
    columns: list[tuple[str, Any]] = [(name + "_label" * (name in results), list(texts)) for name, texts in rows.labels]
    for name, values in results.items():
        if not rows.kept.all():
            values, known = np.ma.MaskedArray(np.zeros((len(rows.kept), *values.shape[1:]), values.dtype), True), values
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
        with atomic_path(output, is_result=True) as path:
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


@contextmanager
def _text_file(output: str) -> Iterator[IO[str]]:
    open_text: Any = gzip.open if _is_gzipped(output) else open
    with atomic_path(output, is_result=True) as path, open_text(path, "wt", encoding="utf-8", newline="") as file:
        yield file


def _write_json(output: str, names: list[str], lines: Iterable[Sequence[object]]) -> None:
    with _text_file(output) as file:
        file.write("[")
        for number, line in enumerate(lines):
            file.write(",\n"[not number :] + json.dumps(dict(zip(names, line, strict=True)), ensure_ascii=False))
        file.write("\n]\n")


def write_csv(output: str | None, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def write(file: IO[str]) -> None:
        # The writer quotes a cell for a line break only if the break is part of its own line ending.
        lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
        writer = csv.writer(lines, delimiter="\t" if _suffix(output) == ".tsv" else ",", lineterminator="\r\n")
        writer.writerow(map(_cell, names))
        writer.writerows(map(_cell, row) for row in rows)
        file.flush()

    if output in (None, "-"):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write(sys.stdout)
        return
    with _text_file(output) as file:
        write(file)


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) and not is_number(value) else value
    return str(value).lower() if isinstance(value, bool) else value
