"""What an exploration knows of its items, whether they are points or curves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.scene.groups import Groups
from gpudepth.scene.records import Column, Records


class Items(ABC):
    """The items' labels and groups, with the depth and the verdict of each."""

    records: Records
    groups: Groups | None

    @property
    @abstractmethod
    def findings(self) -> dict[str, Any]:
        """The columns of the verdicts as arrays on the host. Among them are score, is_outlier and reason."""

    @abstractmethod
    def depths_of(self, rows: Integers, is_whole: bool) -> Floats:
        """Returns the depths of some items. Unless `is_whole`, those that would be slow to compute are NaN."""

    @abstractmethod
    def summary(self) -> str: ...

    def __len__(self) -> int:
        return len(self.records)

    @property
    def group_count(self) -> int:
        return 1 if self.groups is None else len(self.groups.names)

    @cached_property
    def group_numbers(self) -> Integers:
        return np.zeros(len(self), np.int64) if self.groups is None else self.groups.numbers

    @property
    def group_rows(self) -> list[Integers]:
        return [np.arange(len(self))] if self.groups is None else self.groups.rows

    @property
    def is_outlier(self) -> Mask:
        return np.asarray(self.findings["is_outlier"])

    @cached_property
    def outliers(self) -> Integers:
        """The rows of the outliers, the oddest first."""
        return self.oddest(np.flatnonzero(self.is_outlier), len(self))

    def oddest(self, rows: Integers, most: int) -> Integers:
        """Returns up to that many of the rows, the highest score first. One that has no score comes last."""
        lowness = np.nan_to_num(-self.findings["score"][rows], nan=np.inf)
        if len(rows) > most:
            kept = np.sort(np.argpartition(lowness, most)[:most])
            rows, lowness = rows[kept], lowness[kept]
        return rows[np.argsort(lowness, kind="stable")]

    def is_shown(self, hidden: Sequence[int], only: int | None = None) -> Mask:
        """Returns which items are in no hidden group, and in the `only` group if there is one."""
        is_visible = ~np.isin(self.group_numbers, hidden)
        return is_visible if only is None else is_visible & (self.group_numbers == only)

    def results(self, rows: Integers, is_whole: bool = True) -> dict[str, Any]:
        """Returns the depth and the verdict of some items."""
        return {"depth": self.depths_of(rows, is_whole)} | {name: own[rows] for name, own in self.findings.items()}

    def exported(self, rows: Integers, is_whole: bool = True) -> list[Column]:
        """Returns the key, the columns and the results of some items."""
        return self.records.exported(rows, self.results(rows, is_whole))
