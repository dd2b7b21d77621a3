"""The wide benchmark leaves nothing out."""

import inspect

import click
import pytest

import gpudepth
from benchmarks.wide import ROWS
from gpudepth.cli import command

COVERED = {row.name for row in ROWS}


def does_work(value):
    """A result is a dataclass, and an error or a warning is an exception."""
    if inspect.isclass(value):
        return not issubclass(value, Exception) and not hasattr(value, "__dataclass_fields__")
    return callable(value)


def commands_of(group, words):
    for name in group.list_commands(None):
        own = group.get_command(None, name)
        yield from commands_of(own, f"{words} {name}") if isinstance(own, click.Group) else [f"{words} {name}"]


@pytest.mark.parametrize("prefix", ["", "plot.", "learn.", "render."])
def test_every_public_function_has_a_row(prefix):
    module = getattr(gpudepth, prefix[:-1]) if prefix else gpudepth
    names = {prefix + name for name in module.__all__ if does_work(getattr(module, name))}
    assert names
    assert names - COVERED == set(), "add a row for each to benchmarks/wide"


def test_every_command_has_a_row():
    names = set(commands_of(command, "gpudepth"))
    assert "gpudepth batch depth" in names
    assert names - COVERED == set(), "add a row for each to benchmarks/wide/commands.py"
