"""A caller's array, which goes up to a GPU whole when any part of it is first wanted there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array

LEAST_HELD_BYTES = 2**20


@dataclass(eq=False)
class HeldArray:
    on_host: NDArray[Any]
    """Flat, in the order of the memory."""
    on_gpu: Array | None = None
    fits: bool = True

    @classmethod
    def of(cls, array: Array) -> "HeldArray | None":
        """Returns None unless it is a large, plain array of the host that fills its stretch of memory."""
        if not _is_plain(array) or array.nbytes < LEAST_HELD_BYTES or array.dtype.itemsize > 8:
            return None
        as_stored = np.asarray(array).transpose(np.argsort(array.strides)[::-1])
        return cls(as_stored.reshape(-1)) if as_stored.flags.c_contiguous and array.dtype.isnative else None

    def has(self, view: Array) -> bool:
        """Returns whether an array is a view of these values, with no axis reversed."""
        is_alike = _is_plain(view) and view.dtype == self.on_host.dtype and min(view.strides, default=0) >= 0
        if not is_alike or not view.size:
            return False
        last = sum(stride * (length - 1) for stride, length in zip(view.strides, view.shape, strict=True))
        return bool(0 <= self._offset(view) < self.on_host.nbytes - last)

    def like(self, view: NDArray[Any]) -> Array:
        """Returns the same view of the copy on the GPU."""
        assert self.on_gpu is not None
        return type(self.on_gpu)(view.shape, view.dtype, self.on_gpu.data + self._offset(view), view.strides)

    def _offset(self, view: NDArray[Any]) -> int:
        return int(view.ctypes.data - self.on_host.ctypes.data)


def _is_plain(array: Array) -> bool:
    """Returns whether it is on the host, and has no mask."""
    return isinstance(array, np.ndarray) and not hasattr(array, "mask")
