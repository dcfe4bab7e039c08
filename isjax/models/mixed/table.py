"""Read the table of a mixed model."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from isjax._numerics.small import library_of
from isjax.data.formulas.formula import Regressors, evaluate
from isjax.data.formulas.mixed import MixedFormula, parse_mixed
from isjax.data.groups import ids_in, numbered
from isjax.data.periods import Calendar
from isjax.data.time_index import format_label
from isjax.families.base import Family
from isjax.families.custom import as_family
from isjax.families.ordinal import Ordinal
from isjax.families.zeros import with_zeros
from isjax.models.mixed.columns import Columns, Needed, Recoding
from isjax.models.mixed.equations import GlmmEquations
from isjax.models.mixed.factors import Factor, factors_in, incidence_of, require_distinct_groupings
from isjax.models.mixed.options import Options, SideReader, complete_rows, weights_in
from isjax.models.mixed.rows import MEAN, Predictor, RowLaw, Rows
from isjax.models.observed import (
    Amounts,
    Coding,
    Observed,
    amounts_for,
    filled,
    observe,
    outcomes_in,
    response,
    row_of,
)
from isjax.models.panel.covariance import Covariance
from isjax.models.panel.packing import pack
from isjax.models.responses import with_categories, with_link
from isjax.models.standardisation import Basis

MAX_PERIOD = 1e9


class Design(NamedTuple):
    trials: Float[np.ndarray, " rows"]
    # By role.
    predictors: dict[str, Predictor]
    random: Float[np.ndarray, "rows q"]
    times: Int[np.ndarray, " rows"] | None

    def in_bases(self, fixed: dict[str, Recoding], random: Basis) -> "Design":
        predictors = {
            role: Predictor(offsets, fixed[role].columns(np.asarray(columns)))
            for role, (offsets, columns) in self.predictors.items()
        }
        return self._replace(predictors=predictors, random=random.columns(self.random))


class GlmmReader(NamedTuple):
    """What it takes to read further rows as the first were read."""

    responses: tuple[str, ...]
    fixed: Columns
    random: tuple[Columns, ...]
    amounts: Amounts
    group: tuple[str, ...]
    time: str | None
    calendar: Calendar | None = None
    outcomes: tuple[Coding, ...] = ()
    sides: tuple[SideReader, ...] = ()
    weights: str | None = None
    # A row that lacks one of these columns is dropped.
    required: tuple[str, ...] = ()
    # Of the fixed and of the random regressors, in the standardised form.
    bases: tuple[dict[str, Recoding], Basis] | None = None
    # Each random term's grouping factor, if there are several.
    groups: tuple[tuple[str, ...], ...] = ()

    def design(self, frame: pd.DataFrame, needed: Needed) -> Design:
        """Regressors may be missing, except in the `needed` rows."""
        trials, offsets = self.amounts.read(frame)
        random = [np.zeros((len(frame), 0)), *(term.matrix(frame, needed) for term in self.random)]
        predictors = {MEAN: Predictor(offsets[:, 0], self.fixed.matrix(frame, needed))}
        predictors |= {side.role: side.read(frame, needed) for side in self.sides}
        design = Design(trials[:, 0], predictors, np.hstack(random), self._times(frame))
        return design if self.bases is None else design.in_bases(*self.bases)

    def without_trials(self) -> "GlmmReader":
        return self._replace(amounts=self.amounts._replace(trials=(1.0,)))

    def _times(self, frame: pd.DataFrame) -> Int[np.ndarray, " rows"] | None:
        if self.time is None:
            return None
        if self.calendar is not None:
            has_ids = any(column in frame for column in self.group)
            ids = ids_in(frame, self.group, "group") if has_ids else None
            periods = self.calendar.periods(frame, ids)
            if (far := abs(periods) > MAX_PERIOD).any():
                raise ValueError(
                    f"The time of ar1, {self.time}, is over {MAX_PERIOD:,.0f} periods of "
                    f"{self.calendar.length} from the first {row_of(frame, far)}. Round the dates."
                )
            return periods
        times = evaluate(self.time, frame, "the time of ar1")
        if (wrong := ~((times == times.round()) & (abs(times) <= MAX_PERIOD))).any():
            raise ValueError(
                f"The time of ar1, {self.time}, must hold dates or count periods in whole numbers, "
                f"up to {MAX_PERIOD:,.0f}; got {times[wrong][0]:g} {row_of(frame, wrong)}."
            )
        return times.astype(np.int64)


class GlmmTable(NamedTuple):
    formula: str
    reader: GlmmReader
    # The index of the user's table.
    labels: pd.Index
    observed: Observed
    design: Design
    ids: pd.Index
    # Each row's group, as a place among `ids`.
    units: Int[np.ndarray, " rows"]
    # As in `GlmmRows`.
    steps: Int[np.ndarray, " rows"] | None
    # With several factors, it is None until a model lays the rows out.
    packing: Any
    weights: Float[np.ndarray, " rows"] | None = None
    # How many rows of the user's table were left out for a missing input.
    dropped: int = 0
    # If there are several, the units are their connected components.
    factors: tuple[Factor, ...] = ()

    def rows(self) -> Rows:
        """In the table's order. Only the response may be traced."""
        values, family = self.observed.values, self.observed.families[0]
        library = library_of(values)
        y, trials = filled(values, self.observed.trials, [family], library)
        predictors = {
            role: Predictor(*map(np.nan_to_num, predictor))
            for role, predictor in self.design.predictors.items()
        }
        weights = None if self.weights is None else np.where(self.weights > 0, self.weights, 1)
        return Rows(y[:, 0], trials[:, 0], ~library.isnan(values[:, 0]), predictors, weights)


def read_glmm(
    formula: str, whole: pd.DataFrame, traced: Mapping[str, Array], given: Any, options: Options
) -> tuple[GlmmEquations, GlmmTable]:
    parsed = parse_mixed(formula)
    options.check()
    if others := options.inputs(parsed._replace(trials=None), list(traced)):
        raise ValueError(
            f"{others[0]} is being traced, and only the response may be. Build each model outside "
            "jit, then stack them with jax.tree.map."
        )
    required = tuple(
        options.inputs(parsed, list(whole.columns)) if options.missing == "drop" else ()
    )
    # A category that only dropped rows have must not get a coefficient.
    frame, _ = complete_rows(whole, {}, required)
    names, (family, trials) = parsed.fixed.responses, _family(given, options, parsed, frame, traced)
    # Thresholds take the place of the intercept, also in the coding of categories.
    has_cuts, intercept = isinstance(family, Ordinal), parsed.fixed.intercept
    regressors = Regressors.of(parsed.fixed.regressors, frame, intercept or has_cuts)
    reader = GlmmReader(
        names,
        Columns(regressors, intercept and not has_cuts),
        tuple(Columns.of(term.regressors, term.intercept, frame) for term in parsed.random),
        amounts_for(names, [family], trials, options.exposure, [parsed.offsets]),
        parsed.group,
        parsed.time,
        None
        if parsed.time is None
        else Calendar.of(frame, parsed.time, ids_in(frame, parsed.group, "group")),
        outcomes_in(frame, names, [family]),
        tuple(SideReader.of(role, side, family, frame) for role, side in options.sides().items()),
        options.weights,
        required,
        groups=tuple(term.group for term in parsed.random) * (len(parsed.groups) > 1),
    )
    table = read_rows(formula, reader, family, whole, traced)
    if not traced:
        table.observed.require_estimable()
    require_distinct_groupings(table.factors)
    if (times := table.design.times) is not None and parsed.time_is_factor:
        labels = frame[reader.calendar.column] if reader.calendar else pd.Series(times)
        _warn_of_skipped_periods(parsed.time, times, labels)
    coefficients = (MEAN, reader.fixed.names), *((side.role, side.names) for side in reader.sides)
    law = RowLaw(family, coefficients, options.weights is not None)
    return GlmmEquations(law, _covariance(parsed, reader), times is not None), table


def read_rows(
    formula: str, reader: GlmmReader, family: Any, whole: pd.DataFrame, traced: Mapping[str, Array]
) -> GlmmTable:
    frame, traced = complete_rows(whole, traced, reader.required)
    observed = observe(frame, traced, reader.responses, (family,), reader.amounts, reader.outcomes)
    needed: Needed = True if traced else ~np.isnan(observed.values[:, 0])
    weights = None if reader.weights is None else weights_in(frame, reader.weights, needed)
    if weights is not None:
        # A row without weight is as good as missing.
        values = library_of(observed.values).where(weights[:, None] > 0, observed.values, np.nan)
        observed, needed = replace(observed, values=values), needed & (weights > 0)
    design, steps = reader.design(frame, needed), None
    factors = factors_in(
        frame, reader.groups, [term.names for term in reader.random if reader.groups]
    )
    if factors:
        units = incidence_of(factors, factors[0]).components()
        ids: pd.Index = pd.RangeIndex(units.max() + 1, name="cluster")
    elif reader.group:
        units, ids = numbered(ids_in(frame, reader.group, "group"))
    else:
        # Each row is a unit of its own.
        units, ids = np.arange(len(frame)), frame.index
    if design.times is None:
        packing = None if factors else pack(units, np.argsort(units, kind="stable"))
    else:
        order, steps = np.lexsort((design.times, units)), np.full(len(units), -1, np.int32)
        steps[order[:-1]] = np.where(np.diff(units[order]) == 0, np.diff(design.times[order]), -1)
        packing = pack(units, order, length=1)
    read = observed, design, ids, units, steps, packing, weights
    return GlmmTable(formula, reader, frame.index, *read, len(whole) - len(frame), factors)


def _warn_of_skipped_periods(
    name: str | None, times: Int[np.ndarray, " rows"], labels: pd.Series
) -> None:
    periods, rows = np.unique(times, return_index=True)
    if (skips := np.flatnonzero(np.diff(periods) > 1)).size:
        before, after = map(format_label, labels.iloc[rows[skips[0] : skips[0] + 2]])
        warnings.warn(
            f"{name} goes from {before} to {after}. ar1() counts the "
            "periods between, where glmmTMB takes one step from each level of a factor to the "
            f"next. For that, number the levels 1, 2, 3; to keep this, write ar1({name} | group).",
            stacklevel=4,
        )


def _family(
    given: Any,
    options: Options,
    parsed: MixedFormula,
    frame: pd.DataFrame,
    traced: Mapping[str, Array],
) -> tuple[Family, Any]:
    """With its trials. As in R, zeros and ones may be called binomial."""
    family, trials, names = as_family(given), options.trials, parsed.fixed.responses
    if parsed.trials is not None:
        if trials is not None or not family.takes_trials:
            raise ValueError(
                'cbind() goes with the family "binomial" or "beta_binomial", and without trials.'
            )
        trials = parsed.trials
    if (binary := family.for_one_trial()) and trials is None and not traced:
        y = response(frame, names[0], outcomes_in(frame, names, [binary]))
        if np.isin(y[~np.isnan(y)], (0, 1)).all():
            family = binary
    family = with_link(with_categories(family, frame, names[0], traced), options.link)
    return family if options.zero is None else with_zeros(family), trials


def _covariance(parsed: MixedFormula, reader: GlmmReader) -> Covariance:
    blocks: list[tuple[str, ...]] = []
    for term, columns in zip(parsed.random, reader.random, strict=True):
        factor = f" | {':'.join(term.group)}" * bool(reader.groups)
        of_term = tuple(name + factor for name in columns.names)
        blocks += [of_term] if term.is_correlated else [(name,) for name in of_term]
    names = Covariance(tuple(blocks)).names
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"Two terms give a random effect to {twice[0]}. A term has an intercept unless it says "
            "0, as in (1 | group) + (0 + x | group)."
        )
    return Covariance(tuple(blocks))
