"""Results as a Zarr group. Its root file is written last, so a group that opens is whole."""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import gpudepth
from gpudepth.backends.workspace import spans
from gpudepth.errors import InputError, from_extra
from gpudepth.files.output.atomic import atomic_path
from gpudepth.files.output.directory import Directory
from gpudepth.files.output.manifest import MANIFEST, METADATA, Manifest, checksum, parsed
from gpudepth.files.places import AT_ONCE, absolute, file_system, is_url, reading, side_by_side

FORMAT_VERSION = 1
FORMAT_WITH_DIMENSIONS = 2
_ROWS_A_CHUNK = 2**20


@dataclass(frozen=True)
class Labelled:
    """An array of a result whose dimensions have their own names."""

    values: Any
    """An array that may be masked, or a list of texts."""
    dims: tuple[str, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Staged:
    """An array of floats whose chunks workers have written already, as plain little-endian bytes."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    dims: tuple[str, ...]
    files: Mapping[str, tuple[str, int]]
    """For a chunk's place, such as "0/3": its path and its CRC-32. One that is not listed reads as NaN."""
    attributes: Mapping[str, Any] = field(default_factory=dict)


def encoded(dataset: Any) -> dict[str, Labelled]:
    """Returns each variable and coordinate, with times as the CF conventions have them. No other values are read."""
    conventions, arrays = from_extra("files", "xarray").conventions, {}
    variables, _ = conventions.encode_dataset_coordinates(dataset)
    for name, variable in variables.items():
        if variable.dtype.kind == "O" and not hasattr(variable.values.flat[0], "calendar"):
            variable = variable.to_base_variable().astype(str)
        elif variable.dtype.kind in "MmO":
            variable = conventions.encode_cf_variable(variable)
        arrays[name] = Labelled(variable.values, variable.dims, dict(variable.attrs))
    return arrays


def array_name(name: str) -> str:
    return re.sub(r"[/\\]|^\.+$|^__|^zarr\.json$", "_", name)


def read_record(directory: Directory) -> dict[str, Any] | None:
    """Returns what a finished group of ours says of itself."""
    record = parsed(directory.read(METADATA)).get("attributes", {})
    return dict(record) if "gpudepth_version" in record else None


def check_replaceable(output: str) -> None:
    from_extra("files", "zarr")
    Manifest.read(Directory(absolute(output))).check_nothing_in_the_way(output)


def replace_group(output: str, columns: Mapping[str, Any], record: Mapping[str, Any] | None = None) -> None:
    """Replaces the old result once every file of the new one is ready. After a failure, the call can be repeated."""
    check_replaceable(output)
    directory = Directory(absolute(output))
    write_group(directory, columns, record or {}, when_ready=lambda: directory.remove([METADATA]))


def remove_group(directory: Directory) -> None:
    manifest = Manifest.read(directory)
    if manifest.checksums:
        _write(directory, MANIFEST, manifest.content())  # it may only have been implied by the root, which goes first
        directory.remove([METADATA])
        directory.remove(file for file in manifest.own_files() if file != MANIFEST)
        directory.remove([MANIFEST])


def write_group(
    directory: Directory,
    columns: Mapping[str, Any],
    record: Mapping[str, Any],
    *,
    when_ready: Callable[[], None] = lambda: None,
    before_each_file: Callable[[], None] = lambda: None,
) -> None:
    """Writes over the result that is there, if any. Either callback may raise, to stop the writing."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        files = _build(Path(scratch), columns, record)
        old = Manifest.read(directory)
        staged = {
            f"{name}/c/{place}": chunk
            for name, array in columns.items()
            if isinstance(array, Staged)
            for place, chunk in array.files.items()
        }
        checksums = {file: [checksum(file, Path(scratch, file).read_bytes())] for file in files}
        new = Manifest(directory, {file: [crc] for file, (_, crc) in staged.items()} | checksums)
        _check_names_are_free(old, new)
        before_each_file()
        _write(directory, MANIFEST, old.joined(new).content())

        # Closing a file's stack puts its draft in place.
        drafts = {file: stack.enter_context(ExitStack()) for file in files}
        for file, draft in drafts.items():
            shutil.copyfile(Path(scratch, file), draft.enter_context(atomic_path(_prepared(directory, file))))
        when_ready()
        copies = [(source, _prepared(directory, file)) for file, (source, _) in staged.items()]
        for span in spans(len(copies), AT_ONCE):
            before_each_file()
            side_by_side(lambda paths: _copy(*paths), copies[span], is_url(directory.path))
        for file in files[:-1]:
            before_each_file()
            drafts[file].close()
        before_each_file()
        directory.remove(old.checksums.keys() - new.checksums.keys())
        drafts[METADATA].close()
        _write(directory, MANIFEST, new.content())


def _check_names_are_free(old: Manifest, new: Manifest) -> None:
    """Refuses a file that has appeared since the work began, unless another copy of the job has just listed it."""
    present = set(new.own_files()) & new.checksums.keys()
    if taken := sorted(present - old.checksums.keys() - Manifest.read(old.directory).checksums.keys()):
        raise InputError(f"{old.directory.path}: it holds {taken[0]}, which gpudepth did not write; move that away")


def _prepared(directory: Directory, file: str) -> str:
    if not is_url(directory.path):
        with reading(directory.path, "cannot be written: "):
            Path(directory.path, file).parent.mkdir(parents=True, exist_ok=True)
    return f"{directory.path}/{file}"


def _copy(source: str, target: str) -> None:
    """Copies a file within one store, which does the copying itself. On a disk the two share their bytes."""
    if is_url(target):
        system, path = file_system(target)
        with reading(target, "cannot be written: "):
            system.cp_file(file_system(source)[1], path)
        return
    try:
        os.link(source, target)
    except OSError:
        with atomic_path(target) as draft:
            shutil.copyfile(source, draft)


def _write(directory: Directory, file: str, content: bytes) -> None:
    with atomic_path(_prepared(directory, file)) as draft:
        draft.write_bytes(content)


def _build(folder: Path, columns: Mapping[str, Any], record: Mapping[str, Any]) -> list[str]:
    """Makes the group in an empty local folder, and returns its files: chunks, then metadata, and the root last.

    A masked value becomes NaN, or False.
    """
    zarr = from_extra("files", "zarr")
    # It warns that consolidated metadata, which xarray looks for, is not yet in its standard.
    with warnings.catch_warnings(action="ignore"):
        attributes = {"format_version": FORMAT_VERSION, "gpudepth_version": gpudepth.__version__, **record}
        group = zarr.open_group(folder, mode="w", zarr_format=3, attributes=attributes)
        for name, array in columns.items():
            group.create_array(array_name(name), **_definition(array))
        zarr.consolidate_metadata(folder)
    files = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    files.sort(key=lambda file: (file.name == METADATA, -len(file.parts), file.parts[0] == "depth"))
    return [file.as_posix() for file in files]


def _definition(array: Any) -> dict[str, Any]:
    if isinstance(array, Staged):
        layout = {"shape": array.shape, "chunks": array.chunks, "dtype": array.dtype, "compressors": None}
        return {**layout, "fill_value": np.nan, "dimension_names": array.dims, "attributes": dict(array.attributes)}
    if not isinstance(array, Labelled):
        array = Labelled(array, ("row",) if isinstance(array, list) or array.ndim == 1 else ("direction", "column"))
    values = array.values
    if isinstance(values, list) or values.dtype.kind in "OU":
        values = np.array(values if isinstance(values, list) else np.ma.filled(values, ""), np.dtypes.StringDType())
    values = np.ma.filled(values, np.nan if values.dtype.kind == "f" else False)
    return {
        "data": values,
        "chunks": (*(min(length, _ROWS_A_CHUNK) for length in values.shape[:1]), *values.shape[1:]),
        "config": {"write_empty_chunks": True},
        "fill_value": np.nan if values.dtype.kind == "f" else None,  # a lost chunk must not read as depth 0
        "dimension_names": array.dims,
        "attributes": dict(array.attributes),
    }
