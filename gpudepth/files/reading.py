"""The one reader of every command."""

import shutil
import sys
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO

from gpudepth.errors import InputError
from gpudepth.files.archives import read_arff, read_ts
from gpudepth.files.arrow import read_arrow
from gpudepth.files.chunked import read_chunked
from gpudepth.files.compression import ADVICE, MOST_UNCHECKED_BYTES, unpacked
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.delimited import read_lines
from gpudepth.files.excel import read_workbook
from gpudepth.files.formats import HEAD_BYTES, binary_format, text_format
from gpudepth.files.json_files import read_json
from gpudepth.files.lazy import loaded
from gpudepth.files.matlab import read_matlab
from gpudepth.files.missing import checked, doubts_about_codes, with_codes_missing
from gpudepth.files.npy import read_npy, read_npz
from gpudepth.files.parquet import read_parquet, read_parquet_folder
from gpudepth.files.places import ZARR_ROOTS, is_folder, names_in, open_file, plain, reading
from gpudepth.files.roles import with_ids_as_labels
from gpudepth.files.spool import MOST_BYTES_IN_MEMORY
from gpudepth.files.text import decoded_blocks
from gpudepth.inputs.limits import check_expansion

_TITLES = {"parquet": "Parquet", "arrow": "Arrow or Feather", "matlab": "MATLAB", "old matlab": "MATLAB"}


def read_dataset(path: str, options: ReadOptions) -> Dataset:
    """Reads a file, a folder of Zarr or Parquet, a URL of either, or standard input for "-"."""
    return finished(with_ids_as_labels(read_unchecked(path, options), options), options)


def finished(data: Dataset, options: ReadOptions) -> Dataset:
    """With its values checked, and its labels as lists."""
    data = replace(data, doubts=[*data.doubts, *doubts_about_codes(data, options)])
    return replace(checked(data, options), labels=[(name, list(texts)) for name, texts in data.labels])


def read_unchecked(path: str, options: ReadOptions) -> Dataset:
    """Every row, with NaN where a value is missing."""
    data = _read(path, options)
    return with_codes_missing(data if options.is_lazy else replace(data, values=loaded(data.values)), options)


def _read(path: str, options: ReadOptions) -> Dataset:
    name = "standard input" if path == "-" else (path := plain(path))
    with reading(name), ExitStack() as stack:
        if path != "-" and is_folder(path):
            return _read_folder(path, options)
        file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open_file(path))
        if path != "-" and file.seekable():
            return _read_file(file, path, name, options, stack)
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(MOST_BYTES_IN_MEMORY))
        shutil.copyfileobj(file, copy)
        return _read_file(copy, None, name, options, stack)


def _read_folder(path: str, options: ReadOptions) -> Dataset:
    if set(ZARR_ROOTS) & set(names_in(path)):
        return read_chunked("zarr", path, path, options)
    return read_parquet_folder(path, options)


def _read_file(file: IO[bytes], path: str | None, name: str, options: ReadOptions, stack: ExitStack) -> Dataset:
    """`path` is None if the content cannot be opened again by it."""
    if content := unpacked(file, _head(file), name):
        file, path = stack.enter_context(content), None
    kind = binary_format(_head(file), name)
    if kind == "zip":
        return _read_zip(file, name, options, stack)
    if kind is None:
        return _read_text(file, name, options)
    if kind == "npy":
        return read_npy(file, path, name, options)
    is_copy = path is None
    if path is None:  # these readers jump about
        path, options = f"{stack.enter_context(tempfile.TemporaryDirectory())}/copy", replace(options, is_lazy=False)
        with Path(path).open("wb") as copy:
            shutil.copyfileobj(file, copy)
    with reading(name, f"not a usable {_TITLES.get(kind, 'NetCDF or HDF5')} file: "):
        if kind == "old matlab":
            return read_matlab(stack.enter_context(open_file(path)), name, options)
        if kind in ("parquet", "arrow"):
            data = (read_parquet if kind == "parquet" else read_arrow)(path, name, options)
        else:
            data = read_chunked(kind, path, name, options)
    return replace(data, values=loaded(data.values)) if is_copy else data


def _read_text(file: IO[bytes], name: str, options: ReadOptions) -> Dataset:
    notes: list[str] = []
    blocks = decoded_blocks(file, name, options.encoding, notes)
    first = list(islice(blocks, 1))
    kind, blocks = text_format(first[0].text[:HEAD_BYTES] if first else ""), chain(first, blocks)
    if kind == "delimited" or options.delimiter:
        return read_lines(blocks, name, options, notes)
    if kind == "json":
        return read_json(blocks, name, options, notes)
    return (read_arff if kind == "arff" else read_ts)(blocks, name, options)


def _read_zip(file: IO[bytes], name: str, options: ReadOptions, stack: ExitStack) -> Dataset:
    with reading(name, "not a usable .xlsx, .npz or zip file: "):
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
        # zipfile unpacks no member past the size that the archive declares.
        sizes = [sum(getattr(info, size) for info in archive.infolist()) for size in ("file_size", "compress_size")]
        if any(member.endswith(".npy") for member in members):
            check_expansion(sizes[0], sizes[1], name, "save it as .npy")
            return read_npz(archive, name, options)
        check_expansion(sizes[0], sizes[1], name, ADVICE, MOST_UNCHECKED_BYTES)
        if "xl/workbook.xml" in members:
            return read_workbook(file, name, options)
        if len(members) != 1:
            raise InputError(
                f"{name}: this zip archive is not .xlsx or .npz, nor of one table; unpack it or save as CSV"
            )
        member = stack.enter_context(archive.open(members[0]))
        if binary_format(_head(member), name):
            raise InputError(f"{name}: the file in this zip archive is not text; unpack it first")
        return _read_text(member, name, options)


def _head(file: IO[bytes]) -> bytes:
    file.seek(0)
    head = file.read(512)
    file.seek(0)
    return head
