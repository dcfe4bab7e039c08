"""Print and save what every fit or posterior has, and end with its exit status."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import typer

from isjax._files import replacing
from isjax.cli import formats, tables
from isjax.cli.estimation import Sampling
from isjax.cli.messages import BAD_INPUT, INTERRUPTED, MISTAKES, NOT_CONVERGED, describe, tell
from isjax.mle.result import Fit
from isjax.results.summary import wrapped_notes

# The samplers take a while to load, and a fit has no use for them.
if TYPE_CHECKING:
    from isjax.bayes.posterior import Posterior
    from isjax.results.backtest import Backtest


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


class FitReport(Report):
    def __init__(self, fit: Fit, profile: bool = False) -> None:
        self.fit, self.has_profiles = fit, False
        if profile:
            with self.step("Could not profile the likelihood"):
                fit.intervals(profile=True)
                self.has_profiles = True

    def summary(self) -> str:
        return self.fit.summary(profile=self.has_profiles)

    def json_text(self, extras: dict[str, Any]) -> str:
        if self.has_profiles:
            extras = {"profile_intervals": self.fit.intervals(profile=True)} | extras
        return formats.fit_json(self.fit, extras)

    def finish(self) -> None:
        self.end(self.fit.converged)


class BacktestReport(Report):
    def __init__(self, backtest: "Backtest") -> None:
        self.backtest = backtest

    def summary(self) -> str:
        return self.backtest.summary()

    def json_text(self, extras: dict[str, Any]) -> str:
        result = self.backtest
        record = {"mean_log_score": result.log_scores["log_score"].mean(), "notes": [*result.notes]}
        if result.value_at_risk is not None:
            record["risk_tests"] = result.risk_tests().to_dict("index")
        return formats.json_text(record | extras)


class PosteriorReport(Report):
    def __init__(self, posterior: "Posterior", sampling: Sampling, level: float) -> None:
        self.posterior, self.sampling, self.level = posterior, sampling, level
        self.notes = list(posterior.notes)
        self.was_interrupted = not posterior.is_complete
        if self.was_interrupted:
            self.notes[0] = self._about_interruption()
            tell(f"Warning: {self.notes[0]}")

    def summary(self) -> str:
        # Only the first note can differ.
        original, reworded = (
            "".join(wrapped_notes(notes[:1])) for notes in (self.posterior.notes, self.notes)
        )
        return self.posterior.summary(self.level).replace(original, reworded)

    def json_text(self, extras: dict[str, Any]) -> str:
        return formats.posterior_json(self.posterior, self.level, {"notes": self.notes} | extras)

    def save_draws(self) -> None:
        self.save_table(
            "draws", self.sampling.draws_csv, lambda: tables.draws_table(self.posterior)
        )

    def finish(self) -> None:
        if self.was_interrupted:
            raise typer.Exit(INTERRUPTED)
        self.end(self.posterior.converged)

    def _about_interruption(self) -> str:
        advice = (
            "To go on, run the same command again, with the same --checkpoint."
            if self.sampling.checkpoint
            else "With --checkpoint FILE, a run can go on from where it stopped."
        )
        return f"The run was interrupted after {len(self.posterior.weights):,} draws. {advice}"
