"""The tree of commands. JAX loads only once a command runs."""

import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import isjax
from isjax.cli.backtest import BacktestRequest, Refitting, RiskRequest, backtest
from isjax.cli.cache import keep_compilations
from isjax.cli.commands import (
    command_of,
    fit_panel,
    fit_series,
    forecast,
    sample_panel,
    sample_series,
)
from isjax.cli.compare import Comparison, compare
from isjax.cli.estimation import GlmmSearch, Sampling, Search
from isjax.cli.panel_models import Glmm, MixedLogit
from isjax.cli.parameter_flags import LogitParameterValues, ParameterValues
from isjax.cli.request import (
    ForecastSource,
    GlmmFitRequest,
    Horizon,
    HorizonWithFuture,
    LogitFitRequest,
    LogitRequest,
    OutputRequest,
    PanelRequest,
    SeriesRequest,
    StructuralFitRequest,
    VolatilityFitRequest,
)
from isjax.cli.series_models import BivariateSv, Structural, Sv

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
backtest_app = typer.Typer(help="Score a series' out-of-sample forecasts.", no_args_is_help=True)
app.add_typer(backtest_app, name="backtest")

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
    command_of(fit_series, Sv, ParameterValues, Search, HorizonWithFuture, VolatilityFitRequest),
    command_of(sample_series, Sv, ParameterValues, Sampling, HorizonWithFuture, SeriesRequest),
)
_add(
    "bivariate-sv",
    "a model of two series of returns, with stochastic volatilities and correlation",
    command_of(fit_series, BivariateSv, ParameterValues, Search, Horizon, VolatilityFitRequest),
    command_of(sample_series, BivariateSv, ParameterValues, Sampling, Horizon, SeriesRequest),
)
_add(
    "structural",
    "a structural time series model, given by a formula",
    command_of(
        fit_series, Structural, ParameterValues, Search, HorizonWithFuture, StructuralFitRequest
    ),
    command_of(
        sample_series, Structural, ParameterValues, Sampling, HorizonWithFuture, SeriesRequest
    ),
)
_add(
    "glmm",
    "a generalised linear mixed model, given by a formula",
    command_of(fit_panel, Glmm, ParameterValues, GlmmSearch, GlmmFitRequest),
    command_of(sample_panel, Glmm, ParameterValues, Sampling, PanelRequest),
)
_add(
    "mixed-logit",
    "a mixed, latent class or plain logit, from a file of choices",
    command_of(fit_panel, MixedLogit, LogitParameterValues, Search, LogitFitRequest),
    command_of(sample_panel, MixedLogit, LogitParameterValues, Sampling, LogitRequest),
)
app.command("forecast", help="Forecast from a saved fit or posterior.", epilog=_STATUSES)(
    command_of(forecast, ForecastSource, OutputRequest)
)
app.command("compare", help="Compare saved fits, or saved posteriors.", epilog=_STATUSES)(
    command_of(compare, Comparison)
)
for _name, _source, _request in (
    ("sv", Sv, RiskRequest),
    ("bivariate-sv", BivariateSv, RiskRequest),
    ("structural", Structural, BacktestRequest),
):
    backtest_app.command(
        _name,
        help=f"Refit the model of fit {_name} as time passes, and forecast.",
        epilog=_STATUSES,
    )(command_of(backtest, _source, ParameterValues, Refitting, _request))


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
