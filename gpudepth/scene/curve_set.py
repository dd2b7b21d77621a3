"""Curves to explore: each group's boxplot and outlier scores, put back in the order of the rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.detection.reasons import Names
from gpudepth.functional.outliers import FunctionalOutliers, outliers_of
from gpudepth.functional.problem import CurveOptions, open_curves
from gpudepth.functional.ranking import Ranking
from gpudepth.functional.summaries import FunctionalBoxplot, boxplot_of
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.labels import column_names, is_data_frame
from gpudepth.scene.chosen import numeric_columns
from gpudepth.scene.curves import channel_names, on_host, score_places
from gpudepth.scene.groups import Grouped, Groups, curves_by_group, members_first
from gpudepth.scene.items import Items
from gpudepth.scene.records import Column, Records, as_series

_MOST_VALUES_EXPORTED = 1000  # of one curve


@dataclass(frozen=True, eq=False)
class CurveSet(Items):
    """The outliers are those of the default rule, and the whiskers span the other curves."""

    studies: Grouped[tuple[FunctionalBoxplot, FunctionalOutliers]]
    records: Records
    groups: Groups | None
    axis: Axis
    channels: list[str]

    @classmethod
    def of(
        cls,
        curves: Any,
        groups: Groups | None,
        labels: Any,
        depth: Any,
        options: Mapping[str, Any],
        names: Names | None = None,
    ) -> "CurveSet":
        """Studies each group. `names` are those of the grid and the channels, if the curves' container lacks them."""

        def study(part: Any, **own: Any) -> tuple[FunctionalBoxplot, FunctionalOutliers]:
            with open_curves(part, None, CurveOptions.of(own)) as problem:
                if len(problem.axes) > 1:
                    raise InputError("this view is of curves, not images; gpudepth.plot.local_outlyingness draws those")
                ranking = Ranking.by_depth(problem, depth)
                found = outliers_of(problem, DEFAULT_RULE, None, 0, names or Names.of(problem))
                return boxplot_of(ranking, found.outliers), found

        given = members_first(curves, options.get("dim"))
        values = numeric_columns(given)
        studies = curves_by_group(values, groups, study, options)
        problems = [box._curves.layout.blank for box, _ in studies.parts]
        drawn = column_names(values) if is_data_frame(given) else None
        records = Records.of(given, sum(own.n for own in problems), set(map(str, drawn or ())), groups, labels)
        if names is None:
            return cls(studies, records, groups, problems[0].axes[0], channel_names(problems[0]))
        return cls(studies, records, groups, names.axes[0], list(map(str, names.channels)))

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
        """The (n, 2) places on the map of scores: that of the level, and the greatest of the others."""
        parts = [score_places(found) for _, found in self.studies.parts]
        return np.asarray(np.nan_to_num(self._joined(parts), posinf=1e30, neginf=-1e30))

    @cached_property
    def findings(self) -> dict[str, Any]:
        reasons = self._joined([np.asarray(found.kinds) for _, found in self.studies.parts])
        return {
            "score": self._joined([on_host(found.scores) for _, found in self.studies.parts]),
            "level_score": self.places[:, 0],
            "shape_score": self.places[:, 1],
            "is_outlier": reasons != "",
            "reason": reasons,
        }

    def depths_of(self, rows: Integers, is_whole: bool) -> Floats:
        return self.depths[rows]

    def summary(self) -> str:
        within = " within each group" if self.groups else ""
        return f"{len(self):,} curves; {self.rankings[0].depth_name} depth{within}; outliers: {len(self.outliers):,}"

    @property
    def are_values_exported(self) -> bool:
        return len(self.axis.points) * len(self.channels) <= _MOST_VALUES_EXPORTED

    def exported(self, rows: Integers, is_whole: bool = True) -> list[Column]:
        """Returns the key, the labels and the results of some curves. A whole export has their values too, if few."""
        columns = super().exported(rows)
        if is_whole and self.are_values_exported:
            names = [str(point) for point in as_series(self.axis.points).tolist()]
            if len(self.channels) > 1:
                names = [f"{channel} {point}" for channel in self.channels for point in names]
            values = self.curves(rows).T.reshape(len(names), -1) if len(rows) else np.empty((len(names), 0))
            place = len(columns) - len(self.findings) - 1
            columns[place:place] = zip(names, map(as_series, values), strict=True)
        return columns

    def curves(self, rows: Integers) -> Floats:
        """Returns the (rows, T, d) values."""
        return self._gathered(rows, lambda group, own: self.rankings[group].curves(own))

    def local(self, rows: Integers) -> Floats:
        """Returns the (rows, T) outlyingness at each grid point."""
        return self._gathered(rows, lambda group, own: self.studies.parts[group][1].local_rows(own))

    def _gathered(self, rows: Integers, take: Callable[[int, Integers], Floats]) -> Floats:
        """Returns, in the order of the rows, what `take` gives for each group and the rows' places within it."""
        numbers = self.group_numbers[rows]
        parts = [take(k, np.searchsorted(self.group_rows[k], rows[numbers == k])) for k in np.unique(numbers)]
        return np.concatenate(parts)[np.argsort(np.argsort(numbers, kind="stable"))]

    def _joined(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        """Returns the values of all the groups in the order of the rows."""
        return np.concatenate(parts)[np.argsort(np.concatenate(self.group_rows))]
