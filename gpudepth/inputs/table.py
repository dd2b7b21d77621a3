"""A caller's array of points, with what is needed to read its numbers as they were meant."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, Integers, as_doubles, device_of, load_cupy, to_host, where_it_is
from gpudepth.errors import InputError
from gpudepth.inputs.angles import Angles
from gpudepth.inputs.conversion import EXACT_INTEGERS, as_array, column_arrays, exceeds_float64, plain_frame_values
from gpudepth.inputs.labels import column_names, is_xarray
from gpudepth.inputs.limits import check_size
from gpudepth.inputs.statement import units_of
from gpudepth.pickles import Stored

_CELLS_IN_CACHE = 2**16


@dataclass(frozen=True)
class Table(Stored):
    """Rows of real numbers, left where they are and in their own type until a tile is asked for."""

    name: str
    values: Array
    """(n, d), on the host or on a GPU."""
    digits: NDArray[np.int32]
    """For each column, the most digits of a value that is read as a decimal; 0 if none is."""
    residuals: Floats | None = None
    """What float64 drops from integers past 2^53 and from long doubles."""
    columns: tuple[Hashable, ...] | None = None
    needs_host: bool = False
    """Whether it has a number that only the host can read."""
    held: list[tuple[Array, Array]] | None = field(default=None, compare=False, repr=False)
    """Room for `values` and their copy on a GPU, so that the passes of one call upload them only once."""
    units: str | None = None
    angles: Angles = ()
    dims: tuple[Hashable, ...] | None = None
    """The names of the axes, if it was a DataArray."""

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @property
    def device(self) -> int | None:
        return device_of(self.values)

    @property
    def is_single(self) -> bool:
        return decimal_digits(self.values.dtype) < 15

    @property
    def relative_rounding(self) -> Floats:
        """For each column, the relative size of one rounding; 0 for decimals and integers, which have none."""
        if self.residuals is not None or self.values.dtype.kind != "f":
            return np.zeros(self.width)
        return np.where(self.digits == 0, 2.0**-24 if self.is_single else 2.0**-53, 0.0)

    def rows(self, which: slice | Integers) -> "Table":
        values = self.values[which] if isinstance(which, slice) else self._taken(which, axis=0)
        residuals = None if self.residuals is None else self.residuals[which]
        return replace(self, values=values, residuals=residuals, held=None)

    def copied(self) -> "Table":
        """Returns a table with values of its own, which do not change when the caller's array does."""
        with where_it_is(self.values):
            return replace(self, values=self.values.copy(order="C"), held=None if self.held is None else [])

    def model(self) -> "Table":
        """Returns a copy of the first row, on the host. It tells how the columns are named and read."""
        first = self.rows(slice(1))
        residuals = None if first.residuals is None else first.residuals.copy()
        return replace(first, values=to_host(first.values).copy(), residuals=residuals)

    def with_columns(self, which: Integers) -> "Table":
        residuals = None if self.residuals is None else self.residuals[:, which]
        names = self.columns and tuple(self.columns[k] for k in which.tolist())
        return replace(
            self, values=self._taken(which, axis=1), digits=self.digits[which], residuals=residuals, columns=names
        )

    def _taken(self, which: Integers, axis: int) -> Array:
        if self.device is None:
            return self.values[:, which] if axis else self.values[which]
        cupy = load_cupy()
        with self.values.device:
            return cupy.take(self.values, cupy.asarray(which), axis=axis)

    def host_floats(self) -> Floats:
        """Returns the values as contiguous float64."""
        values = np.ascontiguousarray(to_host(self.values), np.float64)
        return values if values.flags.aligned else values.copy()

    def bounds(self) -> Floats:
        """Returns (d, 2): each column's least and greatest value."""
        if self.device is not None:
            with self.values.device:
                columns = [as_doubles(self.values[:, k]) for k in range(self.width)]
                return np.array([[float(column.min()), float(column.max())] for column in columns])
        least, greatest = [], []
        for span in self.spans(_CELLS_IN_CACHE):
            by_column = np.ascontiguousarray(self.values[span].T)  # NumPy is slow to reduce a narrow table's rows
            least.append(by_column.min(axis=1))
            greatest.append(by_column.max(axis=1))
        return np.column_stack([np.min(least, axis=0), np.max(greatest, axis=0)]).astype(np.float64)

    def spans(self, cells: int) -> Iterator[slice]:
        """Yields runs of rows with about that many values each."""
        step = max(1, cells // self.width)
        return (slice(start, min(start + step, len(self))) for start in range(0, len(self), step))

    def place(self, row: int, column: int) -> str:
        label = repr(self.columns[column]) if self.columns else column
        return f"row {row}, column {label}"

    def refusal(self, row: int, column: int) -> InputError:
        """Returns the error for a value that is not finite."""
        value = self.rows(slice(row, row + 1)).host_floats()[0, column]
        return InputError(f"{self.name} has {'NaN' if np.isnan(value) else 'infinity'} at {self.place(row, column)}")


def as_table(value: Any, name: str) -> Table:
    """Returns a table from anything with one or two axes. One axis is a single column."""
    if isinstance(value, Table):
        return replace(value, name=name)
    plain = plain_frame_values(value)
    if plain is None and (columns := column_arrays(value, name)):
        table = _joined([_array_table(column[:, None], name) for column in columns])
    else:
        array = as_array(value if plain is None else plain, name)
        if array.ndim not in (1, 2):
            raise InputError(f"{name} must have shape (n, d) or (n,), not {tuple(array.shape)}")
        table = _array_table(array[:, None] if array.ndim == 1 else array, name)
    names = column_names(value) or None
    units = units_of(value)
    dims = value.dims if is_xarray(value) else None
    return replace(table, columns=names, units=units, dims=dims) if names or units or dims else table


def named_columns(values: Array, names: Sequence[Hashable]) -> Table:
    """Returns an array whose columns are to be called by those names in errors and warnings."""
    return replace(as_table(values, "data"), columns=tuple(names))


def _joined(parts: list[Table]) -> Table:
    """Returns the tables side by side. Each column is still read in the digits of its own type."""
    residuals = None
    if any(part.residuals is not None for part in parts):
        residuals = np.hstack([np.zeros((len(p), 1)) if p.residuals is None else p.residuals for p in parts])
    values = np.concatenate([part.values for part in parts], axis=1, dtype=np.float64)
    _check_size(values.shape, parts[0].name)
    return Table(parts[0].name, values, np.concatenate([part.digits for part in parts]), residuals)


def _check_size(shape: tuple[int, ...], name: str) -> None:
    if shape[1] == 0:
        raise InputError(f"{name} is empty: it has no columns")
    check_size(shape, name)


def _array_table(array: Array, name: str) -> Table:
    _check_size(array.shape, name)
    digits = np.full(array.shape[1], decimal_digits(array.dtype), np.int32)
    if not exceeds_float64(array):
        return Table(name, array, digits)
    array = to_host(array)
    with np.errstate(over="ignore", invalid="ignore"):  # the summary of the columns names what is not finite
        values = array.astype(np.float64)
        if array.dtype.kind == "f":
            residuals = (array - values).astype(np.float64)
            digits[(residuals != 0).any(axis=0)] = 0
        else:
            low = array & 0xFFFF  # both parts are exact in float64
            residuals = ((array - low).astype(np.float64) - values) + low.astype(np.float64)
            digits[(np.abs(values) >= EXACT_INTEGERS).any(axis=0)] = 0
    return Table(name, values, digits, residuals)


def decimal_digits(dtype: np.dtype[Any]) -> int:
    return 6 if dtype.kind == "f" and dtype.itemsize <= 4 else 15
