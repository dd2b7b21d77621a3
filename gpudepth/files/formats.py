"""Tells a file's format from its first bytes, whatever its name."""

import re
from typing import Literal

from gpudepth.errors import InputError

Binary = Literal[
    "npy", "zip", "parquet", "arrow", "hdf5", "classic netcdf", "matlab", "old matlab", "gzip", "bz2", "xz"
]
Text = Literal["json", "archive", "delimited"]

_BINARY: dict[bytes, Binary] = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04": "zip",
    rb"PAR1\x15": "parquet",
    rb"ARROW1\0|\xff{4}": "arrow",
    rb"\x89HDF": "hdf5",
    rb"CDF[\x01\x02]": "classic netcdf",
    rb"MATLAB 7.3 MAT-file": "matlab",
    rb"MATLAB 5.0 MAT-file": "old matlab",
    rb"([\0-\x34]\0{3}.{8}[\0\x01]\0{3}.\0{3}|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}.)[a-zA-Z]": "old matlab",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bz2",
    rb"\xfd7zXZ": "xz",
}
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook; save it as .xlsx or CSV",
    rb"CDF\x05": "NetCDF's CDF-5 format; convert it to NetCDF-4",
    rb"\x0e\x03\x13\x01": "HDF4; convert it to NetCDF or HDF5",
    rb".{0,100}GRIB...[\x01\x02]": "GRIB; convert it to NetCDF, as `cdo -f nc copy` or `grib_to_netcdf` does",
    rb".{0,100}BUFR...[\x02-\x04]": "BUFR; convert it to NetCDF or CSV",
    rb"II[*+]\0|MM\0[*+]": "TIFF or GeoTIFF; convert it to NetCDF or .npy",
    rb"SIMPLE  = ": "FITS; convert it to .npy or CSV",
    rb"RD[XA][23]\n|X\n\0\0": "R's own format; save the table with write.csv",
    rb"\$FL[23]@": "an SPSS file; save it as CSV",
    rb"<stata_dta>": "a Stata file; save it as CSV",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file; save it as CSV",
    rb"SQLite format 3\0": "an SQLite database; export the table as CSV",
    rb"FEA1\0": "Feather of version 1; save it again",
    rb"```json": "JSON within a code fence; delete the first and the last line",
    rb"Obj\x01": "Avro; convert it to Parquet",
    rb"ORC[\0-\x1f]": "ORC; convert it to Parquet",
    rb"\0\0\x27\x0a": "a shapefile; export its table as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "packed by zstd, 7-Zip, RAR or tar; unpack it first",
    rb"%PDF-\d": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture; save its pixels as .npy",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save it as .npy",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": "a web page, perhaps saved in place of the data",
    rb"(\xef\xbb\xbf)?\s*<\?xml": "XML; convert it to CSV",
    rb"##TITLE=.*?\n##JCAMP": "JCAMP-DX; export the spectrum as CSV",
    rb"version https://git-lfs": "a pointer of Git LFS, and not the data; run `git lfs pull`",
}


def binary_format(head: bytes, name: str) -> Binary | None:
    """Returns the format, or None for text. A known format that is not read is refused by name."""
    if kind := next((kind for magic, kind in _BINARY.items() if re.match(magic, head, re.DOTALL)), None):
        return kind
    if fault := next((fault for magic, fault in _NOT_READ.items() if re.match(magic, head, re.DOTALL)), None):
        raise InputError(f"{name}: this is {fault}")
    return None


def text_format(start: str) -> Text:
    """Returns the format of a text. A header may start with a bracket too, as in "[Ca],[Mg]"."""
    if re.match(r'\s*(\{\s*("[^"\n]*"\s*:|\})|\[\s*([\[{\]]|("[^"\n]*"|-?\d[\d.eE+-]*|null|NaN)\s*,))', start):
        return "json"
    first = next((line for line in map(str.strip, start.split("\n")) if line and line[0] not in "#%"), "").lower()
    return "archive" if first.startswith(("@relation", "@problemname")) else "delimited"
