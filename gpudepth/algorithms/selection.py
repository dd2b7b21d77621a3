"""The back end for a call."""

import math

from gpudepth.algorithms.crosscheck import first_disagreement
from gpudepth.backends.operation import Backend
from gpudepth.backends.selection import find_backend


def select_backend(name: str, device: int | None = None, values: float = math.inf) -> Backend:
    """Returns the back end of that name. `device` is the GPU that holds the input, if any, and `values` its size.

    "auto" takes a GPU for an input that is large or is there, once that GPU has agreed with the host.
    """
    return find_backend(name, device, first_disagreement, values)
