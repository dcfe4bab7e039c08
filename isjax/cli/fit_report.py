"""Print what every fit has, and end with its exit status."""

from typing import Any

from isjax.analysis.result import Fit
from isjax.cli import formats
from isjax.cli.report import Report


class FitReport(Report):
    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    def summary(self) -> str:
        return self.fit.summary()

    def json_text(self, extras: dict[str, Any]) -> str:
        return formats.fit_json(self.fit, extras)

    def finish(self) -> None:
        self.end(self.fit.converged)
