"""The flags of each model of a panel, and the model that they give."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

import isjax
from isjax.cli import flags
from isjax.cli.flags import amount, family_name, file_option, model_option, reading_options

if TYPE_CHECKING:
    import pandas as pd

    from isjax.models.panel.base import PanelModel


_FORMULA = (
    'As in lme4: "y ~ x + (1 + x | group)". It may have nested or crossed factors, ||, '
    "ar1(time | group), offset(x) and cbind(successes, failures). With no random effect, a GLM."
)
_ZERO = 'The log odds of a further zero, such as "~ 1" or "~ x": zero inflation, or a hurdle.'
_DISPERSION = 'The log of the family\'s dispersion parameter, such as "~ x".'
_WEIGHTS = "What multiplies each row's log density."
_MISSING = "What to do with a row that lacks a regressor or another input."


class OnMissing(StrEnum):
    error = "error"
    drop = "drop"


Formula = Annotated[str, model_option(help=_FORMULA)]
Family = Annotated[str, model_option(metavar="NAME", help=flags.FAMILIES, show_default=False)]
Trials = Annotated[str | None, model_option(metavar="COLUMN", help=flags.TRIALS)]
Exposure = Annotated[str | None, model_option(metavar="COLUMN", help=flags.EXPOSURE)]
Link = Annotated[str | None, model_option(metavar="NAME", help=flags.LINK)]
Zero = Annotated[str | None, model_option(metavar="FORMULA", help=_ZERO)]
Dispersion = Annotated[str | None, model_option(metavar="FORMULA", help=_DISPERSION)]
Weights = Annotated[str | None, model_option(metavar="COLUMN", help=_WEIGHTS)]
Missing = Annotated[OnMissing, model_option(help=_MISSING)]

_CHOICE = "It is 1 or yes in the chosen row, or names the chosen alternative."
_RANDOM = (
    "Attributes whose coefficients differ among people. Repeat it or use commas. A law may "
    "follow, as in price:negative_lognormal; the others are normal (the default), lognormal, "
    "uniform and triangular."
)
_FIXED = (
    "Attributes whose coefficients all people share, and which are estimated. C(alt) gives the "
    "alternatives in the column alt their constants. To hold a parameter, use --fix."
)
_UNSCALED = 'Attributes that --scale leaves alone: by default the constants, and "" for none.'
_PRICE = "The attribute that is money. The other coefficients are then willingness to pay."
_CLASSES = "The number of latent classes, each with its own coefficients for --fixed."
_MEMBERSHIP = "A person's covariates in the log odds of the classes."
_ALTERNATIVES = (
    "Their labels, joined by commas, if the file has one row for each task. The attribute cost "
    "then has columns such as cost_bus, cost.bus or bus_cost."
)

Choice = Annotated[str, file_option(metavar="COLUMN", help=_CHOICE)]
Task = Annotated[str | None, file_option(metavar="COLUMN", help="The tasks' ids.")]
Alternative = Annotated[str | None, file_option(metavar="COLUMN", help="The alternatives' ids.")]
Alternatives = Annotated[str | None, file_option(metavar="A,B", help=_ALTERNATIVES)]
SamplingWeights = Annotated[
    str | None, file_option(metavar="COLUMN", help="Each person's sampling weight.")
]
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
Price = Annotated[str | None, model_option(metavar="NAME", help=_PRICE)]
Classes = Annotated[int, model_option(min=1, metavar="N", help=_CLASSES)]
Membership = Annotated[list[str] | None, model_option(metavar="NAME", help=_MEMBERSHIP)]


@dataclass(frozen=True)
class Glmm:
    file: flags.File
    formula: Formula
    family: Family = "gaussian"
    trials: Trials = None
    exposure: Exposure = None
    link: Link = None
    zero: Zero = None
    dispersion: Dispersion = None
    weights: Weights = None
    missing: Missing = OnMissing.error
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None
    sheet: flags.Sheet = None

    def read(self) -> "tuple[PanelModel, pd.DataFrame]":
        """The model, and the columns that it read."""
        from isjax.cli.reading import names_in_code, names_in_value, read_panel
        from isjax.data.files.panel import PanelFile
        from isjax.data.formulas.mixed import parse_mixed, parse_side

        parsed = parse_mixed(self.formula)
        texts = {"--zero": self.zero, "--dispersion": self.dispersion}
        sides = [parse_side(text, flag) for flag, text in texts.items() if text is not None]
        table = PanelFile.open(self.file, **reading_options(self))
        values = [
            parsed.time,
            *parsed.fixed.responses,
            parsed.trials,
            self.trials,
            self.exposure,
            self.weights,
            *parsed.offsets,
            *(text for side in sides for text in side.offsets),
        ]
        terms = parsed.terms(sides)
        names = [name for text in values if text for name in names_in_value(text, table.names)]
        names += [name for text in terms for name in names_in_code(text, table.names)]
        data, inputs = read_panel(table, parsed.group, names, terms)
        model = isjax.models.glmm(
            self.formula,
            data,
            family_name(self.family),
            trials=amount(self.trials),
            exposure=amount(self.exposure),
            link=self.link,
            zero=self.zero,
            dispersion=self.dispersion,
            weights=self.weights,
            missing=self.missing.value,
        )
        return model, inputs


@dataclass(frozen=True)
class MixedLogit:
    file: flags.File
    choice: Choice
    task: Task = None
    alternative: Alternative = None
    alternatives: Alternatives = None
    person: Person = None
    available: Available = None
    weights: SamplingWeights = None
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None
    sheet: flags.Sheet = None
    random: Random = None
    fixed: Fixed = None
    correlated: Correlated = False
    scale: Scale = False
    unscaled: Unscaled = None
    price: Price = None
    classes: Classes = 1
    membership: Membership = None

    def __post_init__(self) -> None:
        for flag, name in (("--task", self.task), ("--alternative", self.alternative)):
            if name is None and self.alternatives is None:
                message = "name its column, or give --alternatives if each row is a task."
                raise typer.BadParameter(message, param_hint=flag)

    def read(self) -> "tuple[PanelModel, pd.DataFrame]":
        """The model, and the columns that it read."""
        from isjax.cli.attributes import plain_attributes, random_attributes
        from isjax.cli.reading import names_in_value, read_panel
        from isjax.data.files.panel import PanelFile
        from isjax.models.choice.wide import sources_in

        if self.person == "":
            raise typer.BadParameter("name a column, or leave the flag out.", param_hint="--person")
        table = PanelFile.open(self.file, **reading_options(self))
        header, labels, spread = table.names, None, {}
        alternative = "alternative" if self.alternative is None else self.alternative
        if self.alternatives is not None:
            labels = [label.strip() for label in self.alternatives.split(",")]
            texts = [*(self.random or ()), *(self.fixed or ()), self.price, self.available]
            spread = sources_in(filter(None, texts), labels, header)
            header = [*header, *spread, alternative]
        laws = random_attributes(self.random, header)
        shared = plain_attributes("--fixed", self.fixed, header)
        left_alone = (
            None if self.unscaled is None else plain_attributes("--unscaled", self.unscaled, header)
        )
        traits = plain_attributes("--membership", self.membership, header)
        if not (laws or shared or self.price):
            message = "name at least one attribute, here or in --fixed."
            raise typer.BadParameter(message, param_hint="--random")
        if self.unscaled is not None and not self.scale:
            raise typer.BadParameter("it needs --scale.", param_hint="--unscaled")
        terms = [*laws, *shared, *traits, *filter(None, [self.price])]
        values = [self.choice, self.available, self.weights, *terms]
        names = [name for text in values if text for name in names_in_value(text, header)]
        # The model knows the constants by the name of the alternatives, so both need one spelling.
        alternative = _spelt_as(alternative, names, header)
        price = self.price and _spelt_as(self.price, [*laws, *shared], header)
        names += [column for columns in spread.values() for column in columns]
        ids = [name for name in (self.person, self.task, alternative) if name]
        pair = None if labels else (self.choice, alternative)
        data, inputs = read_panel(table, ids, names, terms, pair)
        model = isjax.models.mixed_logit(
            data,
            choice=self.choice,
            task=self.task,
            alternative=alternative,
            person=self.person,
            random=laws,
            fixed=shared,
            correlated=self.correlated,
            available=self.available,
            scale=self.scale,
            unscaled=left_alone,
            price=price,
            classes=self.classes,
            membership=traits,
            weights=self.weights,
            alternatives=labels,
        )
        return model, inputs


def _spelt_as(name: str, others: list[str], header: list[str]) -> str:
    """The first of the others that stands for the same column, or else the name itself."""
    from isjax.cli.reading import matches

    found = matches(name, header)
    return next((other for other in others if found and matches(other, header) == found), name)
