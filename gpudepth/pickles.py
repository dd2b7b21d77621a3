"""The stored form of fits, and of what fitted estimators keep.

Format 2 stores each such object as a lasting name, the format's number and a dictionary of plain values, so that the
classes are free to move and to change. Format 1, that of 0.1.0, named the classes themselves. For its sake the modules
`inputs.frame` and `location.standards` remain, and so do the names `inputs.sample.Numbers` and
`regression.fit._as_it_is`.
"""

from dataclasses import fields
from importlib import import_module
from typing import Any

from gpudepth.errors import InputError

FORMAT = 2

_CLASSES = {
    "boundary": "learn.classifiers._Boundary",
    "centred line": "regression.fit.CentredLine",
    "checked sample": "inputs.sample.CheckedSample",
    "coordinates": "inputs.coordinates.Coordinates",
    "fit": "regression.fit.Fit",
    "fitted outlyingness": "location.fitted.FittedOutlyingness",
    "observations": "regression.fit.Observations",
    "outline": "outliers.verdicts.Outline",
    "reference": "learn.references.Reference",
    "sample": "inputs.sample.Sample",
    "table": "inputs.table.Table",
    "tie break": "learn.scoring.TieBreak",
    "verdicts": "outliers.verdicts.Verdicts",
}
_NAMES = {f"gpudepth.{path}": name for name, path in _CLASSES.items()}
_RENAMED_SINCE_FORMAT_1 = {
    "unusual": "needs_host",
    "numbers": "checked",
    "backend": "backend_name",
    "frame": "coordinates",
}


class Stored:
    """The base of the frozen dataclasses that are listed above."""

    def __reduce__(self: Any) -> tuple[object, ...]:
        values = {
            field.name: value
            for field in fields(self)
            if field.compare and (value := getattr(self, field.name)) is not field.default
        }
        return restore, (_NAMES[f"{type(self).__module__}.{type(self).__name__}"], FORMAT, values)

    def __setstate__(self: Any, state: dict[str, object]) -> None:
        """Only format 1 comes this way. It also holds cached values, which are dropped."""
        values = {_RENAMED_SINCE_FORMAT_1.get(name, name): value for name, value in state.items()}
        vars(self).update({field.name: values[field.name] for field in fields(self) if field.name in values})


def restore(name: str, format_number: int, values: dict[str, object]) -> object:
    if format_number > FORMAT:
        raise InputError(f"this pickle has format {format_number}, so it needs a later version of gpudepth")
    module, _, kind = _CLASSES[name].rpartition(".")
    return getattr(import_module(f"gpudepth.{module}"), kind)(**values)
