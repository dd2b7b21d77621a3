"""What each failure is told as, and the exit status that goes with it."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpudepth.errors import (
    BackendError,
    ChangedJobError,
    GraphicsError,
    InputError,
    MissingExtraError,
    ServiceError,
    Terminated,
)

_FLAGS = {
    "nan_policy='omit'": "--omit-missing",
    "functional_outliers": "--outliers auto",
    "give a level": "give --level",
}
FAILURES = (InputError, BackendError, GraphicsError, MissingExtraError, MemoryError, ServiceError)


def in_command_terms(message: object) -> str:
    """With the command's flags in place of Python's options and functions."""
    text = str(message)
    for python, flag in _FLAGS.items():
        text = text.replace(python, flag)
    return text


def explained(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return ("terminated", 143) if isinstance(error, Terminated) else ("interrupted", 130)
    status = 3 if isinstance(error, ChangedJobError) else 4 if isinstance(error, ServiceError) else 1
    return " ".join(str(error).splitlines()) or "out of memory", status


@contextmanager
def about_file(name: str) -> Iterator[None]:
    """Puts a file's name before an error about its values, and the command's flag in place of Python's option."""
    try:
        yield
    except ChangedJobError:
        raise
    except InputError as error:
        message = in_command_terms(error).removeprefix(f"{name}: ")
        raise type(error)(f"{name}: {message}") from error
