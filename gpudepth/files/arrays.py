"""From the arrays of a file to a dataset: which of them to take, and which axis holds the rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions, listing
from gpudepth.files.lazy import LazyArray, OneRow, Stacked, Transposed, Values, some_columns, stacked_type, widened
from gpudepth.inputs.curve_containers import names_channels
from gpudepth.inputs.limits import check_size

_MEMBERS = re.compile(
    r"(ens(emble)?_?)?(members?(_id)?)?|reali[sz]ations?|number|runs?|samples?|curves?", re.IGNORECASE
)
_UNNAMED = re.compile(r"(phony_)?dim_\d+")


@dataclass(frozen=True)
class Variable:
    name: str
    values: Values
    dims: tuple[str, ...] = ()
    coordinates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    auxiliary: Mapping[str, tuple[str, NDArray[Any]]] = field(default_factory=dict)
    """Further labels, such as the names of stations, each with the dimension that it lies along."""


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
    labels: list[tuple[str, Sequence[str]]] = [
        (dim, as_texts(first.coordinates[dim])) for dim in first.dims[:1] if dim in first.coordinates
    ]
    labels += [(name, as_texts(texts)) for name, (dim, texts) in first.auxiliary.items() if (dim,) == first.dims[:1]]
    names, asked, is_named = [], [], False
    if is_table and (not options.are_curves or options.columns or options.labels):
        is_named = len(first.dims) == 2 and first.dims[1] in first.coordinates
        names = as_texts(first.coordinates[first.dims[1]] if is_named else np.arange(1, values.shape[1] + 1))
        used, forced = options.choose(names, is_named, list(range(len(names))), file)
        asked = list(range(len(labels), len(labels) + len(forced)))
        labels += [(names[k], as_texts(values[:, k : k + 1][:, 0])) for k in forced]
        if used != list(range(len(names))):
            values, names = some_columns(values, used), [names[k] for k in used]
    has_channels = len(variables) > 1 or not first.dims or names_channels(first.dims[-1])
    has_channels = has_channels or bool(_UNNAMED.fullmatch(first.dims[-1]))
    domain_ndim = values.ndim - 1 - has_channels if first.dims else 1
    axes = [] if names else [(dim, first.coordinates.get(dim)) for dim in first.dims[1:]]
    everyone = np.broadcast_to(True, len(values))
    data = Dataset(file, values, names, is_named, everyone, labels, notes, asked, max(1, domain_ndim))
    return replace(data, axes=axes, first_axis=next(((dim, first.coordinates.get(dim)) for dim in first.dims), None))


def _rows_first(variable: Variable, file: str, options: ReadOptions, notes: list[str]) -> Variable:
    values, dims = variable.values, variable.dims
    if values.dtype.kind not in "biuf" or not values.ndim or 0 in values.shape:
        raise InputError(f"{file}: {variable.name!r} holds {values.dtype} of shape {values.shape}, not rows of numbers")
    if options.dim is not None and options.dim not in dims:
        known = f"its dimensions are {listing(dims)}" if dims else "its dimensions have no names"
        raise InputError(f"{file}: there is no dimension {options.dim!r}; {known}")
    dim = options.dim or next((dim for dim in dims if _MEMBERS.fullmatch(dim)), None)
    if options.is_member and dim is None:
        one_row = OneRow(values) if isinstance(values, LazyArray) else values[None]
        return replace(variable, values=one_row, dims=("file", *dims) if dims else ())
    if options.transpose and values.ndim != 2:
        raise InputError(f"{file}: --transpose turns a table, and this array has shape {values.shape}; see --dim")
    if options.transpose:
        turned = Transposed(values, (1, 0)) if isinstance(values, LazyArray) else values.T
        return replace(variable, values=turned, dims=dims[::-1])
    dim = dim or (dims[0] if dims else None)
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
    dims = (*(first.dims or [""] * first.values.ndim), "variable")
    return replace(first, values=values, dims=dims, coordinates={**first.coordinates, **names})


def as_texts(values: NDArray[Any]) -> list[str]:
    """Labels for the output."""
    if values.dtype.kind == "M":
        return [str(text) for text in np.datetime_as_string(values, "auto")]
    if values.dtype.kind == "m" and np.datetime_data(values.dtype)[0] not in ("Y", "M"):
        return list(map(str, values.astype("m8[us]").tolist()))
    if values.dtype.kind == "O" and hasattr(values[0], "calendar"):  # cftime's dates
        texts = [value.isoformat() for value in values]
        return [text[:-9] for text in texts] if all(text.endswith("T00:00:00") for text in texts) else texts
    return [value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value) for value in values]
