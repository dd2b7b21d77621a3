"""Tables of results, in the format that the output's name ends in."""

import gzip
import io
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError, from_extra
from gpudepth.files.dataset import Dataset
from gpudepth.files.numbers import is_number
from gpudepth.files.output.atomic import atomic_path
from gpudepth.files.output.guard import NETCDF, check_holds_no_data, check_writable
from gpudepth.files.output.zarr_group import FORMAT_WITH_DIMENSIONS, check_replaceable, encoded, replace_group

# Endings that promise something other than text. Any other unknown ending gets CSV.
_NOT_WRITTEN = (
    ".xlsx .xlsm .xls .ods .npy .npz .nc .nc4 .h5 .hdf5 .hdf .mat .feather .arrow .orc .avro .pkl .pickle .rds "
    ".sav .dta .db .sqlite .jsonl .ndjson .geojson .xml .html .htm .docx .zip .tar .7z .bz2 .xz .zst "
    ".png .jpg .jpeg .gif .tif .tiff .bmp .webp .svg .pdf .eps .ps"
)

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@].", re.DOTALL)
_RISKY_START = re.compile(r"\0[\s=+\-@]")
_ROWS_A_BLOCK = 2**17


def _suffix(output: str | None) -> str:
    """Returns the ending that names the format, before any ".gz"."""
    return "." + (output or "").lower().rstrip("/").removesuffix(".gz").rpartition(".")[2]


def _is_gzipped(output: str | None) -> bool:
    return (output or "").lower().endswith(".gz")


def is_netcdf(output: str | None) -> bool:
    return _suffix(output) in NETCDF


def holds_fields(output: str | None) -> bool:
    """Returns whether the output's format has arrays of several dimensions."""
    return is_netcdf(output) or _suffix(output) == ".zarr"


def check_table_output(
    output: str | None,
    inputs: Iterable[str | None],
    overwrite: bool,
    picture_advice: str = "",
    *,
    takes_netcdf: bool = False,
) -> None:
    """Refuses, before any work, a format that we do not write, and an output that would destroy a user's data."""
    if output in (None, "-"):
        return
    suffix = _suffix(output)
    check_writable(output, inputs, is_folder=suffix == ".zarr")
    is_foreign = suffix in _NOT_WRITTEN.split() and not (takes_netcdf and is_netcdf(output))
    if is_foreign or (suffix in (".parquet", ".zarr", *NETCDF) and _is_gzipped(output)):
        advice = picture_advice if suffix in (".png", ".svg", ".pdf", ".jpg", ".jpeg") else ""
        binary = ".parquet, .zarr or .nc" if takes_netcdf else ".parquet or .zarr"
        raise InputError(f"{output}: results are written as .csv, .tsv, .json, {binary}{advice}")
    if is_netcdf(output):
        from_extra("files", "xarray")
        from_extra("files", "h5netcdf")
    if suffix == ".parquet":
        from_extra("files", "pyarrow.parquet")
    if suffix == ".zarr":
        check_replaceable(output)
    elif not overwrite:
        check_holds_no_data(output, suffix)


def result_columns(rows: Dataset, results: dict[str, NDArray[Any]]) -> list[tuple[str, Any]]:
    """Returns the labels of `rows`, then the results, which are masked for a row that was left out."""
    labels = [(f"{name}_label" if name in results else name, list(texts)) for name, texts in rows.labels]
    return [*labels, *((name, rows.for_each_row(values)) for name, values in results.items())]


def write_table(output: str | None, rows: Dataset, results: dict[str, NDArray[Any]]) -> None:
    write_columns(output, result_columns(rows, results))


def write_dataset(output: str, dataset: Any) -> None:
    """Writes an xarray Dataset as NetCDF or as Zarr."""
    if is_netcdf(output):
        with atomic_path(output, is_result=True) as path:
            dataset.to_netcdf(path, engine="h5netcdf")
    else:
        replace_group(output, encoded(dataset), {**dataset.attrs, "format_version": FORMAT_WITH_DIMENSIONS})


def write_columns(output: str | None, columns: list[tuple[str, Any]]) -> None:
    """Writes columns, each of which is a list of texts, or an array that may be masked."""
    suffix = _suffix(output)
    if output and suffix == ".zarr":
        replace_group(output, named_once(columns))
    elif output and suffix == ".parquet":
        arrow = from_extra("files", "pyarrow")
        table = arrow.table({name: arrow.array(values) for name, values in named_once(columns).items()})
        with atomic_path(output, is_result=True) as path:
            from_extra("files", "pyarrow.parquet").write_table(table, path)
    elif output and suffix == ".json":
        _write_json(output, named_once(columns))
    else:
        _write_csv(output, columns)


def named_once(columns: list[tuple[str, Any]]) -> dict[str, Any]:
    """Returns the columns with a name of its own for each, as some formats need."""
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


def _rows(columns: Sequence[Any], spelt: Callable[[list[Any]], list[str]]) -> Iterator[Iterator[tuple[str, ...]]]:
    """Yields the rows' cells, a block at a time. A number that recurs, as depths do, is spelt once."""
    import pandas as pd

    def cells(values: Any) -> list[str]:
        if isinstance(values, list):
            return spelt(values)
        codes, distinct = pd.factorize(np.ma.getdata(values), use_na_sentinel=False)
        texts = np.array([*spelt(distinct.tolist()), *spelt([None])], object)
        return list(texts[np.where(np.ma.getmaskarray(values), -1, codes)].tolist())

    for start in range(0, len(columns[0]), _ROWS_A_BLOCK):
        yield zip(*(cells(values[start : start + _ROWS_A_BLOCK]) for values in columns), strict=True)


def _write_json(output: str, columns: dict[str, Any]) -> None:
    """Writes a record a line."""

    def spelt(values: list[Any]) -> list[str]:
        return json.dumps(values, ensure_ascii=False, separators=("\n", ":"))[1:-1].split("\n")

    form = "\n{" + ", ".join(name.replace("%", "%%") + ": %s" for name in spelt(list(columns))) + "}"
    with _text_file(output) as file:
        file.write("[")
        for number, rows in enumerate(_rows(list(columns.values()), spelt)):
            file.write(("," if number else "") + ",".join(map(form.__mod__, rows)))
        file.write("\n]\n")


def _write_csv(output: str | None, columns: list[tuple[str, Any]]) -> None:
    delimiter = "\t" if _suffix(output) == ".tsv" else ","

    def spelt(values: list[Any]) -> list[str]:
        if values[0] is None:
            return ['""' if len(columns) == 1 else ""]  # or the row would be an empty line
        if isinstance(values[0], bool):
            return [str(flag).lower() for flag in values]
        if not isinstance(values[0], str):
            return list(map(repr, values))
        joined = "\0" + "\0".join(values)
        is_plain = not any(mark in joined for mark in (delimiter, '"', "\r", "\n")) and not _RISKY_START.search(joined)
        return values if is_plain else [_cell(text, delimiter) for text in values]

    if output in (None, "-") and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    with nullcontext(sys.stdout) if output in (None, "-") else _text_file(output) as file:
        file.write(delimiter.join(spelt([name for name, _ in columns])) + "\n")
        for rows in _rows([values for _, values in columns], spelt):
            file.write("\n".join(map(delimiter.join, rows)) + "\n")
        file.flush()


def _cell(text: str, delimiter: str) -> str:
    """Returns a text as CSV has it. An apostrophe keeps a spreadsheet from taking it for a formula."""
    text = "'" + text if _FORMULA.match(text) and not is_number(text) else text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in (delimiter, '"', "\r", "\n")) else text
