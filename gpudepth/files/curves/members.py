"""Curves that come one to a file."""

import glob
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from gpudepth.errors import InputError
from gpudepth.files.curves.wide import CurveFile, unchecked_curves
from gpudepth.files.dataset import ReadOptions, listing
from gpudepth.files.lazy import Concatenated, LazyArray, loaded
from gpudepth.files.parquet import is_parquet
from gpudepth.files.places import ZARR_ROOTS, file_system, is_folder, is_url, names_in, plain, reading
from gpudepth.files.reading import finished, read_unchecked


def member_paths(paths: Sequence[str], notes: list[str]) -> list[str] | None:
    """The files that several paths, a pattern or a folder stand for. None for one file, store or table."""
    found = [path for given in paths for path in _matches(plain(given))]
    if found != [plain(paths[0])]:
        return found
    with reading(found[0]):
        return _in_folder(found[0].rstrip("/"), notes) if found[0] != "-" and is_folder(found[0]) else None


def is_pattern(path: str) -> bool:
    return bool(re.search(r"[*?[]", path)) and not path.startswith("http") and not Path(path).exists()


def _matches(path: str) -> list[str]:
    if not is_pattern(path):
        return [path]
    if is_url(path):
        system, pattern = file_system(path)
        with reading(path):
            found = [system.unstrip_protocol(match) for match in system.glob(pattern)]
    else:
        found = glob.glob(path, recursive=True)  # noqa: PTH207, as pathlib takes no absolute pattern
    return sorted(found, key=_as_numbered) or [path]


def _as_numbered(path: str) -> list[str]:
    """So that m2 comes before m10."""
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", path)]


def _in_folder(folder: str, notes: list[str]) -> list[str] | None:
    """Those with the commonest ending."""
    names = names_in(folder)
    visible = sorted((name for name in names if name[0] not in "._"), key=_as_numbered)
    if set(ZARR_ROOTS) & set(names) or not visible:
        return None
    ending = Counter(PurePosixPath(name).suffix for name in visible).most_common(1)[0][0]
    chosen = [f"{folder}/{name}" for name in visible if PurePosixPath(name).suffix == ending]
    if ending != ".zarr" and (is_folder(chosen[0]) or is_parquet(chosen[0])):
        return None
    if others := [name for name in visible if PurePosixPath(name).suffix != ending]:
        notes.append(f"left out, as they do not end in {ending!r}: {listing(others)}")
    return chosen


def read_members(paths: Sequence[str], name: str, options: ReadOptions, notes: list[str]) -> CurveFile:
    """They must share a grid. A file with a dimension of members gives them all."""
    options = replace(options, are_curves=True)
    members = [_member(path, options) for path in paths]
    first, parts = members[0], [member.rows.values for member in members]
    for member in members[1:]:
        check_same_grid(member, first, notes)
    values = Concatenated(parts, name)
    files = [path for path, part in zip(_short_names(paths), parts, strict=True) for _ in range(len(part))]
    shared = [k for k, (title, _) in enumerate(first.rows.labels) if all(title in dict(m.rows.labels) for m in members)]
    labels = [
        (title, [text for member in members for text in dict(member.rows.labels)[title]])
        for title in (first.rows.labels[k][0] for k in shared)
    ]
    rows = replace(
        first.rows,
        name=name,
        values=values if options.is_lazy and all(isinstance(part, LazyArray) for part in parts) else loaded(values),
        kept=np.broadcast_to(True, len(values)),
        labels=[("file", files), *labels],
        notes=[*notes, *(f"{first.rows.name}: {note}" for note in first.rows.notes)],
        doubts=list(dict.fromkeys(doubt for member in members for doubt in member.rows.doubts)),
        lines=(),
        first_axis=("file", np.array(files)) if len(files) == len(paths) else None,
    )
    return replace(first, rows=finished(rows, options))


def _member(path: str, options: ReadOptions) -> CurveFile:
    """A table has its curve in one row, or else in columns: the grid, and the channels."""
    data = read_unchecked(path, replace(options, is_member=True, is_lazy=True, are_curves=True, transpose=None))
    if not data.is_table:
        return CurveFile(data)
    is_in_columns = len(data.values) > 1 and options.transpose is not False
    curves = unchecked_curves(data, replace(options, transpose=is_in_columns))
    if not is_in_columns:
        return curves
    channels = curves.rows.values
    if len(channels) > 1 and not curves.rows.is_named and not (options.transpose or options.columns):
        raise InputError(
            f"{path}: it has several columns and none is a grid; give --transpose if they are the channels of one "
            "curve, or --no-transpose if each row is a curve"
        )
    values = channels if len(channels) == 1 else channels.T[None]
    return replace(curves, rows=replace(curves.rows, values=values, labels=[]))


def check_same_grid(member: CurveFile, first: CurveFile, notes: list[str]) -> None:
    """Coordinates may differ, as those of one year after another do."""
    own, other = member.rows, first.rows
    if own.values.shape[1:] != other.values.shape[1:]:
        shapes = [" x ".join(map(str, rows.values.shape[1:])) for rows in (own, other)]
        raise InputError(f"{own.name} has {shapes[0]} values and {other.name} has {shapes[1]}; they must share a grid")
    if [dim for dim, _ in own.axes] != [dim for dim, _ in other.axes]:
        raise InputError(f"{own.name} and {other.name} differ in their dimensions")
    pairs = [(member.grid, first.grid), *((a, b) for (_, a), (_, b) in zip(own.axes, other.axes, strict=True))]
    if any(not np.array_equal(np.asarray(a), np.asarray(b)) for a, b in pairs):
        if (
            first.grid is not None
            and np.asarray(first.grid).dtype.kind == "f"
            and not np.allclose(np.asarray(member.grid, float), first.grid, 1e-3, 0)
        ):
            raise InputError(f"{own.name} and {other.name} have different grids; put them on one")
        if not any("other coordinates" in note for note in notes):
            notes.append(f"{own.name} has other coordinates than {other.name}, and is matched to it by position")


def _short_names(paths: Sequence[str]) -> list[str]:
    """Without the folders that they all share."""
    shared = paths[0][: paths[0].rfind("/") + 1]
    while not all(path.startswith(shared) for path in paths):
        shared = shared[: shared.rfind("/", 0, -1) + 1]
    return [path.removeprefix(shared) for path in paths]
