"""The help of a command: its options in groups, and its examples."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import click

_GROUPS = {
    "Choosing the data": "as_curves columns labels transpose unwrap by points y_column regressors sheet variables dim",
    "The layout of curves": "sel curve time value period domain_ndim use_coordinates day_first align weights mask",
    "Missing values": "missing drop_missing omit_missing",
    "The layout of a text file": "header skip skip_footer delimiter decimal encoding",
    "Output": "output overwrite save plot channel outlier_table summaries local quiet",
    "Where it runs": "backend workers scheduler shard memory threads only_plans",
    "Object stores": "input_options output_options",
}
_FIRST_GROUP, _LAST_GROUP = "What to compute", "Help"
_RANGE = re.compile(r"  \[\S*x[<>]\S*\]$")  # as in [x>=0], which the error for a wrong value tells


class ExplainedOption(click.Option):
    """An option whose help lists its values, each with its meaning."""

    def __init__(self, *declarations: Any, meanings: Mapping[str, str], **settings: Any) -> None:
        super().__init__(*declarations, **settings)
        self.meanings = meanings


class HelpfulCommand(click.Command):
    """A command whose options are shown in groups, and whose epilog has an example a line."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        group_of = {name: title for title, names in _GROUPS.items() for name in names.split()}
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in (_FIRST_GROUP, *_GROUPS, _LAST_GROUP)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                title = _LAST_GROUP if "--help" in parameter.opts else group_of.get(parameter.name or "", _FIRST_GROUP)
                flags, text = record
                groups[title].append((flags, _RANGE.sub("", text)))
                if isinstance(parameter, ExplainedOption):
                    groups[title] += [(f"    {value}", meaning) for value, meaning in parameter.meanings.items()]
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in (self.epilog or "").splitlines():
                formatter.write(f"  {example}\n")


class HelpfulGroup(click.Group):
    """A group that suggests the command that a typo is nearest to."""

    command_class = HelpfulCommand

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        names = self.list_commands(ctx)
        given = args[0]
        if given not in names and not given.startswith("-") and not ctx.resilient_parsing:
            alike = get_close_matches(given.lower(), names, 1) or [name for name in names if name.startswith(given)]
            advice = f"Did you mean {alike[0]!r}?" if alike else f"The commands are {', '.join(names)}."
            raise click.UsageError(f"No such command {given!r}. {advice}")
        return super().resolve_command(ctx, args)
