"""Refuses, before any work, an output that cannot be written or that would destroy a user's data."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gpudepth.errors import InputError
from gpudepth.files.curves.members import member_paths
from gpudepth.files.output.earlier import is_earlier_result
from gpudepth.files.places import absolute, file_system, is_url, plain, reading


def check_writable(output: str | None, inputs: Iterable[str | None], *, is_folder: bool = False) -> None:
    """Refuses an output that cannot be written, or that would replace an input, however that was named."""
    if output in (None, "-"):
        return
    names = [name for given in inputs if given for name in _files_behind(given)]
    for name in names:
        if _lies_in(output, name) or (is_folder and _lies_in(name, output)):
            raise InputError(f"{output}: the output would replace the input, or lie inside it")
    if is_url(output := plain(output)):
        file_system(output)
        return
    path = Path(output)
    if path.is_dir() and not is_folder:
        raise InputError(f"{output}: this is a folder; name a file for the output")
    if not path.parent.is_dir():
        raise InputError(f"{output}: the folder {path.parent} does not exist")
    if path.is_file() and any(_is_same_file(path, name) for name in names):
        raise InputError(f"{output}: the output would replace the input")


def check_holds_no_data(output: str, suffix: str) -> None:
    """Refuses to replace a file that has something in it, unless that is an earlier result."""
    if _has_content(output := plain(output)) and not is_earlier_result(output, suffix):
        raise InputError(
            f"{output}: this file exists and is not known to be a result of gpudepth, so it is left alone; "
            "name another output, or give --overwrite"
        )


def _lies_in(path: str, place: str) -> bool:
    """Returns whether a path is that place, or is inside it."""
    return f"{absolute(path)}/".startswith(f"{absolute(place)}/")


def _files_behind(given: str) -> list[str]:
    """Returns an input's name, and those of the files that it stands for: a pattern's, a folder's, or an archive."""
    if is_url(given):
        given = given.rpartition("::")[2]  # in "zip://a.csv::b.zip", the file is the last link
    with suppress(InputError):  # the reader tells what is wrong with an input
        return [plain(given), *(member_paths([given], []) or [])]
    return [given]


def _is_same_file(path: Path, name: str) -> bool:
    """Returns whether an input is this file, perhaps through a link or as standard input."""
    with suppress(OSError, ValueError, AttributeError):  # it does not exist, or standard input is no file
        other = os.fstat(sys.stdin.fileno()) if name == "-" else Path(name).stat()
        return os.path.samestat(path.stat(), other)
    return False


def _has_content(path: str) -> bool:
    """Returns whether there is a file at that path or URL, and it is not empty."""
    if not is_url(path):
        return Path(path).is_file() and Path(path).stat().st_size > 0
    system, inner = file_system(path)
    with reading(path), suppress(FileNotFoundError):
        return bool(system.size(inner))
    return False
