"""The layout in which this family's kernels read their queries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def in_panels(items: NDArray[Any], width: int) -> NDArray[Any]:
    """Returns (m, ...) items as (panels, ..., width), with zeros after the last item."""
    whole, rest = divmod(len(items), width)
    panels = np.zeros((-(-len(items) // width), *items.shape[1:], width), items.dtype)
    by_item = panels.transpose(0, -1, *range(1, items.ndim))
    by_item[:whole] = items[: whole * width].reshape(whole, width, *items.shape[1:])
    by_item[whole:, :rest] = items[whole * width :]
    return panels
