"""Parts items into the groups that `by` names, and stacks the groups that are equally large."""

import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers, Mask, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import (
    Labels,
    column_names,
    frame_columns,
    is_data_frame,
    is_pandas_frame,
    is_xarray,
    match_columns,
    match_rows,
    through_narwhals,
)

_LEAST_ROUNDED = np.float64(2**53)  # of the whole numbers that share a float with another


@dataclass(frozen=True)
class Partition:
    """The groups are numbered in the order in which their first items come."""

    keys: tuple[NDArray[Any], ...]
    """Each has a label for every item, and a group is the items that agree in all. Missing labels agree."""
    order: Integers
    """The items, a group after another."""
    sizes: Integers

    @classmethod
    def of(cls, data: Any, by: Any, count: int, labels: Labels | None, name: str) -> "Partition":
        """Returns the groups of `count` items that have those labels. `name` is that of the argument `data`."""
        if (names := names_in(by, data)) is not None:
            keys = _labels_named(data, names, name)
        else:
            keys = [_as_labels(match_rows(by, labels, ("by", name)))]
        if any(key.shape != (count,) for key in keys):
            raise InputError(f"by must have one label for each of the {count} items of {name}")
        return cls.by_keys(*keys)

    @classmethod
    def by_keys(cls, *keys: NDArray[Any]) -> "Partition":
        firsts = _first_alike(keys[0])
        for key in keys[1:]:
            firsts = _first_alike(firsts * len(key) + _first_alike(key))
        numbers = (np.cumsum(firsts == np.arange(len(firsts))) - 1)[firsts]
        sizes = np.bincount(numbers)
        narrow = numbers.astype(np.min_scalar_type(len(sizes)))  # NumPy sorts up to 16 bits in linear time
        return cls(keys, np.argsort(narrow, kind="stable"), sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def _starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    def members(self, group: int) -> Integers:
        start = self._starts[group]
        return self.order[start : start + self.sizes[group]]

    def name(self, group: int) -> str:
        """Returns the group's labels as text, which is the same for that group in any other data."""
        first = self.order[self._starts[group]]
        texts = tuple(_as_text(key[first]) for key in self.keys)
        return repr(texts if len(texts) > 1 else texts[0])

    def having(self, is_marked: Mask) -> Mask:
        """Returns whether each group has a marked item."""
        return np.logical_or.reduceat(is_marked[self.order], self._starts)

    def stacks(self, most: Callable[[int], int], is_apart: Mask | None = None) -> Iterator[tuple[Integers, Integers]]:
        """Yields the numbers of some groups of n items each, and their (n, groups) items, until all have come.

        `most(n)` is the most groups in a stack. Those that `is_apart` marks come one at a time.
        """
        kinds = self.sizes if is_apart is None else np.where(is_apart, 0, self.sizes)
        by_kind = np.argsort(kinds, kind="stable")
        for alike in np.split(by_kind, np.flatnonzero(np.diff(kinds[by_kind])) + 1):
            is_stacked = len(alike) > 0 and kinds[alike[0]] > 0
            step = max(1, most(int(kinds[alike[0]]))) if is_stacked else 1
            for first in range(0, len(alike), step):
                groups = alike[first : first + step]
                yield groups, self.order[np.add.outer(np.arange(self.sizes[groups[0]]), self._starts[groups])]

    @contextmanager
    def about(self, group: int) -> Iterator[None]:
        """Puts a group's name before an error."""
        try:
            yield
        except InputError as error:
            raise InputError(f"in the group {self.name(group)}, {error}") from None


def names_in(by: Any, data: Any = None) -> tuple[Hashable, ...] | None:
    """Returns the names of the columns that `by` stands for, or None if it holds a label for each item."""
    if isinstance(by, list | tuple):
        are_names = by and all(isinstance(key, str) for key in by) and len(set(by)) == len(by)
        return tuple(by) if are_names and (data is None or set(by) <= _named_labels(data).keys()) else None
    return None if by is None or (hasattr(by, "__len__") and not isinstance(by, str)) else (by,)


def without_keys(data: Any, by: Any, name: str) -> Any:
    """Returns the data less the columns that `by` names, which are labels and no measurements."""
    if by is None or not is_data_frame(data) or (keys := names_in(by, data)) is None:
        return data
    _labels_named(data, keys, name)  # a misspelt name is refused before the column of labels is read as numbers
    measured = tuple(column for column in column_names(data) or () if column not in keys)
    return match_columns(data, measured, (name, "by"))


def _labels_named(data: Any, names: tuple[Hashable, ...], argument: str) -> list[NDArray[Any]]:
    """Returns the labels in each of those columns or coordinates."""
    known = _named_labels(data)
    if missing := [key for key in names if key not in known]:
        raise InputError(f"by is {missing[0]!r}, but {argument} has no column or coordinate of that name")
    return [_as_labels(known[key]) for key in names]


def _as_labels(given: Any) -> NDArray[Any]:
    """Returns labels as an array on the host, in which different labels still differ. A masked one becomes None."""
    if hasattr(given, "__cuda_array_interface__"):
        return to_host(as_array(given, "by"))
    if np.ma.is_masked(given):
        labels = np.fromiter(np.asarray(given).flat, object).reshape(given.shape)
        return np.where(np.ma.getmaskarray(given), np.array(None), labels)
    try:
        labels = np.asarray(given)
    except ValueError:
        raise InputError("by must have one label for each item, and it holds lists of different lengths") from None
    # NumPy makes floats of whole numbers that have a missing one among them, and so would merge long ids.
    may_be_rounded = labels.dtype.kind == "f" and labels.ndim == 1 and (np.abs(labels) >= _LEAST_ROUNDED).any()
    if may_be_rounded and not is_xarray(given):
        series = through_narwhals(given)
        return np.fromiter(given if series is None else series.to_list(), object)
    return labels


def _named_labels(data: Any) -> dict[Hashable, Any]:
    """Returns whatever `by` may name: coordinates, or columns and the levels of an index."""
    if is_xarray(data):
        return dict(data.coords)
    levels = [name for name in data.index.names if name is not None] if is_pandas_frame(data) else []
    return {name: data.index.get_level_values(name) for name in levels} | dict(frame_columns(data) or ())


def _first_alike(labels: NDArray[Any]) -> Integers:
    """Returns for each item the number of the first that has its label."""
    count = len(labels)
    if labels.dtype.kind in "iu" and count and labels.min() >= 0 and labels.max() < 2 * count:  # these need no sort
        by_label = np.full(2 * count, count)
        np.minimum.at(by_label, labels, np.arange(count))
        return np.asarray(by_label[labels])
    if labels.dtype.kind in "biufmM":
        _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
        return np.asarray(firsts[which], np.int64)
    seen: dict[str | None, int] = {}
    return np.array([seen.setdefault(_as_text(label), item) for item, label in enumerate(labels.tolist())], np.int64)


def _is_missing(label: object) -> bool:
    """Returns whether a label is None, pandas's NA, or a NaN or NaT, which do not equal themselves."""
    if isinstance(label, float | np.floating | np.datetime64 | np.timedelta64 | datetime):
        return bool(label != label)
    return label is None or label is getattr(sys.modules.get("pandas"), "NA", None)


def _as_text(label: object) -> str | None:
    """Returns a label as text, or None if it is missing.

    A whole number is one label as an integer and as a float, and a date is one label in any unit.
    """
    if type(label) is str:
        return label
    if _is_missing(label):
        return None
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return str(int(label) if isinstance(label, float | np.floating) and label.is_integer() else label)
