"""The `gpudepth` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

from gpudepth import __version__
from gpudepth.cli.help import HelpfulGroup
from gpudepth.cli.status import FAILURES, explained, in_command_terms
from gpudepth.errors import DataWarning

# Each command's module and summary. A module loads only when its command runs.
_COMMANDS = {
    "outliers": ("outliers", "Which rows or curves are outliers, and why."),
    "depth": ("depth", "The depth of each row."),
    "curves": ("curves", "The depth of each curve, and which are outliers."),
    "batch": ("batch", "`depth` or `curves` on a cluster, resumably, at any size."),
    "median": ("plane", "The deepest point."),
    "contours": ("plane", "Draw the depth contours of two columns."),
    "bagplot": ("plane", "Draw their bagplot, and list the outliers."),
    "view": ("view", "Explore points or curves, in a window or in a browser."),
    "fit": ("fit", "Robust regression."),
    "selftest": ("selftest", "Check every back end against NumPy."),
}


class _Commands(HelpfulGroup):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> Any:
        return (
            getattr(import_module(f"gpudepth.cli.{_COMMANDS[cmd_name][0]}"), cmd_name)
            if cmd_name in _COMMANDS
            else None
        )

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gpudepth")
def command() -> None:
    """Statistical depth: how central each row of a table is among the others."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command. Whatever goes wrong with the input or the machine is told in one line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", DataWarning)
            return int(command.main(arguments, "gpudepth", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(error.format_message(), 2)
    except FAILURES as error:
        return _fail(*explained(error))
    except click.Abort:
        return _fail("interrupted", 130)
    except OSError as error:
        # Python would try to flush the failed stream again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _fail(str(error), 1)


def _fail(message: str, status: int) -> int:
    click.echo("gpudepth: error: " + " ".join(message.splitlines()), err=True)
    return status


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    click.echo(f"gpudepth: warning: {in_command_terms(message)}", err=True)
