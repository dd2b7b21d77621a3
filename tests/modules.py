"""Every module of the package, loaded."""

import importlib
import pkgutil

import gpudepth

MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(gpudepth.__path__, "gpudepth.")
    if "__main__" not in found.name
]
