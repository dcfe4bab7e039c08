"""Make a command from groups of flags, so that each flag is declared once.

A group is a dataclass. Its `Annotated` fields are flags, and any others keep their defaults.
"""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_origin

from isjax.cli.messages import plain_messages


def command_of(run: Callable[..., None], *groups: type) -> Callable[..., None]:
    """A function for Typer, which has the groups' flags and gives `run` an instance of each."""

    def command(**values: Any) -> None:
        with plain_messages():
            run(*(group(**{p.name: values[p.name] for p in _flags(group)}) for group in groups))

    flags = [flag for group in groups for flag in _flags(group)]
    command.__signature__ = Signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return command


def _flags(group: type) -> list[Parameter]:
    return [
        field.replace(kind=Parameter.KEYWORD_ONLY)
        for field in signature(group).parameters.values()
        if get_origin(field.annotation) is Annotated
    ]
