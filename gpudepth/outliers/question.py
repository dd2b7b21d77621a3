"""What a call of `find_outliers` asks, and the answers as they are gathered group by group."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Array, Arrays, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.labels import Labels
from gpudepth.location.detection.evidence import Judgement
from gpudepth.outliers.frames import groups_of, paired_groups
from gpudepth.outliers.verdicts import Verdicts


@dataclass(frozen=True)
class Group:
    name: str
    """Empty if there are no groups."""
    items: Integers
    history: Integers | None


@dataclass(frozen=True)
class Question:
    data: Any
    """As the caller gave it, as are the next two."""
    against: Any
    by: Any
    false_alarms: float
    seed: int
    kept_states: dict[int, Arrays] | None = None
    """By seed, the states that have been fitted to the history, if it is one that keeps them."""

    def state(self, group: Group, fit: Callable[[], Arrays]) -> Arrays:
        """Returns the state of a group's history. An error in fitting it names the group."""
        states = {} if self.kept_states is None else self.kept_states
        if self.seed not in states:
            try:
                states[self.seed] = fit()
            except InputError as error:
                raise InputError(f"in the group {group.name}, {error}") if group.name else error from None
        return states[self.seed]

    def groups(self, m: int, n: int, labels: Labels | None) -> list[Group]:
        """There are m items, which have those labels, and any history has n."""
        groups = groups_of(self.data, self.by, m, labels, "data")
        if self.against is None:
            return [Group(name, items, None) for name, items in groups.items()]
        return [Group(*group) for group in paired_groups(groups, self.against, self.by, n)]


class Answers:
    def __init__(self, m: int, false_alarms: float) -> None:
        self.score, self.p_value, self.reason = np.full(m, np.nan), np.full(m, np.nan), np.full(m, "", object)
        self._false_alarms = false_alarms

    def add(self, group: Group, judgement: Judgement) -> Integers:
        """Takes a group's judgement, and returns the places in the group of its outliers."""
        self.score[group.items], self.p_value[group.items] = judgement.score, judgement.p_value
        self.reason[group.items[np.isnan(judgement.score)]] = "not judged, as it has no values to compare"
        return np.flatnonzero(judgement.is_outlier(self._false_alarms))

    def verdicts(self, like_input: Callable[[Array, str], Any]) -> Verdicts:
        arrays = {"score": self.score, "p_value": self.p_value, "is_outlier": self.p_value <= self._false_alarms}
        wrapped = {name: like_input(values, name) for name, values in (arrays | {"reason": self.reason}).items()}
        return Verdicts(**wrapped, episodes=None, false_alarms=self._false_alarms)
