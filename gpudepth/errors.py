"""What the package raises and warns with."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the place."""


class UnreadableError(InputError):
    """A file could not be opened or read. Unlike a bad value in it, that may pass."""


class NoValuesError(InputError):
    """No curve can be ranked, as none has a value beside another's."""


class DataWarning(UserWarning):
    """The answer follows the definition, but tells little about these data. The message says why, and what to use."""


class BackendError(RuntimeError):
    """A back end that was asked for by name cannot run, or has failed."""


class BackendWarning(RuntimeWarning):
    """`backend="auto"` had to take a slower back end than this machine could have had."""


class MissingExtraError(ImportError):
    """A feature needs packages that a plain install leaves out."""

    def __init__(self, extra: str, package: str | None) -> None:
        super().__init__(f'this needs {package}; in a clone of gpudepth, run: pip install ".[{extra}]"')


def from_extra(extra: str, module: str) -> Any:
    """Imports a module that an extra brings."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(extra, error.name) from error


class ChangedJobError(InputError):
    """A batch job's output belongs to another input, or to other options."""


class ServiceError(RuntimeError):
    """A cluster or an object store failed, or a batch job could not write. Another try may succeed."""


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a batch job as Ctrl-C does."""


class GraphicsError(RuntimeError):
    """There is no OpenGL, or no display. The message says what to install."""


_is_inner_call = ContextVar("is_inner_call", default=False)


def warn_about_data(message: str) -> None:
    """Gives a `DataWarning` at the caller's own line, unless this is one of our inner calls."""
    if _is_inner_call.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("gpudepth", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


@contextmanager
def no_data_warnings() -> Iterator[None]:
    """Silences a public function that we call on our own intermediate values, where its advice would not apply."""
    token = _is_inner_call.set(True)
    try:
        yield
    finally:
        _is_inner_call.reset(token)
