"""A table as read from a file, and the options of reading one."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """What is None is found from the file."""

    columns: Sequence[str] | None = None
    labels: Sequence[str] = ()
    drop_missing: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int | None = None
    """The lines above the table."""
    skip_footer: int | None = None
    missing: Sequence[str] = ()
    """Further codes for a missing value: numbers, or words."""
    transpose: bool | None = None
    """Whether a curve is a column."""
    day_first: bool | None = None
    use_coordinates: bool = False
    """Whether an array's coordinates are the grid."""
    sheet: str | None = None
    variables: Sequence[str] | None = None
    dim: str | None = None
    """The dimension along which the rows or the members lie."""
    response: str | None = None
    """A column that is to be the last of the variables."""
    is_lazy: bool = False
    """Whether values may stay in their file, as a LazyArray, unchecked."""
    like: "Dataset | None" = None
    """The data that this file's rows are to be ranked against."""
    keep_missing: bool = False
    """Whether a missing value stays, as NaN."""
    are_curves: bool = False
    """Whether a row is a curve: a header may then be a grid of numbers, and an array may have any shape."""
    is_member: bool = False
    """Whether the file is one of several, each of which holds one curve."""
    optional_labels: Sequence[str] = ()
    """Columns that are labels if the file has them."""
    keeps_text: bool = False
    """Whether a regressor that holds text is a label, and no error."""

    @property
    def missing_advice(self) -> str:
        return "--drop-missing leaves such rows out" + "; --omit-missing uses what was observed" * self.are_curves

    def choose(
        self, names: Sequence[str], is_named: bool, numeric: list[int], file: str, advice: str = ""
    ) -> tuple[list[int], list[int]]:
        """Which of a file's columns are the variables, and which are labels by request."""
        wanted, labels = self.columns, self.labels
        if self.like is not None:
            is_bare = not is_named and len(numeric) == len(self.like.columns)  # it holds just the variables
            labels = [] if is_bare else [label for label in labels if label in names or label.isdecimal()]
            labels += [name for name in self.like.ids if name in names and name not in labels]
            if is_named and self.like.is_named and len(set(self.like.columns) - {""}) == len(self.like.columns):
                wanted = self.like.columns
            elif is_bare or is_named != self.like.is_named:
                wanted = None
        # A label with commas stands for several, unless one column has that very name.
        labels = [part for label in labels for part in ([label] if label in names else split_names(label))]
        labels += [name for name in self.optional_labels if name in names and name not in labels]
        forced = find_columns(labels, names, file)
        used = find_columns(wanted, names, file) if wanted else [k for k in numeric if k not in forced]
        if texts := [k for k in used[:-1] if self.keeps_text and names[k] and k not in numeric]:
            forced, used = forced + [k for k in texts if k not in forced], [k for k in used if k not in texts]
        if self.response is not None:
            last = find_columns([self.response], names, file)
            used = [k for k in used if k not in last] + last
        if self.transpose and 0 not in (*used, *forced):  # it may be the grid
            forced.append(0)
        if not used:
            raise no_numbers(file, names, advice)
        return used, forced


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
    labels: list[tuple[str, Sequence[str]]] = field(default_factory=list)
    """Each label column's name, and its text for each row of the file."""
    notes: list[str] = field(default_factory=list)
    """What the reader assumed or left out, for the user."""
    asked_labels: Sequence[int] = ()
    """Where in `labels` the columns that were asked for as labels are, in the order asked."""
    domain_ndim: int = 1
    """Of curves: how many axes the file suggests that the grid has."""
    doubts: list[str] = field(default_factory=list)
    """Where the result may well not be what the user meant, with the option that settles it."""
    is_table: bool = False
    """Whether it comes from a format of columns, any of which may be an id, as opposed to an array."""
    ids: Sequence[str] = ()
    """The numeric columns that were found to be labels."""
    lines: Sequence[Sequence[int] | Integers] = ()
    """Of a text file: the line of each row, in runs."""
    axes: Sequence[tuple[str, NDArray[Any] | None]] = ()
    """Of an array: the name of each axis after the first, and its coordinate."""
    first_axis: tuple[str, NDArray[Any] | None] | None = None
    """Likewise, if it has a name."""

    def line_of(self, row: int) -> int | None:
        for run in self.lines:
            if row < len(run):
                return int(run[row])
            row -= len(run)
        return None

    def title_of(self, column: int) -> str:
        """For a message."""
        return f"column {self.columns[column]!r}" if self.is_named else f"column {self.columns[column]}"


def split_names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]


def find_columns(wanted: Sequence[str], names: Sequence[str], file: str) -> list[int]:
    """Where the wanted columns are. Each is a name, or failing that a number from 1."""
    places = []
    for name in wanted:
        if names.count(name) > 1:
            raise InputError(f"{file}: several columns are named {name!r}; give the one you mean by its number")
        if name in names:
            places.append(names.index(name))
        elif len(alike := [k for k, candidate in enumerate(names) if _plain(candidate) == _plain(name)]) == 1:
            places += alike
        elif name.isdecimal() and 1 <= int(name) <= len(names):
            places.append(int(name) - 1)
        else:
            raise InputError(f"{file}: there is no column {name!r}; the columns are {listing(names)}")
    if len(set(places)) < len(places):
        raise InputError(f"{file}: a column is asked for twice in {', '.join(wanted)}")
    return places


def _plain(name: str) -> str:
    """A header may be written as a comment."""
    return name.lstrip("#% ").casefold() or name


def no_numbers(file: str, names: Sequence[str], advice: str = "") -> InputError:
    return InputError(f"{file}: no column holds numbers; the columns are {listing(names)}{advice}")


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(" ".join(name.split()) or "(unnamed)" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
