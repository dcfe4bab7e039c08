"""The flags of each model of a series, and the model that they give."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import isjax
from isjax.cli import flags
from isjax.cli.flags import amount, family_name, file_option, model_option, reading_options
from isjax.cli.request import Horizon

if TYPE_CHECKING:
    import pandas as pd

    from isjax.models.base import SeriesModel


_FORMULA = (
    'Such as "count ~ law + level() + seasonal(12)". The terms are level(), trend(), '
    "seasonal(period), cycle(), ar(p), ma(q), arma(p, q), "
    "arima(p, d, q, seasonal=(P, D, Q, period)), noise(), varying(x) and offset(x). "
    "All else is a regressor."
)
_FAMILY = f"{flags.FAMILIES} For several series, repeat it or use commas."
_ZERO = '"~ 1" adds zeros with a constant probability: zero inflation, or a hurdle.'

Formula = Annotated[str, model_option(help=_FORMULA)]
Families = Annotated[list[str] | None, model_option(metavar="NAME", help=_FAMILY)]
Trials = Annotated[list[str] | None, model_option(metavar="COLUMN", help=flags.TRIALS)]
Link = Annotated[list[str] | None, model_option(metavar="NAME", help=flags.LINK)]
Zero = Annotated[list[str] | None, model_option(metavar="FORMULA", help=_ZERO)]
Exposure = Annotated[list[str] | None, model_option(metavar="COLUMN", help=flags.EXPOSURE)]


class Errors(StrEnum):
    normal = "normal"
    t = "t"
    skew_t = "skew_t"


class Shocks(StrEnum):
    normal = "normal"
    t = "t"


Column = Annotated[str | None, file_option(help="The column of returns, by name or number.")]
Prices = Annotated[
    bool, file_option("--prices", help="It holds prices: fit 100 x their log returns.")
]
Factors = Annotated[int, model_option(min=1, max=2, help="The number of volatility factors.")]
Leverage = Annotated[bool, model_option("--leverage", help="Let returns move the next volatility.")]
ErrorLaw = Annotated[Errors, model_option(help="The distribution of the errors.")]
StateLaw = Annotated[Shocks, model_option(help="The distribution of the volatility's shocks.")]
Columns = Annotated[
    list[str] | None, file_option(help="A column of returns, by name or number. Give two.")
]
Mean = Annotated[bool, model_option("--mean", help="Estimate a mean return, not zero.")]
_REGRESSOR = 'A column in the mean, or a term such as "C(day)". Repeat it for more. It adds --mean.'
Regressor = Annotated[list[str] | None, model_option(metavar="COLUMN", help=_REGRESSOR)]
VarianceRegressor = Annotated[
    list[str] | None, model_option(metavar="COLUMN", help="The same in the log variance.")
]
Lags = Annotated[int, model_option(min=0, metavar="N", help="Earlier returns in the mean.")]


@dataclass(frozen=True)
class Sv:
    file: flags.File
    column: Column = None
    prices: Prices = False
    date_column: flags.DateColumn = None
    date_order: flags.DateOrder = None
    time_zone: flags.TimeZone = None
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None
    sheet: flags.Sheet = None
    future_sheet: flags.FutureSheet = None
    factors: Factors = 1
    leverage: Leverage = False
    errors: ErrorLaw = Errors.normal
    state_errors: StateLaw = Shocks.normal
    mean: Mean = False
    regressor: Regressor = None
    lags: Lags = 0
    variance_regressor: VarianceRegressor = None

    def read(self, horizon: Horizon) -> "tuple[SeriesModel, pd.DataFrame | None]":
        """The model, and the coming rows for its forecast."""
        if self.future_sheet is not None and horizon.future is None:
            raise ValueError("--future-sheet needs --future, the workbook that has the sheet.")
        options, coming = reading_options(self), None
        if terms := [*(self.regressor or []), *(self.variance_regressor or [])]:
            from isjax.cli.reading import coming_years, read_future_columns, read_returns

            data: Any = read_returns(self.file, self.column, terms, self.prices, **options)
            coming = coming_years(data, horizon.forecast)
            if horizon.future:
                options["sheet"] = self.future_sheet
                coming = read_future_columns(horizon.future, data, **options)
        elif horizon.future:
            raise ValueError("This model has no regressors, so give --forecast, not --future.")
        else:
            data = isjax.data.read_series(
                self.file, column=self.column, prices=self.prices, **options
            )
        model = isjax.models.sv(
            data,
            self.factors,
            self.leverage,
            self.errors.value,
            self.state_errors.value,
            mean=self.regressor or self.mean,
            lags=self.lags,
            variance=self.variance_regressor or None,
            prices=self.prices,
        )
        return model, coming


@dataclass(frozen=True)
class BivariateSv:
    file: flags.File
    column: Columns = None
    prices: Prices = False
    date_column: flags.DateColumn = None
    date_order: flags.DateOrder = None
    time_zone: flags.TimeZone = None
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None
    sheet: flags.Sheet = None

    def read(self, horizon: Horizon) -> "tuple[SeriesModel, None]":
        if self.column and len(self.column) != 2:
            raise ValueError("Give --column twice, once for each series.")
        table = isjax.data.read_table(
            self.file, columns=self.column or None, **reading_options(self)
        )
        if table.shape[1] != 2:
            raise ValueError(
                f"{self.file}: the model takes two columns of numbers, not "
                f"{', '.join(map(repr, table.columns))}. Choose each with --column."
            )
        return isjax.models.bivariate_sv(table, prices=self.prices), None


@dataclass(frozen=True)
class Structural:
    file: flags.File
    formula: Formula
    family: Families = None
    trials: Trials = None
    exposure: Exposure = None
    link: Link = None
    zero: Zero = None
    date_column: flags.DateColumn = None
    date_order: flags.DateOrder = None
    time_zone: flags.TimeZone = None
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None
    sheet: flags.Sheet = None
    future_sheet: flags.FutureSheet = None

    def read(self, horizon: Horizon) -> "tuple[SeriesModel, pd.DataFrame | None]":
        """The model, and the coming rows for its forecast."""
        from isjax.cli.reading import coming_years, read_inputs

        trials, exposure = self.trials or [], self.exposure or []
        data, coming = read_inputs(
            self.file,
            horizon.future,
            self.formula,
            [*trials, *exposure],
            future_sheet=self.future_sheet,
            **reading_options(self),
        )
        families = [
            family_name(name) for text in self.family or ["gaussian"] for name in text.split(",")
        ]
        model = isjax.models.structural(
            self.formula,
            data,
            _one_or_each(families),
            trials=_one_or_each([amount(text) for text in trials]),
            exposure=_one_or_each([amount(text) for text in exposure]),
            link=_one_or_each([text or None for text in self.link or []]),
            zero=_one_or_each([text or None for text in self.zero or []]),
        )
        return model, coming_years(data, horizon.forecast) if coming is None else coming


def _one_or_each(values: list[Any]) -> Any:
    """A flag that is given once holds for every series."""
    return values[0] if len(values) == 1 else values or None
