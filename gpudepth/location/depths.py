"""The depths of points, by name."""

from collections.abc import Mapping
from importlib import import_module
from typing import get_args

from gpudepth.inputs.options import one_of
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Depth
from gpudepth.typing import PointDepth

DEPTHS: dict[str, Depth] = {name: import_module(f"gpudepth.location.{name}").DEPTH for name in get_args(PointDepth)}
OTHER_NAMES = {"tukey": "halfspace"}


def depth_named(given: object, among: Mapping[str, Depth] = DEPTHS, option: str = "depth") -> Depth:
    """Returns the depth that a caller has given, by its name or by `depth_with`."""
    if isinstance(given, BoundDepth):
        return depth_named(given.name, among, option).with_options(**given.options)
    return among[one_of(option, OTHER_NAMES.get(given, given) if isinstance(given, str) else given, among)]
