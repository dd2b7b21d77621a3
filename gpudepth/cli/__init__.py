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
from gpudepth.cli.messages import FAILURES, explained, in_command_terms
from gpudepth.errors import DataWarning

# Each command's module and summary. A module loads only when its command runs.
_COMMANDS = {
    "outliers": ("outliers", "Find the outlying rows or curves, and say why each is one."),
    "depth": ("depth", "Find how central each row is."),
    "curves": ("curves", "Find how central each curve is, and draw their boxplot."),
    "batch": ("batch", "Run `depth` or `curves` on data of any size, or on a cluster."),
    "median": ("plane", "Find the deepest point: a median of several variables."),
    "contours": ("plane", "Draw the depth contours of two columns."),
    "bagplot": ("plane", "Draw the bagplot, a boxplot of two columns."),
    "view": ("view", "Explore points or curves, in a window or in a browser."),
    "fit": ("fit", "Fit a regression that resists outliers."),
    "selftest": ("selftest", "Check that this machine's CPU and GPUs give the right results."),
}


class _Commands(HelpfulGroup):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> Any:
        if cmd_name not in _COMMANDS:
            return None
        module, _ = _COMMANDS[cmd_name]
        return getattr(import_module(f"gpudepth.cli.{module}"), cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gpudepth")
def command() -> None:
    """Statistical depth: how central each row of a table, or each curve, is among the others.

    `gpudepth COMMAND --help` explains a command, with examples.
    """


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
