"""The reference of the command, from its help."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import typer

from isjax.cli.main import app


def command_reference() -> str:
    root = typer.main.get_command(app)
    sections = _sections(root, root.context_class(root, info_name="isjax"), {})
    return "\n\n".join(sections) + "\n"


def _sections(command: Any, context: Any, first_with: dict[str, str]) -> Iterator[str]:
    """What several commands share stands under the first of them, which `first_with` records."""
    path = context.command_path
    yield f"{'#' * (2 + (path.count(' ') > 1))} `{path}`"
    yield _escaped(command.help or "")
    if command.epilog and first_with.setdefault(command.epilog, path) == path:
        yield _escaped(command.epilog)
    yield f"```text\n{path} {' '.join(command.collect_usage_pieces(context))}\n```"
    panels, shared = defaultdict(list), defaultdict(list)
    for flag in command.params:
        if record := flag.get_help_record(context):
            title = flag.rich_help_panel or f"{flag.param_type_name.capitalize()}s"
            panels[title].append(f"`{record[0]}`\n: {_escaped(record[1])}")
    for title, flags in panels.items():
        first = first_with.setdefault(repr(flags), path)
        if first == path or len(flags) == 1:
            yield from (f"```{{rubric}} {title}\n```", *flags)
        else:
            shared[first].append(f"*{title}*")
    for first, titles in shared.items():
        link = f"[`{first}`](#{first.replace(' ', '-')})"
        yield f"It also takes these groups of flags of {link}: {', '.join(titles)}."
    for name, inner in getattr(command, "commands", {}).items():
        yield from _sections(inner, inner.context_class(inner, context, name), first_with)


def _escaped(text: str) -> str:
    # The help has already escaped its brackets for Rich.
    return re.sub(r"\\?([*<\[$_])", r"\\\1", " ".join(text.split()))
