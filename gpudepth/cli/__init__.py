"""The `gpudepth` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from gpudepth import __version__
from gpudepth.cli.batch import batch
from gpudepth.cli.curves import curves
from gpudepth.cli.depth import depth
from gpudepth.cli.fit import fit
from gpudepth.cli.plane import bagplot, contours, median, view
from gpudepth.cli.selftest import selftest
from gpudepth.cli.status import FAILURES, explained


@click.group(
    commands=[depth, curves, batch, fit, contours, bagplot, median, view, selftest],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="gpudepth")
def command() -> None:
    """Statistical depth: how central each row of a table is among the others."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command. Whatever goes wrong with the input or the machine is told in one line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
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
    click.echo(f"gpudepth: warning: {message}", err=True)
