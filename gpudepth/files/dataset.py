"""Points or curves as read from a file, and the options of reading them."""

import csv
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.lazy import Values
from gpudepth.inputs.storable import Coordinate

Axis = tuple[str, NDArray[Any] | None]
"""A dimension's name, and its coordinate."""
Label = tuple[str, Sequence[str]]
"""A label's name, and its text for each row of the file."""


@dataclass(frozen=True)
class ReadOptions:
    """What is None is found from the file. Batch jobs store these fields by name."""

    columns: Sequence[str] | None = None
    labels: Sequence[str] = ()
    drop_missing: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int | None = None
    skip_footer: int | None = None
    missing: Sequence[str] = ()
    """Further codes for a missing value: numbers, or words. "none" says that no other number is one."""
    transpose: bool | None = None
    """Whether an item is a column."""
    day_first: bool | None = None
    use_coordinates: bool | None = None
    """Whether an array's coordinates are the grid."""
    unwrap: bool = True
    """Whether longitudes and directions are angles."""
    sheet: str | None = None
    variables: Sequence[str] | None = None
    dim: str | None = None
    """The dimension along which the rows or the members lie, or several with commas between them."""
    sel: Sequence[str] = ()
    """The texts of --sel, such as "level=500"."""
    reads_grid_coordinates: bool = False
    """Whether coordinates of several dimensions are read, such as the latitudes of an ocean grid."""
    response: str | None = None
    """A column that is to be the last of the variables."""
    is_lazy: bool = False
    """Whether values may stay in their file, as a LazyArray, unchecked."""
    finds_empty: bool = False
    """Whether such values are gone through once, to find the curves that have none."""
    like: "Dataset | None" = None
    """The data that this file's rows are to be ranked against."""
    like_curves: "Dataset | None" = None
    """The curves that this file's are to be ranked against. An array that has just their grid is one curve."""
    keep_missing: bool = False
    """Whether a missing value stays, as NaN."""
    are_curves: bool = False
    """Whether a row is a curve: a header may then be a grid of numbers, and an array may have any shape."""
    is_member: bool = False
    """Whether the file is one of several, each of which holds one curve."""
    is_long: bool = False
    """Whether the table has a reading a row. Its labels may then stay arrays of pandas."""
    optional_labels: Sequence[str] = ()
    """Columns that are labels if the file has them."""
    keeps_text: bool = False
    """Whether a regressor that holds dates is a label, and no error."""

    @property
    def missing_advice(self) -> str:
        omit = "; --omit-missing uses what was observed" if self.are_curves else ""
        return f"--drop-missing leaves such rows out{omit}"

    @property
    def optional_names(self) -> list[str]:
        """Each of the optional labels, both whole and as several names."""
        return [name for text in self.optional_labels for name in (text, *split_names(text))]

    def choose(
        self, names: Sequence[str], is_named: bool, numeric: list[int], file: str
    ) -> tuple[list[int], list[int]]:
        """Returns which of a file's columns may be the variables, and which are labels by request."""
        wanted, labels = self.columns, self.labels
        if self.like is not None:
            is_bare = not is_named and len(numeric) == len(self.like.columns)  # it holds just the variables
            labels = [] if is_bare else [label for label in labels if _places(label, names)]
            if is_named and self.like.is_named and len(set(self.like.columns) - {""}) == len(self.like.columns):
                wanted = self.like.columns
            elif is_bare or is_named != self.like.is_named:
                wanted = None
        forced = find_columns(labels, names, file)
        forced += [k for name in self.optional_names if not name.isdecimal() for k in _places(name, names)[:1]]
        used = find_columns(wanted, names, file) if wanted else [k for k in numeric if k not in forced]
        if self.response is not None:
            last = find_columns([self.response], names, file)[:1]
            used = [k for k in used if k not in last] + last
        return used, forced


@dataclass(frozen=True)
class Variable:
    """One of the arrays of a file."""

    name: str
    values: Values
    dims: tuple[str, ...] = ()
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    stacked: Sequence[str] = ()
    """The dimensions that have become one, if any."""


@dataclass(frozen=True)
class Dataset:
    name: str
    values: Any
    """The complete rows: an array, or a LazyArray if that was allowed."""
    columns: list[str]
    is_named: bool
    """Whether the file names its columns. If not, they are numbered from 1."""
    kept: NDArray[np.bool_]
    """For each row of the file, whether it is in `values`."""
    labels: Sequence[Label] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the reader left out, for the user."""
    domain_ndim: int = 1
    """How many axes the file suggests that the grid of curves has."""
    is_table: bool = False
    """Whether it comes from a format of columns, any of which may be a label, as opposed to an array."""
    label_numbers: Sequence[int] = ()
    """The number of each label among a table's columns, from 1."""
    lines: Integers | None = None
    """The line of each row of a text file."""
    decimal: str | None = None
    """The decimal mark of a text file, which its labels have too."""
    axes: Sequence[Axis] = ()
    """An array's axes after the first, if they have names."""
    first_axis: Axis | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """Each variable's and coordinate's units, where the file states them."""
    variables: Sequence[str] = ()
    """The names of the arrays that were read."""
    own_times: NDArray[Any] | None = None
    """(n, T), if each curve of an array has its own times."""
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    """All of an array's, with their attributes. Those along the first axis cover each row of the file."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """Those of an array's values."""
    grid: NDArray[Any] | None = None
    """The points of a table's curves, each of which is then a row."""
    grid_name: str = ""
    channels: Sequence[str] = ()
    """The names of the channels of curves, if a table gave them."""

    @property
    def curve_axes(self) -> list[Axis]:
        """The name and the points of each axis of a curve, as far as an array or a table states them."""
        if self.axes:
            return list(self.axes)
        points = np.array(self.columns) if self.grid is None and self.is_named else self.grid
        return [(self.grid_name, points), ("channel", np.array(self.channels) if self.channels[1:] else None)]

    @property
    def value_names(self) -> list[str]:
        """The names of a curve's channels, or the one name of all its values, as far as the file states them."""
        channels = self.axes[self.domain_ndim :]
        if channels and channels[0][1] is not None:
            return as_texts(channels[0][1])
        return list(self.channels or self.variables)

    def for_each_row(self, results: NDArray[Any]) -> NDArray[Any]:
        """Returns the results of the rows that were kept, with masked ones for the file's other rows."""
        if self.kept.all():
            return results
        blank = "" if results.dtype.kind in "OU" else 0
        whole = np.ma.MaskedArray(np.full((len(self.kept), *results.shape[1:]), blank, results.dtype), True)
        whole[self.kept] = results
        return whole

    def labels_named(self, text: str) -> list[Label]:
        """Returns the labels that a name, several names or a pattern stand for. A number counts the file's columns."""
        names = [name for name, _ in self.labels]
        numbered = dict(zip(map(str, self.label_numbers), self.labels, strict=False))
        parts = names_meant(text, names)
        if all(part in numbered and part not in names for part in parts):
            return [numbered[part] for part in parts]
        return [self.labels[k] for k in find_columns(parts, names, self.name)]

    def column_label(self, column: int) -> str:
        """Returns the column's name or number, as errors print it."""
        return f"column {self.columns[column]!r}" if self.is_named else f"column {self.columns[column]}"


def split_names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]


def names_meant(text: str, known: Collection[str]) -> list[str]:
    """Returns the names in a text. One with commas stands for several, unless that very name is known."""
    return [text] if text in known else split_names(text)


def _places(wanted: str, names: Sequence[str]) -> list[int]:
    """Returns the columns of that name, in any case; or else that of that number, from 1; or else of that pattern."""
    if wanted in names:
        return [k for k, name in enumerate(names) if name == wanted]
    plain, *others = (" ".join(name.lstrip("#% ").replace("_", " ").casefold().split()) for name in (wanted, *names))
    if plain and plain in others:
        return [k for k, other in enumerate(others) if other == plain]
    if wanted.isdecimal():
        return [int(wanted) - 1] if 1 <= int(wanted) <= len(names) else []
    return [k for k, name in enumerate(names) if fnmatchcase(name.casefold(), wanted.casefold())]


def find_columns(wanted: Sequence[str], names: Sequence[str], file: str) -> list[int]:
    """Returns where the wanted columns are."""
    places: list[int] = []
    for name in (part for text in wanted for part in names_meant(text, names)):
        found = [names.index(name)] if name in names else _places(name, names)
        if not found:
            raise InputError(f"{file}: there is no column {name!r}; the columns are {listing(names)}")
        if names.count(name) > 1:
            raise InputError(f"{file}: several columns are named {name!r}; give the one you mean by its number")
        if len(found) == 1 and found[0] in places:
            raise InputError(f"{file}: a column is asked for twice in {', '.join(wanted)}")
        places += [k for k in found if k not in places]
    return places


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(" ".join(name.split()) or "(unnamed)" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def as_texts(values: NDArray[Any]) -> list[str]:
    """Returns each value as text."""
    if values.dtype.kind == "M":  # all to one unit, so that midnight keeps its time beside other hours
        known = values[~np.isnat(values)]
        fitting: Any = (unit for unit in ("D", "m", "s", "ms", "us") if (known.astype(f"M8[{unit}]") == known).all())
        return list(np.datetime_as_string(values, next(fitting, None)).tolist())
    if values.dtype.kind == "m" and np.datetime_data(values.dtype)[0] not in ("Y", "M"):
        return list(map(str, values.astype("m8[us]").tolist()))
    if values.dtype.kind == "O" and hasattr(values[0], "calendar"):  # cftime's dates
        texts = [value.isoformat() for value in values]
        return [text[:-9] for text in texts] if all(text.endswith("T00:00:00") for text in texts) else texts
    return [value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value) for value in values]
