"""`find_outliers` against a `Reference`. The rule is fitted to it at the first call, and it keeps the fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpudepth.algorithms.selection import select_backend
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveOptions
from gpudepth.inputs.labels import column_names, is_data_frame
from gpudepth.inputs.missing import omits
from gpudepth.outliers.curves import curve_verdicts
from gpudepth.outliers.frames import parted
from gpudepth.outliers.question import Question
from gpudepth.outliers.tables import table_verdicts
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.fitted import Reference, sample_and_outlier_fits


def verdicts_by_reference(
    question: Question, reference: Reference, reading: CurveOptions, settled: Mapping[str, Any]
) -> Verdicts:
    """`settled` has the caller's options that the reference has settled already, which must not be given."""
    sample, fits = sample_and_outlier_fits(reference)
    for name, value in settled.items():
        if value is not None:
            raise InputError(f"{name} has no use against a Reference, which has its own items and grid")
    if sample.weights is not None:
        raise InputError("against has weights, which find_outliers cannot honour; make the Reference without them")
    question = replace(question, kept_states=fits)
    names = column_names(sample.problem.data.original) if isinstance(sample, CurveReference) else sample.data.columns
    items = parted(question.data, names if is_data_frame(question.data) else None, None, "data")
    if isinstance(sample, CurveReference):
        problem = sample.with_queries(items.measured)
        problem = replace(
            problem,
            sample=replace(problem.sample, omit=omits(reading.nan_policy)),
            backend=problem.backend if reading.backend == "auto" else select_backend(reading.backend),
            shows_progress=reading.progress,
        )
        verdicts = curve_verdicts(question, problem)
    else:
        reading = replace(reading, backend=sample.backend if reading.backend == "auto" else reading.backend)
        verdicts = table_verdicts(question, sample.with_gaps(), items.measured, items.columns, reading)
    return replace(verdicts, columns=items.columns, labels=items.labels)
