"""Print and save the outputs of a fit, and end with its exit status."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from isjax._files import replacing
from isjax.cli.messages import BAD_INPUT, MISTAKES, NOT_CONVERGED, describe, tell


class Report:
    """A fit takes a while, so an output that fails does not cost the others."""

    has_failed = False

    def finish(self, converged: bool) -> None:
        if self.has_failed or not converged:
            raise typer.Exit(BAD_INPUT if self.has_failed else NOT_CONVERGED)

    def print(self, text: str) -> None:
        with self.step("Could not print the result"):
            print(text, flush=True)

    @contextmanager
    def saving(self, what: str, path: Path) -> Iterator[Path]:
        with self.step(f"Could not save the {what}"):
            with replacing(path) as draft:
                yield draft
            tell(f"Saved the {what} to {path}")

    @contextmanager
    def step(self, failure: str) -> Iterator[None]:
        try:
            yield
        except MISTAKES as error:
            self.has_failed = True
            tell(f"Error: {failure}: {describe(error)}")
