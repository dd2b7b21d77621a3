"""The back end for a call."""

from gpudepth.algorithms.crosscheck import first_disagreement
from gpudepth.backends.operation import Backend
from gpudepth.backends.selection import find_backend


def select_backend(name: str, device: int | None = None) -> Backend:
    """`device` is the GPU that holds the input, if one does. "auto" takes a GPU once it has agreed with the host."""
    return find_backend(name, device, first_disagreement)
