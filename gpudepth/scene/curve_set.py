"""Curves to explore: each group's boxplot and outlier scores, put back in the order of the rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
from gpudepth.scene.curves import channel_names
from gpudepth.scene.groups import Grouped, Groups, curves_by_group, members_first
from gpudepth.scene.points import checked_labels, numbers_and_labels, row_name


@dataclass(frozen=True, eq=False)
class CurveSet:
    """The outliers are those of the default rule, and the whiskers span the other curves."""

    studies: Grouped[tuple[FunctionalBoxplot, FunctionalOutliers]]
    labels: Sequence[object] | None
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

        curves, labels = numbers_and_labels(members_first(curves, options.get("dim")), labels)
        studies = curves_by_group(curves, groups, study, options)
        problems = [box._curves.layout.blank for box, _ in studies.parts]
        labels = checked_labels(labels, None, sum(problem.n for problem in problems))
        if names is None:
            return cls(studies, labels, problems[0].axes[0], channel_names(problems[0]))
        return cls(studies, labels, names.axes[0], list(map(str, names.channels)))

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
        rows = np.flatnonzero(self.is_outlier)
        return rows[np.argsort(-self.places[rows].max(axis=1), kind="stable")]

    @cached_property
    def group_numbers(self) -> Integers:
        return np.zeros(len(self.depths), np.int64) if self.groups is None else self.groups.numbers

    def name_of(self, row: int) -> str:
        return row_name(self.labels, row)

    def note_on(self, row: int) -> str:
        group = f" in {self.groups.names[self.groups.numbers[row]]}" if self.groups else ""
        reason = f"; outlier: {self.kinds[row]}" if self.kinds[row] else ""
        return f"depth {self.depths[row]:.3g}{group}{reason}"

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
