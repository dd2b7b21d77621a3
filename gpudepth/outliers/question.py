"""What a call of `find_outliers` asks, and the answers as they are gathered group by group."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.containers import Wrap
from gpudepth.inputs.labels import Labels
from gpudepth.inputs.partition import Partition, names_in
from gpudepth.location.detection.evidence import Judgement
from gpudepth.outliers.verdicts import Verdicts


@dataclass(frozen=True)
class Group:
    """New items, and those of the history by which they are judged."""

    name: str
    """Empty if there are no groups."""
    items: Integers
    history: Integers


@dataclass(frozen=True)
class Question:
    """What is to be judged, by which history, in which groups and at what rate."""

    data: Any
    """This and the next two are as the caller gave them."""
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

    def partition(self, m: int, labels: Labels | None) -> Partition:
        """Returns the groups of the m items, which have those labels. Without `by` they are one group."""
        if self.by is None:
            return Partition((), np.arange(m), np.array([m]))
        return Partition.of(self.data, self.by, m, labels, "data")

    def paired_groups(self, m: int, n: int, labels: Labels | None) -> list[Group]:
        """Returns each group of the m new items, with its part of the history's n."""
        if self.by is None:
            return [Group("", np.arange(m), np.arange(n))]
        new = self.partition(m, labels)
        if names_in(self.by, self.against) is None:
            raise InputError("with against, by must name a column or a coordinate, which the history has too")
        history = Partition.of(self.against, self.by, n, None, "against")
        known = {history.name(group): history.members(group) for group in range(len(history))}
        names = [new.name(group) for group in range(len(new))]
        if missing := [name for name in names if name not in known]:
            raise InputError(
                f"against has no item of the group {missing[0]}, so there is nothing to judge that group by"
            )
        return [Group(name, new.members(group), known[name]) for group, name in enumerate(names)]


class Answers:
    """The scores, p-values and reasons of all the items. They are NaN or empty until a group is added."""

    def __init__(self, m: int, false_alarms: float) -> None:
        self.score = np.full(m, np.nan)
        self.p_value = np.full(m, np.nan)
        self.reason = np.full(m, "", object)
        self._false_alarms = false_alarms

    def add(self, items: Integers, judgement: Judgement) -> Integers:
        """Takes the judgement of some items, and returns the places of the outliers among them."""
        self.score[items], self.p_value[items] = judgement.score, judgement.p_value
        return np.flatnonzero(judgement.is_outlier(self._false_alarms))

    def verdicts(self, like_input: Wrap) -> Verdicts:
        self.reason[np.isnan(self.score)] = "not judged, as it has no values to compare"
        return Verdicts(
            like_input(self.score, "score"),
            like_input(self.p_value, "p_value"),
            like_input(self.p_value <= self._false_alarms, "is_outlier"),
            like_input(self.reason, "reason"),
            episodes=None,
            false_alarms=self._false_alarms,
        )
