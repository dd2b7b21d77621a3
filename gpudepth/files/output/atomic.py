"""Output that is either whole or absent."""

import os
import re
import secrets
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpudepth.errors import InputError
from gpudepth.files.places import file_system, is_url, plain, reading

_MARK = "user.gpudepth.crc32"


@contextmanager
def atomic_path(output: str, *, is_result: bool = False) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `output` if the block ends well.

    A file that `is_result` gets its checksum as an extended attribute, so that a later run may replace it.
    """
    if is_url(output := plain(output)):  # an object store shows an upload only when it is whole
        with tempfile.TemporaryDirectory() as folder, reading(output, "cannot be written: "):
            yield Path(folder, "draft")
            system, inner = file_system(output)
            system.put_file(str(Path(folder, "draft")), inner)
        return
    target = Path(output)
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        yield target
        return
    target = target.resolve()
    draft = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix}")  # see `draft_target`
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if is_result and sys.platform == "linux":
            with suppress(OSError):  # the file system has no extended attributes
                os.setxattr(draft, _MARK, _checksum(draft))
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def has_our_mark(path: str) -> bool:
    """Returns whether the file was marked as a result, and has not changed since."""
    if sys.platform == "linux" and not is_url(path):
        with suppress(OSError):
            return os.getxattr(path, _MARK) == _checksum(Path(path))
    return False


def _checksum(path: Path) -> bytes:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            checksum = zlib.crc32(block, checksum)
    return f"{checksum:08x}".encode()


def draft_target(path: str) -> str:
    """Returns the file of which `path` is a draft that a killed process left, or any other path as it is."""
    return re.sub(r"(^|/)\.([^/]+)\.[0-9a-f]{8}(\.\w+)?$", r"\1\2\3", path)
