"""Tells an earlier result of ours from a file of the user's own data.

A result carries its checksum as an extended attribute. Copies, object stores and some systems keep no such thing, so a
file without one is judged by its first rows, which must be just what one of the commands would have written.
"""

import csv
import gzip
import io
import json
import os
import re
import sys
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO

from gpudepth.errors import from_extra
from gpudepth.files.places import is_url, open_file
from gpudepth.inputs.result_layout import RESULT_NAMES

NETCDF = (".nc", ".nc4")
_MARK = "user.gpudepth.crc32"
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


def mark_as_ours(path: Path) -> None:
    """Gives a result its checksum as an extended attribute, if the system has such things."""
    if sys.platform == "linux":
        with suppress(OSError):  # the file system has no extended attributes
            os.setxattr(path, _MARK, _checksum(path))


def is_earlier_result(path: str, suffix: str) -> bool:
    """Returns whether one of the commands wrote this file, whose format is that of `suffix`."""
    if _has_our_mark(path):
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


def _checksum(path: Path) -> bytes:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(_BYTES_JUDGED):
            checksum = zlib.crc32(block, checksum)
    return f"{checksum:08x}".encode()


def _has_our_mark(path: str) -> bool:
    """Returns whether the file was marked as ours, and has not changed since."""
    if sys.platform == "linux" and not is_url(path):
        with suppress(OSError):
            return os.getxattr(path, _MARK) == _checksum(Path(path))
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
