"""Which files of a Zarr result are ours. Only those are ever replaced or removed.

A result's manifest lists its files with their checksums. It is written before any of them and removed after all of
them, so a run that was cut short can always be repeated. A store that a user derived from a result may keep our
attributes, but it has no manifest; and what a user added to a result is not in the manifest.
"""

import json
import math
import re
import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

from gpudepth.errors import InputError
from gpudepth.files.output.atomic import draft_target
from gpudepth.files.output.directory import Directory

METADATA = "zarr.json"
# Zarr warns of a file in a group that is not its own, but does not look inside an array. Every result has this array.
MANIFEST = "depth/gpudepth-manifest.json"

_FILE_MANAGERS_OWN = (".DS_Store", "Thumbs.db", "desktop.ini")


def checksum(file: str, content: bytes) -> int:
    """Metadata is compared by what it says, not by its layout. Of the root, only the attributes' names count."""
    if _is_metadata(file) and (metadata := parsed(content)):
        meaning = sorted(metadata.get("attributes", {})) if file == METADATA else metadata
        content = json.dumps(meaning, sort_keys=True).encode()
    return zlib.crc32(content)


def parsed(content: bytes | None) -> dict[str, Any]:
    """The JSON object in a file. It is empty if the file is absent or holds something else."""
    with suppress(ValueError):
        if isinstance(value := json.loads(content or b""), dict):
            return value
    return {}


def _is_metadata(file: str) -> bool:
    return file.rpartition("/")[2] == METADATA


@dataclass(frozen=True)
class Manifest:
    directory: Directory
    checksums: dict[str, list[int]]
    """Each file has two while one result replaces another, and none if it is not known."""

    @classmethod
    def read(cls, directory: Directory) -> "Manifest":
        listed = parsed(directory.read(MANIFEST)).get("files")
        return cls(directory, listed if isinstance(listed, dict) else _implied_files(directory))

    def content(self) -> bytes:
        return json.dumps({"files": self.checksums}, indent=1).encode()

    def joined(self, other: "Manifest") -> "Manifest":
        files = self.checksums | other.checksums
        for file in self.checksums.keys() & other.checksums.keys():
            files[file] = self.checksums[file] and sorted({*self.checksums[file], *other.checksums[file]})
        return Manifest(self.directory, files)

    def is_whole(self) -> bool:
        """Whether every file is there, and every chunk is as it was written."""
        for file, known in self.checksums.items():
            content = self.directory.read(file)
            if content is None or (_is_metadata(file) and not parsed(content)):
                return False
            if known and not _is_metadata(file) and checksum(file, content) not in known:
                return False
        return bool(self.checksums)

    def own_files(self) -> list[str]:
        """Those that are there now, with any drafts of them that a killed process left."""
        return [file for file in self._listing(()) if self._lists(file)]

    def check_nothing_in_the_way(self, name: str, is_also_ours: Callable[[str], bool] = lambda file: False) -> None:
        """Refuses a directory that holds anything of someone else's.

        A bucket is not ours to have alone, so once it holds a result, keys outside the result are not in the way.
        """
        if self.directory.is_file():
            raise InputError(f"{name}: this exists and is no result of gpudepth, so it is left alone")
        files = self._listing(["unfinished"])
        foreign = [file for file in files if not (self._lists(file) or is_also_ours(file))]
        has_ours = len(foreign) < len(files)
        foreign = [file for file in foreign if file.rpartition("/")[2] not in _FILE_MANAGERS_OWN]
        if self.directory.is_bucket and has_ours:
            foreign = [file for file in foreign if file == METADATA or "/" in file]
        if foreign := foreign or self.edited():
            what = f"it holds {foreign[0].removesuffix('@')}, which is no result of gpudepth"
            raise InputError(f"{name}: {what}, so it is left alone; name another output")

    def edited(self) -> list[str]:
        """The metadata that someone has added to. A chunk that differs, or metadata that is cut short, is damaged."""
        known = {file: sums for file, sums in self.checksums.items() if sums and _is_metadata(file)}
        contents = {file: self.directory.read(file) or b"" for file in known}
        return [
            f"changes to {file}"
            for file, content in contents.items()
            if parsed(content) and checksum(file, content) not in known[file]
        ]

    def _listing(self, also_within: Collection[str]) -> list[str]:
        return self.directory.files({file.partition("/")[0] for file in [*self.checksums, MANIFEST, *also_within]})

    def _lists(self, file: str) -> bool:
        target = draft_target(file)
        return target == MANIFEST or target in self.checksums


_ATTRIBUTES = {"format_version", "gpudepth_version", "inputs", "options", "depth_crc32", "method", "backends"}
_ATTRIBUTES |= {"columns", "domain_ndim"}


def _implied_files(directory: Directory) -> dict[str, list[int]]:
    """The files of a result that has no manifest, as those of 0.1.0 have not: what its root lists, if the root and
    every array have exactly the form in which we write them."""
    root = parsed(directory.read(METADATA))
    attributes = root.get("attributes", {})
    arrays = (root.get("consolidated_metadata") or {}).get("metadata", {})
    if "gpudepth_version" not in attributes or not attributes.keys() <= _ATTRIBUTES or "depth" not in arrays:
        return {}
    files: dict[str, list[int]] = {METADATA: []}
    for name, listed in arrays.items():
        array = parsed(directory.read(f"{name}/{METADATA}")) or listed
        if not _has_our_form(name, array, is_fit="intercept" in arrays):
            return {}
        steps = array["chunk_grid"]["configuration"]["chunk_shape"]
        counts = (math.ceil(length / max(step, 1)) for length, step in zip(array["shape"], steps, strict=True))
        chunks = ("/".join(map(str, index)) for index in product(*map(range, counts)))
        files |= {f"{name}/{file}": [] for file in (METADATA, *(f"c/{chunk}" for chunk in chunks))}
    return files


def _has_our_form(name: str, array: dict[str, Any], is_fit: bool) -> bool:
    """xarray gives every array of floats an attribute for its fill value, and we give none."""
    is_result = re.fullmatch(r"depth|directions|outlier|exact", name) or (
        is_fit and array.get("data_type") == "float64"
    )
    has_our_axes = array.get("dimension_names") in (["row"], ["direction", "column"])
    return bool(is_result or array.get("data_type") == "string") and has_our_axes and not array.get("attributes")
