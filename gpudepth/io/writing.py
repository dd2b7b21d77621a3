"""Output that is either whole or absent."""

import csv
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.io.dataset import Dataset


def check_writable(output: str | None, inputs: Iterable[str | None]) -> None:
    """Refuses, before any work, an output that cannot be written or that would replace an input."""
    if output in (None, "-"):
        return
    path = Path(output)
    if path.is_dir():
        raise InputError(f"{output}: this is a folder; name a file for the output")
    if not path.parent.is_dir():
        raise InputError(f"{output}: the folder {path.parent} does not exist")
    if path.is_file() and any(name and Path(name).exists() and path.samefile(name) for name in inputs):
        raise InputError(f"{output}: the output would replace the input")


@contextmanager
def atomic_path(output: str) -> Iterator[Path]:
    """A path to write to, which takes the place of `output` if the block ends well."""
    target = Path(output)
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        yield target
        return
    target = target.resolve()
    draft = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix}")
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


def write_table(output: str | None, rows: Dataset, results: dict[str, NDArray[Any]]) -> None:
    """Writes CSV: the labels of `rows`, then the results, which are empty for a row that was left out."""
    names = [name + "_label" * (name in results) for name, _ in rows.labels] + list(results)
    columns: list[Sequence[object]] = [texts for _, texts in rows.labels]
    for values in results.values():
        column = np.full(len(rows.kept), "", dtype=object)
        column[rows.kept] = values
        columns.append(column.tolist())
    write_csv(output, names, zip(*columns, strict=True))


def write_csv(output: str | None, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def write(file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(rows)
        file.flush()

    if output in (None, "-"):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write(sys.stdout)
        return
    with atomic_path(output) as path, path.open("w", encoding="utf-8", newline="") as file:
        write(file)
