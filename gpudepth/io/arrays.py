"""From the arrays of a file to a dataset: which of them to take, and which axis holds the rows."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.inputs.curve_containers import names_channels
from gpudepth.inputs.limits import check_size
from gpudepth.io.dataset import Dataset, ReadOptions, complete_rows, listing
from gpudepth.io.lazy import Columns, LazyArray, Stacked, Transposed, row_spans, stacked_type, widened

_CELLS_A_CHECK = 2**22
_MEMBERS = re.compile(
    r"(ens(emble)?_?)?(members?(_id)?)?|reali[sz]ations?|number|runs?|samples?|curves?", re.IGNORECASE
)
_UNNAMED = re.compile(r"(phony_)?dim_\d+")

Values = LazyArray | NDArray[Any]


@dataclass(frozen=True)
class Variable:
    name: str
    values: Values
    dims: tuple[str, ...] = ()
    coordinates: Mapping[str, NDArray[Any]] = field(default_factory=dict)


def choose_variables(shapes: Mapping[str, tuple[int, ...]], file: str, options: ReadOptions) -> list[str]:
    """Those asked for; or the one with the most axes; or lists of one length, as columns. What is no array of numbers
    has the shape ()."""
    if options.variables:
        if strangers := [name for name in options.variables if name not in shapes]:
            raise InputError(f"{file}: there is no variable {strangers[0]!r}; the variables are {listing([*shapes])}")
        return list(options.variables)
    most = max(map(len, shapes.values()), default=0)
    if not most:
        raise InputError(f"{file}: it holds no array of real numbers")
    names = [name for name, shape in shapes.items() if len(shape) == most]
    if len(names) > 1 and (most > 1 or len({shapes[name] for name in names}) > 1):
        raise InputError(f"{file}: it holds the variables {listing(names)}; choose with --variable")
    return names


def array_dataset(variables: Sequence[Variable], file: str, options: ReadOptions) -> Dataset:
    """Several variables become the columns of a table, or the channels of curves."""
    notes: list[str] = []
    first = _joined([_rows_first(variable, file, options, notes) for variable in variables], file)
    values, is_table = first.values, first.values.ndim == 2
    if not is_table and not options.are_curves:
        raise InputError(f"{file}: the array has shape {values.shape}; it must be (n, d) or (n,)")
    check_size(values.shape, file, are_curves=options.are_curves)
    labels = [(dim, _texts(first.coordinates[dim])) for dim in first.dims[:1] if dim in first.coordinates]
    names, asked, is_named = [], [], False
    if is_table and (not options.are_curves or options.columns or options.labels):
        is_named = len(first.dims) == 2 and first.dims[1] in first.coordinates
        names = _texts(first.coordinates[first.dims[1]] if is_named else np.arange(1, values.shape[1] + 1))
        used, forced = options.choose(names, is_named, list(range(len(names))), file)
        asked = list(range(len(labels), len(labels) + len(forced)))
        labels += [(names[k], _texts(values[:, k : k + 1][:, 0])) for k in forced]
        if used != list(range(len(names))):
            values, names = (
                Columns(values, used) if isinstance(values, LazyArray) else values[:, used],
                [names[k] for k in used],
            )
    values, kept = checked_values(values, file, names, options, notes)
    has_channels = len(variables) > 1 or not first.dims or names_channels(first.dims[-1])
    has_channels = has_channels or bool(_UNNAMED.fullmatch(first.dims[-1]))
    domain_ndim = values.ndim - 1 - has_channels if first.dims else 1
    # Revision 1 took channels for grid if the dimension was given, and rounded long integers beside other columns.
    is_revised = (options.dim and has_channels and len(variables) == 1 and not is_table) or values.dtype.itemsize > 8
    return Dataset(file, values, names, is_named, kept, labels, notes, asked, max(1, domain_ndim), 1 + is_revised)


def _rows_first(variable: Variable, file: str, options: ReadOptions, notes: list[str]) -> Variable:
    values, dims = variable.values, variable.dims
    if values.dtype.kind not in "biuf" or not values.ndim or 0 in values.shape:
        raise InputError(f"{file}: {variable.name!r} holds {values.dtype} of shape {values.shape}, not rows of numbers")
    if options.dim is not None and options.dim not in dims:
        known = f"its dimensions are {listing(dims)}" if dims else "its dimensions have no names"
        raise InputError(f"{file}: there is no dimension {options.dim!r}; {known}")
    dim = options.dim or next((dim for dim in dims if _MEMBERS.fullmatch(dim)), dims[0] if dims else None)
    if options.dim is None and len(dims) > 1 and not notes and not _MEMBERS.fullmatch(str(dim)):
        notes.append(
            f"the members of {variable.name!r} are taken along {dim!r}; --dim names another of {listing(dims)}"
        )
    if dim is None or dim == dims[0]:
        return variable
    order = sorted(range(len(dims)), key=lambda k: k != dims.index(dim))
    moved = Transposed(values, order) if isinstance(values, LazyArray) else values.transpose(order)
    return replace(variable, values=moved, dims=tuple(dims[k] for k in order))


def _joined(variables: Sequence[Variable], file: str) -> Variable:
    first, parts = variables[0], [variable.values for variable in variables]
    if len(parts) == 1 and first.values.ndim > 1:
        return first
    for other in variables[1:]:
        if (other.values.shape, other.dims) != (first.values.shape, first.dims):
            raise InputError(f"{file}: {first.name!r} and {other.name!r} differ in their dimensions")
    if lazy := [part for part in parts if isinstance(part, LazyArray)]:
        values: Values = Stacked(lazy)
    else:
        dtype = stacked_type(parts)
        values = np.stack([widened(part[:], dtype) for part in parts], -1) if parts[1:] else parts[0][:][..., None]
    if not first.name:
        return replace(first, values=values)
    names = {"variable": np.array([variable.name for variable in variables])}
    return Variable(
        first.name, values, (*(first.dims or [""] * first.values.ndim), "variable"), {**first.coordinates, **names}
    )


def _texts(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "M":
        return [str(text) for text in np.datetime_as_string(values, "auto")]
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]


def checked_values(
    values: Values, file: str, columns: list[str], options: ReadOptions, notes: list[str]
) -> tuple[Values, NDArray[np.bool_]]:
    """The rows that are kept, and which those are. Values that stay in their file are checked when they are read."""
    everyone = np.broadcast_to(True, len(values))
    if isinstance(values, LazyArray) and options.is_lazy and not options.drop_missing:
        return values, everyone
    if isinstance(values, LazyArray) and not options.is_lazy:
        if values.nbytes > _machine_bytes() / 2:
            raise InputError(f"{file}: {values.nbytes / 1e9:,.0f} GB is too much to load here; use gpudepth batch")
        values = values[:]

    def blocks() -> Iterator[NDArray[Any]]:
        for span in row_spans(values, _CELLS_A_CHECK):
            block = values[span]
            if (bad := np.isinf(block) if options.drop_missing or options.keep_missing else ~np.isfinite(block)).any():
                row, *index = np.unravel_index(bad.argmax(), bad.shape)
                column = columns[index[0]] if columns else ", ".join(str(k + 1) for k in index)
                raise bad_value(file, span.start + int(row), column, block[row, *index], options)
            yield block

    if options.drop_missing:
        return complete_rows(blocks(), file, notes)
    for _ in blocks():
        pass
    return values, everyone


def bad_value(file: str, row: int, column: str, value: float, options: ReadOptions) -> InputError:
    fault = f"NaN or missing; {options.missing_advice}" if np.isnan(value) else "infinite"
    return InputError(f"{file}: row {row + 1}, column {column}: the value is {fault}")


def _machine_bytes() -> float:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else np.inf
