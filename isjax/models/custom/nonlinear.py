"""Series models given by their own equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax._numerics.small import library_of
from isjax.data.frame import as_periods, numeric_column, with_future
from isjax.data.time_index import format_label
from isjax.families.custom import advice_on_tracing
from isjax.latent.markov.system import System
from isjax.models.base import SeriesModel, as_names, checked_state_names
from isjax.models.compact import Compact, padded_rows, shares_a_length
from isjax.models.custom.equations import Equations, Initial, LogDensity, Transition
from isjax.models.custom.process import Distribution, NonlinearProcess
from isjax.models.observed import split_traced
from isjax.models.process import Process
from isjax.models.recipe import recorded
from isjax.parameters.declaration import (
    Parameter,
    Params,
    declared,
    is_traced,
    params_text,
    scales_of_start,
)

_FUNCTIONS = "initial", "transition", "log_density"


def nonlinear(
    initial: Initial,
    transition: Transition,
    log_density: LogDensity,
    data: Any,
    series: str | Sequence[str],
    *,
    start: Mapping[str, Any],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    inputs: Sequence[str] = (),
    states: Sequence[str] | None = None,
    distribution: Distribution | None = None,
    time: str | None = None,
) -> "Nonlinear":
    """Your own model, as three functions in `jax.numpy`. Their derivatives are automatic.

        x_1    = mean + scale eta_0,   (mean, scale) = initial(params)
        x_t+1  = mean + scale eta_t,   (mean, scale) = transition(params, x_t, row_t)
        log p(y_t | x_t)               = log_density(params, x_t, row_t)

    The shocks eta are standard normal. The state is a number or a vector, as the mean of `initial`
    is. A scale is a standard deviation, a vector of them, or a matrix with a row for each state.
    `row_t` is a dict of the period's `series` and `inputs`.

    Args:
        initial: `initial(params)` gives the mean and the scale of the first state.
        transition: `transition(params, state, row)` gives those of the next state.
        log_density: `log_density(params, state, row)`, of a period, with every constant.
        data: A table or a dict of columns, with a row for each period.
        series: The observed column or columns. A row may lack all of them, unless `transition`
            reads one.
        start, bounds, inputs, states, time: As in `state_space`.
        distribution: `distribution(params, state, row)`, the law of `log_density` as a frozen
            distribution of `scipy.stats`; a list of them for several series, which must then be
            independent given the state. `state` is a NumPy array of shape (periods, draws), or
            (m, periods, draws) for a vector, and `row` holds the inputs alone. Means, forecasts of
            the observations, residuals and simulation need it.
    """
    arguments = dict(locals())
    for name in _FUNCTIONS:
        if not callable(function := arguments[name]):
            raise TypeError(f"{name} must be a function; got {type(function).__name__}.")
    frame, traced = split_traced(data, lambda table: as_periods(table, time))
    names, inputs = as_names(series), as_names(inputs)
    if not names or len({*names, *inputs}) < len(names) + len(inputs):
        raise ValueError("Give at least one series, and name no column twice in series and inputs.")
    columns = {
        name: traced[name] if name in traced else numeric_column(frame, name, role)
        for role, listed in (("series", names), ("inputs", inputs))
        for name in listed
    }
    parameters = declared(start, bounds)
    first = {p.name: p.shaped(start[p.name]) for p in parameters}
    row = {name: jnp.zeros(()) for name in columns}
    try:
        with advice_on_tracing():
            equations = Equations(initial, transition, log_density).inspected(
                jax.tree.map(jnp.asarray, first), row, names
            )
    except KeyError as error:
        raise ValueError(
            f"A function asks for {error}, but params has {', '.join(first) or 'nothing'} and row "
            f"has {', '.join(row)}. Add a parameter to start, or a column to inputs."
        ) from error
    if states is None and not equations.shape:
        states = "state"
    meta = equations, parameters, names, checked_state_names(states, int(np.prod(equations.shape)))
    model = Nonlinear(columns, *meta, distribution, frame.index, first)
    if not traced:
        for fault, rows in model._faults(np).items():
            if rows.any():
                raise ValueError(
                    f"In row {format_label(frame.index[int(rows.argmax())])}, {fault}."
                )
    return recorded(model, nonlinear, arguments | {"series": names, "inputs": inputs}, frame)


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["columns"],
    meta_fields=["equations", "declared_parameters", "series", "states"],
    drop_fields=["distribution", "index", "first"],
)
@dataclass(frozen=True, eq=False, repr=False)
class Nonlinear(SeriesModel):
    columns: Mapping[str, Float[Array | np.ndarray, " time"]]
    equations: Equations
    declared_parameters: tuple[Parameter, ...]
    series: tuple[str, ...]
    states: tuple[str, ...]
    distribution: Distribution | None = None
    index: pd.Index | None = None
    # The user's starting values.
    first: dict[str, Any] | None = None

    @property
    def user_parameters(self) -> tuple[Parameter, ...]:
        return self.declared_parameters

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.declared_parameters

    def system(self, params: Params) -> System:
        columns = {name: jnp.asarray(column, float) for name, column in self.columns.items()}
        observed = ~jnp.isnan(columns[self.series[0]])
        # A real value stands in for a missing one, so that its unused density has finite slopes.
        for name in self.series:
            stand_in = jnp.nan_to_num(columns[name][observed.argmax()])
            columns[name] = jnp.where(observed, columns[name], stand_in)
        return self.equations.system(params, columns, observed)

    def has_valid_data(self) -> Bool[Array, ""]:
        library = library_of(self.columns)
        return ~library.stack(list(self._faults(library).values())).any()

    @property
    def quadrature_size(self) -> int:
        return len(self.states)

    def compact(self, spare: int = 0) -> Compact:
        """Only refits are padded, which spares a user's functions rows that the data lack."""
        if not shares_a_length():
            return super().compact(spare)
        columns = {
            name: padded_rows(column, spare, np.nan if name in self.series else float(column[-1]))
            for name, column in self.columns.items()
        }
        return Compact.of_series(replace(self, columns=columns))

    @property
    def has_linear_bound(self) -> bool:
        return False

    def explain(self, params: dict[str, Any]) -> None:
        if is_traced(list(self.columns.values())):
            return
        with jax.enable_x64():
            faults = jax.device_get(_faults_on_the_way(self, params))
        values = params_text(params)
        for name, rows in zip(_FUNCTIONS, faults, strict=True):
            if rows.any():
                row = format_label(self.observations().index[rows.argmax()])
                raise ValueError(
                    f"With {values}, {name} is not finite in row {row}, on the path without shocks."
                )

    @property
    def title(self) -> str:
        return f"Nonlinear state space model of {', '.join(self.series)}"

    def observations(self) -> pd.DataFrame:
        return pd.DataFrame(
            {name: np.asarray(self.columns[name]) for name in self.series}, self.index
        )

    def starts(self) -> list[dict[str, Any]]:
        if self.first is None:
            raise ValueError("A model that has passed through JAX has lost its starting values.")
        return [self.first]

    def scales(self) -> dict[str, float]:
        return scales_of_start(self.declared_parameters, self.starts()[0])

    def process(self, params: dict[str, Any]) -> Process:
        inputs = {k: np.asarray(v) for k, v in self._inputs.items()}
        length, names = len(self.columns[self.series[0]]), (self.series, self.states)
        return NonlinearProcess(self.equations, self.distribution, params, inputs, length, names)

    def continued(self, future: pd.DataFrame) -> SeriesModel:
        columns = with_future(self._inputs, future)
        for name in self.series:
            columns[name] = np.append(self.columns[name], np.full(len(future), np.nan))
        return replace(self, columns=columns, index=None)

    @property
    def _inputs(self) -> dict[str, Any]:
        return {k: v for k, v in self.columns.items() if k not in self.series}

    def _faults(self, library: Any) -> dict[str, Bool[Array, " time"]]:
        faults = {}
        missing = library.isnan(library.stack([self.columns[name] for name in self.series]))
        for name, column in self.columns.items():
            if name in self.series:
                faults[f"{name} is infinite"] = library.isinf(column)
            else:
                faults[f"the input {name} is missing"] = ~library.isfinite(column)
        faults["some series are missing and others are not"] = missing.any(0) & ~missing.all(0)
        if self.equations.feeds_back:
            faults["a series is missing, and transition needs it"] = missing.any(0)
        return faults


@jax.jit
def _faults_on_the_way(model: Nonlinear, params: Params) -> tuple[Array, Array, Array]:
    system = model.system(params)
    means, scales, densities = (
        jax.vmap(function)(system.guess, system.periods)
        for function in (system.mean_at, system.scale_of, system.log_density_at)
    )
    first = system.initial_mean.sum() + system.initial_scale.sum()
    sums = first[None], means.sum(axis=1) + scales.sum(axis=(1, 2)), densities
    return jax.tree.map(lambda total: ~jnp.isfinite(total), sums)
