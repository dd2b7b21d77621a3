"""The depths of points, by name."""

from collections.abc import Mapping
from importlib import import_module
from typing import get_args

from gpudepth.inputs.options import one_of
from gpudepth.location.depth import Depth
from gpudepth.typing import PointDepth

DEPTHS: dict[str, Depth] = {name: import_module(f"gpudepth.location.{name}").DEPTH for name in get_args(PointDepth)}
OTHER_NAMES = {"tukey": "halfspace"}


def depth_named(name: object, among: Mapping[str, Depth] = DEPTHS, option: str = "depth") -> Depth:
    return among[one_of(option, OTHER_NAMES.get(name, name) if isinstance(name, str) else name, among)]
