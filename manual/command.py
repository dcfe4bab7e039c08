"""The reference of the command, from its help."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import typer

from isjax.cli.main import app


def command_reference() -> str:
    root = typer.main.get_command(app)
    return "\n\n".join(_sections(root, root.context_class(root, info_name="isjax"))) + "\n"


def _sections(command: Any, context: Any) -> Iterator[str]:
    yield f"{'#' * (2 + (context.command_path.count(' ') > 1))} `{context.command_path}`"
    yield _escaped(f"{command.help} {command.epilog or ''}")
    yield f"```text\n{context.command_path} {' '.join(command.collect_usage_pieces(context))}\n```"
    panels = defaultdict(list)
    for flag in command.params:
        if record := flag.get_help_record(context):
            title = flag.rich_help_panel or f"{flag.param_type_name.capitalize()}s"
            panels[title].append(f"`{record[0]}`\n: {_escaped(record[1])}")
    for title, flags in panels.items():
        yield from (f"```{{rubric}} {title}\n```", *flags)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _sections(inner, inner.context_class(inner, context, name))


def _escaped(text: str) -> str:
    # The help has already escaped its brackets for Rich.
    return re.sub(r"\\?([*<\[$_])", r"\\\1", " ".join(text.split()))
