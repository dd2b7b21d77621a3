"""Says in words why a row is an outlier."""

from collections.abc import Sequence

import numpy as np

from gpudepth.arrays import Arrays, Floats
from gpudepth.location.detection.standards import written
from gpudepth.location.detection.tables import filled, standard_rows

_FAR = 2.5  # in scales
_VERY_FAR = 4
_MOST_NAMED = 3


def row_reasons(model: Arrays, rows: Floats, names: Sequence[str]) -> list[str]:
    """Returns for each row the columns that are far out, or else those that do not fit with the rest of the row."""
    standard = standard_rows(model, rows)
    is_observed, whole = ~np.isnan(standard), filled(model, standard)
    misfits = np.zeros_like(whole)
    if "whitening" in model:
        precision = model["whitening"] @ model["whitening"].T
        misfits = (whole - model["mean"]) @ precision / np.sqrt(precision.diagonal()) * is_observed
    reasons = []
    for row, own, misfit, point, is_known in zip(rows, whole * is_observed, misfits, whole, is_observed, strict=True):
        farthest, worst_misfit = np.abs(own).max(), np.abs(misfit).max()
        is_far_alone = abs(own[np.abs(misfit).argmax()]) >= _FAR or worst_misfit < _VERY_FAR
        if farthest >= _VERY_FAR or (farthest >= _FAR and is_far_alone):
            reasons.append("; ".join(_extreme(model, row, column, names) for column in _leading(own, _FAR)))
        elif worst_misfit >= _VERY_FAR:
            reasons.append(f"{_sides(misfit, names)} for the rest of the row")
        else:
            nearest = model["kept"][np.argsort(((model["kept"] - point) ** 2).sum(axis=1))[: 2 * _MOST_NAMED]]
            reasons.append(f"{_sides((point - nearest.mean(axis=0)) * is_known, names)} beside the rows most like it")
    return reasons


def _leading(offsets: Floats, least: float = 0) -> list[int]:
    """Returns the columns of the few greatest offsets, the greatest first."""
    sizes = np.abs(offsets)
    columns = np.argsort(-sizes, kind="stable")[:_MOST_NAMED].tolist()
    return [column for column in columns if sizes[column] >= max(least, sizes.max() / 2)]


def _extreme(model: Arrays, row: Floats, column: int, names: Sequence[str]) -> str:
    """Returns a phrase such as "mass is high (9.1, median 4.2)"."""
    value, median = row[column], model["centre"][column]
    return f"{names[column]} is {'high' if value > median else 'low'} ({written(value, median)})"


def _sides(offsets: Floats, names: Sequence[str]) -> str:
    """Returns a phrase such as "wing is high and mass is low"."""
    return " and ".join(f"{names[k]} is {'high' if offsets[k] > 0 else 'low'}" for k in _leading(offsets))
