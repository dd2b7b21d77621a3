"""What a depth function returns with `details=True`."""

from dataclasses import dataclass

from gpudepth.display import summarised
from gpudepth.pickles import Stored
from gpudepth.typing import Result


@summarised
@dataclass(frozen=True)
class DepthDetails(Stored):
    """Depths, with how they were found.

    Attributes
    ----------
    depth
        (m,), as without `details`.
    method
        The method that ran; never "auto" or "approximate".
    backend
        The back end that ran: "cpu", "numpy", or "cuda:" and the GPU's number.
    direction
        (m, d): for a search over directions, the one that gave each query its depth. Otherwise None.
    standard_error
        (m,), where simplices were sampled. Otherwise None.
    """

    depth: Result
    method: str
    backend: str
    direction: Result = None
    standard_error: Result = None


@summarised
@dataclass(frozen=True, kw_only=True)
class OutlyingnessDetails(DepthDetails):
    """A `DepthDetails` whose depth is 1 / (1 + outlyingness).

    Attributes
    ----------
    outlyingness
        (m,), 0 or more.
    """

    outlyingness: Result
