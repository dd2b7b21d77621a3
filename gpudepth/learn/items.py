"""The points or the curves that are to be clustered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.errors import InputError
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.groups import problem_of_rows
from gpudepth.functional.mean_depth import curve_depths
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.angles import Angles
from gpudepth.inputs.channels import as_channels, channel_units
from gpudepth.inputs.containers import wrapper_for
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.curve_containers import can_only_be_curves
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.labels import column_names, is_xarray, row_labels, series_name
from gpudepth.inputs.statement import units_of, with_rows_first
from gpudepth.inputs.unwrapping import angles_among, turned
from gpudepth.location.depth import Depth
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.problem import Problem
from gpudepth.reference.fitted import describe_a_grid

_LARGEST = 1e100  # its square, summed over rows and columns, is finite


@dataclass(frozen=True)
class Items:
    given: Any
    """The caller's container, with the items along its first axis."""
    values: NDArray[Any]
    """A row for each item. That of a curve has the values that have weight."""
    backend: str
    curves: CurveProblem | None = None
    weights: Floats | None = None
    """For curves, the (T, d) weights of their values."""
    has_stated_weights: bool = False
    angles: Angles = ()
    """For points, the columns that were unwrapped."""

    @classmethod
    def of(cls, data: Any, curves: bool, keywords: Mapping[str, Any], most: float = np.inf) -> Items:
        options = CurveOptions.of(keywords)
        are_curves = curves or describe_a_grid(options) or can_only_be_curves(data)
        data = as_channels(data)
        array = data if is_xarray(data) else as_array(getattr(data, "data_matrix", data), "data", keep_mask=True)
        if are_curves:
            has_channels_last = not is_xarray(data) and options.domain_ndim is None and array.ndim > 3
            items = cls._of_curves(data, replace(options, domain_ndim=array.ndim - 2) if has_channels_last else options)
        elif options.nan_policy != "raise":
            raise InputError("nan_policy is for curves; leave out the rows that have gaps, or give curves=True")
        else:
            items = cls._of_points(with_rows_first(data), options.backend)
        if not items.values.ndim or not 2 <= len(items.values) <= most:
            raise InputError(f"clustering takes from 2 to {most:,} items, and data has the shape {tuple(array.shape)}")
        return items

    @classmethod
    def _of_points(cls, data: Any, backend: str) -> Items:
        values = to_host(as_array(data, "data"))
        table = values if values.ndim == 2 else values.reshape(-1, 1)
        angles = angles_among(table, column_names(data) or [series_name(data)], units_of(data), "data", is_lenient=True)
        return cls(data, turned(table, angles).reshape(values.shape), backend, angles=angles)

    @classmethod
    def _of_curves(cls, data: Any, options: CurveOptions) -> Items:
        problem = CurveProblem.of(data, None, options)
        sample, original = problem.sample, problem.data.original
        weights = sample.weights[:, None].repeat(problem.d, axis=1)
        if sample.omit:
            weights[np.isnan(sample.data.host_tile(slice(None))).all(axis=0)] = 0
        values = flattened(sample, weights)
        problem.require_observed(~np.isnan(values).all(axis=1))
        if len(set(channel_units(original).values())) > 1:
            variances = np.zeros(weights.shape)
            variances[weights > 0] = np.nanvar(values, axis=0, dtype=np.float64)
            usual = np.average(variances, axis=0, weights=sample.weights)
            weights /= np.where(usual > 0, usual, 1)
        is_stated = options.grid is not None or options.grid_weights is not None
        return cls(original, values, options.backend, problem, weights, is_stated)

    @cached_property
    def plain(self) -> Floats:
        """Each item as a row of float64."""
        return self.values.reshape(len(self.values), -1).astype(np.float64)

    @property
    def column_weights(self) -> Floats | None:
        """The weights of the columns of `plain`, or None if they are all 1."""
        used = None if self.weights is None else self.weights[self.weights > 0]
        return None if used is None or (used == 1).all() else used

    def in_own_units(self) -> tuple[Floats, float]:
        """Returns each item as one row, in a unit in which no square overflows or vanishes; and that unit."""
        table = self.values.reshape(len(self.values), -1)
        is_gap = np.isnan(table) if self.curves else np.zeros(table.shape, bool)
        if is_gap.any():
            table = np.where(is_gap, np.fmin.reduce(table), table)
        nearest, rest = decimal_values(Problem.of(table, self.backend).checked.data)
        halves = (nearest / 2 - np.sort(nearest, axis=0)[len(nearest) // 2] / 2) + rest / 2
        sizes = np.sort(np.abs(halves - halves[np.abs(halves).max(axis=1).argmin()]).max(axis=1))
        unit = np.ldexp(0.5, np.frexp(sizes[-1 - np.count_nonzero(sizes) // 2])[1])
        with np.errstate(over="ignore"):
            rows = halves / unit
        is_huge = np.abs(rows) > _LARGEST  # such values keep their order, and stay far from each other
        excess = np.log(np.abs(halves[is_huge])) - np.log(unit) - np.log(_LARGEST)
        rows[is_huge] = np.sign(halves[is_huge]) * _LARGEST * (1 + excess)
        rows[is_gap] = np.nan
        return rows, 2 * float(unit)

    def depth_named(self, depth: object) -> Depth:
        """Returns the depth of that name, or refuses one that does not rank such items."""
        channels = self.curves.d if self.curves else None
        of_curves = {name: own for name, own in CURVE_DEPTHS.items() if channels and channels <= own.most_columns}
        return depth_named(depth, of_curves | DEPTHS)

    def depths(self, rows: Integers, depth: Depth) -> Floats:
        """Returns the depths of those items among themselves."""
        if self.curves:
            return curve_depths(problem_of_rows(self.curves, rows), depth)
        return np.asarray(depth.run(self.values[rows], backend=self.backend))

    def label(self, results: NDArray[Any], name: str) -> Any:
        """Returns a value for each item, labelled as the curves are, or as the rows are if they have labels."""
        return wrapper_for(self.given)(results, name) if self.curves or row_labels(self.given) is not None else results


def flattened(sample: CurveSample, weights: Floats) -> NDArray[Any]:
    """Returns each curve's values that have some of the (T, d) weights, and refuses one that cannot be used."""
    values = sample.data.host_tile(slice(None))[:, weights > 0]
    if sample.is_bad(values).any():
        raise sample.refusal()
    return values
