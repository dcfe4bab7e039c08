"""`backtest`: refit a series model as time passes, and forecast from each fit."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isjax.data.time_index import format_label
from isjax.likelihood.estimators import require_model
from isjax.methods.base import Method
from isjax.mle.fit import checked_options
from isjax.mle.refits import Refits
from isjax.mle.series_fit import tables_of
from isjax.mle.solution import Options, require_enough_data
from isjax.models.base import SeriesModel
from isjax.models.compact import padded_to
from isjax.models.recipe import Recipe, recipe_of
from isjax.results import bands
from isjax.results.backtest import Backtest
from isjax.results.progress import Show, display
from isjax.results.states import risk
from isjax.results.states.ahead import Ahead, Wanted, ahead


def backtest(
    model: SeriesModel,
    periods: int | None = None,
    *,
    window: int | None = None,
    steps: int = 1,
    every: int = 1,
    level: float = 0.9,
    probability: float = 0.01,
    weights: Any = None,
    draws: int = 4096,
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    method: Method | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Backtest:
    """Forecast each of the last periods from a fit to the earlier ones alone, and score it.

    Each refit starts from the last estimates. The options from `fixed` on are those of `fit`.

    Args:
        model: A model of a series, on all the data.
        periods: How many of the last periods to forecast. With a `window`, the default is all
            that come after the first one.
        window: The number of periods in each fit. Without it, a fit has all the earlier ones.
        steps: How far each forecast is ahead of its fit's last period.
        every: Refit for one period in so many. The others keep the last estimates, and their
            states follow the new data.
        level: The probability within the bands.
        probability: For a volatility model, the chance of a loss beyond the value at risk.
        weights: For two series of returns, the portfolio's weights. By default they are equal.
        draws: The number of paths behind each forecast, unless the model is Gaussian.
    """
    require_model(model)
    if "forecasts" not in model.offers:
        raise ValueError("backtest is for a model of a series, and this one is of a panel.")
    if (recipe := recipe_of(model)) is None:
        raise ValueError("A model that has passed through JAX has lost its table. Build it again.")
    plan = _Plan.checked(recipe, periods, window, steps, every)
    options = checked_options(model, fixed, start, method, max_draws, seed)
    bands.upper_quantile(level)
    bands.require_draws(draws)
    risk.require_probability(probability)
    process = model.process(model.starts()[0])
    has_risk = process.headline == "volatility" and steps == 1
    if weights is not None and not has_risk:
        raise ValueError("weights are for the value at risk of returns, one step ahead.")
    weights = risk.checked_weights(weights, process.series_names) if has_risk else None
    wanted = Wanted(level, draws, probability, weights)
    with display(progress) as show, padded_to(plan.longest):
        rows = _run(plan, options, wanted, show)
    return _result(model, process.series_names, plan, rows, wanted)


class _Plan(NamedTuple):
    """Which rows of the model's table each fit has."""

    recipe: Recipe
    # The rows that are forecast.
    targets: range
    window: int | None
    steps: int
    every: int

    @classmethod
    def checked(cls, recipe: Recipe, periods: Any, window: Any, steps: Any, every: Any) -> "_Plan":
        length = len(recipe.data)
        if periods is None and window is None:
            raise ValueError("Give periods, how many to forecast, or window, the size of each fit.")
        bands.require_whole("steps", steps, 1, length - 2)
        bands.require_whole("every", every, 1, 2**31)
        if window is not None:
            bands.require_whole("window", window, 2, length - steps)
        most = length - steps + 1 - (window or 2)
        if isinstance(periods, int | np.integer) and periods > most:
            fit = f"a window of {window:,}" if window else "a first fit"
            raise ValueError(
                f"The data have {length:,} periods, so after {fit} at most {most:,} can be "
                f"forecast; got periods={periods}."
            )
        bands.require_whole("periods", periods := most if periods is None else periods, 1, most)
        return cls(recipe, range(length - periods, length), window, steps, every)

    @property
    def longest(self) -> int:
        return self.window + self.steps if self.window else len(self.recipe.data)

    def fitted(self, target: int) -> slice:
        end = target + 1 - self.steps
        return slice(end - self.window if self.window else 0, end)

    def model(self, rows: slice) -> Any:
        # The model of all the rows has given its warnings.
        with warnings.catch_warnings(action="ignore"):
            return self.recipe.build(self.recipe.data.iloc[rows], False)

    def label(self, row: int) -> str:
        return format_label(self.recipe.data.index[row])


class _Row(NamedTuple):
    entries: np.ndarray
    converged: bool
    # The fit's gravest note, and why there is no forecast.
    note: str = ""
    failure: str = ""
    ahead: Ahead | None = None


def _run(plan: _Plan, options: Options, wanted: Wanted, show: Show) -> list[_Row]:
    show("Compiling", "")
    try:
        first = plan.model(rows := plan.fitted(plan.targets[0]))
        require_enough_data(first, options.fixed, options.start)
        refits = Refits(first, options)
    except ValueError as error:
        raise ValueError(
            f"The first fit, to the {rows.stop - rows.start:,} periods up to "
            f"{plan.label(rows.stop - 1)}, failed. {error}"
        ) from None
    results: list[_Row] = []
    for number, target in enumerate(plan.targets):
        show("Refitting", f"{number:,} of {len(plan.targets):,}")
        rows = plan.fitted(target)
        try:
            model = plan.model(rows)
            if number and number % plan.every == 0:
                refits.update(model)
            whole, future = refits.whole, plan.recipe.data.iloc[rows.stop : target + 1]
            # Each period has its own draws, so that their errors average out.
            known = tables_of(model, refits.params, whole.method, (options.seed + target) % 2**63)
            found = ahead(
                known, future, plan.model(slice(rows.start, target + 1)), whole.nodes, wanted
            )
            note = next(iter(whole.notes), "")
            results.append(_Row(refits.entries, whole.converged, note, "", found))
        except ValueError as error:
            results.append(_Row(np.nan * refits.entries, False, "", str(error)))
    if all(row.ahead is None for row in results):
        raise ValueError(f"Every forecast failed. The first: {results[0].failure}")
    return results


def _result(
    model: SeriesModel, series: tuple[str, ...], plan: _Plan, rows: list[_Row], wanted: Wanted
) -> Backtest:
    observed = model.observations().iloc[-len(rows) :]
    index, values = observed.index, observed.to_numpy()
    blank = Ahead(*(np.nan * part for part in next(row.ahead for row in rows if row.ahead)))
    forecasts, scores, losses = map(
        np.array, zip(*(row.ahead or blank for row in rows), strict=True)
    )
    scores[np.isnan(values).all(axis=1)] = np.nan
    tables = {k: np.column_stack([values[:, i], forecasts[:, i]]) for i, k in enumerate(series)}
    at_risk = None
    if (weights := wanted.weights) is not None:
        loss = -values[:, weights != 0] @ weights[weights != 0]
        at_risk = pd.DataFrame(losses, index, risk.COLUMNS).assign(loss=loss)
    labels = [label for p in model.parameters for label in p.labels]
    estimates = pd.DataFrame([row.entries for row in rows], index, labels)
    estimates.insert(len(labels), "converged", [row.converged for row in rows], True)
    return Backtest(
        bands.as_table(tables, index, ("observed", *bands.COLUMNS), flat=True),
        pd.DataFrame(scores, index, ["log_score", "mc_error"]),
        at_risk,
        estimates,
        _notes(plan, rows),
        (model.title, *_extent(plan)),
        series,
        wanted.level,
        wanted.probability,
    )


def _extent(plan: _Plan) -> tuple[str, str]:
    count, ends = len(plan.targets), map(plan.label, (plan.targets[0], plan.targets[-1]))
    steps = "one step" if plan.steps == 1 else f"{plan.steps} steps"
    data = f"the last {plan.window:,} periods" if plan.window else "all earlier periods"
    often = "each period" if plan.every == 1 else f"every {plan.every:,} periods"
    forecasts = f"{count:,} forecast{'s' * (count > 1)} {steps} ahead, {' to '.join(ends)}"
    return forecasts, f"Refitted {often} to {data}"


def _notes(plan: _Plan, rows: list[_Row]) -> tuple[str, ...]:
    """One for each distinct cause."""
    causes: dict[tuple[str, str], list[int]] = {}
    for target, row in zip(plan.targets, rows, strict=True):
        if row.failure:
            causes.setdefault(("There is no forecast", row.failure), []).append(target)
        elif row.note:
            causes.setdefault(("The fit has a note", row.note), []).append(target)
    return tuple(
        f"{what} for {plan.label(first)}{f' and {len(later):,} more' * bool(later)}. {cause}"
        for (what, cause), (first, *later) in causes.items()
    )
