"""From how remote each item is in several views of the data to one score and one p-value.

A view's measure is the logarithm of a distance. The upper tail of such a measure is taken to be no heavier than an
exponential one, which is to say that the distances may have any power law.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask

FALSE_ALARMS = 0.01
"""The share of clean items that is flagged by default."""
FEWEST_IN_A_HISTORY = 3
_FEWEST_FOR_A_TAIL = 5
_FEWEST_FOR_A_LONE_ITEM = 9
_RARE_AMONG_BLANKS = 0.04
_ANCHOR = 0.8  # the quantile at which a tail starts, and which outliers are taken not to reach
_WANTED_SPACINGS = 18  # a small sample takes some from below its median, down to its lowest sixth
_LEAST_SCALE = 0.02
_LEAST_TIED_SCALE = 0.3
_LEAST_GAP = 0.15  # between two logarithms; a narrower one does not set a group apart
_TIED_GAP = 0.8  # ties widen it by this, so that counts of 2 are not set apart from counts of 1
_MULTIPLICITY = 1.7  # the views, which overlap, count as this many tests
_MARKDOWN = 1.5
_GAP_ALLOWANCE = 0.3
_LEAST_OBSERVED = 0.05
_FOLDS = 10
_TIE = 1e-5  # scores that are this close differ only by rounding


@dataclass(frozen=True)
class Views:
    """The names of a rule's views, and how their evidence makes a score."""

    names: tuple[str, ...]
    leading: tuple[str, ...]
    """These count in full. Any other is marked down until it is significant, as it is mostly noise until then."""
    agreeing: tuple[str, ...]
    """The mean of these counts in full too."""

    def score(self, evidence: Floats) -> Floats:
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
    logs: Floats
    """(views, m)."""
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
        if is_lone or (others < _FEWEST_FOR_A_TAIL and others <= _RARE_AMONG_BLANKS * n):
            return np.ones_like(self.is_blank)
        return ~self.is_blank


def judged_within(measures: Measures, views: Views) -> Judgement:
    """Returns p-values from the views' tails for the highest fifth of the scores, and from ranks for the rest."""
    telling = measures.telling()
    tails = _tails(measures)
    evidence = _evidence(tails, measures.logs)
    for view, logs in enumerate(measures.logs):
        evidence[view] += _lift_of_a_group(tails[:, view], logs, telling)
    score = views.score(evidence)
    order, p_value = np.argsort(score), np.empty(len(score))
    p_value[order] = 1 - np.searchsorted(score[order], score[order] - _TIE) / len(score)
    usual = score[order[telling[order]]]
    if len(usual) >= _FEWEST_FOR_A_TAIL:
        last = _anchor_place(len(usual))
        start, share = usual[last] + _TIE, (len(usual) - last) / len(usual)
        p_value = np.where(score > start, np.minimum(share, _MULTIPLICITY * np.exp(-score)), np.maximum(share, p_value))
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
    tails = _tails(measures)
    scores = views.score(_evidence(tails, measures.as_if_whole))
    return {"tails": tails, "held_out_scores": np.sort(scores)}


def judged_against(state: Arrays, measures: Measures, views: Views) -> Judgement:
    """A p-value is a rank among the held-out scores. Beyond them all, it goes on falling as the views' tails do."""
    evidence, known = _evidence(state["tails"], measures.logs), state["held_out_scores"]
    score = views.score(evidence)
    p_value = (1 + len(known) - np.searchsorted(known, score - _TIE)) / (1 + len(known))
    if len(known) >= _FEWEST_FOR_A_TAIL:
        p_value *= np.exp(-np.maximum(0, score - max(known[-1], np.log(len(known)))))
    return Judgement(score, p_value, dict(zip(views.names, evidence, strict=True)))


def _anchor_place(n: int) -> int:
    return max(0, min(n - 2, int(_ANCHOR * n)))


def _tails(measures: Measures) -> Floats:
    """Returns five rows: each view's start of the tail, its scale, the spacings that gave that, its share, and how
    tied the measures are, from 0 to 1.

    The scale is the mean of the normalised spacings below the start. Ties make spacings too short, so they
    raise its floor.
    """
    telling = measures.telling()
    ordered = np.sort(measures.as_if_whole[:, telling], axis=1)
    n = ordered.shape[1]
    last = _anchor_place(n)
    first, steps = min(last, max(n // 6, min(n // 2, last - _WANTED_SPACINGS))), np.diff(ordered, axis=1)
    count = max(1, last - first)
    scale = steps[:, first:last] @ (n - np.arange(first + 1.0, last + 1)) / count
    has_few_values = np.count_nonzero(steps > _TIE / n, axis=1) < n / 2
    ties = np.where(has_few_values, 1, measures.graininess[:, telling].mean(axis=1))
    scale = np.maximum(scale, np.maximum(_LEAST_SCALE, _LEAST_TIED_SCALE * ties))
    return np.array(np.broadcast_arrays(ordered[:, last], scale, count, (n - last) / n, ties))


def _evidence(tails: Floats, logs: Floats) -> Floats:
    """Returns minus the logarithm of the tail's share beyond each measure, and its tangent below the tail's start."""
    start, scale, count, share, _ = tails[..., None]
    return np.asarray(_surprise((logs - start) / scale, count) - np.log(share))


def _surprise(excess: Floats, count: Floats) -> Floats:
    """Returns minus the logarithm of the chance of such an excess, in a scale that is the mean of `count` spacings.

    Allowing for the error of that scale turns the exponential into a power, which protects small samples.
    """
    return np.where(excess > 0, count * np.log1p(excess.clip(0) / count), excess)


def _lift_of_a_group(tail: Floats, logs: Floats, telling: Mask) -> Floats:
    """Returns the evidence that each item gains by lying beyond a wide gap in one view's tail.

    A group of like outliers stretches the tail by which it is judged. But in an exponential tail, the gap below the
    j greatest measures is only about the scale over j.
    """
    start, scale, count, share, ties = tail
    ordered = np.sort(logs[telling & (logs >= start)])
    if len(ordered) < 3:
        return np.zeros(len(logs))
    beyond = np.arange(len(ordered) - 1, 0, -1)
    excess = beyond * (np.diff(ordered) - _LEAST_GAP - _TIED_GAP * ties) / scale
    widest = int(excess.argmax())
    expected_share = beyond.sum() * share / len(ordered)  # of the items that would be flagged if every gap counted
    as_a_group = _surprise(excess[widest], count) - np.log(expected_share)
    alone = _evidence(tail, ordered[widest + 1])
    return np.where(logs > ordered[widest], np.maximum(0, as_a_group - alone) if excess[widest] > 0 else 0, 0)
