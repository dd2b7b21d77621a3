"""What a file states of its variables: their units, and that they are angles."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions, listing, split_names
from gpudepth.files.layout import UNIT
from gpudepth.files.lazy import Concatenated, LazyArray, Mapped, Values, first_values, selected
from gpudepth.inputs.angles import angle_centre, around, full_turn
from gpudepth.inputs.units import check_same_units


def stated_units(names: Sequence[str], row: Sequence[str]) -> dict[str, str]:
    """Returns the units of a table's columns, from its row of units or from brackets that end their names."""
    in_names = {name: found[1] for name in names if (found := re.search(r"[(\[](.+)[)\]]$", name))}
    return in_names | {name: unit.strip("([])-") for name, unit in zip(names, row, strict=False)}


def refuse_mixed_units(data: Dataset, options: ReadOptions) -> None:
    """Refuses rows whose column of units differs, unless they are ranked in groups or it is named as a label."""
    for name, texts in data.labels:
        if name.lower() in ("unit", "units") and name not in split_names(",".join(options.labels)):
            units = sorted(set(texts[:10_000]))
            if len(units) > 1 and all(map(UNIT.fullmatch, units)) and not options.optional_labels:
                raise InputError(
                    f"{data.name}: its rows are in the units {listing(units)}; convert them, rank each kind by itself "
                    f"with --by, or give --labels {name} to read them as they stand"
                )


def check_units(data: Dataset, model: Dataset) -> None:
    """Refuses variables or coordinates in other units than those of `model`."""
    pairs = [(name, name) for name in data.units if name in model.units]
    if len(data.variables) == len(model.variables) == 1:
        pairs.append((data.variables[0], model.variables[0]))
    for own, other in pairs:
        titles = f"{own} of {data.name}", f"that of {model.name}"
        check_same_units(data.units.get(own), model.units.get(other), titles)


def unwrapped(data: Dataset, model: Dataset | None, options: ReadOptions) -> Dataset:
    """Returns the data with their longitudes and directions round the middle of those of `model`, or of their own."""
    names = data.value_names if options.are_curves else data.columns  # along the last axis, or one for all the values
    turns = [full_turn(name, data.units.get(name, "")) if options.unwrap else None for name in names]
    if not any(turns) or (model and model.values.shape[-1] != data.values.shape[-1] and names[1:]):
        return data
    known, axis, parts = first_values((model or data).values), data.values.ndim - 1, list[Values]()
    for k, (name, turn) in enumerate(zip(names, turns, strict=True)):
        own = selected(data.values, axis, range(k, k + 1)) if names[1:] else data.values
        angles = known[..., k] if names[1:] else known
        if turn and (centre := _centre(angles, turn, f"{data.name}: {name!r}", model is not None)) is not None:
            own = Mapped(own, partial(_around, centre, turn), np.promote_types(own.dtype, np.float32), data.name)
        parts.append(own)
    values = Concatenated(parts, data.name, axis)
    return replace(data, values=values if isinstance(data.values, LazyArray) else values[:])


def _centre(angles: NDArray[Any], turn: float, name: str, are_unwrapped: bool) -> float | None:
    if not are_unwrapped:
        return angle_centre(angles, turn, name, "--no-unwrap reads them as they stand")
    low, high = np.nanmin(angles), np.nanmax(angles)
    return float(low + high) / 2 if high - low <= turn and max(-low, high) < 1.5 * turn else None


def _around(centre: float, turn: float, values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    return around(values.astype(dtype), centre, turn)
