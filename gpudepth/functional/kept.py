"""What a result or a reference keeps of its curves: plain values, and no problem, back end or runner."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from importlib import import_module
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.arrays import Array, Floats, Integers, Mask, device_of, to_host, where_it_is
from gpudepth.backends.selection import restored_backend
from gpudepth.dispatch import dask_plans, is_dask
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.labels import column_names, is_data_frame, is_pandas_frame, is_xarray
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.inputs.statement import Statement
from gpudepth.inputs.storable import Coordinate
from gpudepth.inputs.weights import MemberWeights
from gpudepth.pickles import Stored
from gpudepth.series.cut import CutSeries

_SAMPLED_FOR_A_CHECKSUM = 64  # values along each axis


@dataclass(frozen=True, eq=False)
class CurveLayout(Stored):
    """Everything about checked curves but their values."""

    shape: tuple[int, ...]
    """(n, *domain, d)."""
    has_channels: bool
    labels: dict[str, Any]
    """The arguments of the curves' DataFrame or DataArray; another table's `names`; or what a cut series names."""
    grid: list[NDArray[Any]] | None
    zone: tzinfo | None
    point_weights: Floats | None
    """(T,), or None if they are all 1."""
    member_weights: Integers | None
    omit: bool
    backend: str
    device_container: Any = field(default=None, compare=False)
    """The caller's array, if it is on a GPU. Only its library is used, to wrap results alike."""
    statement: Statement | None = None
    """What new curves are matched by. Left out, it is what `labels` state."""
    weightless: Mask | None = None

    @classmethod
    def of(cls, problem: CurveProblem) -> CurveLayout:
        sample, original = problem.sample, problem.data.original
        return cls(
            shape=tuple(sample.data.values.shape),
            has_channels=problem.data.has_channels,
            labels=_labels_of(original),
            grid=[points.copy() for points in problem.grid] if problem.grid else None,
            zone=problem.zone,
            point_weights=None if (sample.weights == 1).all() else sample.weights,
            member_weights=sample.member_weights.table if sample.member_weights else None,
            omit=sample.omit,
            backend=problem.backend.name,
            device_container=None if sample.data.device is None else original,
            statement=None if problem.data.statement.is_empty else problem.data.statement,
            weightless=problem.weightless,
        )

    def without_members(self) -> CurveLayout:
        """Returns the layout of the grid alone, which suits any number of curves."""
        labels = {name: value for name, value in self.labels.items() if name not in ("index", "starts")}
        if "coords" in labels:
            members = labels["dims"][0]
            labels["coords"] = {
                name: own
                for name, own in labels["coords"].items()
                if members not in own.dims and (own.dims or own.dtype.kind != "M")  # new curves may be of any date
            }
        return replace(self, labels=labels, member_weights=None, device_container=None)

    @cached_property
    def blank(self) -> CurveProblem:
        """Returns a problem with the curves' size, grid and labels, whose values are all 0."""
        return replace(self, backend="numpy").filled(np.broadcast_to(0.0, self.shape))

    @property
    def for_results(self) -> ResultLayout:
        """The dimensions and the coordinates that a result's data set has."""
        layout = ResultLayout.of(self._labelled_zeros(), self.has_channels, self.grid)
        named = {
            "row": self.labels.get("starts"),
            "grid": self.labels.get("names"),
            "channel": self.labels.get("channels"),
        }
        stated = {dim: Coordinate((dim,), np.array(own)) for dim, own in named.items() if own is not None and len(own)}
        return replace(layout, coordinates=stated | dict(layout.coordinates))

    def filled(self, values: Array) -> CurveProblem:
        """Returns the problem of curves with those values, on this machine's nearest match for the back end."""
        if is_dask(values):
            return cast(CurveProblem, dask_plans().read_again(self.blank, values, self.backend))
        curves = Curves("curves", values)
        weights = np.broadcast_to(1.0, curves.size) if self.point_weights is None else self.point_weights
        member_weights = None if self.member_weights is None else MemberWeights(self.member_weights)
        sample = CurveSample(curves, None, weights, self.omit, member_weights=member_weights)
        original = self._container(values)
        data = Container(curves, original, self.has_channels, self.statement or Statement.of(original).of_one_item())
        backend = restored_backend(self.backend)
        return CurveProblem(sample, backend, data, data, self.grid, zone=self.zone, weightless=self.weightless)

    def _labelled_zeros(self) -> Any:
        """Returns the curves' DataArray or DataFrame, or else a plain array, with none of their values."""
        zeros = np.broadcast_to(0.0, self.shape if self.has_channels else self.shape[:-1])
        if "dims" in self.labels:
            return import_module("xarray").DataArray(zeros, **self.labels)
        if "columns" in self.labels:
            return import_module("pandas").DataFrame(zeros, **self.labels, copy=False)
        return zeros

    def _container(self, values: Array) -> Any:
        """Returns an object of the kind that the curves came in, with their labels and none of their values."""
        zeros = self._labelled_zeros()
        if not isinstance(zeros, np.ndarray):
            return zeros
        if "channels" in self.labels and self.grid:
            return CutSeries(zeros, self.grid[0], np.arange(len(zeros)), tuple(self.labels["channels"]) or None)
        if "names" in self.labels:
            return np.empty(0, [(name, float) for name in self.labels["names"]])
        return values if self.device_container is None else self.device_container


def _labels_of(original: Any) -> dict[str, Any]:
    """Returns what is needed to label a result as the caller's container was, without its values."""
    if is_xarray(original):
        coords = {name: coord.variable.copy() for name, coord in original.coords.items()}
        return {"dims": original.dims, "coords": coords, "name": original.name, "attrs": dict(original.attrs)}
    if is_pandas_frame(original):
        return {"index": original.index, "columns": original.columns}
    if isinstance(original, CutSeries):
        return {"channels": tuple(map(str, original.channels or ())), "starts": original.starts.copy()}
    names = column_names(original) if is_data_frame(original) else None
    return {} if names is None else {"names": names}


@dataclass(frozen=True, eq=False)
class KeptCurves(Stored):
    """Curves that a result may need again, for a figure or for its local outlyingness.

    Small ones are copied. Large ones stay in the caller's array, and are refused if that has changed.
    """

    layout: CurveLayout
    values: Array
    """(n, *domain, d). It may be a Dask array."""
    checksum: int | None = field(default=None, compare=False)
    """It is None unless the values are the caller's own."""

    @classmethod
    def of(cls, problem: CurveProblem) -> KeptCurves:
        layout, values = CurveLayout.of(problem), problem.whole_values()
        if is_dask(values):
            return cls(layout, values)
        if values.nbytes > settings.host_budget() // 4 and values.dtype.itemsize <= 8:
            return cls(layout, values, _checksum(values))
        return cls(layout, copy_of(values))

    def __reduce__(self) -> tuple[object, ...]:
        self._refuse_if_changed()
        return super().__reduce__()

    def problem(self) -> CurveProblem:
        """Returns the problem of the kept curves, or refuses if the caller has changed them."""
        self._refuse_if_changed()
        return self.layout.filled(self.values)

    def _refuse_if_changed(self) -> None:
        if self.checksum is not None and _checksum(self.values) != self.checksum:
            raise InputError(
                "the curves have changed since this result was made from them, and they were too large to copy; "
                "compute it again, from an array that is then left alone"
            )


def copy_of(values: Array) -> Array:
    """Returns a copy in memory, on the same device, and with the same mask."""
    with where_it_is(values):
        return values.copy(order="C") if type(values) is not np.memmap else np.array(values)


def _checksum(values: Array) -> int:
    """Returns a number that changes with any one value, and with the order of many. It costs one quick pass.

    Each curve's bits are added up. A sample of the values themselves notices a change of order within the curves.
    """
    parts = [values.data, np.ma.getmaskarray(values)] if np.ma.isMaskedArray(values) else [values]
    checksum = 0
    for part in parts:
        with where_it_is(part):
            bits = (part if device_of(part) is not None else np.asarray(part)).view(f"u{part.dtype.itemsize}")
            sums = bits.sum(axis=tuple(range(1, bits.ndim)), dtype=np.promote_types(bits.dtype, np.uint32))
            sampled = bits[tuple(slice(None, None, 1 + length // _SAMPLED_FOR_A_CHECKSUM) for length in bits.shape)]
            checksum = zlib.crc32(to_host(sums).tobytes() + to_host(sampled).tobytes(), checksum)
    return checksum
