"""What a command says on standard error, and the exit status that goes with each failure."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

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


def was_given(name: str) -> bool:
    """Returns whether the command line has that option, as opposed to its default."""
    return click.get_current_context().get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE


def counted(count: int, noun: str) -> str:
    """Returns a number with its noun, such as "1 curve" or "2,000 curves"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def tell(message: str) -> None:
    """Prints a line of the summary, unless --quiet is given."""
    if not was_given("quiet"):
        click.echo(message, err=True)


def note(message: str) -> None:
    """Prints what the user should know even with --quiet."""
    click.echo(f"gpudepth: note: {message}", err=True)


def shows_progress() -> bool:
    """Returns whether to show a bar, which needs a terminal: a log would keep every frame of the bar."""
    return not was_given("quiet") and sys.stderr.isatty()


def in_command_terms(message: object) -> str:
    """Returns a message with the command's flags in place of Python's options and functions."""
    text = str(message)
    for python, flag in _FLAGS.items():
        text = text.replace(python, flag)
    return text


def explained(error: BaseException) -> tuple[str, int]:
    """Returns the one line that tells of a failure, and the exit status."""
    if isinstance(error, KeyboardInterrupt):
        return ("terminated", 143) if isinstance(error, Terminated) else ("interrupted", 130)
    message = " ".join(str(error).splitlines()) or "out of memory"
    if isinstance(error, ChangedJobError):
        return message, 3
    return message, 4 if isinstance(error, ServiceError) else 1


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
