"""Refuses, before any work, an output that cannot be written or that would destroy a user's data.

An earlier result may be replaced. Copies, object stores and some systems keep no mark of one, so a file without that is
judged by its first rows, which must be just what one of the commands would have written.
"""

import csv
import gzip
import io
import json
import os
import re
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO

from gpudepth.errors import InputError, from_extra
from gpudepth.files.curves.members import member_paths
from gpudepth.files.output.atomic import has_our_mark
from gpudepth.files.places import absolute, file_system, is_url, open_file, plain, reading
from gpudepth.inputs.result_layout import RESULT_NAMES

NETCDF = (".nc", ".nc4")
_ROWS_JUDGED = 1000
_BYTES_JUDGED = 2**22
_FLAG = "true|false"
_DEPTH = r"1\.0|0\.0|0\.\d*[1-9]|\d(\.\d+)?e-\d+"
_NUMBER = r"-?(\d+\.\d+|\d(\.\d+)?e[-+]\d+|inf)"
# The last columns of each kind of table that the commands write, with the form of their cells.
_LAST_COLUMNS = [
    {"depth": _DEPTH, "outlier": _FLAG},
    {"depth": _DEPTH, "outlier": _FLAG, "kinds": ".*"},
    {"depth": _DEPTH, "objective": _NUMBER, "exact": _FLAG},
    {"score": _NUMBER, "p_value": _DEPTH, "is_outlier": _FLAG, "reason": ".*"},
]
_MOST_MEASURED_DIGITS = 9


def check_writable(output: str | None, inputs: Iterable[str | None], *, is_folder: bool = False) -> None:
    """Refuses an output that cannot be written, or that would replace an input, however that was named."""
    if output in (None, "-"):
        return
    names = [name for given in inputs if given for name in _files_behind(given)]
    for name in names:
        if _lies_in(output, name) or (is_folder and _lies_in(name, output)):
            raise InputError(f"{output}: the output would replace the input, or lie inside it")
    if is_url(output := plain(output)):
        file_system(output)
        return
    path = Path(output)
    if path.is_dir() and not is_folder:
        raise InputError(f"{output}: this is a folder; name a file for the output")
    if not path.parent.is_dir():
        raise InputError(f"{output}: the folder {path.parent} does not exist")
    if path.is_file() and any(_is_same_file(path, name) for name in names):
        raise InputError(f"{output}: the output would replace the input")


def check_holds_no_data(output: str, suffix: str) -> None:
    """Refuses to replace a file that has something in it, unless that is an earlier result."""
    if _has_content(output := plain(output)) and not _is_earlier_result(output, suffix):
        raise InputError(
            f"{output}: this file exists and is not known to be a result of gpudepth, so it is left alone; "
            "name another output, or give --overwrite"
        )


def _lies_in(path: str, place: str) -> bool:
    """Returns whether a path is that place, or is inside it."""
    return f"{absolute(path)}/".startswith(f"{absolute(place)}/")


def _files_behind(given: str) -> list[str]:
    """Returns an input's name, and those of the files that it stands for: a pattern's, a folder's, or an archive."""
    if is_url(given):
        given = given.rpartition("::")[2]  # in "zip://a.csv::b.zip", the file is the last link
    with suppress(InputError):  # the reader tells what is wrong with an input
        return [plain(given), *(member_paths([given], []) or [])]
    return [given]


def _is_same_file(path: Path, name: str) -> bool:
    """Returns whether an input is this file, perhaps through a link or as standard input."""
    with suppress(OSError, ValueError, AttributeError):  # it does not exist, or standard input is no file
        other = os.fstat(sys.stdin.fileno()) if name == "-" else Path(name).stat()
        return os.path.samestat(path.stat(), other)
    return False


def _has_content(path: str) -> bool:
    """Returns whether there is a file at that path or URL, and it is not empty."""
    if not is_url(path):
        return Path(path).is_file() and Path(path).stat().st_size > 0
    system, inner = file_system(path)
    with reading(path), suppress(FileNotFoundError):
        return bool(system.size(inner))
    return False


def _is_earlier_result(path: str, suffix: str) -> bool:
    """Returns whether one of the commands wrote this file, whose format is that of `suffix`."""
    if has_our_mark(path):
        return True
    try:
        with open_file(path) as file:
            if suffix == ".geojson":
                return _are_our_shapes(json.load(file)["features"])
            if suffix in NETCDF:
                return _is_our_dataset(file)
            return _is_our_table(*_first_rows(file, suffix, path.lower().endswith(".gz")))
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, csv.Error, zlib.error):
        return False


def _first_rows(file: IO[bytes], suffix: str, is_gzipped: bool) -> tuple[list[str], list[list[str]]]:
    """Returns a table's column names, and its first rows as the cells of a CSV file would spell them."""
    if suffix == ".parquet":
        table = from_extra("files", "pyarrow.parquet").ParquetFile(file)
        records = [record for batch in islice(table.iter_batches(_ROWS_JUDGED), 1) for record in batch.to_pylist()]
        return table.schema_arrow.names, [list(map(_spelt, record.values())) for record in records]
    content = gzip.GzipFile(fileobj=file).read(_BYTES_JUDGED) if is_gzipped else file.read(_BYTES_JUDGED)
    text = content[: content.rindex(b"\n") + 1].decode()
    if suffix == ".json":  # we write a record a line
        records = [json.loads(line.strip("[,")) for line in text.split("\n")[:_ROWS_JUDGED] if line.strip("[]")]
        return list(records[0]), [list(map(_spelt, record.values())) for record in records]
    rows = csv.reader(io.StringIO(text, newline=""), delimiter="\t" if suffix == ".tsv" else ",")
    names, *cells = islice(rows, _ROWS_JUDGED + 1)
    return names, cells


def _spelt(value: object) -> str:
    """Returns a value as we would write it in a CSV file."""
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _is_our_table(names: list[str], rows: list[list[str]]) -> bool:
    """Returns whether a table ends with the columns that one of the commands writes."""
    if any(len(row) != len(names) for row in rows):
        return False
    if any(_ends_with(columns, names, rows) for columns in _LAST_COLUMNS):
        return True
    return _ends_with({"depth": _DEPTH}, names, rows) and _are_computed([row[-1] for row in rows if row[-1]])


def _ends_with(columns: dict[str, str], names: list[str], rows: list[list[str]]) -> bool:
    """Returns whether those are the table's last columns, with every cell empty or of its column's form."""
    first = len(names) - len(columns)
    if names[first:] != list(columns):
        return False
    cells = (pair for row in rows for pair in zip(columns.values(), row[first:], strict=True))
    return all(not cell or re.fullmatch(form, cell, re.DOTALL) for form, cell in cells)


def _are_computed(depths: list[str]) -> bool:
    """Returns whether a lone column of depths is statistical, and not that of some wells or soil samples.

    Ours have more digits than anyone measures. Or else each is a count over the number of rows, and at least two of
    the counts are 1, as those of the outermost rows are.
    """
    if any(len(depth.strip("0.")) > _MOST_MEASURED_DIGITS for depth in depths):
        return True
    counts = [round(float(depth) * len(depths), 6) for depth in depths]
    return all(count.is_integer() for count in counts) and counts.count(1) >= 2


def _is_our_dataset(file: IO[bytes]) -> bool:
    """Returns whether a NetCDF file says that a command wrote it, and holds nothing but results."""
    with from_extra("files", "xarray").open_dataset(file, engine="h5netcdf", decode_times=False) as dataset:
        return {"gpudepth_version", "command"} <= set(dataset.attrs) and set(dataset.data_vars) <= RESULT_NAMES


def _are_our_shapes(features: list[dict[str, dict[str, object]]]) -> bool:
    """Returns whether GeoJSON features are our contours, or the parts of our bagplots."""
    known = {"depth", "level", "share", "exact", "part", "row", "group"}
    properties = [feature["properties"] for feature in features]
    parts = ("fence", "loop", "bag", "median", "outlier")
    return all(shape.keys() <= known and ("exact" in shape or shape.get("part") in parts) for shape in properties)
