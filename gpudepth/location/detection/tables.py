"""The rule for the rows of a table, which are finite floats on the host, with NaN for a gap.

It has two views. "columns" is local depth among the standardised rows. "correlations" whitens them by their deepest
part, and is Mahalanobis depth in a sample that may hold outliers, and local depth against a clean one.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import size, spans
from gpudepth.errors import InputError
from gpudepth.inputs.partition import Partition
from gpudepth.location.detection.donors import central_rows, nearest_donors
from gpudepth.location.detection.evidence import (
    FEWEST_IN_A_HISTORY,
    Judgement,
    Measures,
    Views,
    calibration,
    held_out,
    judged_against,
    judged_within,
)
from gpudepth.location.detection.long_tails import fitted_shortening, shorten
from gpudepth.location.detection.neighbours import remoteness
from gpudepth.location.detection.standards import (
    NEGLIGIBLE,
    centres_and_scales,
    evenly_spaced,
    has_values,
    in_order,
    representatives,
    sample_of,
    standardised,
    without_copies,
)
from gpudepth.progress import Report, part_of, silent

_NAMES = ("columns", "correlations")
VIEWS = Views(_NAMES, leading=_NAMES, agreeing=_NAMES, tail_starts=(0.8, 0.95), tests=(1.5, 1.5))
_MOST_FITTED = 4096
_MOST_KEPT = 256
_MOST_KEPT_OF_A_HISTORY = 1024
_NEIGHBOUR_SHARE = 0.1
_ROWS_A_WHITENED_COLUMN = 3
_MOST_WHITENED_COLUMNS = 500
_DIRECTIONS = 128
_FARTHEST_AT_FIRST = 10  # in scales, so that a wild row does not bend the directions
_FIRST_RIDGE = 0.001
_RIDGE = 0.01
_CORE_SHARE = 0.7  # the core is the rows that the whitening is fitted to, at first this share of them
_CORE_WIDENING = 1.35  # and then all within this many times the distance that holds that share
_MOST_LEVERAGE = 0.99
_LENGTH_OFFSET = 1.25  # a Mahalanobis distance can lie near 0 by chance, which would stretch its logarithm
_GRAIN = 0.5
"""In scales: how far apart tied values are taken to be, so that one step of a count is no great distance."""
_WHITENED_GRAIN = 0.4
_CELLS_A_TILE = 2**19


def judge_within(rows: Floats, backend: Backend, report: Report = silent, seed: int = 0) -> tuple[Judgement, Arrays]:
    """Judges each row among the others. Also returns the model, which `reasons.row_reasons` takes."""
    found, is_judged = Judgement.unknown(len(rows), VIEWS), has_values(rows)
    if not is_judged.any():
        return found, {}
    rows = rows if is_judged.all() else rows[is_judged]
    model = _model(rows, seed, is_clean=False, whitens=_can_whiten(rows))
    found.put(is_judged, judged_within(_measures(model, rows, backend, report), VIEWS))
    return found, model


def judge_groups(
    rows: Floats, partition: Partition, backend: Backend, report: Report, seed: int
) -> Iterator[tuple[Integers, Judgement, Arrays]]:
    """Yields the items of each group, and what `judge_within` returns for them. Groups with no gaps are stacked."""
    if len(partition) == 1:
        yield partition.order, *judge_within(rows, backend, report, seed)
        return
    width, have_gaps = rows.shape[1], partition.having(np.asarray(np.isnan(rows).any(axis=1)))
    for groups, items in partition.stacks(lambda n: _CELLS_A_TILE // ((n + width) * (_DIRECTIONS + width)), have_gaps):
        share = part_of(report, items.size / len(rows))
        if len(groups) == 1:
            yield items[:, 0], *judge_within(rows[items[:, 0]], backend, share, seed)
            continue
        stack = rows[items]
        model = _model(stack, seed, is_clean=False, whitens=_can_whiten(stack))
        found = judged_within(_measures(model, stack, backend, share), VIEWS)
        for sample, own in enumerate(items.T):
            yield own, found.of(sample), sample_of(model, sample, ("is_clean",))


def fit(rows: Floats, backend: Backend, seed: int = 0) -> Arrays:
    """Returns all that `judge` and `reasons.row_reasons` need to know of a clean history."""
    rows = rows[has_values(rows)]
    if len(rows) < FEWEST_IN_A_HISTORY:
        raise InputError(f"a history needs at least {FEWEST_IN_A_HISTORY} rows with values, and has {len(rows)}")
    rows = rows[evenly_spaced(len(rows), _MOST_FITTED)]
    rows = rows[without_copies(rows)]
    fitted = partial(_model, seed=seed, is_clean=True, whitens=_can_whiten(rows))

    def measured(is_held: Mask) -> Measures:
        return _measures(fitted(rows[~is_held]), rows[is_held], backend, silent)

    return fitted(rows) | calibration(held_out(len(rows), measured), VIEWS)


def judge(state: Arrays, rows: Floats, backend: Backend, report: Report = silent) -> Judgement:
    """Judges new rows by a history, each by itself."""
    found = Judgement.unknown(len(rows), VIEWS)
    is_judged = has_values(rows[:, ~np.isnan(state["centre"])])
    if is_judged.any():
        measures = _measures(state, rows if is_judged.all() else rows[is_judged], backend, report)
        found.put(is_judged, judged_against(state, measures, VIEWS))
    return found


def _model(rows: Floats, seed: int, *, is_clean: bool, whitens: bool) -> Arrays:
    """Returns the standards, the donors, the whitening and the kept rows, by which any row is measured."""
    centre, scale, tied_share = centres_and_scales(rows)
    model: Arrays = {"centre": centre, "scale": scale, "ties": np.sqrt(tied_share), "is_clean": np.array(is_clean)}
    fitted = standard_rows(model, rows)
    fitted = in_order(fitted, representatives(fitted, _MOST_FITTED))
    if not is_clean:  # a history's p-values are ranks, which need no such help
        model |= fitted_shortening(fitted)
        shorten(model, fitted)
    gaps, grain = np.isnan(fitted), _WHITENED_GRAIN * model["ties"]
    if rows.ndim == 2:  # a stack has no gaps to fill
        donors = central_rows(fitted)
        model |= {"donors": np.nan_to_num(fitted[donors]), "donor_gaps": gaps[donors]}
    if whitens and gaps.any():  # a first whitening helps to fill the gaps
        complete = fitted[~gaps.any(axis=1)]
        model |= _whitening(complete if _can_whiten(complete) else filled(model, fitted), grain, seed)
    if whitens:
        model |= _whitening(filled(model, fitted), grain, seed)
    most = _MOST_KEPT_OF_A_HISTORY if is_clean else _MOST_KEPT
    return model | {"kept": filled(model, fitted[evenly_spaced(len(fitted), most)])}


def filled(model: Arrays, rows: Floats) -> Floats:
    """Returns standardised rows with each gap taken from a donor, and moved as the columns' correlations suggest."""
    counts = np.count_nonzero(np.isnan(rows), axis=-1)
    if not counts.any():
        return rows
    rows = rows.copy()
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        for span in spans(len(alike), max(1, _CELLS_A_TILE // max(count**2, len(model["donors"])))):
            rows[alike[span]] = _with_as_many_gaps_filled(model, rows[alike[span]])
    return rows


def _with_as_many_gaps_filled(model: Arrays, rows: Floats) -> Floats:
    """Returns the filled rows, for rows that have equally many gaps."""
    gaps, donors = np.isnan(rows), model["donors"][nearest_donors(rows, model["donors"], model["donor_gaps"])]
    if "whitening" in model:
        precision, columns = model["whitening"] @ model["whitening"].T, np.nonzero(gaps)[1].reshape(len(rows), -1)
        pull = np.einsum("rc,ck->rk", np.nan_to_num(rows - donors), precision)[gaps].reshape(len(rows), -1, 1)
        donors[gaps] -= np.linalg.solve(precision[columns[:, :, None], columns[:, None]], pull).ravel()
    return np.where(gaps, donors, rows)


def standard_rows(model: Arrays, rows: Floats) -> Floats:
    """Returns the standardised rows. A column in which the fitted rows had no value is 0."""
    rows = standardised(rows, model["centre"], model["scale"])
    rows[:, np.isnan(model["centre"])] = 0
    if "tail_powers" in model:
        shorten(model, rows)
    return rows


def _can_whiten(rows: Floats) -> bool:
    n, d = len(rows), rows.shape[-1]
    return bool(d <= _MOST_WHITENED_COLUMNS and n >= _ROWS_A_WHITENED_COLUMN * d)


def _whitening(rows: Floats, grain: Floats, seed: int) -> Arrays:
    """Returns the mean of the deepest rows by projection depth, and the matrix that whitens them.

    Those rows are then joined by all that are nearly as deep, or the ordinary rows that were left out would look odd.
    """
    rows = np.ascontiguousarray(np.moveaxis(rows, 0, -2))  # so that a product takes each sample by itself
    middle, near_rows = rows.shape[-2] // 2, rows.clip(-_FARTHEST_AT_FIRST, _FARTHEST_AT_FIRST)
    _, matrix = _mean_and_whitening(near_rows, np.ones(rows.shape[:-1], bool), grain, _FIRST_RIDGE)
    directions = np.random.default_rng(seed).normal(size=(_DIRECTIONS, rows.shape[-1])) @ matrix.mT
    offsets = directions @ rows.mT
    offsets = np.abs(offsets - np.sort(offsets)[..., middle, None])
    scales = np.hypot(np.sort(offsets)[..., middle], np.linalg.norm(directions * grain[..., None, :], axis=-1))
    outlyingness = (offsets / (scales[..., None] + NEGLIGIBLE)).max(axis=-2).astype(np.float32)
    is_core = outlyingness <= np.quantile(outlyingness, _CORE_SHARE, axis=-1, method="higher", keepdims=True)

    mean, matrix = _mean_and_whitening(rows, is_core, grain, _RIDGE)
    lengths = np.linalg.norm((rows - mean[..., None, :]) @ matrix, axis=-1)
    is_core = lengths <= _CORE_WIDENING * np.quantile(lengths, _CORE_SHARE, axis=-1, keepdims=True)
    mean, matrix = _mean_and_whitening(rows, is_core, grain, _RIDGE)
    lengths = np.linalg.norm((rows - mean[..., None, :]) @ matrix, axis=-1)
    edge = lengths.max(axis=-1, where=is_core, initial=0) + NEGLIGIBLE
    return {"mean": mean, "whitening": matrix, "core_size": np.array(is_core.sum(axis=-1)), "core_edge": np.array(edge)}


def _mean_and_whitening(rows: Floats, is_taken: Mask, grain: Floats, ridge: float) -> tuple[Floats, Floats]:
    """Returns the mean of some of the (..., n, d) rows, and the inverse root of their covariance.

    A tied column may be constant among those rows, so its grain is added.
    """
    is_taken = is_taken[..., None]
    mean = rows.mean(axis=-2, where=is_taken)
    offsets = np.where(is_taken, rows - mean[..., None, :], 0)
    covariance = offsets.mT @ offsets / (is_taken.sum(axis=-2, keepdims=True) - 1)
    variances, axes = np.linalg.eigh(covariance + np.eye(rows.shape[-1]) * grain[..., None] ** 2)
    floor = ridge * np.maximum(variances.mean(axis=-1, keepdims=True), NEGLIGIBLE)
    return mean, axes / np.sqrt(variances.clip(0) + floor)[..., None, :]


def _mahalanobis_distances(model: Arrays, rows: Floats) -> Floats:
    """Returns the rows' distances from the mean. A row that helped to fit the whitening gets about the distance that
    it would have had otherwise, or among few rows of many columns, every row that was left out would look odd."""
    lengths = np.linalg.norm(np.moveaxis(rows - model["mean"], 0, -2) @ model["whitening"], axis=-1).T
    leverages = np.where(lengths <= model["core_edge"], lengths**2 / (model["core_size"] - 1), 0)
    return np.asarray(lengths / np.sqrt(1 - leverages.clip(0, _MOST_LEVERAGE)))


def _measures(model: Arrays, rows: Floats, backend: Backend, report: Report) -> Measures:
    """Returns the measures of rows that each have a value. Where nothing is whitened, the two views are the same."""
    kept, matrix, is_clean = model["kept"], model.get("whitening"), bool(model["is_clean"])
    distances = np.zeros((len(_NAMES), *rows.shape[:-1]))
    is_blank, observed = np.zeros(rows.shape[:-1], bool), np.empty(rows.shape[:-1])
    for span in spans(len(rows), max(1, _CELLS_A_TILE // rows[0].size)):
        tile = standard_rows(model, rows[span])
        observed[span] = 1 - np.isnan(tile).mean(axis=-1)
        is_blank[span] = ~(np.abs(tile) > NEGLIGIBLE).any(axis=-1)
        tile = filled(model, tile)
        distances[:, span] = remoteness(backend, kept, tile, None if is_clean else _NEIGHBOUR_SHARE)
        if matrix is not None and is_clean:
            distances[1, span] = remoteness(backend, kept @ matrix, tile @ matrix, None)
        elif matrix is not None:
            distances[1, span] = _LENGTH_OFFSET + _mahalanobis_distances(model, tile)
        report(size(span) / len(rows))
    grains = np.array([_GRAIN * np.linalg.norm(model["ties"], axis=-1)] * len(_NAMES))
    if matrix is not None:
        grains[1] = _WHITENED_GRAIN * np.linalg.norm(model["ties"][..., None] * matrix, axis=(-2, -1))
    squares = np.moveaxis(distances, 1, -1) ** 2 + grains[..., None] ** 2 + NEGLIGIBLE**2
    return Measures(np.log(squares) / 2, is_blank.T, grains[..., None] ** 2 / squares, observed.T)
