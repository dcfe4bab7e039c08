"""--save, which keeps the result as soon as there is one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

import isjax
from isjax._files import is_same_file, require_writable
from isjax.cli.flags import output_option
from isjax.cli.messages import BAD_INPUT, MISTAKES, describe, tell

_SAVE = "Save the whole result here, for isjax forecast and isjax.load."
# Text, since `check_files` takes each Path for a table to be written.
Save = Annotated[str | None, output_option(metavar="PATH", help=_SAVE)]


@dataclass
class Saving:
    save: Save = None
    has_failed: bool = field(default=False, init=False)

    def check_path(self, *groups: Any) -> None:
        if self.save is None:
            return
        require_writable("--save", path := Path(self.save))
        for name, other in (pair for group in groups for pair in vars(group).items()):
            if isinstance(other, Path) and is_same_file(path, other):
                owner = "data file" if name == "file" else f"file of --{name.replace('_', '-')}"
                raise ValueError(f"--save: {path} is the {owner}. Choose another name.")

    def saved(self, result: Any, what: str) -> Any:
        """A failure does not cost the other outputs."""
        if self.save is not None:
            try:
                isjax.save(result, self.save)
                tell(f"Saved the {what} to {self.save}")
            except MISTAKES as error:
                self.has_failed = True
                tell(f"Error: Could not save the {what}: {describe(error)}")
        return result

    @contextmanager
    def failing_if_unsaved(self) -> Iterator[None]:
        try:
            yield
        except typer.Exit:
            if not self.has_failed:
                raise
        if self.has_failed:
            raise typer.Exit(BAD_INPUT)
