"""Curves to explore: each group's boxplot and outlier scores, put back in the order of the rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask, to_host
from gpudepth.errors import InputError
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.detection.reasons import Names
from gpudepth.functional.outliers import FunctionalOutliers, outliers_of
from gpudepth.functional.problem import CurveOptions, open_curves
from gpudepth.functional.ranking import Ranking
from gpudepth.functional.summaries import FunctionalBoxplot, boxplot_of
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.labels import column_names, is_data_frame
from gpudepth.scene.chosen import numeric_columns
from gpudepth.scene.curves import channel_names
from gpudepth.scene.groups import Grouped, Groups, curves_by_group, members_first
from gpudepth.scene.points import given_names
from gpudepth.scene.records import Column, Records, as_series, oddest

_MOST_VALUES_EXPORTED = 1000  # of one curve


@dataclass(frozen=True, eq=False)
class CurveSet:
    """The outliers are those of the default rule, and the whiskers span the other curves."""

    studies: Grouped[tuple[FunctionalBoxplot, FunctionalOutliers]]
    records: Records
    axis: Axis
    channels: list[str]

    @classmethod
    def of(
        cls,
        curves: Any,
        groups: Groups | None,
        labels: Any,
        depth: str | None,
        options: Mapping[str, Any],
        names: Names | None = None,
    ) -> "CurveSet":
        """`names` are those of the grid and the channels, if the curves' container does not hold them."""

        def study(part: Any, **own: Any) -> tuple[FunctionalBoxplot, FunctionalOutliers]:
            with open_curves(part, None, CurveOptions.of(own)) as problem:
                if len(problem.axes) > 1:
                    raise InputError("this view is of curves, not images; gpudepth.plot.local_outlyingness draws those")
                ranking = Ranking.by_depth(problem, depth)
                found = outliers_of(problem, DEFAULT_RULE, None, 0, names or Names.of(problem))
                return boxplot_of(ranking, found.outliers), found

        given = members_first(curves, options.get("dim"))
        studies = curves_by_group(values := numeric_columns(given), groups, study, options)
        problems = [box._curves.layout.blank for box, _ in studies.parts]
        n, drawn = sum(problem.n for problem in problems), column_names(values) if is_data_frame(given) else None
        records = Records.of(
            given, n, [(str(name), None) for name in drawn or ()], groups, given_names(labels, given, n)
        )
        records = replace(records, values=[])
        if names is None:
            return cls(studies, records, problems[0].axes[0], channel_names(problems[0]))
        return cls(studies, records, names.axes[0], list(map(str, names.channels)))

    def __len__(self) -> int:
        return len(self.records)

    @property
    def groups(self) -> Groups | None:
        return self.studies.groups

    @property
    def boxes(self) -> list[FunctionalBoxplot]:
        return [box for box, _ in self.studies.parts]

    @cached_property
    def rankings(self) -> list[Ranking]:
        return [box.ranking for box in self.boxes]

    @cached_property
    def depths(self) -> Floats:
        return self._joined([ranking.depths for ranking in self.rankings])

    @cached_property
    def places(self) -> Floats:
        """(n, 2): the score of the level, and the greatest of the other scores."""
        parts = [np.column_stack([_host(found.magnitude), _host(found.shape)]) for _, found in self.studies.parts]
        return np.asarray(np.nan_to_num(self._joined(parts), posinf=1e30, neginf=-1e30))

    @cached_property
    def kinds(self) -> NDArray[np.object_]:
        return self._joined([np.asarray(found.kinds) for _, found in self.studies.parts])

    @cached_property
    def is_outlier(self) -> Mask:
        return np.asarray(self.kinds != "")

    @cached_property
    def outliers(self) -> Integers:
        """The most outlying first."""
        return oddest(self.findings["score"], np.flatnonzero(self.is_outlier), len(self))

    @cached_property
    def findings(self) -> dict[str, Any]:
        """Each curve's score, the two parts of it that are drawn, and its verdict."""
        scores, (level, others) = self._joined([_host(found.scores) for _, found in self.studies.parts]), self.places.T
        verdict = {"is_outlier": self.is_outlier, "reason": self.kinds}
        return {"score": scores, "level_score": level, "shape_score": others, **verdict}

    @cached_property
    def group_numbers(self) -> Integers:
        return np.zeros(len(self), np.int64) if self.groups is None else self.groups.numbers

    def results(self, rows: Integers) -> dict[str, Any]:
        return {"depth": self.depths[rows]} | {name: values[rows] for name, values in self.findings.items()}

    @property
    def are_values_exported(self) -> bool:
        return len(self.axis.points) * len(self.channels) <= _MOST_VALUES_EXPORTED

    def exported(self, rows: Integers, is_whole: bool = True) -> list[Column]:
        """Returns the key, the labels and the results of some curves. A whole export has their values too, if few."""
        columns = self.records.exported(rows, self.results(rows))
        if is_whole and self.are_values_exported:
            names = [str(point) for point in as_series(self.axis.points).tolist()]
            if len(self.channels) > 1:
                names = [f"{channel} {point}" for channel in self.channels for point in names]
            values = self.curves(rows).T.reshape(len(names), -1) if len(rows) else np.empty((len(names), 0))
            place = len(columns) - len(self.findings) - 1
            columns[place:place] = zip(names, map(as_series, values), strict=True)
        return columns

    def curves(self, rows: Integers) -> Floats:
        """(rows, T, d)."""
        return self._gathered(rows, lambda group, own: self.rankings[group].curves(own))

    def local(self, rows: Integers) -> Floats:
        """(rows, T): the outlyingness at each grid point."""
        return self._gathered(rows, lambda group, own: self.studies.parts[group][1].local_rows(own))

    def _gathered(self, rows: Integers, take: Callable[[int, Integers], Floats]) -> Floats:
        numbers, parts = self.group_numbers[rows], []
        for k in np.unique(numbers):
            own = rows[numbers == k]
            parts.append(take(k, np.searchsorted(self.groups.rows[k], own) if self.groups else own))
        return np.concatenate(parts)[np.argsort(np.argsort(numbers, kind="stable"))]

    def _joined(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        return parts[0] if self.groups is None else np.concatenate(parts)[np.argsort(np.concatenate(self.groups.rows))]


def _host(values: object) -> Floats:
    return to_host(as_array(values, "scores"))
