"""--input-option and --output-option, which say how object stores are reached."""

import json
from functools import wraps
from typing import Any

import click

from gpudepth.cli.options import Command
from gpudepth.files.storage import Storage


def _named_values(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    """Returns the options. A value is text, unless it is true, false, a number or a JSON object.

    No error quotes one, as it may be a secret.
    """
    options = dict[str, Any]()
    for text in texts:
        name, has_value, value = text.partition("=")
        if not name.isidentifier() or not has_value:
            raise click.BadParameter("give NAME=VALUE, such as anon=true")
        if value.lower() in ("true", "false"):
            options[name] = value.lower() == "true"
        elif value.startswith("{") or (value.isdecimal() and name not in ("key", "secret", "token", "password")):
            try:
                options[name] = json.loads(value)
            except ValueError:
                raise click.BadParameter(f"the value of {name} is no valid JSON") from None
        else:
            options[name] = value
    return options


def storage_options(function: Command) -> Command:
    """Adds the two options, and puts them in use while the command runs. Its output is its argument `output`."""

    @wraps(function)
    def command(input_options: dict[str, Any], output_options: dict[str, Any], **given: Any) -> None:
        with Storage(given.get("output") or "", input_options, output_options).in_use():
            function(**given)

    decorated: Command = command
    helps = {
        "output": "Likewise, for the output, such as profile=mine.",
        "input": "One of fsspec's options for inputs at a URL, such as anon=true. It may be repeated.",
    }
    for side, text in helps.items():
        decorated = click.option(
            f"--{side}-option",
            f"{side}_options",
            metavar="NAME=VALUE",
            multiple=True,
            envvar=f"GPUDEPTH_{side.upper()}_OPTIONS",
            callback=_named_values,
            help=text,
        )(decorated)
    return decorated
