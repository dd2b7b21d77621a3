"""`find_outliers`, which judges items among each other, by a history, or by a `Reference`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gpudepth.algorithms.selection import select_backend
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveOptions, open_curves
from gpudepth.inputs.channels import as_channels
from gpudepth.inputs.curve_containers import can_only_be_curves
from gpudepth.inputs.labels import column_names, is_data_frame, is_instance
from gpudepth.inputs.missing import omits
from gpudepth.inputs.options import checked_seed, real_number
from gpudepth.location.detection.evidence import FALSE_ALARMS
from gpudepth.outliers.curves import curve_verdicts
from gpudepth.outliers.frames import parted
from gpudepth.outliers.question import Question
from gpudepth.outliers.tables import table_verdicts
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.fitted import Reference, sample_and_outlier_fits
from gpudepth.series.cut import like_series
from gpudepth.typing import ArrayLike, GridOptions, GroupKeys, Seed


def find_outliers(
    data: ArrayLike,
    *,
    curves: bool = False,
    against: ArrayLike | Reference | None = None,
    by: GroupKeys | None = None,
    columns: Sequence[Hashable] | None = None,
    false_alarms: float = FALSE_ALARMS,
    seed: Seed = 0,
    progress: bool = False,
    **options: Unpack[GridOptions],
) -> Verdicts:
    """Which rows or curves are outliers, at a stated rate of false alarms, and why.

    Parameters
    ----------
    data
        A table, with a row for each item; or curves. A frame's columns of text, dates, categories and ids are labels.
    curves
        Whether the rows of a table are curves. An array of three axes or more always is.
    against
        A clean history, by which each item is judged alone; or a `Reference` of one, which is fitted only once. By
        default the items are judged among each other, of which up to a fifth may be outliers. Of fewer than three,
        none is flagged.
    by
        The name of a column or a coordinate, a list of them, or a label for each item. Each group is judged by itself.
    columns
        The names of the columns to judge, or for an array their numbers. By default, all that are not labels.
    false_alarms
        The share of clean items that may be flagged.
    seed, progress
        As for `halfspace_depth`.
    options
        `backend`; `nan_policy`, which here is "omit" by default, so that an item is judged on the values that it has;
        and for curves the grid's options, as for `functional_depth`.

    Returns
    -------
    `Verdicts`.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(size=(100, 3))
    >>> rows[7, 1] = 12
    >>> verdicts = find_outliers(rows)
    >>> np.flatnonzero(verdicts.is_outlier)
    array([7])
    >>> verdicts.reason[7]
    'column 1 is high (12, median -0.07735)'
    """
    rate = real_number("false_alarms", false_alarms, "a share between 0 and 1", lambda value: 0 < value < 1)
    reading = CurveOptions.of({"nan_policy": "omit", **options}, progress=progress)
    if is_instance(data, "xarray", "Dataset"):
        data, against = as_channels(data), as_channels(against)
        curves = True
    question = Question(data, against, by, float(rate), checked_seed(seed))
    of_a_grid = {name: value for name, value in options.items() if name not in ("nan_policy", "backend")}
    if isinstance(against, Reference):
        if curves and not against.are_curves:
            raise InputError("against is a Reference of points; make it with curves=True")
        return _by_reference(question, against, reading, of_a_grid | {"by": by, "columns": columns})
    history = None if against is None else parted(against, columns, by, "against")
    if history is not None and history.columns and is_data_frame(data):
        columns = history.columns
    items = parted(data, columns, by, "data")
    fitted = items.measured if history is None else history.measured
    new = None if history is None else like_series(items.measured, fitted)
    if isinstance(new, np.ndarray) and isinstance(fitted, np.ndarray):
        _require_like_items(new.shape, fitted.shape)
    if curves or hasattr(data, "data_matrix") or can_only_be_curves(fitted):
        with open_curves(fitted, new, reading) as problem:
            verdicts = curve_verdicts(question, problem)
    elif strangers := [name for name, value in of_a_grid.items() if value is not None]:
        raise InputError(f"{strangers[0]} has no use with a table; curves=True takes its rows as curves")
    else:
        verdicts = table_verdicts(question, fitted, new, items.columns, reading)
    return replace(verdicts, columns=items.columns, labels=items.labels)


def _require_like_items(shape: tuple[int, ...], of_history: tuple[int, ...]) -> None:
    if len(shape) == len(of_history) and shape[1:] != of_history[1:]:
        raise InputError(
            f"an item of data has shape {shape[1:]}, but one of against has {of_history[1:]}; put NaN where a value "
            "was not recorded"
        )


def _by_reference(
    question: Question, reference: Reference, reading: CurveOptions, settled: Mapping[str, Any]
) -> Verdicts:
    """Returns the verdicts against a reference. The rule is fitted to it at the first call, and it keeps the fit.

    `settled` has the caller's options that the reference has settled already, which must not be given.
    """
    sample, fits = sample_and_outlier_fits(reference)
    if given := [name for name, value in settled.items() if value is not None]:
        raise InputError(f"{given[0]} has no use against a Reference, which has its own items and grid")
    if sample.weights is not None:
        raise InputError("against has weights, which find_outliers cannot honour; make the Reference without them")
    question = replace(question, kept_states=fits)
    names = column_names(sample.problem.data.original) if isinstance(sample, CurveReference) else sample.rows.columns
    items = parted(question.data, names if is_data_frame(question.data) else None, None, "data")
    if isinstance(sample, CurveReference):
        problem = sample.with_queries(items.measured).with_sample(omit=omits(reading.nan_policy))
        backend = problem.backend if reading.backend == "auto" else select_backend(reading.backend)
        verdicts = curve_verdicts(question, replace(problem, backend=backend, shows_progress=reading.progress))
    else:
        reading = replace(reading, backend=sample.backend if reading.backend == "auto" else reading.backend)
        verdicts = table_verdicts(question, sample.rows, items.measured, items.columns, reading)
    return replace(verdicts, columns=items.columns, labels=items.labels)
