"""A table of points to explore: its columns on either scale, and what is known of each row whichever pair is shown."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.files.output.writing import named_once
from gpudepth.inputs.angles import full_turn
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import column_names, frame_columns, row_labels
from gpudepth.inputs.missing import with_nan
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.statement import with_rows_first
from gpudepth.inputs.table import named_columns
from gpudepth.inputs.unwrapping import unwrapped_table
from gpudepth.location.depths import depth_named
from gpudepth.outliers.find import find_outliers
from gpudepth.outliers.frames import parted
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.regions.extent import some_rows, view_limits
from gpudepth.scene.chosen import floats_with_gaps, numeric_columns
from gpudepth.scene.groups import Groups, split_groups
from gpudepth.scene.items import Items
from gpudepth.scene.records import Records, as_series
from gpudepth.scene.scales import Logged, logarithms, logged_columns, to_scale

_MOST_IN_A_MATRIX = 8
_MOST_ROWS_RANKED_AT_ONCE = 50_000
_CHOSEN_FOR_A_MATRIX = 6
_FEW_VALUES = 10
_MOST_ROWS_FOR_AUTO = 160  # of more than two columns. Beyond it, an exact depth would keep a picture waiting.
_MOST_ROWS_REFINED = 2000
_DIRECTIONS = 256


@dataclass(frozen=True, eq=False)
class Points(Items):
    table: Floats
    """(n, d), in the data's units, with NaN for a gap."""
    names: Sequence[str]
    records: Records
    groups: Groups | None
    logged: Logged
    """The columns whose logarithms the verdicts and the depths are of."""
    measured: Sequence[int]
    """The columns that those are of, which are all but the ids."""
    depth: str = "halfspace"
    backend: str = "auto"
    given: tuple[Any, dict[str, Any]] | None = None
    """The caller's data and the options that judge them, for as long as the table holds them unchanged."""
    _columns: dict[tuple[int, bool], tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        data: Any,
        by: Any = None,
        *,
        names: Sequence[str] | None = None,
        labels: Any = None,
        log: Any = False,
        depth: str = "halfspace",
        backend: str = "auto",
    ) -> "Points":
        data = with_rows_first(data)
        values, groups = split_groups(data, by)
        values = numeric_columns(values)
        table = Sample.of(with_nan(values)).data
        floats = floats_with_gaps(table)
        own = table.columns or [f"column {k + 1}" for k in range(table.width)]
        names = list(map(str, names or own))
        if table.width < 2 or len(names) != table.width:
            raise InputError(f"a view takes 2 or more columns and a name for each, not {table.width} and {len(names)}")
        columns = frame_columns(values)
        judged = (_measurements(values) or own) if columns else own
        named = columns or zip(names, floats.T, strict=True)
        cells = [(str(name), as_series(column)) for name, column in named]
        records = Records.of(data, len(table), {name for name, _ in cells}, groups, labels)
        return cls(
            unwrapped(floats, names) if table.columns else floats,
            names,
            replace(records, values=cells),
            groups,
            logged_columns(log, table.columns or range(table.width)),
            [k for k, name in enumerate(own) if name in judged],
            depth,
            backend,
            (data, {"by": by, "columns": judged if columns else None}),
        )

    def place_of(self, column: object) -> int:
        """Returns the place of the column that has this name or label, or else this number."""
        labels = column_names(self.given[0]) if self.given else None
        name = str(column) if column in (labels or ()) else column
        if name in self.names:
            return self.names.index(name)
        if not isinstance(column, Integral) or column not in range(len(self.names)):
            raise InputError(f"there is no column {column!r}; the columns are {', '.join(map(repr, self.names))}")
        return int(column)

    def places_of(self, columns: Sequence[object] | None) -> list[int]:
        """Returns the columns of a matrix: those named, or else as many as fit, those with few values last of all."""
        if columns is not None:
            places = [] if isinstance(columns, str) else [self.place_of(column) for column in columns]
            if not 2 <= len(set(places)) == len(places):
                raise InputError(f"columns must name two or more different columns, not {columns!r}")
            return places
        places = list(self.measured if len(self.measured) > 1 else range(len(self.names)))
        if len(places) <= _MOST_IN_A_MATRIX:
            return places
        sample = self.table[some_rows(len(self), 1000)]
        places.sort(key=lambda k: len(np.unique(sample[:, k])) <= _FEW_VALUES)  # those of few values go last
        return sorted(places[:_CHOSEN_FOR_A_MATRIX])

    @cached_property
    def loggable(self) -> Logged:
        """The columns that a log scale applies to: those that the caller named, or else those never below 0."""
        if any(self.logged):
            return self.logged
        return tuple(bool((own > 0).any() and not (own < 0).any()) for own in map(self.column, range(len(self.names))))

    def column(self, k: int, is_log: bool = False) -> Floats:
        """Returns a column as a picture places it."""
        return self._column_and_limits(k, is_log)[0]

    def limits(self, k: int, is_log: bool = False) -> Floats:
        """Returns the ends of a column's axis, which are the same in every panel."""
        return self._column_and_limits(k, is_log)[1]

    def _column_and_limits(self, k: int, is_log: bool) -> tuple[Floats, Floats]:
        key = k, is_log and self.loggable[k]
        if key not in self._columns:
            values = logarithms(self.column(k)) if key[1] else self.table[:, k].copy()
            known = values[~np.isnan(values)]
            self._columns[key] = values, view_limits(known[:, None])[0] if len(known) else np.array([0.0, 1.0])
        return self._columns[key]

    @cached_property
    def _ranked_columns(self) -> tuple[Floats, list[str]]:
        """The columns that the depths are of, and their names. An empty one would leave every row without a depth."""
        scaled = to_scale(self.table, self.logged)
        kept = [k for k in self.measured if not np.isnan(scaled[:, k]).all()] or list(self.measured)
        return scaled if len(kept) == len(self.names) else scaled[:, kept], [self.names[k] for k in kept]

    @cached_property
    def verdicts(self) -> Verdicts:
        """The verdicts of `find_outliers`, on all the columns."""
        import pandas as pd

        if self.given is not None and not any(self.logged):
            return find_outliers(self.given[0], **self.given[1], backend=self.backend)
        cells = self.records.values
        columns = [
            (f"log10 {self.names[k]}", self.column(k, True)) if self.logged[k] else (self.names[k], cells[k][1].array)
            for k in self.measured
        ]
        frame = pd.DataFrame(named_once(columns), row_labels(self.given and self.given[0]), copy=False)
        return find_outliers(frame, by=self.groups and self.groups.numbers, columns=list(frame), backend=self.backend)

    @cached_property
    def findings(self) -> dict[str, Any]:
        found = self.verdicts
        numbers = {name: to_host(as_array(getattr(found, name), name)) for name in ("score", "p_value", "is_outlier")}
        return numbers | {"reason": np.asarray(found.reason, object)}

    def depths_of(self, rows: Integers, is_whole: bool) -> Floats:
        if len(self) <= _MOST_ROWS_RANKED_AT_ONCE:
            return self._all_depths[rows]
        return self._computed_depths(rows) if is_whole else np.full(len(rows), np.nan)

    @cached_property
    def _all_depths(self) -> Floats:
        return self._computed_depths(np.arange(len(self)))

    def _computed_depths(self, rows: Integers) -> Floats:
        """Returns depths in all the columns, each within its row's group. A row that has a gap gets NaN."""
        judged, names = self._ranked_columns
        is_complete = ~np.isnan(judged).any(axis=1)
        is_our_choice = self.depth == "halfspace"
        depths = np.full(len(rows), np.nan)
        for group in np.unique(self.group_numbers[rows]).tolist():
            is_member = is_complete & (self.group_numbers == group)
            if (is_asked := is_member[rows]).any():
                sample = named_columns(judged if is_member.all() else judged[is_member], names)
                with no_data_warnings() if is_our_choice else nullcontext():
                    depths[is_asked] = depth_named(self.depth).run(
                        sample, judged[rows[is_asked]], backend=self.backend, **_quick_method(len(sample), len(names))
                    )
        return depths

    def summary(self) -> str:
        ways = [f"all {len(self.measured)} columns"]
        if any(self.logged):
            ways.append("their logarithms" if all(self.logged) else "some logarithms")
        if self.groups:
            ways.append("each group by itself")
        count = "1 point" if len(self) == 1 else f"{len(self):,} points"
        return f"{count}; outliers: {len(self.outliers):,} ({', '.join(ways)})"

    def with_values(self, row: int, values: Floats) -> "Points":
        """Returns the points after a row has moved. The table is changed in place, as it may be large."""
        self.table[row] = values
        cells = [(name, as_series(own)) for (name, _), own in zip(self.records.values, self.table.T, strict=True)]
        return self._changed(records=replace(self.records, values=cells))

    def with_row(self, values: Floats, group: int) -> "Points":
        """Returns the points with one more row, which is in that group."""
        groups = self.groups and replace(self.groups, numbers=np.append(self.group_numbers, group))
        title = (groups.title or "group") if groups else ""
        records = self.records.with_row(title, like=int(np.argmax(self.group_numbers == group)))
        return self._changed(table=np.vstack([self.table, values]), groups=groups, records=records)

    def _changed(self, **changes: Any) -> "Points":
        changed = replace(self, given=None, **changes)
        vars(changed)["loggable"] = self.loggable  # a point that is dragged below 0 does not change an axis
        return changed


def _measurements(frame: Any) -> Sequence[Any] | None:
    """Returns the columns that `find_outliers` would judge, or None if it would take them all for ids."""
    with suppress(InputError):
        return parted(frame, None, None, "data").columns
    return None


def _quick_method(n: int, d: int) -> dict[str, Any]:
    """Returns the options of the most accurate way to a depth that takes about a second."""
    if n <= (_MOST_ROWS_RANKED_AT_ONCE if d <= 2 else _MOST_ROWS_FOR_AUTO):
        return {}
    return {"method": "refined"} if n <= _MOST_ROWS_REFINED else {"method": "random", "directions": _DIRECTIONS}


def unwrapped(table: Floats, names: Sequence[str]) -> Floats:
    """Returns the table with its angles round their middles. Those that go all round have none, and stay."""
    for k, name in enumerate(names):
        if full_turn(name):
            with suppress(InputError):
                column = unwrapped_table(named_columns(table[:, k], [name]), None).values
                table = np.hstack([table[:, :k], column, table[:, k + 1 :]])
    return table
