"""`isjax fit mixed-logit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import isjax
from isjax.cli import flags
from isjax.cli.flags import file_option, model_option, output_option, search_option
from isjax.cli.messages import plain_messages
from isjax.cli.request import PanelFiles, PanelRequest
from isjax.cli.search import Search

if TYPE_CHECKING:
    import pandas as pd

    from isjax.models.panel.base import PanelModel

_CHOICE = "It is 1 or yes in the chosen row, or names the chosen alternative."
_RANDOM = (
    "Attributes whose coefficients differ among people. Repeat it or use commas. A law may "
    "follow, as in price:negative_lognormal; the others are normal (the default) and lognormal."
)
_FIXED = (
    "Attributes whose coefficients all people share, and which are estimated. C(alt) gives the "
    "alternatives in the column alt their constants. To hold a parameter, use --fix."
)
_UNSCALED = 'Attributes that --scale leaves alone: by default the constants, and "" for none.'
_NOT_FIXED = " For an attribute whose coefficient all people share, use --fixed."

Choice = Annotated[str, file_option(metavar="COLUMN", help=_CHOICE)]
Task = Annotated[str, file_option(metavar="COLUMN", help="The tasks' ids.")]
Alternative = Annotated[str, file_option(metavar="COLUMN", help="The alternatives' ids.")]
Person = Annotated[
    str | None,
    file_option(metavar="COLUMN", help="The people's ids. Without it, each task is a person."),
]
Available = Annotated[
    str | None, file_option(metavar="COLUMN", help="It is 0 in the rows that were not on offer.")
]
Random = Annotated[list[str] | None, model_option(metavar="NAME[:LAW]", help=_RANDOM)]
Fixed = Annotated[list[str] | None, model_option(metavar="NAME", help=_FIXED)]
Correlated = Annotated[
    bool, model_option("--correlated", help="Let the random coefficients correlate.")
]
Scale = Annotated[bool, model_option("--scale", help="Let people differ in scale.")]
Unscaled = Annotated[list[str] | None, model_option(metavar="NAME", help=_UNSCALED)]
# The other commands also spell this --fixed.
Fix = Annotated[list[str] | None, search_option(metavar="NAME=VALUE", help=flags.HOLD)]
Shares = Annotated[Path | None, output_option(help="Save the alternatives' predicted shares here.")]


def mixed_logit(
    file: flags.File,
    choice: Choice,
    task: Task,
    alternative: Alternative,
    person: Person = None,
    available: Available = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    random: Random = None,
    fixed: Fixed = None,
    correlated: Correlated = False,
    scale: Scale = False,
    unscaled: Unscaled = None,
    fix: Fix = None,
    start: flags.Start = None,
    max_draws: flags.MaxDraws = 4096,
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
    robust: flags.Robust = False,
    effects: flags.Effects = None,
    predictions: flags.Predictions = None,
    shares: Shares = None,
    level: flags.Level = 0.9,
    quiet: flags.Quiet = False,
) -> None:
    """Fit a mixed logit to a file with a row for each alternative of each task."""
    search = Search.of(fix, start, max_draws, seed, quiet, _NOT_FIXED)
    request = PanelRequest(PanelFiles(effects, predictions, shares), as_json, level, robust)
    with plain_messages():
        request.check(file)
        from isjax.cli.panel_report import fit_and_report

        model, inputs = mixed_logit_model(
            file,
            choice=choice,
            task=task,
            alternative=alternative,
            person=person,
            available=available,
            random=random,
            fixed=fixed,
            correlated=correlated,
            scale=scale,
            unscaled=unscaled,
            encoding=encoding,
            decimal=decimal,
        )
        fit_and_report(model, inputs, request, search)


def mixed_logit_model(
    file: Path,
    *,
    choice: str,
    task: str,
    alternative: str,
    person: str | None,
    available: str | None,
    random: list[str] | None,
    fixed: list[str] | None,
    correlated: bool,
    scale: bool,
    unscaled: list[str] | None,
    **reading: str | None,
) -> "tuple[PanelModel, pd.DataFrame]":
    """The model, and the columns that it read."""
    from isjax.cli.attributes import plain_attributes, random_attributes
    from isjax.cli.column_names import matches, names_in_value
    from isjax.cli.panel_reading import read_panel
    from isjax.data.panel_file import PanelFile

    if person == "":
        raise typer.BadParameter("name a column, or leave the flag out.", param_hint="--person")
    table = PanelFile.open(file, **reading)
    header = table.names
    laws, shared = random_attributes(random, header), plain_attributes("--fixed", fixed, header)
    left_alone = None if unscaled is None else plain_attributes("--unscaled", unscaled, header)
    if not laws and not (shared and scale):
        message = "name at least one attribute, or use --fixed with --scale."
        raise typer.BadParameter(message, param_hint="--random")
    if unscaled is not None and not scale:
        raise typer.BadParameter("it needs --scale.", param_hint="--unscaled")
    values = [choice, available, *laws, *shared]
    names = [name for text in values if text for name in names_in_value(text, header)]
    # The model knows the constants by the name of the alternatives, so both need one spelling.
    if found := matches(alternative, header):
        alternative = next((name for name in names if matches(name, header) == found), alternative)
    ids = [name for name in (person, task, alternative) if name]
    data, inputs = read_panel(table, ids, names, (choice, alternative))
    model = isjax.models.mixed_logit(
        data,
        choice=choice,
        task=task,
        alternative=alternative,
        person=person,
        random=laws,
        fixed=shared,
        correlated=correlated,
        available=available,
        scale=scale,
        unscaled=left_alone,
    )
    return model, inputs
