"""--align: curves that have their own times, interpolated onto one grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.curves.members import joined_labels, matched
from gpudepth.files.curves.wide import ALIGN_ADVICE
from gpudepth.files.dataset import Dataset, as_texts
from gpudepth.files.lazy import loaded
from gpudepth.files.places import about
from gpudepth.inputs.dates import as_times
from gpudepth.series.resample import resampled


@dataclass(frozen=True)
class Readings:
    rows: Dataset
    """It has the curves' labels, and the readings as its values: (readings, channels)."""
    curves: Integers
    times: NDArray[Any]

    @classmethod
    def of(cls, members: list[Dataset], name: str) -> "Readings":
        """Returns the readings of curves that are each on a grid, of their file's or of their own."""
        parts, count = [], 0
        for member in (matched(member, members[0], is_aligned_later=True) for member in members):
            values, given = loaded(member.values), member.curve_axes[0][1]
            if member.domain_ndim > 1 or values.ndim > 3:
                raise InputError(f"{member.name}: --align takes curves, not images")
            points: Any = np.arange(values.shape[1]) if given is None or given.dtype.kind == "U" else given
            points = as_times(points, name) if points.dtype.kind == "O" else points  # of a model's calendar
            points = points if member.own_times is None else member.own_times
            times = np.broadcast_to(points, values.shape[:2])
            values = values.reshape(*values.shape[:2], -1)
            own, places = np.nonzero(~np.isnan(values).all(axis=2))
            parts.append((count + own, times[own, places], values[own, places]))
            count += len(values)
        if len({own.dtype.kind if own.dtype.kind in "Mm" else "f" for _, own, _ in parts}) > 1:
            raise InputError(f"{name}: the files' times are not all numbers, all dates or all durations")
        curves, times, values = map(np.concatenate, zip(*parts, strict=True))
        first, everyone = members[0], np.broadcast_to(True, count)
        rows = replace(first, name=name, values=values, kept=everyone, labels=joined_labels(members))
        rows = replace(rows, axes=(), grid=None, grid_name=first.curve_axes[0][0], channels=first.value_names)
        return cls(replace(rows, lines=None, own_times=None), curves, times)

    @property
    def values(self) -> NDArray[Any]:
        """The readings, with an axis of channels only if they have several."""
        values: NDArray[Any] = self.rows.values
        return values if values.shape[1] > 1 else values[:, 0]

    def name_of(self, curve: int) -> str:
        labels = self.rows.labels
        return repr(", ".join(texts[curve] for _, texts in labels)) if labels else str(curve + 1)

    def spans(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Returns each curve's first and last time."""
        firsts, lasts = (np.full(len(self.rows.kept), end) for end in (self.times.max(), self.times.min()))
        np.minimum.at(firsts, self.curves, self.times)
        np.maximum.at(lasts, self.curves, self.times)
        return firsts, np.maximum(firsts, lasts)

    def aligned(self, align: str, grid: NDArray[Any] | None) -> Dataset:
        rows, time = self.rows, self.rows.grid_name or "time"
        with about(rows.name):
            found = resampled(self.curves, self.times, self.values, len(rows.kept), grid, align, self.name_of)
        is_seen = ~np.isnan(found.values.reshape(*found.values.shape[:2], -1)[:, :, 0])
        is_alone = ~is_seen[:, is_seen.sum(axis=0) > 1].any(axis=1) & (np.bincount(self.curves, None, len(is_seen)) > 1)
        if align == "none" and grid is None and len(is_seen) > 1 and 2 * is_alone.sum() > len(is_alone):
            curve = self.name_of(int(is_alone.argmax()))
            raise InputError(f"{rows.name}: curve {curve} overlaps no other in {time!r}; {ALIGN_ADVICE}")
        title = {"none": time, "start": f"{time} since the start", "span": f"share of the span of {time}"}[align]
        names = [f"{point:.6g}" for point in found.grid] if found.grid.dtype.kind == "f" else as_texts(found.grid)
        notes = list(rows.notes)
        if found.interpolated or found.dropped:
            notes.append(
                f"the curves are put on one grid: {found.interpolated:,} values are interpolated, and "
                f"{found.dropped:,} readings have no part in them"
            )
        rows = replace(rows, values=found.values, notes=notes)
        return replace(rows, grid=found.grid, grid_name=title, columns=names, is_named=True)
