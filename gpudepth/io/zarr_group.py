"""Results as a Zarr group. Its root file is written last, so a group that opens is whole."""

import json
import re
import secrets
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpudepth import __version__
from gpudepth.errors import InputError, from_extra
from gpudepth.io.atomic import atomic_path
from gpudepth.io.places import file_system, is_url, plain, reading

FORMAT_VERSION = 1
_ROOT = "zarr.json"
_ROWS_A_CHUNK = 2**20


def read_record(output: str) -> dict[str, Any] | None:
    """What a finished group of ours says of itself."""
    system, folder = file_system(plain(output))
    with reading(output):
        try:
            record = json.loads(system.cat_file(f"{folder}/{_ROOT}"))["attributes"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError):
            return None
    return dict(record) if "gpudepth_version" in record else None


def check_replaceable(output: str) -> None:
    from_extra("files", "zarr")
    system, folder = file_system(plain(output))
    with reading(output):
        is_taken = system.isfile(folder) or (system.exists(folder) and system.ls(folder))
    if is_taken and read_record(output) is None:
        raise InputError(f"{output}: this exists and is no result of gpudepth, so it is left alone")


def replace_group(output: str, columns: Mapping[str, Any]) -> None:
    """On a disk, the old result stays until the new one is whole."""
    if is_url(output := plain(output)):
        remove_group(output)
        write_group(output, columns, {})
        return
    target = Path(output).resolve()
    draft, old = (target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}") for _ in range(2))
    with reading(output, "cannot be written: "):
        try:
            write_group(str(draft), columns, {})
            if target.exists():
                target.rename(old)
            draft.rename(target)
            shutil.rmtree(old, ignore_errors=True)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def remove_group(output: str) -> None:
    system, folder = file_system(output)
    with reading(output, "cannot be removed: "):
        for path in (f"{folder}/{_ROOT}", f"{folder}/depth/{_ROOT}", folder):
            if system.exists(path):
                system.rm(path, recursive=True)


def write_group(output: str, columns: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    """Every chunk goes before any metadata. A masked value is NaN, or False."""
    zarr = from_extra("files", "zarr")
    # It warns that consolidated metadata, which xarray looks for, is not yet in its standard.
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        attributes = {"format_version": FORMAT_VERSION, "gpudepth_version": __version__, **record}
        group = zarr.open_group(scratch, mode="w", zarr_format=3, attributes=attributes)
        for name, values in columns.items():
            values = np.array(values, np.dtypes.StringDType()) if isinstance(values, list) else values
            values = np.ma.filled(values, np.nan if values.dtype.kind == "f" else False)
            group.create_array(
                re.sub(r"[/\\]|^\.+$|^__|^zarr\.json$", "_", name), data=values,
                chunks=(min(len(values), _ROWS_A_CHUNK), *values.shape[1:]), config={"write_empty_chunks": True},
                fill_value=np.nan if values.dtype.kind == "f" else None,  # a lost chunk must not read as depth 0
                dimension_names=("row",) if values.ndim == 1 else ("direction", "column"),
            )  # fmt: skip
        zarr.consolidate_metadata(scratch)
        files = [path.relative_to(scratch) for path in Path(scratch).rglob("*") if path.is_file()]
        for file in sorted(files, key=lambda file: (file.name == _ROOT, -len(file.parts), file.parts[0] == "depth")):
            if not is_url(output):
                Path(output, file).parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(f"{output}/{file.as_posix()}") as path:
                shutil.copyfile(Path(scratch, file), path)
