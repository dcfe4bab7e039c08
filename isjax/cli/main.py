"""The commands and their flags. JAX loads only once a command runs."""

import gc
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import isjax
from isjax.cli.output import check_plot_path, plain_messages, report

app = typer.Typer(
    help="Fit latent variable models by efficient importance sampling.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
fit_app = typer.Typer(help="Maximise a model's likelihood.", no_args_is_help=True)
app.add_typer(fit_app, name="fit")

_FILE, _MODEL, _SEARCH, _OUTPUT = "Reading the file", "Model", "Search", "Output"


class Errors(StrEnum):
    normal = "normal"
    t = "t"


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"isjax {isjax.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@fit_app.command()
def sv(
    file: Annotated[Path, Argument(help="A CSV or other delimited text file of returns.")],
    column: Annotated[
        str | None, Option(help="The column of returns, by name or number.", rich_help_panel=_FILE)
    ] = None,
    prices: Annotated[
        bool,
        Option(
            "--prices", help="It holds prices: fit 100 x their log returns.", rich_help_panel=_FILE
        ),
    ] = False,
    date_column: Annotated[
        str | None, Option(help="The column of dates, if not detected.", rich_help_panel=_FILE)
    ] = None,
    date_order: Annotated[
        str | None, Option(help="dmy or mdy, if the dates leave it open.", rich_help_panel=_FILE)
    ] = None,
    decimal: Annotated[
        str | None,
        Option(help="The decimal mark, if the numbers leave it open.", rich_help_panel=_FILE),
    ] = None,
    encoding: Annotated[
        str | None, Option(help="The file's encoding, if not detected.", rich_help_panel=_FILE)
    ] = None,
    factors: Annotated[
        int, Option(min=1, max=2, help="The number of volatility factors.", rich_help_panel=_MODEL)
    ] = 1,
    leverage: Annotated[
        bool,
        Option("--leverage", help="Let returns move the next volatility.", rich_help_panel=_MODEL),
    ] = False,
    errors: Annotated[
        Errors, Option(help="The distribution of the errors.", rich_help_panel=_MODEL)
    ] = Errors.normal,
    mean: Annotated[
        bool, Option("--mean", help="Estimate a mean return, not zero.", rich_help_panel=_MODEL)
    ] = False,
    fixed: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Hold a parameter: nu=8, phi=0.99,0.8 or rho[0]=0. Repeatable.",
            rich_help_panel=_SEARCH,
        ),
    ] = None,
    start: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Start a parameter here. Repeatable.",
            rich_help_panel=_SEARCH,
        ),
    ] = None,
    max_draws: Annotated[
        int,
        Option(min=128, help="The most draws that the search may use.", rich_help_panel=_SEARCH),
    ] = 4096,
    seed: Annotated[
        int, Option(min=0, help="It decides all the draws.", rich_help_panel=_SEARCH)
    ] = 0,
    as_json: Annotated[
        bool, Option("--json", help="Print JSON, not a table.", rich_help_panel=_OUTPUT)
    ] = False,
    plot: Annotated[
        Path | None,
        Option(
            help="Save a plot of the volatility here: .png, .pdf or .svg.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    quiet: Annotated[
        bool, Option("--quiet", help="Show no progress.", rich_help_panel=_OUTPUT)
    ] = False,
) -> None:
    """Fit a stochastic volatility model to a series of returns.

    The exit status is 0 on success, 1 for bad input, 2 for bad flags and 3 without convergence.
    """
    held, starts = _assignments("--fixed", fixed), _assignments("--start", start)
    with plain_messages():
        if plot is not None:
            check_plot_path(plot, file)
        series = isjax.data.read_series(
            file,
            column=column,
            date_column=date_column,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
        )
        model = isjax.models.sv(series, factors, leverage, errors.value, mean=mean, prices=prices)
        fit = isjax.fit(
            model, fixed=held, start=starts, max_draws=max_draws, seed=seed, progress=not quiet
        )
        report(fit, as_json, plot)


def _assignments(flag: str, texts: list[str] | None) -> dict[str, list[float]]:
    values: dict[str, list[float]] = {}
    for text in texts or []:
        name, _, numbers = (part.strip() for part in text.partition("="))
        if name in values:
            raise typer.BadParameter(f"{name} is given twice.", param_hint=flag)
        try:
            values[name] = [float(number) for number in numbers.split(",")]
        except ValueError:
            message = f"expected a name and numbers, such as nu=8 or phi=0.99,0.8; got {text!r}."
            raise typer.BadParameter(message, param_hint=flag) from None
    return values


def main() -> None:
    # Tracing makes millions of objects that live on; collecting them often wastes seconds.
    gc.set_threshold(200_000)
    app(prog_name="isjax")
