"""Curves that come one to a file."""

import glob
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from gpudepth.errors import InputError
from gpudepth.files.arrow import is_parquet
from gpudepth.files.curves.wide import ALIGN_ADVICE, wide_curves
from gpudepth.files.dataset import Dataset, Label, ReadOptions, listing
from gpudepth.files.lazy import Concatenated, LazyArray, arranged, loaded, selected
from gpudepth.files.places import ZARR_ROOTS, file_system, is_folder, is_on_web, is_url, names_in, plain, reading
from gpudepth.files.reading import read_unchecked
from gpudepth.files.stated import check_units
from gpudepth.inputs.matching import order_like
from gpudepth.inputs.storable import Coordinate


def member_paths(paths: Sequence[str], notes: list[str]) -> list[str] | None:
    """Returns the files that several paths, a pattern or a folder stand for. None for one file, store or table."""
    found = [path for given in paths for path in _matches(plain(given))]
    if found != [plain(paths[0])]:
        return found
    with reading(found[0]):
        return _in_folder(found[0].rstrip("/"), notes) if found[0] != "-" and is_folder(found[0]) else None


def is_pattern(path: str) -> bool:
    return bool(re.search(r"[*?[]", path)) and not is_on_web(path) and not Path(path).exists()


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
    """Returns a key by which m2 comes before m10."""
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", path)]


def _in_folder(folder: str, notes: list[str]) -> list[str] | None:
    """Returns the files with the commonest ending, in any case, and further ones that are numbered like them."""
    names = names_in(folder)
    visible = [PurePosixPath(name) for name in sorted(names, key=_as_numbered) if name[0] not in "._"]
    if set(ZARR_ROOTS) & set(names) or not visible:
        return None
    ending = Counter(path.suffix.lower() for path in visible).most_common(1)[0][0]
    stems = {path.stem for path in visible if path.suffix.lower() == ending}
    forms = {re.sub(r"\d+", "0", stem) for stem in stems}
    further = {path.stem for path in visible if re.sub(r"\d+", "0", path.stem) in forms} - stems
    chosen = [f"{folder}/{path}" for path in visible if path.suffix.lower() == ending or path.stem in further]
    if ending != ".zarr" and (is_folder(chosen[0]) or is_parquet(chosen[0])):
        return None
    if others := [path.name for path in visible if path.suffix.lower() != ending and path.stem not in further]:
        notes.append(f"left out, as they do not end in {ending!r}: {listing(others)}")
    return chosen


def read_members(paths: Sequence[str], options: ReadOptions) -> list[Dataset]:
    """Returns each file's curves, labelled by its name. A file with a dimension of members gives them all."""
    later = replace(options, reads_grid_coordinates=False)  # they share the first one's grid
    members = [_member(paths[0], options), *(_member(path, later) for path in paths[1:])]
    shared = [name for name, _ in members[0].labels if all(name in dict(own.labels) for own in members)]
    for k, (member, file) in enumerate(zip(members, _short_names(paths), strict=True)):
        own = dict(member.labels)
        labels = [("file", [file] * len(member.values)), *((name, own[name]) for name in shared)]
        members[k] = replace(member, labels=labels)
    return members


def joined(members: list[Dataset], name: str, options: ReadOptions) -> Dataset:
    """Returns the curves of files that share a grid, in whatever order each has its points."""
    first = members[0]
    parts = [matched(member, first).values for member in members]
    values, labels = Concatenated(parts, name), joined_labels(members)
    return replace(
        first,
        name=name,
        values=values if options.is_lazy and all(isinstance(part, LazyArray) for part in parts) else loaded(values),
        kept=np.broadcast_to(True, len(values)),
        labels=labels,
        lines=None,
        first_axis=("file", np.array(labels[0][1])) if len(values) == len(members) else None,
        coordinates=_joined_coordinates(members, len(values)),
    )


def _joined_coordinates(parts: list[Dataset], count: int) -> dict[str, Coordinate]:
    """Returns the grid's coordinates, the scalars that the files share, and whatever else they all state of a curve."""
    grid, along = {dim for dim, _ in parts[0].axes}, ("file" if count == len(parts) else "row",)
    coordinates = {}
    for name, first in parts[0].coordinates.items():
        each = [part.coordinates[name] for part in parts if name in part.coordinates]
        if first.dims and grid.issuperset(first.dims):
            coordinates[name] = first
        elif len(each) == len(parts) and all(_is_of_members(own, first, grid) for own in each):
            values = [np.broadcast_to(own.values, len(part.values)) for own, part in zip(each, parts, strict=True)]
            joined = np.concatenate(values)
            is_shared = not first.dims and (joined == first.values).all()
            coordinates[name] = first if is_shared else Coordinate(along, joined, first.attributes)
    return coordinates


def _is_of_members(own: Coordinate, first: Coordinate, grid: set[str]) -> bool:
    """Returns whether a coordinate has one value for a file or for each of its curves, of the kind of the first."""
    is_alike = own.values.dtype.kind == first.values.dtype.kind
    return is_alike and own.attributes.get("units") == first.attributes.get("units") and grid.isdisjoint(own.dims)


def joined_labels(members: list[Dataset]) -> list[Label]:
    columns = zip(*(member.labels for member in members), strict=True)
    return [(own[0][0], [text for _, texts in own for text in texts]) for own in columns]


def _member(path: str, options: ReadOptions) -> Dataset:
    """Reads an array, or a table that has its curve in one row, or else in columns: the grid, and the channels."""
    data = read_unchecked(path, replace(options, is_member=True, is_lazy=True, transpose=None, like_curves=None))
    if not data.is_table:
        return data
    is_in_columns = len(data.values) > 1 and options.transpose is not False
    curves = wide_curves(data, replace(options, transpose=is_in_columns))
    if not is_in_columns:
        return curves
    channels = curves.values
    if len(channels) > 1 and not curves.is_named and not (options.transpose or options.columns):
        raise InputError(
            f"{path}: it has several columns and none is a grid; give --transpose if they are the channels of one "
            "curve, or --no-transpose if each row is a curve"
        )
    values = channels if len(channels) == 1 else channels.T[None]
    curves = replace(curves, values=values, kept=np.ones(1, bool), labels=[], units=data.units, variables=data.columns)
    return replace(curves, channels=data.columns if data.is_named else ())


def matched(own: Dataset, model: Dataset, *, is_aligned_later: bool = False) -> Dataset:
    """Returns the curves with their dimensions, points and channels in the order of those of `model`.

    Other units are refused, and so are other points, unless the grid is to be aligned later.
    """
    check_units(own, model)
    axes = own.curve_axes
    values, dims, wanted = own.values, [dim for dim, _ in own.axes], [dim for dim, _ in model.axes]
    if dims and wanted and dims != wanted:
        if sorted(dims) != sorted(wanted):
            raise InputError(f"{own.name} has the dimensions {listing(dims)}, and {model.name} has {listing(wanted)}")
        order = [dims.index(dim) for dim in wanted]
        values, axes = arranged(values, [0, *(k + 1 for k in order)]), [axes[k] for k in order]
    first = 2 if is_aligned_later else 1  # the first axis that must match
    advice = "they must share a grid" + (f": {ALIGN_ADVICE}" if model.domain_ndim == 1 else "")
    for axis, ((dim, points), (_, known)) in enumerate(zip(axes, model.curve_axes, strict=False), 1):
        if points is not None and known is not None and axis >= first:
            places = order_like(points, known, dim, (own.name, model.name), advice)
            values = values if places is None else selected(values, axis, places)
    if values.shape[first:] != model.values.shape[first:]:
        shapes = [" x ".join(map(str, shape[1:])) for shape in (values.shape, model.values.shape)]
        raise InputError(f"{own.name} has {shapes[0]} values and {model.name} has {shapes[1]}; {advice}")
    if is_aligned_later:
        return replace(own, values=values)
    own = replace(own, values=values, columns=model.columns, axes=model.axes, lines=None)
    return replace(own, grid=model.grid, grid_name=model.grid_name, channels=model.channels)


def _short_names(paths: Sequence[str]) -> list[str]:
    """Returns the paths without the folders that they all share."""
    shared = paths[0][: paths[0].rfind("/") + 1]  # os.path.commonpath would spoil a URL
    while not all(path.startswith(shared) for path in paths):
        shared = shared[: shared.rfind("/", 0, -1) + 1]
    return [path.removeprefix(shared) for path in paths]
