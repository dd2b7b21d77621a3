"""Statistical depth: how central a point is among the data."""

from gpudepth.errors import BackendError, BackendWarning, InputError
from gpudepth.location.halfspace import halfspace_depth
from gpudepth.location.projection import outlyingness, projection_depth
from gpudepth.location.results import DepthDetails, OutlyingnessDetails
from gpudepth.settings import configure

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "BackendWarning",
    "DepthDetails",
    "InputError",
    "OutlyingnessDetails",
    "configure",
    "halfspace_depth",
    "outlyingness",
    "projection_depth",
]
