"""Statistical depth: how central a point, a curve or a fit is among the data."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from gpudepth import learn as learn
    from gpudepth import plot as plot
    from gpudepth import render as render
    from gpudepth.api import *  # noqa: F403
else:
    import_module("gpudepth.migrations").serve_old_names()

    def __getattr__(name: str) -> Any:
        """Everything loads on first use: the command then starts at once, and no extra is needed until it is used."""
        if name.isidentifier() and not name.startswith("_") and find_spec(f"gpudepth.{name}"):
            return import_module(f"gpudepth.{name}")
        if not name.startswith("_") or name == "__all__":
            public = {key: value for key, value in vars(import_module("gpudepth.api")).items() if key[0] != "_"}
            globals().update(public, __all__=sorted(public))
        if name not in globals():
            raise AttributeError(f"module 'gpudepth' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted([*__getattr__("__all__"), "__version__"])
