"""Statistical depth: how central a point is among the data."""

from importlib import import_module
from types import ModuleType

from gpudepth.errors import BackendError, BackendWarning, GraphicsError, InputError
from gpudepth.location.halfspace import halfspace_depth
from gpudepth.location.projection import outlyingness, projection_depth
from gpudepth.location.results import DepthDetails, OutlyingnessDetails
from gpudepth.regions.bag import Bagplot, bagdistance, bagplot
from gpudepth.regions.dynamic import DynamicDepth
from gpudepth.regions.grid import DepthGrid, depth_grid
from gpudepth.regions.medians import Median, centerpoint, median
from gpudepth.regions.region import Region, central_region, depth_regions, geojson
from gpudepth.settings import configure

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "BackendWarning",
    "Bagplot",
    "DepthDetails",
    "DepthGrid",
    "DynamicDepth",
    "GraphicsError",
    "InputError",
    "Median",
    "OutlyingnessDetails",
    "Region",
    "bagdistance",
    "bagplot",
    "centerpoint",
    "central_region",
    "configure",
    "depth_grid",
    "depth_regions",
    "geojson",
    "halfspace_depth",
    "median",
    "outlyingness",
    "projection_depth",
]


def __getattr__(name: str) -> ModuleType:
    """`gpudepth.plot` and `gpudepth.render` load on first use, as they need extras."""
    if name not in ("plot", "render"):
        raise AttributeError(f"module 'gpudepth' has no attribute {name!r}")
    return import_module(f"gpudepth.{name}")
