"""A directory on a disk or in an object store, from which files are removed only by name."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from gpudepth.files.places import file_system, is_url, reading, side_by_side


@dataclass(frozen=True)
class Directory:
    path: str

    def inside(self, name: str) -> Self:
        return type(self)(f"{self.path}/{name}")

    @property
    def is_bucket(self) -> bool:
        return bool(re.fullmatch(r"(s3a?|gc?s|az|abfss?)://[^/]+", self.path))

    def is_file(self) -> bool:
        system, path = file_system(self.path)
        with reading(self.path), suppress(FileNotFoundError):
            return not self.is_bucket and bool(system.info(path)["type"] != "directory")
        return False

    def names(self) -> list[str]:
        """Returns the files and directories directly inside. There are none if the directory does not exist."""
        system, folder = file_system(self.path)
        with reading(self.path), suppress(FileNotFoundError, NotADirectoryError):
            paths = (path.rstrip("/") for path in system.ls(folder, detail=False))
            return sorted(path.rpartition("/")[2] for path in paths if path != folder)
        return []

    def files(self, within: Collection[str]) -> list[str]:
        """Returns the path of every file under the entries named in `within`, and the bare name of every other entry.

        A link is listed with "@" after its name, so that it is never mistaken for a file, and it is not followed.
        """
        return [path for name in self.names() for path in (self._files_under(name) if name in within else [name])]

    def _files_under(self, name: str) -> Iterator[str]:
        if is_url(self.path):
            system, folder = file_system(self.path)
            with reading(self.path):
                paths = system.find(f"{folder}/{name}")
            yield from (path.removeprefix(f"{folder}/") for path in paths if not path.endswith("/"))
        elif (entry := Path(self.path, name)).is_symlink():
            yield f"{name}@"
        elif entry.is_dir():
            for child in self.inside(name).names():
                yield from self._files_under(f"{name}/{child}")
        elif entry.exists():
            yield name

    def read(self, name: str) -> bytes | None:
        system, folder = file_system(self.path)
        with reading(f"{self.path}/{name}"), suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return bytes(system.cat_file(f"{folder}/{name}"))
        return None

    def remove(self, files: Iterable[str]) -> None:
        """Removes those files, the last one last, and then those of their directories that this has left empty."""
        system, folder = file_system(self.path)
        files = list(files)

        def remove_one(file: str) -> None:
            with suppress(FileNotFoundError):
                system.rm_file(f"{folder}/{file}")  # unlike `rm`, it takes no name for a pattern

        with reading(self.path, "cannot be removed: "):
            for some in (files[:-1], files[-1:]):
                side_by_side(remove_one, some, is_url(self.path))
        if not is_url(self.path):
            parents = {parent for file in files for parent in Path(file).parents[:-1]}
            for parent in sorted(parents, reverse=True):
                with suppress(OSError):
                    Path(self.path, parent).rmdir()
