"""Structural time series, from a formula."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax import kalman
from isjax._numerics.small import library_of
from isjax.data.formulas.formula import Regressors, columns_in, evaluate, parse
from isjax.data.frame import as_periods
from isjax.families.ordinal import CUT, Ordinal
from isjax.kalman.model import AXES
from isjax.models.base import SeriesModel
from isjax.models.columns import Regression
from isjax.models.compact import Compact, padded_rows
from isjax.models.linear.assembly import assemble
from isjax.models.linear.base import LinearSeries
from isjax.models.linear.identification import redundant_noise, require_proper
from isjax.models.linear.layout import Layout, Slot
from isjax.models.linear.process import LinearProcess, Part
from isjax.models.linear.starts import RoughRegression, nominal
from isjax.models.linear.terms import SPECIAL, Term, read_terms
from isjax.models.observed import (
    Amounts,
    Coding,
    Observed,
    amounts_for,
    future_amounts,
    observe,
    outcomes_in,
    row_of,
    split_traced,
)
from isjax.models.recipe import recorded
from isjax.models.responses import series_families
from isjax.models.standardisation import Basis, Standardised
from isjax.parameters.declaration import Parameter, Params, require_distinct

# A series without an intercept: its diffuse level takes up any constant.
_LEVEL = ""


def structural(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    trials: Any = None,
    exposure: Any = None,
    time: str | None = None,
    link: Any = None,
    zero: Any = None,
) -> "Structural":
    """Series whose signals are sums of regressors and latent terms.

        y_t      ~ family(signal_t)
        signal_t = intercept + x_t'beta + offset_t + level_t + seasonal_t + ...

    The terms are `level()`, `trend()`, `seasonal(period)`, `cycle()`, `ar(p)`, `ma(q)`,
    `arma(p, q)`, `arima(p, d, q, seasonal=(P, D, Q, period))`, `noise()`, `varying(x)` and
    `offset(x)`. All else is a regressor. A formula is code, so do not take one from someone you do
    not trust.

    Args:
        formula: Such as "count ~ law + level() + seasonal(12)", or "a + b ~ level(shared=True)".
        data: A table or a dict of columns, with a row for each period. NaN marks a missing value.
        family: A name such as "gaussian", "t", "poisson", "negative_binomial", "binomial" or
            "gamma" (docs/structural.md has all), a function `log_density(y, signal, params)`, or
            the result of `models.family`. Several series may have a list or a dict of these.
        trials: Of a binomial series: a column's name or a number.
        exposure: What multiplies the mean under the log link: a column's name or a number.
        time: The column of dates or period numbers, if they are not the index.
        link: "logit", "probit" or "cloglog", for a family of probabilities.
        zero: "~ 1" adds zeros with a constant probability. For a family without zeros of its own,
            it is a hurdle.
    """
    arguments = dict(locals())
    if not isinstance(formula, str):
        raise TypeError(
            f'formula must be text, such as "y ~ level()"; got {type(formula).__name__}.'
        )
    frame, traced = split_traced(data, lambda table: as_periods(table, time))
    parsed = parse(formula, SPECIAL, frame.columns)
    if others := columns_in("~" + formula.partition("~")[2], list(traced)):
        raise ValueError(
            f"{others[0]} is being traced, and only a series may be. Build each model outside "
            "jit, then stack them with jax.tree.map."
        )
    names = parsed.responses
    families = series_families(family, names, frame, traced, link, zero)
    ordinal = tuple(i for i, each in enumerate(families) if isinstance(each, Ordinal))
    terms, offsets = read_terms(parsed.calls, names)
    amounts = amounts_for(names, families, trials, exposure, offsets)
    has_constant = parsed.intercept or bool(ordinal) or any(term.is_level for term in terms)
    regressors = Regressors.of(parsed.regressors, frame, has_constant)
    layout = Layout(names, terms, regressors.names, parsed.intercept, ordinal)
    reader = _Reader(formula, regressors, amounts, outcomes_in(frame, names, families))
    observed = observe(frame, traced, names, families, amounts, reader.outcomes)
    model = Structural(observed, *reader.read(layout, frame), layout, frame.index, reader)
    advice = ', or give a term another name, as in ar(1, name="fast")'
    require_distinct("parameters", [p.name for p in model.parameters], advice)
    require_distinct("states", layout.state_names, advice)
    if not traced:
        needed = np.logical_not(np.isnan(observed.values).all(axis=1))
        reader.require_known(layout, frame, needed)
        observed.require_estimable()
        _check_identified(model)
    return recorded(
        model, structural, arguments, frame, build=partial(_on_table, layout, reader, families)
    )


def _on_table(
    layout: Layout, reader: "_Reader", families: tuple[Any, ...], frame: pd.DataFrame, _: bool
) -> "Structural":
    observed = observe(frame, {}, layout.series, families, reader.amounts, reader.outcomes)
    reader.require_known(layout, frame, np.logical_not(np.isnan(observed.values).all(axis=1)))
    return Structural(observed, *reader.read(layout, frame), layout, frame.index, reader)


class _Reader(NamedTuple):
    """What it takes to read further rows."""

    formula: str
    regressors: Regressors
    amounts: Amounts
    outcomes: tuple[Coding, ...] = ()

    def read(self, layout: Layout, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        drivers = [evaluate(driver, frame) for driver in layout.drivers]
        return self.regressors.matrix(frame), np.reshape(drivers, (-1, len(frame))).T

    def require_known(self, layout: Layout, frame: pd.DataFrame, needed: np.ndarray | bool) -> None:
        drivers = {driver: np.isnan(evaluate(driver, frame)) for driver in layout.drivers}
        for name, missing in (self.regressors.missing(frame) | drivers).items():
            if (absent := missing & needed).any():
                raise ValueError(
                    f"{name} is missing {row_of(frame, absent)}. A regressor may be missing only "
                    "in a past period whose series are missing too."
                )


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["observed", "regressors", "drivers"],
    meta_fields=["layout"],
    drop_fields=["index", "reader"],
)
@dataclass(frozen=True, eq=False, repr=False)
class Structural(LinearSeries):
    observed: Observed
    regressors: Float[Array | np.ndarray, "time regressors"]
    # The regressors whose coefficients are states.
    drivers: Float[Array | np.ndarray, "time drivers"]
    layout: Layout
    index: pd.Index | None = None
    reader: _Reader | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        coefficients = [Parameter(coefficient.name) for coefficient in self.layout.coefficients]
        absent = {self.observed.label("scale", i) for i in self.noiseless}
        of_families = (p for p in self.observed.parameters if p.name not in absent)
        return (*coefficients, *self.layout.slots.values(), *of_families)

    @property
    def noiseless(self) -> Collection[int]:
        """Beside other families, a Gaussian series needs its density."""
        return self.layout.arimas if self.is_gaussian else ()

    @property
    def may_start_wide(self) -> bool:
        return any(term.initial_variance for term in self.layout.terms)

    def matrices(self, params: Params) -> kalman.Model:
        return kalman.Model(**self._arrays(params))

    def numpy_matrices(self, params: dict[str, Any]) -> kalman.Model:
        arrays = jax.device_get(self)._arrays(jax.device_get(params))
        arrays["drift"] = np.zeros_like(arrays["initial_mean"])
        diffuse = tuple(arrays["diffuse"].tolist())
        return kalman.Model.tree_unflatten(diffuse, [np.asarray(arrays[k], float) for k in AXES])

    def has_valid_data(self) -> Bool[Array, ""]:
        library = library_of(self)
        known = library.isfinite(library.hstack([self.regressors, self.drivers])).all(axis=1)
        is_unobserved = library.isnan(self.observed.values).all(axis=1)
        return self.observed.is_valid() & (known | is_unobserved).all()

    @property
    def quadrature_size(self) -> int:
        return max(len(self.layout.state_names), 1)

    def compact(self, spare: int = 0) -> Compact:
        self._require_one_data_set()
        layout = self.layout.anonymous()
        observed = replace(self.observed.padded(spare), names=layout.series)
        known, drivers = (
            padded_rows(np.nan_to_num(x), spare, 0) for x in (self.regressors, self.drivers)
        )
        regressors = self.layout.columns(known)
        return Compact.of_series(Structural(observed, known[:, :0], drivers, layout), regressors)

    def shifted(self, shifts: Array) -> "Structural":
        return replace(
            self, observed=replace(self.observed, offsets=self.observed.offsets + shifts)
        )

    @property
    def title(self) -> str:
        return (
            f"{self.reader.formula if self.reader else 'Structural model'} ({self._family_names})"
        )

    def codings(self) -> list[str]:
        return [pair.describe() for pair in self.reader.outcomes] if self.reader else []

    def starts(self) -> list[dict[str, Any]]:
        return self._rough.starts()

    @property
    def has_several_maxima(self) -> bool:
        """Terms compete for the same movements, and a period or a moving average has rivals."""
        bases = [slot.base for slot in self.layout.slots]
        has_scale = any(p.name == "scale" for f in self.observed.families for p in f.parameters)
        has_scale &= len(self.noiseless) < len(self.layout.series)
        has_rivals = not {"period", "theta", "seasonal_theta"}.isdisjoint(bases)
        return bases.count("sigma") + has_scale > 1 or has_rivals

    def scales(self) -> dict[str, float]:
        return self._rough.scales()

    def preconditioner(self) -> dict[tuple[str, str], float]:
        return self._rough.preconditioner()

    def bases(self, given: Collection[str]) -> dict[str, float]:
        """A diffuse level could move with all the thresholds, so the first of them is zero."""
        cuts = [self._cuts(i).labels for i in self.layout.ordinal if _levels(self.layout, i)]
        return {labels[0]: 0.0 for labels in cuts if set(labels).isdisjoint(given)}

    def _cuts(self, series: int) -> Parameter:
        return next(p for p in self.parameters if p.name == self.observed.label(CUT, series))

    def redundant(self, fixed: Collection[str]) -> dict[str, str]:
        return redundant_noise(self.layout, self.observed, fixed)

    def regression(self) -> Regression:
        return self._rough.regression

    def standardised(self, held: Collection[str]) -> Standardised:
        self._require_one_data_set()
        return _standardised(self, held)

    def process(self, params: dict[str, Any]) -> LinearProcess:
        layout, offsets = self.layout, np.asarray(self.observed.offsets)
        regression = self._regression(params, np.asarray(self.regressors), np)
        unknown = np.where(np.isnan(self.drivers), np.nan, 0)
        parts = {}
        for i in range(len(layout.series)):
            if any(coefficient.series == i for coefficient in layout.coefficients):
                parts[layout.label("regression", i)] = Part(i, known=regression[:, i])
            if np.nan_to_num(offsets[:, i]).any():
                parts[layout.label("offset", i)] = Part(i, known=offsets[:, i])
            for (term, owner), states in layout.places.items():
                if i == owner or (term.shared and i in term.series):
                    gaps = unknown[:, layout.drivers.index(term.driver)] if term.driver else None
                    parts[layout.label(term.name, i)] = Part(i, states, gaps)
        matrices = self.numpy_matrices(params)
        # The likelihood has zeros where an input is missing, but a result must not.
        vars(matrices)["intercept"] = offsets + regression + unknown.sum(axis=1, keepdims=True)
        names = layout.state_names or ["none"]
        return LinearProcess(matrices, self.observed, params, names, parts, layout.shocked_states)

    def continued(self, future: pd.DataFrame) -> SeriesModel:
        if self.reader is None:
            raise ValueError("A model that has passed through JAX has lost its formula.")
        observed = future_amounts(self.observed, self.reader.amounts, future)
        regressors, drivers = self.reader.read(self.layout, future)
        self.reader.require_known(self.layout, future, True)
        return Structural(
            observed,
            np.vstack([self.regressors, regressors]),
            np.vstack([self.drivers, drivers]),
            self.layout,
        )

    @cached_property
    def _nominal(self) -> LinearProcess:
        return self.process(nominal(self.parameters))

    @cached_property
    def _rough(self) -> RoughRegression:
        self._require_one_data_set()
        inputs = np.asarray(self.regressors), np.asarray(self.drivers)
        return RoughRegression(self.layout, self.observed, *inputs, self._nominal.signal_effects())

    def _arrays(self, params: dict[str, Any]) -> dict[str, Any]:
        """The arguments of `kalman.Model`, in NumPy unless JAX holds an input."""
        library = library_of((self, params))
        regressors, drivers, offsets = (
            library.where(library.isnan(table), 0, library.asarray(table, float))
            for table in (self.regressors, self.drivers, self.observed.offsets)
        )
        return assemble(self.layout, params, drivers, library) | {
            "intercept": offsets + self._regression(params, regressors, library),
            "noise_covariance": self._family_noise(params, library),
        }

    def _regression(self, params: dict[str, Any], regressors: Any, library: Any) -> Any:
        shape = len(self.layout.series), 1 + len(self.layout.regressors)
        table: list[list[Any]] = np.zeros(shape).tolist()
        for name, series, column in self.layout.coefficients:
            table[series][0 if column is None else column + 1] = params[name]
        coefficients = library.array(table).T
        return coefficients[:1] + regressors @ coefficients[1:]


def _check_identified(model: Structural) -> None:
    require_proper(model._nominal)
    model._rough.columns.warn_of_dependent(
        [coefficient.name for coefficient in model.layout.coefficients],
        "where the series is observed, its column is zero or a combination of the other terms",
    )


def _standardised(model: Structural, held: Collection[str]) -> Standardised:
    """All series share the regressors, so a column absorbs others only if it can in each."""
    layout = model.layout
    names = np.full((len(layout.series), 1 + len(layout.regressors)), _LEVEL, object)
    for name, series, column in layout.coefficients:
        names[series, 0 if column is None else column + 1] = name
    may_absorb = np.array([set(column).isdisjoint(held) for column in names.T])
    # Without a level, thresholds take up the constant.
    cuts = {i: model._cuts(i) for i in layout.ordinal if not _levels(layout, i)}
    cut_labels = {label for p in cuts.values() for label in p.labels}
    loadings = _loadings(layout, names[:, 0], cuts)
    may_absorb[0] &= loadings is not None and cut_labels.isdisjoint(held)
    columns = np.pad(np.asarray(model.regressors), ((0, 0), (1, 0)), constant_values=1)
    is_seen = ~np.isnan(model.observed.values).all(axis=1)
    basis = Basis.orthogonal(columns[is_seen], may_absorb[:, None])

    def mapped(basis: Basis, params: dict[str, Any]) -> dict[str, Any]:
        changes = [basis.coefficients(row, params | {_LEVEL: 0.0}) for row in names.tolist()]
        result = params | {name: value for change in changes for name, value in change.items()}
        # A shared level brings what it takes up into the other series too.
        for (owner, other), loading in (loadings or {}).items():
            name, taken = names[other, 0], changes[owner].get(_LEVEL, 0.0)
            result[name] = result[name] - params[loading] * taken
        for i, p in cuts.items() if basis.is_changed[0] else ():
            result[p.name] = params[p.name] - changes[i][_LEVEL][None]
        result.pop(_LEVEL, None)
        return result

    changed = frozenset(cut_labels if basis.is_changed[0] else ())
    return Standardised(
        replace(model, regressors=basis.columns(columns)[:, 1:]),
        changed.union(*map(basis.changed, names.tolist())) - {_LEVEL},
        partial(mapped, basis),
        partial(mapped, basis.inverse()),
    )


def _levels(layout: Layout, series: int) -> list[Term]:
    """The diffuse ones that are in its units."""
    terms = (term for term in layout.terms if term.is_level and series in term.owners)
    return [term for term in terms if term.initial_variance is None]


def _loadings(
    layout: Layout, intercepts: np.ndarray, with_cuts: Collection[int]
) -> dict[tuple[int, int], str] | None:
    """Of the shared levels that stand in for intercepts, by their owner and the other series.

    It is None if some series has nothing that can take up a constant.
    """
    loadings = {}
    for series in np.flatnonzero(intercepts == _LEVEL).tolist():
        if series in with_cuts:
            continue
        if not (levels := _levels(layout, series)):
            return None
        term = min(levels, key=lambda term: term.shared)
        for other in term.series[1:] if term.shared else ():
            if intercepts[other] != _LEVEL:
                loadings[series, other] = layout.slots[Slot("loading", term, other)].name
            elif not any(t.is_level and not t.shared and other in t.owners for t in layout.terms):
                return None
    return loadings
