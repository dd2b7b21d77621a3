"""Ensembles and their observations, case by case."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.channels import as_channels
from gpudepth.inputs.containers import wrapper_for
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.dimensions import case_dimension, names_members
from gpudepth.inputs.labels import is_instance, is_pandas_frame, is_xarray, match_rows, row_labels
from gpudepth.inputs.missing import with_nan
from gpudepth.inputs.statement import Statement, aligned, units_of
from gpudepth.inputs.units import check_same_units
from gpudepth.inputs.weights import checked_weights

_NAMES = ("observed", "ensembles")


@dataclass(frozen=True)
class Cases:
    """Ensembles, each with the observation that it forecast."""

    ensembles: Any
    """(cases, members, ...): a DataArray, or an array of any kind. One of Dask is read a block at a time."""
    observed: Any
    """(cases, ...), in the same order."""
    labelled: Any
    """The container whose first axis has the cases' labels, if either has any."""

    @classmethod
    def of(cls, ensembles: Any, observed: Any, dim: Any, case_dim: Hashable | None) -> "Cases":
        ensembles, observed = as_channels(ensembles), as_channels(observed)
        check_same_units(units_of(observed), units_of(ensembles), _NAMES)
        if is_xarray(ensembles):
            ensembles, observed = _in_one_order(ensembles, observed, dim, case_dim)
        elif dim is not None or case_dim is not None:
            kind = type(ensembles).__name__
            raise InputError(f"dim and case_dim name dimensions of an xarray DataArray, and ensembles is a {kind}")
        observed = match_rows(observed, row_labels(ensembles), _NAMES)
        labelled = ensembles if is_xarray(ensembles) or is_pandas_frame(ensembles) else observed
        cases = cls(_sliceable(ensembles, "ensembles"), _sliceable(observed, "observed"), labelled)
        shape, own = tuple(cases.ensembles.shape), tuple(cases.observed.shape)
        if len(shape) < 2 or 0 in shape or own != shape[:1] + shape[2:]:
            raise InputError(
                f"ensembles must have shape (cases, members, ...) and observed (cases, ...), not {shape} and {own}"
            )
        return cases

    @property
    def member_dim(self) -> Hashable | None:
        """The members' dimension, if a case of the ensembles is a DataArray with a grid."""
        has_grid = is_xarray(self.ensembles) and self.ensembles[0, 0].size > 1
        return self.ensembles.dims[1] if has_grid else None

    def pools(self, block: slice) -> NDArray[Any]:
        """Returns (cases, 1 + members, ...) values on the host, with the observation first and NaN under any mask.

        Floats of two widths take the narrower, in which the two forms of one decimal are tied, if they fit in it.
        """
        observed, members = (
            to_host(with_nan(as_array(own[block], name, keep_mask=True)))
            for own, name in zip((self.observed, self.ensembles), _NAMES, strict=True)
        )
        if observed.dtype.kind == members.dtype.kind == "f":
            narrower = min(observed.dtype, members.dtype, key=lambda dtype: dtype.itemsize)
            with suppress(FloatingPointError), np.errstate(over="raise"):
                return np.concatenate([observed[:, None], members], axis=1, dtype=narrower)
        return np.concatenate([observed[:, None], members], axis=1)

    def checked_weights(self, weights: Any) -> Floats | None:
        """Returns a weight for each case, in their order."""
        if weights is None:
            return None
        weights = match_rows(weights, row_labels(self.labelled), ("weights", "ensembles"))
        if np.shape(weights) != (count := len(self.ensembles),):
            raise InputError(f"weights must have one value for each of the {count} cases; see also grid_weights")
        return checked_weights(weights, count)

    def label(self, results: NDArray[Any], name: str) -> Any:
        """Returns a value for each case, with their labels."""
        return wrapper_for(self.labelled)(results, name)


def _sliceable(values: Any, name: str) -> Any:
    """Returns something whose cases can be taken a block at a time. A lazy array stays lazy."""
    is_kept = is_xarray(values) or is_instance(values, "dask.array", "Array")
    return values if is_kept else as_array(values, name, keep_mask=True)


def _in_one_order(ensembles: Any, observed: Any, dim: Any, case_dim: Hashable | None) -> tuple[Any, Any]:
    """Returns a DataArray of ensembles with the cases and the members first, and the observations in its order."""
    if dim is None:
        lacking = [own for own in ensembles.dims if own not in observed.dims] if is_xarray(observed) else []
        named = [own for own in ensembles.dims if names_members(own)]
        dim = next(iter(lacking if len(lacking) == 1 else named or ensembles.dims[1:]), None)
    if strangers := [own for own in (dim, case_dim) if own is not None and own not in ensembles.dims]:
        raise InputError(f"ensembles has no dimension {strangers[0]!r}; its dimensions are {ensembles.dims}")
    others = [own for own in ensembles.dims if own != dim]
    if dim is None or not others or case_dim == dim:
        raise InputError(f"ensembles needs a dimension of cases and another of members, and it has {ensembles.dims}")
    ordered = ensembles.transpose(case_dimension(others) if case_dim is None else case_dim, dim, ...)
    if not is_xarray(observed) and np.ndim(observed) == len(others):  # its axes are in the ensembles' own order
        observed = np.moveaxis(as_array(observed, "observed", keep_mask=True), others.index(ordered.dims[0]), 0)
    return ordered, aligned(observed, Statement.of(ordered.isel({dim: 0})), _NAMES)
