"""The tree of commands. JAX loads only once a command runs."""

import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import isjax
from isjax.cli.cache import keep_compilations
from isjax.cli.commands import fit_panel, fit_series, forecast, sample_panel, sample_series
from isjax.cli.forecast import Forecasting
from isjax.cli.given import Given, LogitGiven
from isjax.cli.glmm import Glmm
from isjax.cli.groups import command_of
from isjax.cli.mixed_logit import MixedLogit
from isjax.cli.request import (
    Ahead,
    AheadWithFuture,
    LogitFitRequest,
    PanelFitRequest,
    PanelRequest,
    Request,
    SeriesFitRequest,
    SeriesRequest,
    VolatilityFitRequest,
)
from isjax.cli.sampling import Sampling
from isjax.cli.search import Search
from isjax.cli.structural import Structural
from isjax.cli.sv import BivariateSv, Sv

app = typer.Typer(
    help="Fit latent variable models by efficient importance sampling.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
fit_app = typer.Typer(help="Maximise a model's likelihood.", no_args_is_help=True)
sample_app = typer.Typer(help="Draw from a model's posterior.", no_args_is_help=True)
app.add_typer(fit_app, name="fit")
app.add_typer(sample_app, name="sample")

_STATUSES = (
    "The exit status is 0 on success, 1 for bad input, 2 for bad flags, 3 without convergence "
    "and 130 after Ctrl-C."
)


def _add(name: str, model: str, fit: Callable[..., None], sample: Callable[..., None]) -> None:
    fit_app.command(name, help=f"Fit {model}.", epilog=_STATUSES)(fit)
    sample_app.command(name, help=f"Sample the posterior of {model}.", epilog=_STATUSES)(sample)


_add(
    "sv",
    "a stochastic volatility model for a series of returns",
    command_of(fit_series, Sv, Given, Search, Ahead, VolatilityFitRequest),
    command_of(sample_series, Sv, Given, Sampling, Ahead, SeriesRequest),
)
_add(
    "bivariate-sv",
    "a model of two series of returns, with stochastic volatilities and correlation",
    command_of(fit_series, BivariateSv, Given, Search, Ahead, VolatilityFitRequest),
    command_of(sample_series, BivariateSv, Given, Sampling, Ahead, SeriesRequest),
)
_add(
    "structural",
    "a structural time series model, given by a formula",
    command_of(fit_series, Structural, Given, Search, AheadWithFuture, SeriesFitRequest),
    command_of(sample_series, Structural, Given, Sampling, AheadWithFuture, SeriesRequest),
)
_add(
    "glmm",
    "a generalised linear mixed model, given by a formula",
    command_of(fit_panel, Glmm, Given, Search, PanelFitRequest),
    command_of(sample_panel, Glmm, Given, Sampling, PanelRequest),
)
_add(
    "mixed-logit",
    "a mixed logit, from a file with a row for each alternative of each task",
    command_of(fit_panel, MixedLogit, LogitGiven, Search, LogitFitRequest),
    command_of(sample_panel, MixedLogit, LogitGiven, Sampling, PanelRequest),
)
app.command("forecast", help="Forecast from a saved fit or posterior.", epilog=_STATUSES)(
    command_of(forecast, Forecasting, Request)
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"isjax {isjax.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Tracing makes millions of objects that live on; collecting them often wastes seconds.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column's name that the terminal cannot show must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    keep_compilations()
    app(prog_name="isjax")
