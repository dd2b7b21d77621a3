"""`find_outliers` for the rows of a table."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.functional.problem import CurveOptions
from gpudepth.inputs.labels import row_labels, series_name
from gpudepth.inputs.missing import omits, with_nan
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.table import Table
from gpudepth.inputs.unwrapping import angles_among, turned
from gpudepth.location.detection import tables
from gpudepth.location.detection.evidence import Judgement
from gpudepth.location.detection.reasons import row_reasons
from gpudepth.outliers.question import Answers, Group, Question
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.progress import Report, part_of, progress_bar


def table_verdicts(
    question: Question,
    fitted: Any,
    new: Any,
    columns: tuple[Hashable, ...] | None,
    reading: CurveOptions,
    *,
    unwraps: bool = True,
) -> Verdicts:
    """Returns the verdicts on the rows of `new` by the history `fitted`; or, if `new` is None, on those of `fitted`."""
    omit = omits(reading.nan_policy)
    sample = Sample.of(with_nan(fitted) if omit else fitted, with_nan(new) if omit else new)
    table = sample.data if sample.points is None else sample.points
    rows = _floats(table, "data", omit)
    history = rows if sample.points is None else _floats(sample.data, "against", omit)
    backend = select_backend(reading.backend, sample.device, rows.size + history.size)
    named = new if isinstance(fitted, Table) else fitted  # the name of a Table is that of an argument
    names = _column_names(sample.data, columns, series_name(named))
    if unwraps:  # angles that go all round can stay as they are, as a cut there sets none of them apart
        angles = angles_among(history, names, sample.data.units, "against", is_lenient=True)
        rows, history = turned(rows, angles), turned(history, angles)
    answers = Answers(len(rows), question.false_alarms)
    labels = row_labels(question.data) if len(rows) > 1 else None
    with progress_bar(reading.progress, "outliers") as report:
        if question.against is None:
            judged = tables.judge_groups(rows, question.partition(len(rows), labels), backend, report, question.seed)
        else:
            groups = question.paired_groups(len(rows), len(history), labels)
            judged = _against_history(question, groups, rows, history, backend, report)
        for items, judgement, model in judged:
            if len(flagged := items[answers.add(items, judgement)]):
                answers.reason[flagged] = row_reasons(model, rows[flagged], names)
    return answers.verdicts(sample.like_input)


def _against_history(
    question: Question, groups: list[Group], rows: Floats, history: Floats, backend: Backend, report: Report
) -> Iterator[tuple[Integers, Judgement, Arrays]]:
    """Yields each group's new items, their judgement, and the model of the group's history."""
    for group in groups:
        model = question.state(group, partial(tables.fit, _some(history, group.history), backend, question.seed))
        share = part_of(report, len(group.items) / max(1, len(rows)))
        yield group.items, tables.judge(model, _some(rows, group.items), backend, share), model


def _column_names(table: Table, chosen: tuple[Hashable, ...] | None, of_a_series: Hashable | None) -> list[str]:
    """Returns what the reasons call the columns."""
    is_series = table.width == 1 and of_a_series is not None
    names = table.columns or chosen or ([of_a_series] if is_series else range(table.width))
    return [name if isinstance(name, str) else f"column {name}" for name in names]


def _some(rows: Floats, which: Integers) -> Floats:
    """Returns those rows, with no copy if they are all."""
    return rows if len(which) == len(rows) else rows[which]


def _floats(table: Table, name: str, omit: bool) -> Floats:
    """Returns the table's values on the host, or refuses the first that cannot be used."""
    rows = table.host_floats()
    if (is_bad := np.isinf(rows) if omit else ~np.isfinite(rows)).any():
        row, column = divmod(int(is_bad.argmax()), table.width)
        raise replace(table, name=name).refusal(row, column)
    return rows
