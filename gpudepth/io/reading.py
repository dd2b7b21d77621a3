"""The one reader of every command. A file's first bytes tell its kind, whatever its name."""

import gzip
import io
import sys
import zlib
from pathlib import Path

from gpudepth.errors import InputError
from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.delimited import read_delimited
from gpudepth.io.npy import read_npy

_NPY, _GZIP = b"\x93NUMPY", b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
}


def read_dataset(path: str, options: ReadOptions) -> Dataset:
    """Reads a file, or standard input for "-"."""
    name = "standard input" if path == "-" else path
    try:
        if path == "-":
            content = sys.stdin.buffer.read()
        else:
            with Path(path).open("rb") as file:
                content = file.read(len(_NPY))
                if content == _NPY and file.seekable():
                    return read_npy(Path(path), name, options)
                content += file.read()
        if content.startswith(_GZIP):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: {getattr(error, 'strerror', None) or error}") from error
    if content.startswith(_NPY):
        return read_npy(io.BytesIO(content), name, options)
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise InputError(f"{name}: this is {kind}; save the table as CSV or .npy")
    return read_delimited(content, name, options)
