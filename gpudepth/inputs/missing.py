"""nan_policy="omit" for tables: a row with a missing value is left out, and keeps its place in the results."""

from typing import Any, get_args

import numpy as np

from gpudepth.arrays import Floats, Mask, to_host, where_it_is
from gpudepth.inputs.conversion import as_masked, holds_masks_or_labels, nan_filled
from gpudepth.inputs.options import one_of
from gpudepth.inputs.statement import units_of
from gpudepth.inputs.table import Table
from gpudepth.typing import NanPolicy


def omits(nan_policy: object) -> bool:
    return one_of("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"


class _InUnits(np.ndarray[Any, Any]):
    """An array that still states the units of the masked quantity that it was filled from."""

    unit: str | None = None


def with_nan(value: Any) -> Any:
    """Returns the value with NaN in place of what is masked."""
    if isinstance(value, list | tuple):
        return [with_nan(item) for item in value] if holds_masks_or_labels(value) else value
    masked = as_masked(value.magnitude if hasattr(type(value), "magnitude") else value)
    if not np.ma.isMaskedArray(masked):
        return value
    if masked.dtype.names:
        return np.ma.filled(masked.astype([(name, np.float64) for name in masked.dtype.names]), np.nan)
    filled = nan_filled(masked)
    if not (units := units_of(value)):
        return filled
    in_units = filled.view(_InUnits)
    in_units.unit = units
    return in_units


def complete_rows(table: Table) -> Mask:
    with where_it_is(table.values):
        return np.asarray(~to_host(np.isnan(table.values).any(axis=1)))


def in_places(values: Floats, kept: Mask | None) -> Floats:
    """Returns the values of the kept rows in their places, with NaN for the other rows."""
    if kept is None:
        return values
    whole = np.full((len(kept), *values.shape[1:]), np.nan)
    whole[kept] = values
    return whole
