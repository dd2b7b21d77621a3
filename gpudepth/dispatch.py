"""Sends a call on Dask arrays to the plans of batch jobs. The statistics know nothing of either."""

import inspect
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, ParamSpec

from gpudepth.inputs.labels import is_instance

Arguments = ParamSpec("Arguments")


def taking_dask(
    function: Callable[Arguments, Any], depth: str | None = None, result: str = "depth"
) -> Callable[Arguments, Any]:
    """`depth` names a depth of points, and `result` the field of its details that the function returns."""

    @wraps(function)
    def public(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        if not any(
            map(_is_dask, (*arguments, *(options.get(name) for name in ("data", "points", "curves", "others"))))
        ):
            return function(*arguments, **options)
        given = inspect.signature(function).bind(*arguments, **options).arguments
        plans = import_module("gpudepth.batch.dask_input")
        if depth is None:
            return plans.curve_depths(**given)
        if (found := plans.location_depths(depth, **given)) is None:
            return function(*arguments, **options)
        return found if given.get("details") else getattr(found, result)

    public.__module__ = "gpudepth"  # where pickle finds it
    return public


def _is_dask(value: Any) -> bool:
    return is_instance(value.data if is_instance(value, "xarray", "DataArray") else value, "dask.array", "Array")
