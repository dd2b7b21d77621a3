"""The result of `find_outliers`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.display import figure, html_table
from gpudepth.functional.detection.reasons import Episode
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.labels import row_labels
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.inputs.storable import Coordinate
from gpudepth.pickles import Stored
from gpudepth.typing import Axes, Dataset, Result

_MOST_LISTED = 5


@dataclass(frozen=True)
class Outline(Stored):
    """What a figure shows of curves. On a long grid, a point stands for a run of points."""

    axis: Axis
    channels: tuple[Hashable, ...]
    band: Floats
    """(3, points, d): the 10%, 50% and 90% quantiles."""
    rows: Integers
    """The numbers of the oddest outliers, the oddest first."""
    curves: Floats
    """(len(rows), points, d)."""
    oddest_channel: int


@dataclass(frozen=True, repr=False)
class Verdicts(Stored):
    """What `find_outliers` says of each item. The first four are in the kind of container that the items came in.

    Attributes
    ----------
    score
        High for an odd item. NaN for one that has no value, as is its p-value.
    p_value
        About the share of clean items that would be as odd, or more than that.
    is_outlier
        Whether the p-value is at most `false_alarms`.
    reason
        Why, in words. It is empty for an item that was judged and not flagged.
    episodes
        For curves, up to four for each outlier, with the fields `item`, `channel`, `start`, `end` and `direction`.
    false_alarms
        The stated rate.
    columns
        The names of the columns that were judged, if they have names.
    labels
        A frame's columns of text, dates, categories, ids and groups, by name.
    """

    score: Result
    p_value: Result
    is_outlier: Result
    reason: Result
    episodes: tuple[Episode, ...] | None
    false_alarms: float
    columns: tuple[Hashable, ...] | None = None
    labels: dict[Hashable, NDArray[Any]] = field(default_factory=dict, repr=False)
    _outline: Outline | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        title, rows = self._summary()
        return "\n".join([title, *(f"  {name}: {reason}" for name, reason in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        return html_table(title, [], rows)

    def _summary(self) -> tuple[str, list[list[str]]]:
        """Returns a line that counts the outliers, and the name and the reason of the oddest few."""
        scores = to_host(as_array(self.score, "score"))
        outliers = np.flatnonzero(to_host(as_array(self.is_outlier, "is_outlier")))
        oddest = outliers[np.argsort(-scores[outliers], kind="stable")[:_MOST_LISTED]]
        names = row_labels(self.score)
        reasons = np.asarray(self.reason)
        rows = [[str(row if names is None else names[row]), str(reasons[row])] for row in oddest.tolist()]
        if len(outliers) > len(oddest):
            rows.append([f"{len(outliers) - len(oddest):,} more", "see to_frame()"])
        found = "1 outlier" if len(outliers) == 1 else f"{len(outliers):,} outliers"
        return f"Verdicts({found} among {len(scores):,}, false_alarms={self.false_alarms:g})", rows

    def to_frame(self) -> Any:
        """Returns a DataFrame with the input's index: its label columns, then score, p_value, is_outlier and reason.

        A label column that has one of those four names gets the suffix "_label".
        """
        import pandas

        own = {name: to_host(as_array(getattr(self, name), name)) for name in ("score", "p_value", "is_outlier")}
        own["reason"] = np.asarray(self.reason)
        labels = {f"{name}_label" if name in own else name: values for name, values in self.labels.items()}
        return pandas.DataFrame(labels | own, row_labels(self.score))

    def to_dataset(self) -> Dataset:
        """Returns those four as an xarray Dataset, with the items' labels as coordinates. It can be saved as NetCDF."""
        layout = ResultLayout.of(self.score)
        labels = {str(name): Coordinate((layout.members,), values) for name, values in self.labels.items()}
        variables = {name: getattr(self, name) for name in ("score", "p_value", "is_outlier", "reason")}
        layout = replace(layout, coordinates=labels | dict(layout.coordinates))
        return layout.dataset(variables, {"false_alarms": self.false_alarms})

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draws them with `gpudepth.plot.verdicts`, and returns the axes."""
        return figure("verdicts", self, ax, options)
