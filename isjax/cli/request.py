"""The outputs that the user wants, and the checks of them that need no data."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

import isjax
from isjax._files import is_same_file, require_writable
from isjax.cli import flags
from isjax.cli.flags import output_option
from isjax.cli.messages import BAD_INPUT, MISTAKES, describe, tell

PLOT_FORMATS = (".png", ".pdf", ".svg")
PAGE_FORMATS = (".html", ".htm")
# CSV under one of these names would not open.
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".gz", ".zip")
_INPUTS = {"file": "the data file", "future": "the file of --future"}

Page = Annotated[
    Path | None, flags.output_option(help="Save the summary and its plots here, as one .html page.")
]

SavedFile = Annotated[Path, typer.Argument(help="A file from --save or isjax.save.")]
Steps = Annotated[
    int | None, flags.forecast_option(min=1, metavar="N", help="Forecast this many periods.")
]

_SAVE = "Save the whole result here, for isjax forecast and isjax.load."
# Text, since `check_files` takes each Path for a table to be written.
Save = Annotated[str | None, output_option(metavar="PATH", help=_SAVE)]


@dataclass(frozen=True)
class Horizon:
    """How far ahead to forecast, and where to save that."""

    forecast: flags.ForecastSteps = None
    # Not a flag here, since the model of two returns has no regressors.
    future: Path | None = None
    forecast_csv: flags.ForecastCsv = None

    def __post_init__(self) -> None:
        if self.forecast_csv and not self.is_wanted:
            message = "say how far ahead, with --forecast STEPS."
            raise typer.BadParameter(message, param_hint="--forecast-csv")

    @property
    def is_wanted(self) -> bool:
        return self.forecast is not None or self.future is not None


@dataclass(frozen=True)
class HorizonWithFuture(Horizon):
    future: flags.Future = None


@dataclass(frozen=True)
class OutputRequest:
    as_json: flags.Json = False
    level: flags.Level = 0.9
    report: Page = None

    def __post_init__(self) -> None:
        if (page := self.report) and page.suffix.lower() not in PAGE_FORMATS:
            raise ValueError(f"--report writes a web page, so it must end in .html; got {page}.")


@dataclass(frozen=True)
class SeriesRequest(OutputRequest):
    smoothed_csv: flags.SmoothedCsv = None


@dataclass(frozen=True)
class SeriesFitRequest(SeriesRequest):
    filtered_csv: flags.FilteredCsv = None
    residuals_csv: flags.ResidualsCsv = None
    plot: flags.Plot = None
    # A flag only for a structural model.
    disturbances_csv: Path | None = None
    # These two are flags only for a volatility model.
    risk_csv: Path | None = None
    risk_probability: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        if (plot := self.plot) and plot.suffix.lower() not in PLOT_FORMATS:
            raise ValueError(f"--plot must end in one of {', '.join(PLOT_FORMATS)}; got {plot}.")


@dataclass(frozen=True)
class StructuralFitRequest(SeriesFitRequest):
    disturbances_csv: flags.DisturbancesCsv = None


@dataclass(frozen=True)
class VolatilityFitRequest(SeriesFitRequest):
    risk_csv: flags.RiskCsv = None
    risk_probability: flags.RiskProbability = 0.01


@dataclass(frozen=True)
class PanelRequest(OutputRequest):
    effects: flags.Effects = None
    # A flag only for a mixed logit.
    class_probabilities: Path | None = None


@dataclass(frozen=True)
class LogitRequest(PanelRequest):
    class_probabilities: flags.ClassProbabilities = None


@dataclass(frozen=True)
class PanelFitRequest(PanelRequest):
    robust: flags.Robust = False
    predictions: flags.Predictions = None
    # Flags only for a mixed logit.
    shares: Path | None = None
    elasticities: Path | None = None
    # A flag only for a mixed model.
    residuals_csv: Path | None = None


@dataclass(frozen=True)
class GlmmFitRequest(PanelFitRequest):
    residuals_csv: flags.QuantileResiduals = None


@dataclass(frozen=True)
class LogitFitRequest(PanelFitRequest):
    class_probabilities: flags.ClassProbabilities = None
    shares: flags.Shares = None
    elasticities: flags.Elasticities = None


def check_files(*groups: Any) -> None:
    """Refuse now what would fail at the end, or destroy a file. Fields are named as their flags."""
    paths = {k: v for group in groups for k, v in vars(group).items() if isinstance(v, Path)}
    taken = {owner: paths.pop(name) for name, owner in _INPUTS.items() if name in paths}
    for name, path in paths.items():
        flag = f"--{name.replace('_', '-')}"
        is_csv = name not in ("plot", "report", "checkpoint")
        if is_csv and path.suffix.lower() in (*_OTHER_FORMATS, *PLOT_FORMATS, *PAGE_FORMATS):
            raise ValueError(f"{flag} writes CSV, not {path.suffix}. End the name in .csv.")
        require_writable(flag, path)
        for owner, other in taken.items():
            if is_same_file(path, other):
                raise ValueError(f"{flag}: {path} is {owner}. Choose another name.")
        taken[f"the file of {flag}"] = path


@dataclass(frozen=True)
class ForecastSource:
    """The flags of a forecast from a saved result."""

    file: SavedFile
    steps: Steps = None
    future: flags.Future = None
    future_sheet: flags.FutureSheet = None
    forecast_csv: flags.ForecastCsv = None
    date_order: flags.DateOrder = None
    time_zone: flags.TimeZone = None
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None

    def __post_init__(self) -> None:
        if self.future_sheet is not None and self.future is None:
            raise ValueError("--future-sheet needs --future, the workbook that has the sheet.")
        if self.steps is None and self.future is None:
            message = "say how far ahead, with --steps N or --future FILE."
            raise typer.BadParameter(message, param_hint="--steps")


@dataclass
class Saving:
    """--save, which keeps the result as soon as there is one."""

    save: Save = None
    # Whether the result could not be saved.
    has_failed: bool = field(default=False, init=False)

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
    def checking_files(self, *groups: Any) -> Iterator[None]:
        """Check the groups' paths first, and fail at the end if the result could not be saved."""
        check_files(*groups)
        self._check_path(*groups)
        try:
            yield
        except typer.Exit:
            if not self.has_failed:
                raise
        if self.has_failed:
            raise typer.Exit(BAD_INPUT)

    def _check_path(self, *groups: Any) -> None:
        if self.save is None:
            return
        require_writable("--save", path := Path(self.save))
        for name, other in (pair for group in groups for pair in vars(group).items()):
            if isinstance(other, Path) and is_same_file(path, other):
                owner = "data file" if name == "file" else f"file of --{name.replace('_', '-')}"
                raise ValueError(f"--save: {path} is the {owner}. Choose another name.")
