"""A batch job's output: a folder of tiles while it runs, and a Zarr group once it has finished.

The file `unfinished/job.json` says which job the output belongs to. A running job reads it again before it keeps a tile
or publishes a file, and stops if another job has taken its place.
"""

import hashlib
import json
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import __version__
from gpudepth.batch.folder import Folder
from gpudepth.batch.log import Log
from gpudepth.errors import ChangedJobError, InputError, ServiceError, UnreadableError, from_extra
from gpudepth.files import Dataset
from gpudepth.files.output.manifest import Manifest, parsed
from gpudepth.files.output.writing import named_once, result_columns
from gpudepth.files.output.zarr_group import (
    FORMAT_VERSION,
    FORMAT_WITH_DIMENSIONS,
    Labelled,
    array_name,
    read_record,
    remove_group,
    write_group,
)
from gpudepth.files.places import absolute, is_url, storage_options

_UNFINISHED = "unfinished"
_JOB = f"{_UNFINISHED}/job.json"
_DRAFT = r"\.[0-9a-f]{16}"
# A tile, a piece of the input, a chunk of the result, a copy of a table, or a draft of one of these or of job.json.
_WORKING_FILE = re.compile(
    rf"{_UNFINISHED}/({_DRAFT}|[0-9a-f]{{16}}/"
    rf"(([\w-]+-pieces/)?[\w-]+/(\d+\.npz|{_DRAFT})|chunks/[\w-]+\.chunk|"
    rf"(\d+-)?(data|points|curves|others)\.(npy|raw)|{_DRAFT}))"
)
_CHEAP_FILE = re.compile(r".*/((survey-\w+|shards-\w+-\d+)/[^/]+|directions/[^/]+|[^/]+\.(npy|raw)|job\.json)")
_ADVICE = "name another output, or give --overwrite to start again"


def read_job(directory: Folder) -> dict[str, Any]:
    """Returns what job.json says, or nothing if the output has no unfinished job."""
    job = parsed(directory.read(_JOB))
    return job if {"format_version", "inputs", "options"} <= job.keys() else {}


def tiles_of(directory: Folder, job: dict[str, Any]) -> Folder:
    return directory.inside(f"{_UNFINISHED}/{job['tiles']}")


def finished_record(directory: Folder) -> dict[str, Any] | None:
    """Returns the attributes of a finished result, with those that are JSON text as the objects that they hold."""
    if (record := read_record(directory)) is None:
        return None
    texts = {name: record[name] for name in ("inputs", "linked_inputs", "options") if isinstance(record.get(name), str)}
    return record | {name: parsed(text.encode()) for name, text in texts.items()}


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, Any]
    """The results, in the form that `write_group` takes."""
    record: dict[str, Any]
    """The facts that become the group's attributes."""


def along_rows(rows: Dataset, results: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Returns the arrays of format 1, in which the dimension is `row` and each label is text."""
    columns = result_columns(rows, results)
    arrays = named_once([("directions_label" if name == "directions" else name, values) for name, values in columns])
    # By this attribute xarray takes the labels for coordinates. It cannot hold a name with a space.
    labels = " ".join(array_name(name) for name in arrays if name not in results and name.split() == [name])
    attributes = {"coordinates": labels} if labels else {}
    return arrays | {name: Labelled(arrays[name], ("row",), attributes) for name in results}


class FinishedElsewhere(Exception):
    """Another copy of this job has published the result."""


@dataclass(frozen=True)
class Identity:
    """What makes two runs the same job. Where they run, and the version that runs them, do not."""

    inputs: dict[str, str]
    """Each input's fingerprint."""
    linked_inputs: dict[str, str]
    """The fingerprint of the files that an input's own fingerprint does not cover, where there are any."""
    options: dict[str, Any]
    defaults: dict[str, Any]
    """A job that was started before an option existed has that option's default."""

    def record(self) -> dict[str, Any]:
        linked = {"linked_inputs": self.linked_inputs} if self.linked_inputs else {}
        return {"format_version": FORMAT_VERSION, "inputs": self.inputs, "options": self.options, **linked}

    def difference(self, earlier: dict[str, Any]) -> str | None:
        """Returns how the job of that record differs from this one, if it does."""
        if earlier.get("format_version") not in (FORMAT_VERSION, FORMAT_WITH_DIMENSIONS):
            return f"has the format version {earlier.get('format_version')}"
        linked = earlier.get("linked_inputs", self.linked_inputs)
        if (earlier.get("inputs"), linked) != (self.inputs, self.linked_inputs):
            return "was made from another input, or the input has changed"
        before, now = json.loads(json.dumps([self.defaults | earlier["options"], self.options]))
        for name in now | before:
            if before.get(name) != now.get(name) and (name in now or before[name]):
                return f"was made with another option: {name} was {before.get(name)}, not {now.get(name)}"
        return None


class Output:
    def __init__(self, name: str, identity: Identity, overwrite: bool) -> None:
        self.name = name
        self._identity = identity
        self._overwrite = overwrite
        self._directory = Folder(absolute(name))
        self._job: dict[str, Any] = {}
        """What this run wrote to job.json, or found there. It is empty until the run has begun."""

    def is_finished(self) -> bool:
        """Returns whether the result is there. An output that holds another job, or other files, is refused."""
        job = read_job(self._directory)
        record = finished_record(self._directory)
        if not self._overwrite and record and not self._identity.difference(record) and self._is_whole(record):
            self._remove_working_files(keep_job=bool(job and self._identity.difference(job)))
            return True
        is_resumed = job and not self._overwrite and not self._identity.difference(job)
        if not is_resumed:
            manifest = Manifest.read(self._directory)
            working = set(self._working_files())
            try:
                manifest.check_nothing_in_the_way(self.name, working.__contains__)
            except InputError:
                if read_job(self._directory) == job and Manifest.read(self._directory) == manifest:
                    raise
                return self.is_finished()  # the files are those of another shard, which has just begun or finished
        if not self._overwrite:
            for earlier in (record, None if job.get("failed") else job):
                if earlier and (difference := self._identity.difference(earlier)):
                    raise ChangedJobError(f"{self.name} {difference}; {_ADVICE}")
        return False

    def begin(self, memory: int | None, default: Callable[[], int], log: Log) -> int:
        """Claims the output, and returns the memory that the tiles are cut for: as before, unless there is now less.

        Tiles that another version of gpudepth made are not used, as it may have computed them in another way.
        """
        if self.is_finished():  # reading the input may have taken long
            raise FinishedElsewhere
        stored = read_job(self._directory)
        earlier = {} if self._overwrite or self._identity.difference(stored) else stored
        before = earlier.get("memory")
        memory = min(before, memory or before) if before else memory or default()
        is_same_version = earlier.get("gpudepth_version") == __version__
        self._job = {**self._identity.record(), "memory": memory, "gpudepth_version": __version__}
        self._job["tiles"] = earlier["tiles"] if memory == before and is_same_version else _digest(self._job)
        if self._job != stored:
            self._write_job(self._job)
        if self._overwrite:
            remove_group(self._directory)
        if self._overwrite or (stored and not earlier):
            self._remove_working_files(keep_job=True)
        elif earlier and not is_same_version:
            log.say("note", "another version of gpudepth began this job, so the tiles that it kept are made again")
        return memory

    @property
    def tiles(self) -> Folder:
        return tiles_of(self._directory, self._job)

    def check_claim(self) -> None:
        """Raises unless the output still belongs to this job, and still needs it."""
        job = read_job(self._directory)
        owner = job or finished_record(self._directory)
        if not owner:
            raise ServiceError(f"{self.name} was removed while this job ran; run the command again")
        if self._identity.difference(owner):
            if job.get("tiles") != self._job["tiles"]:
                self._directory.remove(file for file in self._working_files() if f"/{self._job['tiles']}/" in file)
            raise ChangedJobError(f"another job has taken over {self.name}, so this one stops and publishes nothing")
        if not job:
            self._remove_working_files()
            raise FinishedElsewhere

    def abandon(self) -> None:
        """Gives up the output after bad input, so that the mended input or options may take its place."""
        if not all(map(_CHEAP_FILE.fullmatch, self._working_files())):
            self._write_job({**self._job, "failed": True})
            return
        self._remove_working_files()
        with suppress(OSError):
            Path(self.name).rmdir()

    def finish(self, outcome: Outcome) -> None:
        """Publishes the result. Its attributes have the types of NetCDF, so that xarray can save it in that format."""
        checksum = zlib.crc32(np.ascontiguousarray(np.ma.filled(outcome.arrays["depth"].values, np.nan)).data)
        record = {**self._identity.record(), "depth_crc32": checksum, **outcome.record}
        attributes = {
            name: json.dumps(value) if isinstance(value, dict) else value
            for name, value in record.items()
            if value is not None
        }
        try:
            write_group(self._directory, outcome.arrays, attributes, before_each_file=self.check_claim)
        except ChangedJobError:
            raise
        except (InputError, OSError) as error:
            self.check_claim()
            if isinstance(error, UnreadableError) and is_url(self.name):  # the store has refused, and will again
                raise
            raise ServiceError(str(error)) from error
        self.check_claim()
        self._remove_working_files()

    def _write_job(self, job: dict[str, Any]) -> None:
        content = json.dumps(job, indent=1).encode()
        self._directory.inside(_UNFINISHED).write("job.json", lambda file: file.write(content))

    def _working_files(self) -> list[str]:
        """Returns our files in `unfinished/`, with job.json last. Beside our tiles it is ours even if it is damaged."""
        files = self._directory.files([_UNFINISHED])
        working = [file for file in files if _WORKING_FILE.fullmatch(file)]
        return [*working, _JOB] if _JOB in files and (working or read_job(self._directory)) else working

    def _remove_working_files(self, *, keep_job: bool = False) -> None:
        self._directory.remove(file for file in self._working_files() if not (keep_job and file == _JOB))

    def _is_whole(self, record: dict[str, Any]) -> bool:
        manifest = Manifest.read(self._directory)
        if not manifest.is_whole():
            return False
        if all(manifest.checksums.values()):
            return True
        path = self._directory.path
        try:  # with no checksums of the files, every array is read
            group = from_extra("files", "zarr").open_group(path, mode="r", storage_options=storage_options(path))
            arrays = {name: array[:] for name, array in group.arrays()}
            return bool(zlib.crc32(arrays["depth"]) == record["depth_crc32"])
        except Exception:  # whatever Zarr raises for a damaged array
            return False


def _digest(job: dict[str, Any]) -> str:
    """Returns the name of the tiles' folder, which no other job, cut or version shares."""
    return hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:16]
