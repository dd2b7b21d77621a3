"""A batch job's output: a folder of tiles while it runs, and a Zarr group once it has finished."""

import hashlib
import json
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpudepth import __version__
from gpudepth.batch.folder import Folder
from gpudepth.errors import ChangedJobError, InputError, ServiceError, from_extra
from gpudepth.io.places import absolute, file_system
from gpudepth.io.zarr_group import FORMAT_VERSION, read_record, remove_group, write_group

_UNFINISHED = "unfinished"
_JOB = "job.json"


@dataclass(frozen=True)
class Output:
    name: str
    inputs: dict[str, str]
    """Each one's fingerprint."""
    options: dict[str, Any]

    @property
    def _work(self) -> Folder:
        return Folder(absolute(self.name)).inside(_UNFINISHED)

    def _job(self) -> dict[str, Any] | None:
        with suppress(ValueError):
            return dict(json.loads(self._work.read(_JOB) or ""))
        return None

    def is_finished(self, overwrite: bool) -> bool:
        """Refuses an output that is another job's, or clears it if asked to. What is not ours is never touched."""
        system, path = file_system(absolute(self.name))
        names, record = (
            [] if system.isfile(path) else Folder(absolute(self.name)).names(),
            read_record(absolute(self.name)),
        )
        if system.isfile(path) or (names and record is None and _UNFINISHED not in names):
            raise InputError(f"{self.name}: this exists and is no result of gpudepth, so it is left alone")
        if overwrite:
            remove_group(absolute(self.name))
            return False
        if earlier := record or self._job():
            self._check_is_same(earlier)
        if record is None or not self._is_whole(record):
            return False
        self._work.remove()
        return True

    def _check_is_same(self, earlier: dict[str, Any]) -> None:
        advice = "name another output, or give --overwrite to start again"
        if earlier.get("format_version") != FORMAT_VERSION:
            raise ChangedJobError(f"{self.name} has the format version {earlier.get('format_version')}; {advice}")
        if earlier.get("inputs") != self.inputs:
            raise ChangedJobError(f"{self.name} was made from another input, or the input has changed; {advice}")
        for name, value in json.loads(json.dumps(self.options)).items():
            if (before := earlier["options"].get(name)) != value:
                raise ChangedJobError(
                    f"{self.name} was made with another option: {name} was {before}, not {value}; {advice}"
                )

    def _is_whole(self, record: dict[str, Any]) -> bool:
        with suppress(Exception):  # whatever Zarr raises for a damaged array
            depths = from_extra("files", "zarr").open_array(absolute(self.name), path="depth", mode="r")[:]
            return bool(zlib.crc32(depths) == record["depth_crc32"])
        return False

    def begin(self, memory: int | None, default: int) -> tuple[Folder, int]:
        """The folder of tiles, and the memory that they are cut for: as before, unless there is now less."""
        before = (self._job() or {}).get("memory")
        memory = min(before, memory or before) if before else memory or default
        job = {"format_version": FORMAT_VERSION, "inputs": self.inputs, "options": self.options, "memory": memory}
        text = json.dumps(job, indent=1).encode()
        if memory != before:
            self._work.write(_JOB, lambda file: file.write(text))
        # Tiles of other jobs, cuts or releases cannot meet these, even if two are started at once.
        return self._work.inside(hashlib.sha256(text + __version__.encode()).hexdigest()[:16]), memory

    def abandon(self, tiles: Folder) -> None:
        """After bad input. Unless that would lose work, nothing stays to refuse the mended input."""
        is_alone = len(self._work.names()) <= 1 + bool(tiles.names())
        if is_alone and all(name.startswith("survey") or name.endswith(".npy") for name in tiles.names()):
            self._work.remove()
            with suppress(OSError):
                Path(self.name).rmdir()

    def finish(self, columns: dict[str, Any], record: dict[str, Any]) -> None:
        checksum = zlib.crc32(np.ascontiguousarray(np.ma.filled(columns["depth"], np.nan)).data)
        try:
            write_group(
                absolute(self.name),
                columns,
                {"inputs": self.inputs, "options": self.options, "depth_crc32": checksum, **record},
            )
        except (InputError, OSError) as error:
            raise ServiceError(str(error)) from error
        self._work.remove()
