"""How a descent is to run."""

from dataclasses import dataclass

from gpudepth.arrays import Floats


@dataclass(frozen=True)
class Descent:
    whitening: Floats
    """(d, d): the directions, in working coordinates, of the axes in which the search runs."""
    bandwidths: Floats
    """One a step."""
    stride: float
    """A step's length, in bandwidths."""
    is_projection: bool
