"""What each command does with its groups of flags. The checks come before JAX loads."""

from isjax.cli.forecast import Forecasting
from isjax.cli.given import Given
from isjax.cli.glmm import Glmm
from isjax.cli.mixed_logit import MixedLogit
from isjax.cli.request import (
    Ahead,
    PanelFitRequest,
    PanelRequest,
    Request,
    SeriesFitRequest,
    SeriesRequest,
    check_files,
)
from isjax.cli.sampling import Sampling
from isjax.cli.search import Search
from isjax.cli.structural import Structural
from isjax.cli.sv import BivariateSv, Sv

Series = Sv | BivariateSv | Structural


def fit_series(
    source: Series, given: Given, search: Search, ahead: Ahead, request: SeriesFitRequest
) -> None:
    check_files(source, ahead, request)
    search.check_path(source, ahead, request)
    from isjax.cli.series_report import fit_and_report

    model, future = source.read(ahead)
    with search.failing_if_unsaved():
        fit_and_report(model, future, given, search, ahead, request)


def sample_series(
    source: Series, given: Given, sampling: Sampling, ahead: Ahead, request: SeriesRequest
) -> None:
    check_files(source, ahead, sampling, request)
    sampling.check_path(source, ahead, sampling, request)
    from isjax.cli.series_report import sample_and_report

    model, future = source.read(ahead)
    with sampling.failing_if_unsaved():
        sample_and_report(model, future, given, sampling, ahead, request)


def fit_panel(
    source: Glmm | MixedLogit, given: Given, search: Search, request: PanelFitRequest
) -> None:
    check_files(source, request)
    search.check_path(source, request)
    from isjax.cli.panel_report import fit_and_report

    model, inputs = source.read()
    with search.failing_if_unsaved():
        fit_and_report(model, inputs, given, search, request)


def sample_panel(
    source: Glmm | MixedLogit, given: Given, sampling: Sampling, request: PanelRequest
) -> None:
    check_files(source, sampling, request)
    sampling.check_path(source, sampling, request)
    from isjax.cli.panel_report import sample_and_report

    model, _ = source.read()
    with sampling.failing_if_unsaved():
        sample_and_report(model, given, sampling, request)


def forecast(asked: Forecasting, request: Request) -> None:
    check_files(asked, request)
    from isjax.cli.forecast_report import load_and_report

    load_and_report(asked, request)
