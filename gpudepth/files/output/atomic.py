"""Output that is either whole or absent."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gpudepth.errors import InputError
from gpudepth.files.places import absolute, file_system, is_url, plain, reading


def check_writable(output: str | None, inputs: Iterable[str | None], *, is_folder: bool = False) -> None:
    """Refuses, before any work, an output that cannot be written or that would replace an input."""
    if output in (None, "-"):
        return
    prefix, names = absolute(output) + "/", [name for name in inputs if name and name != "-"]
    if any(
        prefix.startswith(absolute(name) + "/") or (absolute(name).startswith(prefix) and is_folder) for name in names
    ):
        raise InputError(f"{output}: the output would replace the input, or lie inside it")
    if is_url(output := plain(output)):
        file_system(output)
        return
    path = Path(output)
    if path.is_dir() and not is_folder:
        raise InputError(f"{output}: this is a folder; name a file for the output")
    if not path.parent.is_dir():
        raise InputError(f"{output}: the folder {path.parent} does not exist")
    if path.is_file() and any(Path(name).exists() and path.samefile(name) for name in names):
        raise InputError(f"{output}: the output would replace the input")


@contextmanager
def atomic_path(output: str) -> Iterator[Path]:
    """A path to write to, which takes the place of `output` if the block ends well."""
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
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def draft_target(path: str) -> str:
    """The file of which `path` is a draft that a killed process left. Any other path is given back."""
    return re.sub(r"(^|/)\.([^/]+)\.[0-9a-f]{8}(\.\w+)?$", r"\1\2\3", path)
