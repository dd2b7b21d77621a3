"""Logarithmic axes, and the rows that a picture cannot place."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Mask
from gpudepth.errors import InputError
from gpudepth.regions.extent import Extent

Logged = tuple[bool, ...]
"""For each column, whether a picture works on its logarithms, to base 10."""


@dataclass(frozen=True)
class LeftOut:
    """How many of some rows have no place in a picture, and why."""

    total: int = 0
    with_gaps: int = 0
    not_positive: int = 0

    def __add__(self, other: "LeftOut") -> "LeftOut":
        return LeftOut(
            self.total + other.total, self.with_gaps + other.with_gaps, self.not_positive + other.not_positive
        )

    def __str__(self) -> str:
        start = f"{self.with_gaps + self.not_positive:,} of {self.total:,} rows left out"
        if self.with_gaps and self.not_positive:
            return f"{start}: {self.with_gaps:,} with gaps, {self.not_positive:,} not above 0"
        if self.with_gaps:
            return f"{start} for gaps"
        return f"{start}, as not above 0" if self.not_positive else ""


NOTHING_LEFT_OUT = LeftOut()


def placeable(columns: Sequence[Floats], logged: Logged) -> tuple[Mask, LeftOut]:
    """Returns which rows have a value in every column, and one above 0 in each that is logged."""
    has_gap, has_no_logarithm = np.zeros((2, len(columns[0])), bool)
    for values, is_logged in zip(columns, logged, strict=True):
        has_gap |= np.isnan(values)
        if is_logged:
            has_no_logarithm |= values <= 0
    is_kept = ~(has_gap | has_no_logarithm)
    gaps, kept = int(np.count_nonzero(has_gap)), int(np.count_nonzero(is_kept))
    return is_kept, LeftOut(len(is_kept), gaps, len(is_kept) - gaps - kept)


def logged_columns(log: Any, names: Sequence[Hashable], axes: str = "") -> Logged:
    """Returns what a caller's `log` means. Beside its own name, a column may go by the letter of its axis."""
    if isinstance(log, bool | np.bool_):
        return (bool(log),) * len(names)
    places: dict[Hashable, int] = {letter: k for k, letter in enumerate(axes[: len(names)])}
    places |= {name: k for k, name in enumerate(names)}
    chosen = list(log) if isinstance(log, Iterable) and not isinstance(log, str) else [log]
    chosen = [str(name) if str(name) in names else name for name in chosen]  # a table keeps a label as its text
    for name in chosen:
        if isinstance(name, bool) or name not in places:
            raise InputError(f"log must be True, False or name some of {', '.join(map(repr, places))}, not {name!r}")
    return tuple(any(places[name] == k for name in chosen) for k in range(len(names)))


def logarithms(values: Floats) -> Floats:
    """Returns the logarithms to base 10, with NaN for a value that has none."""
    return np.asarray(np.log10(np.where(values > 0, values, np.nan)))


def to_scale(points: Floats, logged: Logged) -> Floats:
    """Returns points in the data's units as a picture places them."""
    return np.where(logged, logarithms(points), points) if any(logged) else points


def to_units(points: Floats, logged: Logged) -> Floats:
    """Returns the places of a picture in the data's units."""
    return np.where(logged, 10.0 ** points.clip(-307, 308), points) if any(logged) else points


def extent_in_units(extent: Extent, logged: Logged) -> Extent:
    left, right, bottom, top = to_units(np.reshape(extent, (2, 2)).T, logged).T.ravel().tolist()
    return left, right, bottom, top
