"""Groups of rows, each of which a picture draws in a colour of its own."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.numbers import parse_number
from gpudepth.inputs.labels import (
    frame_columns,
    is_pandas_frame,
    is_xarray,
    match_rows,
    row_labels,
    series_name,
    through_narwhals,
)
from gpudepth.scene.scales import NOTHING_LEFT_OUT, LeftOut, Logged
from gpudepth.series.cut import CutSeries

Part = TypeVar("Part")

_MOST_GROUPS = 20


@dataclass(frozen=True, eq=False)
class Groups:
    title: str
    names: list[str]
    """They follow their categories, or else are sorted, so that the order of rows does not move their colours."""
    numbers: Integers
    """(n,): each row's group."""
    all_names: list[str] | None = None
    """If some groups have lost all their rows: the names with those too, by which the others keep their colours."""

    @classmethod
    def of(cls, keys: Any, n: int, title: str = "") -> "Groups":
        """Rows with no key make a group of their own."""
        values = np.asarray(keys.to_numpy() if hasattr(keys, "to_numpy") else keys)
        if values.shape != (n,):
            raise InputError(
                f"by must name a column, or have one value for each of the {n} rows, not shape {values.shape}"
            )
        if values.dtype.kind == "O":
            places: dict[Any, int] = {}
            numbers = np.fromiter((places.setdefault(key, len(places)) for key in values.tolist()), np.int64, n)
            distinct: Any = list(places)
        else:
            distinct, numbers = np.unique(values, return_inverse=True)
        names, merged = np.unique([_name(key) for key in distinct], return_inverse=True)
        if len(names) > _MOST_GROUPS:
            raise InputError(
                f"by has {len(names):,} different values, and a picture can tell {_MOST_GROUPS} groups apart"
            )
        categories = [_name(key) for key in getattr(getattr(keys, "dtype", None), "categories", ())]
        order = sorted(range(len(names)), key=lambda k: _rank(names[k], categories))
        return cls(title or str(series_name(keys) or ""), names[order].tolist(), np.argsort(order)[merged][numbers])

    @cached_property
    def rows(self) -> list[Integers]:
        return [np.flatnonzero(self.numbers == k) for k in range(len(self.names))]

    def is_held_by(self, column: Any) -> bool:
        """Returns whether a column of pandas parts the rows into just these groups."""
        codes, keys = column.factorize(use_na_sentinel=False)
        return len(keys) == len(self.names) and all(np.ptp(codes[rows]) == 0 for rows in self.rows)

    def among(self, rows: Integers) -> "Groups":
        """Returns the groups of some rows. One that has none of them is dropped."""
        present, numbers = np.unique(self.numbers[rows], return_inverse=True)
        return Groups(self.title, [self.names[k] for k in present], numbers, self.all_names or self.names)


@dataclass(frozen=True, eq=False)
class Grouped(Generic[Part]):
    """A result for each group. With no groups, there is one, for all the rows."""

    groups: Groups | None
    parts: list[Part]
    logged: Logged = ()
    kept: Integers | None = None
    """The caller's numbers of the rows that the results are of."""
    left_out: LeftOut = NOTHING_LEFT_OUT

    def rows(self, number: int, within: Integers) -> Integers:
        """Returns the caller's numbers for some rows of one group."""
        rows = within if self.groups is None else self.groups.rows[number][within]
        return rows if self.kept is None else self.kept[rows]

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        features = []
        for k, part in enumerate(self.parts):
            for feature in getattr(part, "__geo_interface__")["features"]:  # noqa: B009
                group = {} if self.groups is None else {"group": self.groups.names[k]}
                features.append(feature | {"properties": feature["properties"] | group})
        return {"type": "FeatureCollection", "features": features}


def for_each_group(groups: Groups | None, compute: Callable[[Integers | None], Part]) -> Grouped[Part]:
    """Returns what `compute` makes of each group's rows, or of None for all. An error names the group."""
    if groups is None:
        return Grouped(None, [compute(None)])
    parts = []
    for name, rows in zip(groups.names, groups.rows, strict=True):
        try:
            parts.append(compute(rows))
        except InputError as error:
            raise InputError(f"group {name!r}: {error}") from error
    return Grouped(groups, parts)


def curves_by_group(curves: Any, by: Any, compute: Callable[..., Part], options: Mapping[str, Any]) -> Grouped[Part]:
    """Computes a result for each group of curves. The options that have a value for each curve are divided too."""
    dim = options.get("dim")
    curves, groups = split_groups(curves, by, dim)
    labels = row_labels(members_first(curves, dim))

    def of_rows(rows: Integers | None) -> Part:
        if rows is None:
            return compute(curves, **options)
        divided = {
            name: np.asarray(match_rows(options[name], labels, (name, "curves")))[rows]
            for name in ("weights", "depths")
            if options.get(name) is not None
        }
        return compute(with_rows(curves, rows, dim), **{**options, **divided})

    return for_each_group(groups, of_rows)


def _name(key: object) -> str:
    text = str(key)
    is_missing = key is None or text == "" or (not isinstance(key, str) and text in ("nan", "<NA>", "NaT"))
    return "missing" if is_missing else text


def _rank(name: str, categories: list[str]) -> tuple[bool, int, float]:
    """Returns what a group is sorted by, before its name: the missing come last, and numbers go by their values."""
    number = parse_number(name, ".")
    return name == "missing", categories.index(name) if name in categories else 0, np.inf if number is None else number


def split_groups(data: Any, by: Any, dim: Hashable | None = None) -> tuple[Any, Groups | None]:
    """Returns the data, less the column that `by` names, and the groups. In xarray, `by` may name a coordinate."""
    if by is None or isinstance(by, Groups):
        return data, by
    model = members_first(data, dim)
    n = len(getattr(model, "data_matrix", model))
    if np.ndim(by) or not isinstance(by, Hashable):
        return data, Groups.of(match_rows(by, row_labels(model), ("by", "the data")), n)
    if is_xarray(data) and by in data.coords:
        return data, Groups.of(data[by].values, n, str(by))
    columns = dict(frame_columns(data) or ())
    if by in columns:
        return with_columns(data, [name for name in columns if name != by]), Groups.of(columns[by], n, str(by))
    if is_pandas_frame(data) and by in data.index.names:
        return data, Groups.of(data.index.get_level_values(by), n, str(by))
    raise InputError(f"by is {by!r}, but the data have no column or coordinate of that name")


def members_first(data: Any, dim: Hashable | None) -> Any:
    return data.transpose(dim, ...) if is_xarray(data) and dim in data.dims else data


def with_columns(frame: Any, names: list[Hashable]) -> Any:
    wrapped = through_narwhals(frame)
    return frame[names] if wrapped is None else wrapped.select(names).to_native()


def with_rows(data: Any, rows: Integers, dim: Hashable | None = None) -> Any:
    """Returns some rows, or curves, in the container that they came in."""
    if is_xarray(data):
        return data.isel({data.dims[0] if dim is None else dim: rows})
    if isinstance(data, CutSeries):
        return replace(data, values=data.values[rows], starts=data.starts[rows])
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if isinstance(data, list | tuple):
        return [data[row] for row in rows.tolist()]
    wrapped = through_narwhals(data)
    return data[rows] if wrapped is None else wrapped[rows].to_native()
