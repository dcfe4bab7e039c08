"""`isjax fit glmm`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import isjax
from isjax.cli import flags
from isjax.cli.flags import amount, family_name, model_option
from isjax.cli.messages import plain_messages
from isjax.cli.request import PanelFiles, PanelRequest
from isjax.cli.search import Search

if TYPE_CHECKING:
    import pandas as pd

    from isjax.models.panel.base import PanelModel

_FORMULA = (
    'As in lme4, with one grouping factor: "y ~ x + (1 + x | group)". It may have ||, '
    "ar1(time | group), offset(x) and cbind(successes, failures)."
)

Formula = Annotated[str, model_option(help=_FORMULA)]
Family = Annotated[str, model_option(metavar="NAME", help=flags.FAMILIES, show_default=False)]
Trials = Annotated[str | None, model_option(metavar="COLUMN", help=flags.TRIALS)]
Exposure = Annotated[str | None, model_option(metavar="COLUMN", help=flags.EXPOSURE)]


def glmm(
    file: flags.File,
    formula: Formula,
    family: Family = "gaussian",
    trials: Trials = None,
    exposure: Exposure = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    fix: flags.Fix = None,
    start: flags.Start = None,
    max_draws: flags.MaxDraws = 4096,
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
    robust: flags.Robust = False,
    effects: flags.Effects = None,
    predictions: flags.Predictions = None,
    level: flags.Level = 0.9,
    quiet: flags.Quiet = False,
) -> None:
    """Fit a generalised linear mixed model, given by a formula."""
    search = Search.of(fix, start, max_draws, seed, quiet)
    request = PanelRequest(PanelFiles(effects, predictions), as_json, level, robust)
    with plain_messages():
        request.check(file)
        from isjax.cli.panel_report import fit_and_report

        model, inputs = glmm_model(
            file, formula, family, trials, exposure, encoding=encoding, decimal=decimal
        )
        fit_and_report(model, inputs, request, search)


def glmm_model(
    file: Path,
    formula: str,
    family: str,
    trials: str | None,
    exposure: str | None,
    **reading: str | None,
) -> "tuple[PanelModel, pd.DataFrame]":
    """The model, and the columns that it read."""
    from isjax.cli.column_names import names_in_code, names_in_value
    from isjax.cli.panel_reading import read_panel
    from isjax.data.mixed_formula import parse_mixed
    from isjax.data.panel_file import PanelFile

    parsed, table = parse_mixed(formula), PanelFile.open(file, **reading)
    values = [
        parsed.time,
        *parsed.fixed.responses,
        parsed.trials,
        trials,
        exposure,
        *parsed.offsets,
    ]
    terms = [parsed.fixed.regressors, *(term.regressors for term in parsed.random)]
    names = [name for text in values if text for name in names_in_value(text, table.names)]
    names += [name for text in terms for name in names_in_code(text, table.names)]
    data, inputs = read_panel(table, parsed.group, names)
    model = isjax.models.glmm(
        formula, data, family_name(family), trials=amount(trials), exposure=amount(exposure)
    )
    return model, inputs
