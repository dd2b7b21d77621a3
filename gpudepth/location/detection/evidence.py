"""From how remote each item is in several views of the data to one score and one p-value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.location.detection.tails import TIE, Tail, place_of_start

FALSE_ALARMS = 0.01
"""The share of clean items that is flagged by default."""
FEWEST_IN_A_HISTORY = 3
_FEWEST_FOR_A_TAIL = 3
_FEWEST_BESIDE_BLANKS = 5  # fewer items that are not blank may be judged by the blank ones
_RARE_AMONG_BLANKS = 0.04  # if they are at most this share
_FEWEST_FOR_A_LONE_ITEM = 9  # or if there is only one, among this many
_SMALL_AND_LARGE = (10, 30)  # the sizes of the two samples of `Views.tests`
_MARKDOWN = 1.5  # for each unit by which evidence falls short of the default rate's
_GAP_ALLOWANCE = 0.3  # a distance is taken to shrink as this power of the share of values that were observed
_LEAST_OBSERVED = 0.05
_FOLDS = 10


@dataclass(frozen=True)
class Views:
    """The names of a rule's views, and how their evidence makes a score."""

    names: tuple[str, ...]
    leading: tuple[str, ...]
    """These count in full. Any other is marked down until it is significant, as it is mostly noise until then."""
    agreeing: tuple[str, ...]
    """The mean of these counts in full too."""
    tail_starts: tuple[float, ...]
    """The quantiles at which a view's tails start. Only the first is used against a history."""
    tests: tuple[float, float]
    """As how many tests the views count, which overlap: in a small sample, where each is cautious, and in a large one.
    Simulation gives them."""

    def score(self, evidence: Floats) -> Floats:
        """Returns a score for each item, from (views, m) evidence."""
        marked_down = evidence - _MARKDOWN * np.maximum(0, -np.log(FALSE_ALARMS) - evidence)
        counted = np.where(np.isin(self.names, self.leading)[:, None], evidence, marked_down)
        return np.asarray(np.maximum(counted.max(axis=0), evidence[np.isin(self.names, self.agreeing)].mean(axis=0)))


@dataclass(frozen=True)
class Judgement:
    """What the rule finds for m items. An item that has no value has NaN."""

    score: Floats
    """High for an odd item."""
    p_value: Floats
    evidence: dict[str, Floats]
    """By view: minus the logarithm of the share of clean items that are expected to be as remote."""

    def is_outlier(self, false_alarms: float = FALSE_ALARMS) -> Mask:
        return self.p_value <= false_alarms

    def strongest_view(self, item: int) -> str:
        return max(self.evidence, key=lambda view: self.evidence[view][item])

    @classmethod
    def unknown(cls, m: int, views: Views) -> "Judgement":
        return cls(np.full(m, np.nan), np.full(m, np.nan), {view: np.full(m, np.nan) for view in views.names})

    def of(self, items: Integers) -> "Judgement":
        return Judgement(
            self.score[items], self.p_value[items], {view: own[items] for view, own in self.evidence.items()}
        )

    def put(self, items: Mask | Integers, theirs: "Judgement") -> None:
        """Fills in some of the items."""
        self.score[items], self.p_value[items] = theirs.score, theirs.p_value
        for view, values in theirs.evidence.items():
            self.evidence[view][items] = values


@dataclass(frozen=True)
class Measures:
    """How remote m items are, before that is compared with how remote clean items usually are."""

    logs: Floats
    """(views, m): the logarithms of the distances."""
    is_blank: Mask
    """Whether an item equals the median everywhere, as a day without rain does."""
    graininess: Floats
    """(views, m): the share of each squared distance that only allows for ties."""
    observed: Floats
    """The share of each item's values that were not filled in."""

    @classmethod
    def joined(cls, parts: Sequence["Measures"]) -> "Measures":
        return cls(*(np.hstack([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @property
    def as_if_whole(self) -> Floats:
        """The logarithms, raised for what was filled in, which is nearer to the other items than the truth is.

        Items set the standard by these, or whole ones would be flagged beside many with gaps.
        """
        return np.asarray(self.logs - _GAP_ALLOWANCE * np.log(self.observed.clip(_LEAST_OBSERVED)))

    def telling(self) -> Mask:
        """Returns the items from which tails are fitted. Blank ones say nothing of how far the others may go.

        But if the others are too few for a tail, and rare, they are judged by the blank ones.
        """
        n, others = len(self.is_blank), int(np.count_nonzero(~self.is_blank))
        is_lone = others == 1 and n >= _FEWEST_FOR_A_LONE_ITEM
        are_rare = others < _FEWEST_BESIDE_BLANKS and others <= _RARE_AMONG_BLANKS * n
        if is_lone or are_rare or others == n - 1:  # one blank item is merely the median
            return np.ones_like(self.is_blank)
        return ~self.is_blank

    def by_view(self) -> list[tuple[Floats, float]]:
        """Returns for each view what its tails are fitted to: the sorted logarithms, and how tied they are."""
        telling = self.telling()
        ordered, ties = np.sort(self.as_if_whole[:, telling], axis=1), self.graininess[:, telling].mean(axis=1)
        return list(zip(ordered, ties.tolist(), strict=True))


def judged_within(measures: Measures, views: Views) -> Judgement:
    """Returns the judgement of a sample. Each item's evidence in a view is the most that one of its tails gives."""
    evidence = np.empty_like(measures.logs)
    for view, (logs, (ordered, ties)) in enumerate(zip(measures.logs, measures.by_view(), strict=True)):
        tails = [Tail.fitted(ordered, quantile, ties, is_clean=False) for quantile in views.tail_starts]
        evidence[view] = tails[0].evidence(logs) + tails[0].lift_of_a_group(ordered, logs)
        for tail in tails[1:]:
            is_beyond = logs > tail.start + TIE
            evidence[view, is_beyond] = np.maximum(evidence[view, is_beyond], tail.evidence(logs[is_beyond]))
        evidence[view] = np.minimum(evidence[view], tails[0].limit_in_a_crowd(ordered, logs))
    score = views.score(evidence)
    p_value = _p_values_within(score, measures.telling(), views)
    return Judgement(score, p_value, dict(zip(views.names, evidence, strict=True)))


def held_out(n: int, measured: Callable[[Mask], Measures]) -> Measures:
    """Returns the measures of n items, each by a fit to others. `measured` is told which items to hold out.

    They are held out in runs, as an item of a series is more like those beside it than a new one will be.
    """
    count = min(n, _FOLDS)
    folds = np.arange(n) * count // n
    return Measures.joined([measured(folds == fold) for fold in range(count)])


def calibration(measures: Measures, views: Views) -> Arrays:
    """Returns what `judged_against` needs to know of held-out items."""
    tails = np.array(
        [Tail.fitted(ordered, views.tail_starts[0], ties, is_clean=True) for ordered, ties in measures.by_view()]
    )
    scores = views.score(_evidence(tails, measures.as_if_whole))
    return {"tails": tails, "held_out_scores": np.sort(scores)}


def judged_against(state: Arrays, measures: Measures, views: Views) -> Judgement:
    """Returns p-values that are ranks among the held-out scores. Beyond them all, they go on falling as tails do."""
    evidence, known = _evidence(state["tails"], measures.logs), state["held_out_scores"]
    score = views.score(evidence)
    p_value = (1 + len(known) - np.searchsorted(known, score - TIE)) / (1 + len(known))
    p_value *= np.exp(-np.maximum(0, score - max(known[-1], np.log(len(known)))))
    return Judgement(score, p_value, dict(zip(views.names, evidence, strict=True)))


def _evidence(tails: Floats, logs: Floats) -> Floats:
    """Returns (views, m) evidence. `tails` has the fields of each view's tail in a row."""
    return np.array([Tail(*tail).evidence(own) for tail, own in zip(tails, logs, strict=True)])


def _p_values_within(score: Floats, telling: Mask, views: Views) -> Floats:
    """Returns p-values from the tails for the highest fifth of the telling items, and from ranks for the rest."""
    order, by_rank = np.argsort(score), np.empty(len(score))
    by_rank[order] = 1 - np.searchsorted(score[order], score[order] - TIE) / len(score)
    ordered = score[order[telling[order]]]
    if len(ordered) < _FEWEST_FOR_A_TAIL:
        return by_rank
    start = place_of_start(len(ordered), views.tail_starts[0])
    tests = np.interp(len(ordered), _SMALL_AND_LARGE, views.tests)
    share, by_tail = 1 - start / len(ordered), tests * np.exp(-score.clip(0))
    return np.where(score > ordered[start] + TIE, np.minimum(share, by_tail), np.maximum(share, by_rank))
