"""The folder, inside a job's output, in which its finished tiles are kept until it ends."""

import io
import re
import secrets
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from gpudepth.arrays import Arrays
from gpudepth.errors import InputError, ServiceError, UnreadableError
from gpudepth.files.output.directory import Directory
from gpudepth.files.places import file_system, is_url, reading

_PAUSES = (0.2, 1.0, None)  # before each new try at a write


@contextmanager
def own_files() -> Iterator[None]:
    """Turns a failure to use a job's own files into one that is worth another try, which makes them again."""
    try:
        yield
    except InputError as error:
        raise ServiceError(f"{error}; run the command again") from error


class Folder(Directory):
    def write(self, name: str, fill: Callable[[IO[bytes]], object]) -> None:
        """Writes a file whole or not at all, and tries again after a failure."""
        for pause in _PAUSES:
            try:
                return self._write(name, fill)
            except UnreadableError:  # a missing bucket or credential, which no other try mends
                raise
            except (OSError, ServiceError) as error:
                if pause is None:
                    reason = getattr(error, "strerror", None) or error
                    raise ServiceError(f"{self.path}/{name}: cannot be written: {reason}") from error
                time.sleep(pause)
        return None

    def _write(self, name: str, fill: Callable[[IO[bytes]], object]) -> None:
        """Tries once to write a file, through a draft that then takes its place."""
        if is_url(self.path):
            system, folder = file_system(self.path)
            with tempfile.TemporaryDirectory() as scratch:
                Folder(scratch)._write(name, fill)
                with reading(self.path):
                    system.put_file(f"{scratch}/{name}", f"{folder}/{name}")
            return
        draft = Path(self.path, f".{secrets.token_hex(8)}")
        draft.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                fill(file)
            draft.replace(draft.with_name(name))
        finally:
            draft.unlink(missing_ok=True)

    @own_files()
    def tile_numbers(self, stage: str) -> set[int]:
        """Returns the numbers of a stage's tiles that have a file."""
        names = self.inside(stage).names()
        return {int(name.removesuffix(".npz")) for name in names if re.fullmatch(r"\d+\.npz", name)}

    @own_files()
    def has_tile(self, stage: str, number: int) -> bool:
        return self.inside(f"{stage}/{number}.npz").is_file()

    @own_files()
    def save(self, stage: str, number: int, arrays: Arrays) -> None:
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        self.inside(stage).write(f"{number}.npz", lambda file: file.write(content.getbuffer()))

    @own_files()
    def save_chunk(self, name: str, content: memoryview) -> None:
        self.inside("chunks").write(name, lambda file: file.write(content))

    @own_files()
    def load(self, stage: str, number: int) -> Arrays | None:
        """Returns a tile's arrays, or None if it or a chunk that it wrote is absent or damaged."""
        if not (content := self.inside(stage).read(f"{number}.npz")):
            return None
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                # Reading a member whole checks its checksum.
                members = {name.removesuffix(".npy"): io.BytesIO(archive.read(name)) for name in archive.namelist()}
            arrays = {name: np.load(member, allow_pickle=False) for name, member in members.items()}
        except (zipfile.BadZipFile, ValueError, EOFError, NotImplementedError, RuntimeError):
            return None
        for file, checksum in zip(arrays.get("chunk_files", ()), arrays.get("chunk_checksums", ()), strict=True):
            chunk = self.read(str(file))
            if not chunk or zlib.crc32(chunk) != checksum:
                return None
        return arrays
