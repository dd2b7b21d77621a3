"""A Dask array as the source of a job's values."""

import io
import pickle
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import to_host
from gpudepth.backends.workspace import Box
from gpudepth.errors import from_extra
from gpudepth.files.lazy import LazyArray, Values, loaded


class DaskArray(LazyArray):
    """A Dask array, read by boxes. A tile on a cluster does not carry it, but depends on what `sent_by` gives."""

    def __init__(self, array: Any, name: str, *, is_sent_computed: bool = True) -> None:
        """Wraps an array. A worker gets its values if it `is_sent_computed`, and otherwise its graph, once."""
        dtype = np.promote_types(array.dtype, np.float32) if np.ma.isMaskedArray(array._meta) else array.dtype
        super().__init__(name, array.shape, dtype, array.chunksize)
        self.dask_array = array
        self._is_sent_computed = is_sent_computed
        self._client = client_holding(array)
        self._future: Any = None

    def read(self, box: Box) -> NDArray[Any]:
        """Returns a box. This thread runs the part of the graph that it needs, unless a cluster holds the chunks."""
        return self.computed(box, self._client or "synchronous")

    def computed(self, box: Box, scheduler: Any = None) -> NDArray[Any]:
        return _plain(self.dask_array[box].compute(scheduler=scheduler), self.dtype)

    def reader_of(self, box: Box) -> Callable[[], NDArray[Any]]:
        return partial(loaded, DaskArray(self.dask_array[box], self.name))

    def sent_by(self, client: Any) -> Any:
        """Returns the future of what stands for this array on a worker."""
        if self._future is None and self._is_sent_computed:
            [culled] = from_extra("batch", "dask").optimize(self.dask_array)
            self._future = client.submit(_plain, client.compute(culled), self.dtype, pure=False)
        elif self._future is None:
            self._future = client.submit(pickle.loads, from_extra("batch", "cloudpickle").dumps(self), pure=False)
        return self._future


def _plain(values: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Returns computed values on the host, with NaN for those that are masked."""
    return values.astype(dtype).filled(np.nan) if np.ma.is_masked(values) else np.asarray(to_host(values), dtype)


def pickled(tile: object) -> tuple[bytes, list[DaskArray]]:
    """Returns a tile's pickle, which has a number in place of each Dask array, and those arrays."""
    content = io.BytesIO()
    arrays: list[DaskArray] = []

    class Pickler(from_extra("batch", "cloudpickle").Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            if not isinstance(value, DaskArray):
                return None
            arrays.append(value)
            return len(arrays) - 1

    Pickler(content).dump(tile)
    found, arrays = arrays, []  # the class outlives this call, and must not keep their futures alive
    return content.getvalue(), found


def unpickled(content: bytes, arrays: Sequence[Values]) -> Any:
    """Returns the tile that `pickled` was given, with these arrays in place of its own."""
    return _Unpickler(content, arrays).load()


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, arrays: Sequence[Values]) -> None:
        super().__init__(io.BytesIO(content))
        self._arrays = arrays

    def persistent_load(self, number: int) -> Values:
        return self._arrays[number]


def client_holding(array: Any) -> Any:
    """Returns the client on whose cluster an array has been persisted, or None."""
    futures = sys.modules["distributed"].futures_of(array) if "distributed" in sys.modules else []
    return futures[0].client if futures else None
