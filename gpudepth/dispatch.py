"""Lets a call on Dask arrays reach the plans of batch jobs, which lie in a higher layer and load only then."""

from importlib import import_module
from types import ModuleType

from gpudepth.inputs.labels import is_instance, is_xarray


def is_dask(value: object) -> bool:
    return is_instance(getattr(value, "data", None) if is_xarray(value) else value, "dask.array", "Array")


def dask_plans() -> ModuleType:
    return import_module("gpudepth.batch.dask_input")
