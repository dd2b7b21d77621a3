"""The depths of points, by name."""

from collections.abc import Callable
from typing import Any

from gpudepth.errors import InputError
from gpudepth.inputs.options import one_of
from gpudepth.location.halfspace import halfspace_depth
from gpudepth.location.oja import oja_depth
from gpudepth.location.projection import projection_depth
from gpudepth.location.simplicial import simplicial_depth
from gpudepth.location.spatial import spatial_depth

_FUNCTIONS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "halfspace": (halfspace_depth, ("method", "directions")),
    "projection": (projection_depth, ("method", "directions")),
    "simplicial": (simplicial_depth, ("method", "samples")),
    "oja": (oja_depth, ("method", "samples", "standardize")),
    "spatial": (spatial_depth, ("whiten",)),
}
DEPTHS = tuple(_FUNCTIONS)
_DEFAULTS = {"method": "auto", "directions": None, "samples": None, "standardize": True, "whiten": False}


def own_options(depth: str, **options: Any) -> dict[str, Any]:
    """Those that a depth takes. Another depth's option is an error, unless it has its default."""
    own = _FUNCTIONS[depth][1] if depth in _FUNCTIONS else ("method", "directions")
    for name, value in options.items():
        is_default = name not in _DEFAULTS or (value is None if _DEFAULTS[name] is None else value == _DEFAULTS[name])
        if name not in own and not is_default and (name, value if name == "method" else "") != ("method", "exact"):
            raise InputError(f"{name} has no use with {depth} depth")
    return {name: value for name, value in options.items() if name in own or name not in _DEFAULTS}


def named_depth(depth: str, data: Any, points: Any = None, **options: Any) -> Any:
    function, options = _FUNCTIONS[one_of("depth", depth, DEPTHS)][0], own_options(depth, **options)
    for name in options.keys() - (function.__kwdefaults__ or {}).keys():
        raise InputError(f"{depth} depth has no option {name!r}")
    return function(data, points, **options)
