"""What each command does with its groups of flags. The checks come before JAX loads."""

from isjax.cli.given import Given
from isjax.cli.glmm import Glmm
from isjax.cli.mixed_logit import MixedLogit
from isjax.cli.request import (
    Ahead,
    PanelFitRequest,
    PanelRequest,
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
    from isjax.cli.series_report import fit_and_report

    model, future = source.read(ahead)
    fit_and_report(model, future, given, search, ahead, request)


def sample_series(
    source: Series, given: Given, sampling: Sampling, ahead: Ahead, request: SeriesRequest
) -> None:
    check_files(source, ahead, sampling, request)
    from isjax.cli.series_report import sample_and_report

    model, future = source.read(ahead)
    sample_and_report(model, future, given, sampling, ahead, request)


def fit_panel(
    source: Glmm | MixedLogit, given: Given, search: Search, request: PanelFitRequest
) -> None:
    check_files(source, request)
    from isjax.cli.panel_report import fit_and_report

    model, inputs = source.read()
    fit_and_report(model, inputs, given, search, request)


def sample_panel(
    source: Glmm | MixedLogit, given: Given, sampling: Sampling, request: PanelRequest
) -> None:
    check_files(source, sampling, request)
    from isjax.cli.panel_report import sample_and_report

    model, _ = source.read()
    sample_and_report(model, given, sampling, request)
