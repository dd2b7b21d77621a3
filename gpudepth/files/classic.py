"""The header of a classic NetCDF file, which says where each variable's values lie.

No library of ours tells that. SciPy's reader loads every variable of a file that it cannot map, and so would download
all of it for each tile. It also misreads names that are not ASCII, and finds no records in a file written as a stream.
"""

import math
from collections.abc import Callable
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpudepth.backends.workspace import round_up
from gpudepth.errors import from_extra
from gpudepth.files.flat import TOO_SHORT, FlatArray
from gpudepth.files.lazy import LazyArray
from gpudepth.files.places import File, open_file

_TYPES = {1: "i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}
_UNCOUNTED = 2**32 - 1  # the number of records of a file that was written as a stream

Item = TypeVar("Item")


class _Variable(NamedTuple):
    dimensions: list[int]
    attributes: dict[str, Any]
    dtype: np.dtype[Any]
    offset: int


class _Header:
    """It reads the header's fields in their order."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.file_bytes = file, file.seek(0, 2)
        file.seek(0)
        version = self._bytes(4)[3]  # after "CDF"
        self._offset_bytes = 4 if version == 1 else 8
        self.records = self._number()
        self.dimensions = self._named(self._number)
        self.attributes = self._named(self._attribute)
        self.variables = self._named(self._variable)

    def _bytes(self, count: int) -> bytes:
        padded = round_up(count, 4)
        if padded > self.file_bytes or len(content := self._file.read(padded)) < padded:
            raise ValueError(TOO_SHORT)
        return content[:count]

    def _number(self, size: int = 4) -> int:
        return int.from_bytes(self._bytes(size))

    def _count(self) -> int:
        """Returns the length of a list, and refuses one that the file is too short to hold."""
        if 4 * (count := self._number()) > self.file_bytes:
            raise ValueError(TOO_SHORT)
        return count

    def _named(self, read_item: Callable[[], Item]) -> dict[str, Item]:
        """Returns a list of dimensions, attributes or variables, by their names."""
        self._number()  # the kind of list, which its place has told
        return {self._bytes(self._number()).decode(errors="replace"): read_item() for _ in range(self._count())}

    def _type(self) -> np.dtype[Any]:
        if (code := self._number()) not in _TYPES:
            raise ValueError(f"its header has the unknown type {code}")
        return np.dtype(_TYPES[code])

    def _attribute(self) -> Any:
        dtype = self._type()
        content = self._bytes(self._number() * dtype.itemsize)
        if dtype.kind == "S":
            return content.rstrip(b"\0").decode(errors="replace")
        values = np.frombuffer(content, dtype).astype(dtype.newbyteorder("="))
        return values[0] if len(values) == 1 else values

    def _variable(self) -> _Variable:
        dimensions = [self._number() for _ in range(self._count())]
        attributes, dtype = self._named(self._attribute), self._type()
        self._number()  # its size, which overflows for a large one
        return _Variable(dimensions, attributes, dtype, self._number(self._offset_bytes))


def open_classic(file: File, name: str) -> tuple[Any, dict[str, LazyArray]]:
    """Returns xarray's view of the file, with nothing decoded or read, and each variable's values."""
    with open_file(file) as stream:
        header = _Header(stream)
    xarray, names = from_extra("files", "xarray"), list(header.dimensions)
    arrays = _arrays(header, file, name)
    variables = {
        key: xarray.Variable([names[k] for k in variable.dimensions], _for_xarray(arrays[key]), variable.attributes)
        for key, variable in header.variables.items()
    }
    coordinates = {key: variables.pop(key) for key in names if key in variables}
    return xarray.Dataset(variables, xarray.Coordinates(coordinates, indexes={}), header.attributes), arrays


def _arrays(header: _Header, file: File, name: str) -> dict[str, LazyArray]:
    """Returns each variable's values. Those along the dimension of length 0 take turns, a record at a time."""
    lengths = list(header.dimensions.values())
    shapes = {key: [lengths[k] for k in variable.dimensions] for key, variable in header.variables.items()}
    in_records = {key: header.variables[key] for key, shape in shapes.items() if shape[:1] == [0]}
    sizes = [math.prod(shapes[key][1:]) * variable.dtype.itemsize for key, variable in in_records.items()]
    record_bytes = sizes[0] if len(sizes) == 1 else sum(round_up(size, 4) for size in sizes)
    records = header.records
    if records == _UNCOUNTED and record_bytes:
        records = (header.file_bytes - min(variable.offset for variable in in_records.values())) // record_bytes
    arrays = dict[str, LazyArray]()
    for key, variable in header.variables.items():
        shape, row_bytes = ([records, *shapes[key][1:]], record_bytes) if key in in_records else (shapes[key], 0)
        arrays[key] = array = FlatArray(file, variable.offset, shape, variable.dtype, name, row_bytes)
        array.check_fits(header.file_bytes)
    return arrays


def _for_xarray(array: LazyArray) -> Any:
    """Returns the array in the form in which xarray's back ends give one that is read when it is used."""
    indexing = from_extra("files", "xarray.core.indexing")

    def read(key: tuple[Any, ...]) -> NDArray[Any]:
        box = tuple(slice(k, k + 1) if isinstance(k, int) else slice(k.start, k.stop) for k in key)
        return np.asarray(array[box][tuple(0 if isinstance(k, int) else slice(None, None, k.step) for k in key)])

    class Lazy(from_extra("files", "xarray.backends").BackendArray):  # type: ignore[misc]
        shape, dtype = array.shape, array.dtype

        def __getitem__(self, key: Any) -> Any:
            return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, read)

    return indexing.LazilyIndexedArray(Lazy())
