"""The flags that the commands share."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

file_option, model_option, search_option, forecast_option, output_option = (
    partial(typer.Option, rich_help_panel=panel)
    for panel in ("Reading the file", "Model", "Search", "Forecast", "Output")
)


def _probability(level: float) -> float:
    if not 0 < level < 1:
        raise typer.BadParameter(f"it must be between 0 and 1, such as 0.9; got {level:g}.")
    return level


File = Annotated[Path, typer.Argument(help="A CSV or other delimited text file.")]
DateColumn = Annotated[str | None, file_option(help="The column of dates, if not detected.")]
DateOrder = Annotated[str | None, file_option(help="dmy or mdy, if the dates leave it open.")]
Decimal = Annotated[str | None, file_option(help="The decimal mark, if the numbers leave it open.")]
Encoding = Annotated[str | None, file_option(help="The file's encoding, if not detected.")]

Fixed = Annotated[
    list[str] | None,
    search_option(
        metavar="NAME=VALUE", help="Hold a parameter: nu=8, phi=0.99,0.8 or rho[0]=0. Repeatable."
    ),
]
Start = Annotated[
    list[str] | None,
    search_option(metavar="NAME=VALUE", help="Start a parameter here. Repeatable."),
]
MaxDraws = Annotated[int, search_option(min=128, help="The most draws that the search may use.")]
Seed = Annotated[int, search_option(min=0, help="It decides all the draws.")]

Forecast = Annotated[
    int | None, forecast_option(min=1, metavar="STEPS", help="Forecast this many periods.")
]
ForecastCsv = Annotated[
    Path | None, forecast_option(help="Save the forecast here instead of printing it.")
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
Level = Annotated[
    float,
    output_option(
        callback=_probability, help="The probability within the bands of states and forecasts."
    ),
]
Quiet = Annotated[bool, output_option("--quiet", help="Show no progress.")]


def assignments(flag: str, texts: list[str] | None) -> dict[str, list[float]]:
    """Read NAME=VALUE at its last "=", because a coefficient's name may have others."""
    values: dict[str, list[float]] = {}
    for text in texts or []:
        name, _, numbers = (part.strip() for part in text.rpartition("="))
        if name in values:
            raise typer.BadParameter(f"{name} is given twice.", param_hint=flag)
        try:
            values[name] = [float(number) for number in numbers.split(",")]
        except ValueError:
            name = ""
        if not name:
            message = f"expected a name and numbers, such as nu=8 or phi=0.99,0.8; got {text!r}."
            raise typer.BadParameter(message, param_hint=flag)
    return values
