"""Print and save the outputs of a result, and end with its exit status."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from isjax._files import replacing
from isjax.cli import formats
from isjax.cli.messages import BAD_INPUT, MISTAKES, NOT_CONVERGED, describe, tell


class Report(ABC):
    """A result takes a while, so an output that fails does not cost the others."""

    has_failed = False

    @abstractmethod
    def summary(self) -> str: ...

    @abstractmethod
    def json_text(self, extras: dict[str, Any]) -> str:
        """`extras` are the keys that only this kind of model has."""

    def end(self, converged: bool) -> None:
        if self.has_failed or not converged:
            raise typer.Exit(BAD_INPUT if self.has_failed else NOT_CONVERGED)

    def print(self, text: str) -> None:
        with self.step("Could not print the result"):
            print(text, flush=True)

    def save_table(self, what: str, path: Path | None, build: Callable[[], pd.DataFrame]) -> None:
        if path:
            with self.saving(what, path) as draft:
                formats.write_csv(build(), draft)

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
            self.fail(failure, error)

    def fail(self, failure: str, error: Exception) -> None:
        self.has_failed = True
        tell(f"Error: {failure}: {describe(error)}")
