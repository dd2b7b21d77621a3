"""Output that is either whole or absent."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpudepth.errors import InputError
from gpudepth.files.output.earlier import mark_as_ours
from gpudepth.files.places import file_system, is_url, plain, reading


@contextmanager
def atomic_path(output: str, *, is_result: bool = False) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `output` if the block ends well.

    A file that `is_result` is marked, so that a later run may replace it.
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
        if is_result:
            mark_as_ours(draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def draft_target(path: str) -> str:
    """Returns the file of which `path` is a draft that a killed process left, or any other path as it is."""
    return re.sub(r"(^|/)\.([^/]+)\.[0-9a-f]{8}(\.\w+)?$", r"\1\2\3", path)
