"""Raises `DataWarning` at the caller's own line, and keeps our inner calls from raising it."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gpudepth.errors import DataWarning

_is_inner_call = ContextVar("is_inner_call", default=False)


def warn_about_data(message: str) -> None:
    if _is_inner_call.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "gpudepth":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


@contextmanager
def no_data_warnings() -> Iterator[None]:
    """For a public function that is called on our own intermediate values, or whose advice would not apply."""
    token = _is_inner_call.set(True)
    try:
        yield
    finally:
        _is_inner_call.reset(token)
