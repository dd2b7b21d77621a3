"""From the arrays of a file to a dataset: which of them to take, and which axis holds the rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, Label, ReadOptions, Variable, as_texts, listing, split_names
from gpudepth.files.lazy import Concatenated, LazyArray, arranged, selected
from gpudepth.files.places import about
from gpudepth.files.selection import Selection, seconds_in, with_selection
from gpudepth.inputs.curve_containers import names_channels
from gpudepth.inputs.dimensions import member_dimensions, names_members
from gpudepth.inputs.limits import check_size
from gpudepth.inputs.storable import Coordinate, shared_by_channels

_UNNAMED = re.compile(r"(phony_)?dim_\d+")


def names_or_dates(name: str, dtype: np.dtype[Any], attributes: Mapping[str, Any]) -> bool:
    """Returns whether a coordinate names or dates things, such as stations, as opposed to placing them."""
    return dtype.kind not in "biuf" or "cf_role" in attributes or "time" in name.lower()


def choose_variables(shapes: Mapping[str, tuple[int, ...]], file: str, options: ReadOptions) -> list[str]:
    """Returns those asked for; or the one with the most axes; or lists of one length, as columns."""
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
    """Returns the dataset in which several variables are the columns of a table, or the channels of curves."""
    for selection in Selection.all_in(options.sel):
        variables = [with_selection(variable, selection, file) for variable in variables]
    if options.like_curves and _is_one_curve(variables, options.like_curves):
        turned = [_as_one_curve(variable, "row") for variable in variables]
    else:
        turned = [_rows_first(variable, file, options) for variable in variables]
    first = _joined(turned, file)
    values, dims = first.values, first.dims
    if values.ndim != 2 and not options.are_curves:
        raise InputError(f"{file}: the array has shape {values.shape}; it must be (n, d) or (n,)")
    check_size(values.shape, file, are_curves=options.are_curves)
    points = {dim: first.coordinates[dim].values for dim in dims if dim in first.coordinates}
    labels: list[Label] = [(dim, as_labels(first.coordinates[dim])) for dim in dims[:1] if dim in points]
    own_times = None
    for name, own in _labelling(first).items():
        may_be_grid = own.values.dtype.kind in "Mmfi" and len(dims) > 1 and dims[1] not in points
        if own.dims and own.dims == dims[:1]:
            labels.append((name, as_labels(own)))
        elif may_be_grid and own.dims == dims[1:2]:
            points[dims[1]] = own.values
        elif may_be_grid and set(own.dims) == set(dims[:2]):
            own_times = own.values if own.dims == dims[:2] else own.values.T
    names, is_named = [], False
    if values.ndim == 2 and (not options.are_curves or options.columns or options.labels):
        is_named = len(dims) == 2 and dims[1] in points
        names = as_texts(points[dims[1]] if is_named else np.arange(1, values.shape[1] + 1))
        used, forced = options.choose(names, is_named, list(range(len(names))), file)
        labels += [(names[k], as_texts(values[:, k : k + 1][:, 0])) for k in forced]
        if used != list(range(len(names))):
            values, names = selected(values, 1, np.array(used)), [names[k] for k in used]
    has_channels = len(variables) > 1 or not dims or names_channels(dims[-1]) or bool(_UNNAMED.fullmatch(dims[-1]))
    axes = [(dim, points.get(dim)) for dim in dims]
    return Dataset(
        file,
        values,
        names,
        is_named,
        np.broadcast_to(True, len(values)),
        labels,
        domain_ndim=max(1, values.ndim - 1 - has_channels) if dims else 1,
        axes=[] if names else axes[1:],
        first_axis=axes[0] if axes else None,
        units={name: unit for variable in variables for name, unit in variable.units.items()},
        variables=[variable.name for variable in variables if variable.name],
        own_times=own_times,
        coordinates=first.coordinates,
        attributes=first.attributes,
    )


def _labelling(variable: Variable) -> dict[str, Coordinate]:
    """Returns those coordinates that are no dimension's own, and that label things."""
    if variable.stacked:
        return {dim: variable.coordinates[dim] for dim in variable.stacked}
    others = {name: own for name, own in variable.coordinates.items() if name not in variable.dims}
    return {name: own for name, own in others.items() if names_or_dates(name, own.values.dtype, own.attributes)}


def _is_one_curve(variables: Sequence[Variable], model: Dataset) -> bool:
    """Returns whether the variables have the grid of the model's curves, and no dimension of members."""
    first = variables[0]
    axes = model.values.ndim - 1 if len(variables) > 1 else model.values.ndim  # several variables are the last axis
    if first.dims and model.axes:
        return set(first.dims) == {dim for dim, _ in model.axes[: axes - 1]}
    return bool(first.values.shape == model.values.shape[1:axes])


def _as_one_curve(variable: Variable, dim: str) -> Variable:
    """Returns the variable with a first dimension of one member."""
    values = arranged(variable.values, [None, *range(variable.values.ndim)])
    return replace(variable, values=values, dims=(dim, *variable.dims) if variable.dims else ())


def _rows_first(variable: Variable, file: str, options: ReadOptions) -> Variable:
    """Returns the variable with the dimension of its rows or members first."""
    values, dims = variable.values, variable.dims
    if values.dtype.kind not in "biuf" or not values.ndim or 0 in values.shape:
        raise InputError(f"{file}: {variable.name!r} holds {values.dtype} of shape {values.shape}, not rows of numbers")
    wanted = split_names(options.dim) if options.dim else [dim for dim in dims if names_members(dim)][:1]
    if strangers := [dim for dim in wanted if dim not in dims]:
        known = f"its dimensions are {listing(dims)}" if dims else "its dimensions have no names"
        raise InputError(f"{file}: there is no dimension {strangers[0]!r}; {known}")
    if options.is_member and not wanted:
        return _as_one_curve(variable, "file")
    if options.transpose:
        if values.ndim != 2:
            raise InputError(f"{file}: --transpose turns a table, and this array has shape {values.shape}; see --dim")
        return replace(variable, values=arranged(values, [1, 0]), dims=dims[::-1])
    if dims and options.are_curves and not options.dim and (wanted or options.transpose is None):
        with about(file):
            wanted = list(map(str, member_dimensions(dims, "--dim")))
    if len(wanted) > 1:
        return _stacked(variable, wanted, file)
    order = sorted(range(len(dims)), key=lambda k: dims[k] not in wanted)
    return replace(variable, values=arranged(values, order), dims=tuple(dims[k] for k in order)) if wanted else variable


def _stacked(variable: Variable, wanted: list[str], file: str) -> Variable:
    """Returns the variable with one dimension of members in place of several, such as chains and their draws."""
    axes = [variable.dims.index(dim) for dim in wanted]
    rest, shape = [k for k in range(variable.values.ndim) if k not in axes], [variable.values.shape[k] for k in axes]
    parts = [variable.values]
    for axis, length in zip(axes[:-1], shape, strict=False):
        parts = [selected(part, axis, range(k, k + 1)) for part in parts for k in range(length)]
    places = dict(zip(wanted, np.indices(shape).reshape(len(shape), -1), strict=True))
    coordinates = {dim: Coordinate(("row",), own) for dim, own in places.items()}
    for name, own in variable.coordinates.items():
        if places.keys().isdisjoint(own.dims):
            coordinates[name] = own
        elif places.keys() >= set(own.dims):
            coordinates[name] = Coordinate(("row",), own.values[*(places[dim] for dim in own.dims)], own.attributes)
    values = Concatenated([arranged(part, [axes[-1], *rest]) for part in parts], file)
    dims = ("row", *(variable.dims[k] for k in rest))
    return replace(variable, values=values, dims=dims, coordinates=coordinates, stacked=wanted)


def _joined(variables: Sequence[Variable], file: str) -> Variable:
    """Returns one variable of two axes or more. Several, or one list, lie along a new last axis."""
    first = variables[0]
    if len(variables) == 1 and first.values.ndim > 1:
        return first
    for other in variables[1:]:
        if (other.values.shape, other.dims) != (first.values.shape, first.dims):
            raise InputError(f"{file}: {first.name!r} and {other.name!r} differ in their dimensions")
    parts = [arranged(variable.values, [*range(first.values.ndim), None]) for variable in variables]
    values = Concatenated(parts, file, first.values.ndim) if parts[1:] else parts[0]
    values = values if isinstance(first.values, LazyArray) else values[:]
    if not first.name:
        return replace(first, values=values)
    attributes, names = shared_by_channels({variable.name: variable.attributes for variable in variables})
    dims = (*(first.dims or [""] * first.values.ndim), "variable")
    return replace(first, values=values, dims=dims, coordinates={**first.coordinates, **names}, attributes=attributes)


def as_labels(coordinate: Coordinate) -> list[str]:
    """Returns a coordinate's values as labels for the output. A lead time keeps its unit, as in "12 hours"."""
    texts, unit = as_texts(coordinate.values), str(coordinate.attributes.get("units", ""))
    if coordinate.values.dtype.kind in "iuf" and seconds_in(unit):
        return [f"{text.removesuffix('.0')} {unit}" for text in texts]
    return texts
