"""What the user wants of a fit, and the checks of it that need no data."""

from pathlib import Path
from typing import NamedTuple

import typer

from isjax._files import is_same_file, require_writable

PLOT_FORMATS = (".png", ".pdf", ".svg")
# CSV under one of these names would not open.
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".gz", ".zip", *PLOT_FORMATS)


class SeriesFiles(NamedTuple):
    """Where to save what. The fields are named after their flags."""

    forecast_csv: Path | None
    smoothed_csv: Path | None
    filtered_csv: Path | None
    residuals_csv: Path | None
    plot: Path | None


class SeriesRequest(NamedTuple):
    files: SeriesFiles
    as_json: bool
    level: float
    steps: int | None
    future: Path | None = None

    @property
    def has_forecast(self) -> bool:
        return self.steps is not None or self.future is not None

    def check(self, data: Path) -> None:
        """Refuse now what would fail after the fit, or destroy a file."""
        if self.files.forecast_csv and not self.has_forecast:
            message = "say how far ahead, with --forecast STEPS."
            raise typer.BadParameter(message, param_hint="--forecast-csv")
        if (plot := self.files.plot) and plot.suffix.lower() not in PLOT_FORMATS:
            raise ValueError(f"--plot must end in one of {', '.join(PLOT_FORMATS)}; got {plot}.")
        _check_outputs(self.files, {"the data file": data, "the file of --future": self.future})


class PanelFiles(NamedTuple):
    """As `SeriesFiles`."""

    effects: Path | None
    predictions: Path | None
    shares: Path | None = None


class PanelRequest(NamedTuple):
    files: PanelFiles
    as_json: bool
    level: float
    is_robust: bool

    def check(self, data: Path) -> None:
        _check_outputs(self.files, {"the data file": data})


def _check_outputs(files: SeriesFiles | PanelFiles, inputs: dict[str, Path | None]) -> None:
    taken = dict(inputs)
    by_flag = {f"--{k.replace('_', '-')}": path for k, path in files._asdict().items() if path}
    for flag, path in by_flag.items():
        if flag != "--plot" and path.suffix.lower() in _OTHER_FORMATS:
            raise ValueError(f"{flag} writes CSV, not {path.suffix}. End the name in .csv.")
        require_writable(flag, path)
        for owner, other in taken.items():
            if other and is_same_file(path, other):
                raise ValueError(f"{flag}: {path} is {owner}. Choose another name.")
        taken[f"the file of {flag}"] = path
