"""What a depth function returns with `details=True`."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class DepthDetails:
    depth: Any
    """(m,), as without `details`."""
    method: str
    """The method that ran; never "auto"."""
    backend: str
    """The back end that ran: "cpu", "numpy", or "cuda:" and the GPU's number."""
    direction: Any = None
    """(m, d): for a search over directions, the one that gave each query its depth. Otherwise None."""
    standard_error: Any = None
    """(m,), where simplices were sampled. Otherwise None."""


@dataclass(frozen=True, kw_only=True)
class OutlyingnessDetails(DepthDetails):
    outlyingness: Any
    """(m,), as without `details`. The depth is 1 / (1 + outlyingness)."""
