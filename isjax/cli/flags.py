"""The flags that the commands share."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from isjax.families.registry import NAMES

file_option, model_option, parameter_option, prior_option = (
    partial(typer.Option, rich_help_panel=panel)
    for panel in ("Reading the file", "Model", "Parameters", "Priors")
)
search_option, sampling_option, forecast_option, output_option = (
    partial(typer.Option, rich_help_panel=panel)
    for panel in ("Search", "Sampling", "Forecast", "Output")
)


def _probability(level: float) -> float:
    if not 0 < level < 1:
        raise typer.BadParameter(f"it must be between 0 and 1, such as 0.9; got {level:g}.")
    return level


def _tail_probability(probability: float) -> float:
    if not 0 < probability < 0.5:
        raise typer.BadParameter(
            f"it must be between 0 and 0.5, such as 0.01; got {probability:g}."
        )
    return probability


def node_count(nodes: int | None) -> int | None:
    if nodes is not None and nodes != 0 and nodes < 3:
        raise typer.BadParameter(f"it must be 0, for draws, or at least 3; got {nodes}.")
    return nodes


_FILE = "Text, a workbook, Parquet, Feather or Stata, packed or not. - is standard input."
File = Annotated[Path, typer.Argument(help=_FILE)]
DateColumn = Annotated[str | None, file_option(help="The column of dates, if not detected.")]
DateOrder = Annotated[str | None, file_option(help="dmy or mdy, if the dates leave it open.")]
TimeZone = Annotated[
    str | None, file_option(help="The zone of the file's clock times, such as Europe/Paris.")
]
Decimal = Annotated[str | None, file_option(help="The decimal mark, if the numbers leave it open.")]
Encoding = Annotated[str | None, file_option(help="The file's encoding, if not detected.")]
Sheet = Annotated[str | None, file_option(help="A workbook's sheet, by name or number.")]
FutureSheet = Annotated[str | None, forecast_option(help="The sheet of --future, in a workbook.")]

FAMILIES = f"{NAMES[0]} (the default), {', '.join(NAMES[1:-1])} or {NAMES[-1]}."
TRIALS = "The trials of a binomial or beta-binomial family: a column or a number."
LINK = "logit (the default), probit or cloglog, for a family of probabilities."
EXPOSURE = "What multiplies the mean: a column or a number."

HOLD = "Hold a parameter: nu=8, phi=0.99,0.8 or rho[0]=0. Repeatable."
Fix = Annotated[
    list[str] | None, parameter_option("--fix", "--fixed", metavar="NAME=VALUE", help=HOLD)
]
FixAlone = Annotated[list[str] | None, parameter_option(metavar="NAME=VALUE", help=HOLD)]
Start = Annotated[
    list[str] | None,
    parameter_option(metavar="NAME=VALUE", help="Start a parameter here. Repeatable."),
]
NODES = (
    "The quadrature's nodes on each axis, or 0 to simulate the likelihood. By default they are "
    "raised until the error is negligible, and draws take over where quadrature does not serve."
)
Nodes = Annotated[int | None, search_option(callback=node_count, metavar="N", help=NODES)]
Reml = Annotated[
    bool, search_option("--reml", help="Maximise a Gaussian model's restricted likelihood.")
]
MaxDraws = Annotated[
    int, search_option(min=128, help="The most draws that the search may use, if it takes any.")
]
SEED = "It decides all the draws."
Seed = Annotated[int, search_option(min=0, help=SEED)]

ForecastSteps = Annotated[
    int | None, forecast_option(min=1, metavar="STEPS", help="Forecast this many periods.")
]
Future = Annotated[
    Path | None,
    forecast_option(help="A file of the coming periods' regressors, exposure and trials."),
]
ForecastCsv = Annotated[
    Path | None, forecast_option(help="Save the forecast here instead of printing it.")
]

Profile = Annotated[
    bool, output_option("--profile", help="Print intervals from the profile likelihood.")
]
Json = Annotated[bool, output_option("--json", help="Print JSON, not a table.")]
Plot = Annotated[
    Path | None, output_option(help="Save a plot of the smoothed series here: .png, .pdf or .svg.")
]
SmoothedCsv = Annotated[Path | None, output_option(help="Save the states given all the data here.")]
FilteredCsv = Annotated[
    Path | None, output_option(help="Save the states given the data up to each period here.")
]
ResidualsCsv = Annotated[Path | None, output_option(help="Save the one-step residuals here.")]
DisturbancesCsv = Annotated[
    Path | None, output_option(help="Save the smoothed disturbances and auxiliary residuals here.")
]
RiskCsv = Annotated[Path | None, output_option(help="Save each period's value at risk here.")]
RiskProbability = Annotated[
    float, output_option(callback=_tail_probability, help="The chance of a loss beyond that value.")
]
QuantileResiduals = Annotated[Path | None, output_option(help="Save the quantile residuals here.")]
_ROBUST = "Give sandwich errors, clustered by unit or by the outermost of nested factors."
Robust = Annotated[bool, output_option("--robust", help=_ROBUST)]
Effects = Annotated[Path | None, output_option(help="Save the random effects given the data here.")]
Predictions = Annotated[Path | None, output_option(help="Save each row's prediction here.")]
Shares = Annotated[Path | None, output_option(help="Save the alternatives' predicted shares here.")]
Elasticities = Annotated[
    Path | None, output_option(help="Save the shares' elasticities in each attribute here.")
]
ClassProbabilities = Annotated[
    Path | None, output_option(help="Save each person's probabilities of the classes here.")
]
Level = Annotated[
    float,
    output_option(
        callback=_probability,
        help="The probability within the bands, and a posterior's intervals. A fit's are 95%.",
    ),
]
Quiet = Annotated[bool, output_option("--quiet", help="Show no progress.")]


def reading_options(group: Any) -> dict[str, Any]:
    """Those of a group's flags that say how a file is written, as the readers' keywords."""
    names = "date_column", "date_order", "time_zone", "decimal", "encoding", "sheet"
    return {name: getattr(group, name) for name in names if hasattr(group, name)}


def family_name(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def amount(text: str | None) -> str | float | None:
    """What --trials or --exposure says: a number, a column, or nothing if it is empty."""
    try:
        return float(text) if text and math.isfinite(float(text)) else text or None
    except ValueError:
        return text
