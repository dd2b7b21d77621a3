"""The one reader of every command."""

import sys
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from gpudepth.errors import InputError
from gpudepth.files.archives import read_archive
from gpudepth.files.arrow import read_arrow, read_parquet
from gpudepth.files.blocks import BlockReader
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.documents import read_json, read_workbook
from gpudepth.files.formats import binary_format, text_format
from gpudepth.files.lazy import loaded
from gpudepth.files.missing import checked, refuse_codes, with_codes_missing
from gpudepth.files.npy import read_matlab, read_npy, read_npz
from gpudepth.files.places import ZARR_ROOTS, is_folder, is_url, names_in, open_file, plain, reading
from gpudepth.files.roles import refuse_summaries
from gpudepth.files.stated import check_units, refuse_mixed_units, unwrapped
from gpudepth.files.stores import read_store
from gpudepth.files.text import decoded, read_table
from gpudepth.inputs.limits import check_expansion

_TITLES = {"parquet": "Parquet", "arrow": "Arrow or Feather", "matlab": "MATLAB", "old matlab": "MATLAB"}
_MOST_UNPACKED_BYTES = 2**28  # whatever the size of the file


def read_dataset(path: str, options: ReadOptions) -> Dataset:
    """Reads the points in a file, a folder of Zarr or Parquet, a URL of either, or standard input for "-"."""
    data = read_unchecked(path, replace(options, columns=None, like=None) if options.transpose else options)
    if data.is_table and options.transpose:
        data = _with_a_point_a_column(data, options)
    n, d = data.values.shape[:2]
    is_settled = options.transpose is not None or options.columns or options.like or options.are_curves
    if d >= max(10, 3 * n) and not is_settled:
        raise InputError(
            f"{data.name}: it has {n:,} rows of {d:,} numbers; give --transpose if each row is a variable, or "
            "--no-transpose if it is a point; `gpudepth curves` ranks curves"
        )
    refuse_codes(data, options)
    check_units(data, options.like or data)
    return checked(unwrapped(data, options.like, options), options)


def _with_a_point_a_column(data: Dataset, options: ReadOptions) -> Dataset:
    """Returns the table turned. Its first label names the variables."""
    names = list(data.labels[0][1]) if data.labels else [str(k + 1) for k in range(len(data.values))]
    used, _ = replace(options, labels=()).choose(names, bool(data.labels), list(range(len(names))), data.name)
    labels = [("column", data.columns)] if data.is_named else []
    values, everyone = loaded(data.values).T[:, used], np.broadcast_to(True, len(data.columns))
    return Dataset(data.name, values, [names[k] for k in used], bool(data.labels), everyone, labels, data.notes)


def read_unchecked(path: str, options: ReadOptions) -> Dataset:
    """Returns every row, with NaN where a value is missing."""
    name = "standard input" if path == "-" else (path := plain(path))
    with reading(name), ExitStack() as stack:
        if path != "-" and is_folder(path):
            is_zarr = set(ZARR_ROOTS) & set(names_in(path))
            data = read_store("zarr", path, name, options) if is_zarr else read_parquet(path, name, options)
        else:
            file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open_file(path))
            is_stream = not isinstance(file, BlockReader) if is_url(path) else path == "-" or not file.seekable()
            if is_stream:
                file, path = _copied(file, 2**62, name, stack)
                options = replace(options, is_lazy=False)
            data = _read_file(file, path, name, options, stack)
        data = data if options.is_lazy else replace(data, values=loaded(data.values))
    if data.is_table:
        refuse_summaries(data, options)
        refuse_mixed_units(data, options)
    return with_codes_missing(data, options)


def _copied(content: IO[bytes], packed_bytes: int, name: str, stack: ExitStack) -> tuple[IO[bytes], str]:
    """Returns a temporary file with that content, and its path. The copying stops at the limit of unpacking."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "copy")
    copy = stack.enter_context(path.open("w+b"))
    while copy.write(content.read(2**22)):
        check_expansion(copy.tell(), packed_bytes, name, "unpack it first", _MOST_UNPACKED_BYTES)
    copy.flush()
    return copy, str(path)


def _read_file(
    file: IO[bytes], path: str, name: str, options: ReadOptions, stack: ExitStack, *, unpacks: bool = True
) -> Dataset:
    from fsspec.compression import compr

    size = file.seek(0, 2)
    file.seek(0)
    kind = binary_format(file.read(512), name)
    file.seek(0)
    if kind is None:
        return _read_text(file, path, name, options)
    if kind == "npy":
        return read_npy(file, path if unpacks else None, name, options)
    if kind == "zip":
        with reading(name, "not a usable .xlsx, .npz or zip file: "):
            archive = stack.enter_context(zipfile.ZipFile(file))
            members = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
            claimed = sum(info.file_size for info in archive.infolist())  # zipfile unpacks no more than that
            if any(member.endswith(".npy") for member in members):
                check_expansion(claimed, size, name, "save it as .npy")
                return read_npz(archive, name, options)
            check_expansion(claimed, size, name, "unpack it first", _MOST_UNPACKED_BYTES)
            if "xl/workbook.xml" in members:
                return read_workbook(file, name, options)
    if kind in ("zip", "gzip", "bz2", "xz"):
        if not unpacks or (kind == "zip" and len(members) != 1):
            raise InputError(f"{name}: this archive holds several files, or another archive; unpack it first")
        content = stack.enter_context(archive.open(members[0]) if kind == "zip" else compr[kind](file, mode="rb"))
        file, path = _copied(content, size, name, stack)
        data = _read_file(file, path, name, replace(options, is_lazy=False), stack, unpacks=False)
        return replace(data, values=loaded(data.values))
    with reading(name, f"not a usable {_TITLES.get(kind, 'NetCDF or HDF5')} file: "):
        if kind == "old matlab":
            return read_matlab(file, name, options)
        if kind in ("parquet", "arrow"):
            return (read_parquet if kind == "parquet" else read_arrow)(path, name, options)
        return read_store(kind, path, name, options)


def _read_text(file: IO[bytes], path: str, name: str, options: ReadOptions) -> Dataset:
    try:
        with decoded(file, name, options.encoding) as text:
            kind = text_format(text.read(2**16))
            text.seek(0)
            if kind == "delimited" or options.delimiter:
                is_local_utf8 = text.encoding == "utf_8_sig" and not is_url(path)
                return read_table(text, name, options, path if is_local_utf8 else None)
            return (read_json if kind == "json" else read_archive)(text.read(), name, options)
    except UnicodeError as error:
        raise InputError(f"{name}: its text is not all in one encoding; name that with --encoding") from error
