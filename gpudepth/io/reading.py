"""The one reader of every command. A file's first bytes tell its kind, whatever its name."""

import shutil
import sys
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal

from gpudepth.errors import InputError
from gpudepth.inputs.limits import check_expansion
from gpudepth.io.chunked import read_chunked
from gpudepth.io.compression import ADVICE, MOST_UNCHECKED_BYTES, unpacked
from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.delimited import read_delimited
from gpudepth.io.excel import read_workbook
from gpudepth.io.npy import read_npy, read_npz
from gpudepth.io.parquet import read_parquet, read_parquet_folder
from gpudepth.io.places import ZARR_ROOTS, file_system, is_folder, is_url, open_file, plain, reading
from gpudepth.io.spool import MOST_BYTES_IN_MEMORY

_KINDS: dict[bytes, Literal["npy", "zip", "parquet", "hdf5", "classic netcdf"]] = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "zip",
    b"PAR1\x15": "parquet",
    b"\x89HDF": "hdf5",
    b"CDF\x01": "classic netcdf",
    b"CDF\x02": "classic netcdf",
}
_REFUSED = {
    (b"\xd0\xcf\x11\xe0",): "an old or a locked Excel workbook; save it as .xlsx or CSV",
    (b"CDF\x05",): "NetCDF's CDF-5 format; convert it to NetCDF-4",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0"): "R's own format; save the table with write.csv",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded; save it as .npy",
}


def read_dataset(path: str, options: ReadOptions) -> Dataset:
    """Reads a file, a folder of Zarr or Parquet, a URL of either, or standard input for "-"."""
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
    if is_url(path):
        system, folder = file_system(path)
        names = [entry.rstrip("/").rpartition("/")[2] for entry in system.ls(folder, detail=False)]
    else:
        names = [entry.name for entry in Path(path).iterdir()]
    if set(ZARR_ROOTS) & set(names):
        return read_chunked("zarr", path, path, options)
    return read_parquet_folder(path, options)


def _read_file(file: IO[bytes], path: str | None, name: str, options: ReadOptions, stack: ExitStack) -> Dataset:
    """`path` is None if the content cannot be opened again by it."""
    if content := unpacked(file, _head(file), name):
        file, path = stack.enter_context(content), None
    head = _head(file)
    if fault := next((fault for magic, fault in _REFUSED.items() if head.startswith(magic)), None):
        raise InputError(f"{name}: this is {fault}")
    kind = next((kind for magic, kind in _KINDS.items() if head.startswith(magic)), None)
    if kind == "zip":
        return _read_zip(file, name, options, stack)
    if kind is None:
        return read_delimited(file, name, options)
    if kind == "npy":
        return read_npy(file, path, name, options)
    if path is None:  # these readers jump about
        path, options = f"{stack.enter_context(tempfile.TemporaryDirectory())}/copy", replace(options, is_lazy=False)
        with Path(path).open("wb") as copy:
            shutil.copyfileobj(file, copy)
    with reading(name, f"not a usable {'Parquet' if kind == 'parquet' else 'NetCDF or HDF5'} file: "):
        return read_parquet(path, name, options) if kind == "parquet" else read_chunked(kind, path, name, options)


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
        return read_delimited(stack.enter_context(archive.open(members[0])), name, options)


def _head(file: IO[bytes]) -> bytes:
    file.seek(0)
    head = file.read(8)
    file.seek(0)
    return head
