"""Which files of a Zarr result are ours. Only those are ever replaced or removed.

A result's manifest lists its files with their checksums. It is written before any of them and removed after all of
them, so a run that was cut short can always be repeated. A store that a user derived from a result may keep our
attributes, but it has no manifest; and what a user added to a result is not in the manifest.
"""

import json
import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gpudepth import migrations
from gpudepth.errors import InputError
from gpudepth.files.output.atomic import draft_target
from gpudepth.files.output.directory import Directory

METADATA = "zarr.json"
# Zarr warns of a file in a group that is not its own, but does not look inside an array. Every result has this array.
MANIFEST = "depth/gpudepth-manifest.json"

_FILE_MANAGERS_OWN = (".DS_Store", "Thumbs.db", "desktop.ini")


def checksum(file: str, content: bytes) -> int:
    """Returns a file's CRC-32. The layout of metadata does not count, nor the values of the root's attributes."""
    if _is_metadata(file) and (metadata := parsed(content)):
        meaning = sorted(metadata.get("attributes", {})) if file == METADATA else metadata
        content = json.dumps(meaning, sort_keys=True).encode()
    return zlib.crc32(content)


def parsed(content: bytes | None) -> dict[str, Any]:
    """Returns the JSON object in a file. It is empty if the file is absent or holds something else."""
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
        if not isinstance(listed, dict):
            listed = migrations.files_without_a_manifest(lambda file: parsed(directory.read(file)))
        return cls(directory, listed)

    def content(self) -> bytes:
        return json.dumps({"files": self.checksums}, indent=1).encode()

    def joined(self, other: "Manifest") -> "Manifest":
        files = self.checksums | other.checksums
        for file in self.checksums.keys() & other.checksums.keys():
            files[file] = self.checksums[file] and sorted({*self.checksums[file], *other.checksums[file]})
        return Manifest(self.directory, files)

    def is_whole(self) -> bool:
        """Returns whether every file is there, and every chunk is as it was written."""
        for file, known in self.checksums.items():
            content = self.directory.read(file)
            if content is None or (_is_metadata(file) and not parsed(content)):
                return False
            if known and not _is_metadata(file) and checksum(file, content) not in known:
                return False
        return bool(self.checksums)

    def own_files(self) -> list[str]:
        """Returns those that are there now, with any drafts of them that a killed process left."""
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
        if foreign := foreign or self._edits():
            what = f"it holds {foreign[0].removesuffix('@')}, which is no result of gpudepth"
            raise InputError(f"{name}: {what}, so it is left alone; name another output")

    def _edits(self) -> list[str]:
        """Returns the metadata that someone has added to. Metadata that is cut short is only damaged."""
        known = {file: sums for file, sums in self.checksums.items() if sums and _is_metadata(file)}
        contents = {file: self.directory.read(file) or b"" for file in known}
        edited = [file for file, own in contents.items() if parsed(own) and checksum(file, own) not in known[file]]
        return [f"changes to {file}" for file in edited]

    def _listing(self, also_within: Collection[str]) -> list[str]:
        return self.directory.files({file.partition("/")[0] for file in [*self.checksums, MANIFEST, *also_within]})

    def _lists(self, file: str) -> bool:
        target = draft_target(file)
        return target == MANIFEST or target in self.checksums
