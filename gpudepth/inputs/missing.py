"""nan_policy="omit" for tables: a row with a missing value is left out, and keeps its place in the results."""

from typing import Any, get_args

import numpy as np

from gpudepth.arrays import Floats, Mask, to_host, where_it_is
from gpudepth.inputs.options import one_of
from gpudepth.inputs.table import Table
from gpudepth.typing import NanPolicy


def omits(nan_policy: object) -> bool:
    return one_of("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"


def with_nan(value: Any) -> Any:
    """With NaN in place of a masked value."""
    if not np.ma.isMaskedArray(value):
        return value
    return np.ma.filled(value if value.dtype.kind == "f" else value.astype(np.float64), np.nan)


def complete_rows(table: Table) -> Mask:
    with where_it_is(table.values):
        return np.asarray(~to_host(np.isnan(table.values).any(axis=1)))


def in_places(values: Floats, kept: Mask | None) -> Floats:
    """With NaN for each row that was not kept."""
    if kept is None:
        return values
    whole = np.full((len(kept), *values.shape[1:]), np.nan)
    whole[kept] = values
    return whole
