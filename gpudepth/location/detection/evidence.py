"""From how remote each item is in several views of the data to one score and one p-value.

Here the items lie along the last axis. In a stack of samples, those have the axis before it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.location.detection.tails import TIE, Tail, counts_below, place_of_start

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
        counted = evidence - _MARKDOWN * np.maximum(0, -np.log(FALSE_ALARMS) - evidence)
        leading, agreeing = ([self.names.index(name) for name in names] for names in (self.leading, self.agreeing))
        counted[leading] = evidence[leading]
        return np.asarray(np.maximum(counted.max(axis=0), evidence[agreeing].mean(axis=0)))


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
    def unknown(cls, m: int | tuple[int, ...], views: Views) -> "Judgement":
        return cls(np.full(m, np.nan), np.full(m, np.nan), {view: np.full(m, np.nan) for view in views.names})

    def of(self, items: Integers | int | tuple[int, Integers]) -> "Judgement":
        """Returns the judgement of some items, or of one sample in a stack."""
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
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts], axis=-1) for field in fields(cls)))

    def of_samples(self, which: Mask) -> "Measures":
        """Returns the measures of some of a stack's samples."""
        return Measures(self.logs[:, which], self.is_blank[which], self.graininess[:, which], self.observed[which])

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
        n, others = self.is_blank.shape[-1], np.sum(~self.is_blank, axis=-1, keepdims=True)
        is_lone = (others == 1) & (n >= _FEWEST_FOR_A_LONE_ITEM)
        are_rare = (others < _FEWEST_BESIDE_BLANKS) & (others <= _RARE_AMONG_BLANKS * n)
        has_one_blank = others == n - 1  # that item is merely the median
        return np.asarray(~self.is_blank | is_lone | are_rare | has_one_blank)

    def for_tails(self) -> tuple[Floats, Floats]:
        """Returns what each view's tails are fitted to: the sorted logarithms, and how tied they are."""
        telling = self.telling()
        return _sorted_where(self.as_if_whole, telling), self.graininess.mean(axis=-1, keepdims=True, where=telling)


def _sorted_where(values: Floats, is_taken: Mask) -> Floats:
    """Returns the chosen values of each row in rising order. Every row must have equally many."""
    return np.sort(np.where(is_taken, values, np.inf))[..., : int(is_taken.sum(axis=-1).max())]


def judged_within(measures: Measures, views: Views) -> Judgement:
    """Returns the judgement of a sample. Each item's evidence in a view is the most that one of its tails gives."""
    counts = measures.telling().sum(axis=-1)
    if counts.min() < counts.max():  # a stack, of which those samples go together whose tails have as many items
        found = Judgement.unknown(measures.is_blank.shape, views)
        for count in np.unique(counts):
            found.put(counts == count, judged_within(measures.of_samples(counts == count), views))
        return found
    logs, (ordered, ties) = measures.logs, measures.for_tails()
    first, *later = (Tail.fitted(ordered, quantile, ties, is_clean=False) for quantile in views.tail_starts)
    evidence = first.evidence(logs) + first.lift_of_a_group(ordered, logs)
    for tail in later:
        evidence = np.where(logs > tail.start + TIE, np.maximum(evidence, tail.evidence(logs)), evidence)
    evidence = np.minimum(evidence, first.limit_in_a_crowd(ordered, logs))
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
    ordered, ties = measures.for_tails()
    tails = np.hstack(Tail.fitted(ordered, views.tail_starts[0], ties, is_clean=True))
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
    return np.asarray(Tail(*tails.T[:, :, None]).evidence(logs))


def _p_values_within(score: Floats, telling: Mask, views: Views) -> Floats:
    """Returns p-values from the tails for the highest fifth of the telling items, and from ranks for the rest."""
    order, by_rank = np.argsort(score), np.empty(score.shape)
    rising = np.take_along_axis(score, order, axis=-1)
    np.put_along_axis(by_rank, order, 1 - counts_below(rising, rising - TIE) / score.shape[-1], axis=-1)
    ordered = _sorted_where(score, telling)
    if (count := ordered.shape[-1]) < _FEWEST_FOR_A_TAIL:
        return by_rank
    start = place_of_start(count, views.tail_starts[0])
    tests = np.interp(count, _SMALL_AND_LARGE, views.tests)
    share, by_tail = 1 - start / count, tests * np.exp(-score.clip(0))
    is_in_tail = score > ordered[..., start, None] + TIE
    return np.asarray(np.where(is_in_tail, np.minimum(share, by_tail), np.maximum(share, by_rank)))
