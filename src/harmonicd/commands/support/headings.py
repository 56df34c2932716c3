"""Sorts a command's flags under headings in its --help."""

from collections.abc import Mapping
from typing import Any

import click


class HeadedCommand(click.Command):
    """A command with `headings`: each heading maps to its flags, separated by spaces."""

    def __init__(self, *args: Any, headings: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.headings = headings

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl([row for o in options if (row := o.get_help_record(ctx))])


def sections(ctx: click.Context) -> dict[str, list[click.Option]]:
    """The flags by heading. A flag goes under the first heading that names it, or else the last."""
    command = ctx.command
    headings = command.headings if isinstance(command, HeadedCommand) else {}
    remaining = {p.opts[0]: p for p in command.get_params(ctx) if isinstance(p, click.Option)}
    named = {
        heading: [remaining.pop(flag) for flag in flags.split() if flag in remaining]
        for heading, flags in headings.items()
    }
    return {**named, "Other options" if named else "Options": list(remaining.values())}
