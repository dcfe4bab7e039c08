"""Series models given by their system matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax import kalman
from isjax._messages import shown
from isjax.data.frame import as_periods, numeric_column, with_future
from isjax.kalman.checks import is_covariance
from isjax.kalman.diffuse import proper_covariance
from isjax.kalman.model import AXES, as_observations, varies
from isjax.models.base import SeriesModel, as_names, checked_state_names
from isjax.models.compact import Compact, padded_rows, shares_a_length
from isjax.models.linear.base import LinearSeries
from isjax.models.linear.identification import require_proper
from isjax.models.linear.process import LinearProcess, Part
from isjax.models.linear.starts import Spread, family_starts, rough_signals
from isjax.models.observed import (
    Amounts,
    Observed,
    amounts_for,
    future_amounts,
    observe,
    ranks_of,
    split_traced,
)
from isjax.models.recipe import recorded
from isjax.models.responses import series_families
from isjax.parameters.declaration import Parameter, Params, declared, params_text, scales_of_start

_REQUIRED = ("transition", "loading", "design")


class Matrices(Protocol):
    """The arguments of `isjax.kalman.Model`, as a dict. `columns` holds the model's inputs."""

    def __call__(
        self, params: Params, columns: dict[str, Float[Array, " time"]], /
    ) -> Mapping[str, Any]: ...


def state_space(
    matrices: Matrices,
    data: Any,
    series: str | Sequence[str],
    family: Any = "gaussian",
    *,
    start: Mapping[str, Any],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    inputs: Sequence[str] = (),
    states: Sequence[str] | None = None,
    trials: Any = None,
    exposure: Any = None,
    time: str | None = None,
    link: Any = None,
    zero: Any = None,
) -> "StateSpace":
    """Any linear Gaussian states, observed through any families.

        y_t      ~ family(intercept_t + design_t x_t)
        x_t+1    = drift_t + transition_t x_t + loading_t eta_t,   eta_t ~ N(0, I)

    Args:
        matrices: `matrices(params, columns)` returns a dict of the arguments of
            `isjax.kalman.Model`, written with `jax.numpy`. Gaussian series may be given a
            `noise_covariance`, which then replaces their `scale`.
        data: A table or a dict of columns, with a row for each period.
        series: The observed column or columns.
        family: As in `structural`, like `trials`, `exposure`, `time`, `link` and `zero`.
        start: The parameters of `matrices`, each with a starting value: a number or a vector.
        bounds: (lower, upper) for some of them; None leaves a side open.
        inputs: The columns that `matrices` is given. A forecast needs their future.
        states: Names for the states.
    """
    arguments = dict(locals())
    if not callable(matrices):
        raise TypeError(
            f"matrices must be a function of params and columns; got {shown(matrices)}."
        )
    frame, traced = split_traced(data, lambda table: as_periods(table, time))
    names, inputs = as_names(series), as_names(inputs)
    families = series_families(family, names, frame, traced, link, zero)
    amounts = amounts_for(names, families, trials, exposure, [()] * len(names))
    observed = observe(frame, traced, names, families, amounts, ranks_of(names, families))
    columns = {k: traced[k] if k in traced else numeric_column(frame, k, "inputs") for k in inputs}
    parameters = declared(start, bounds)
    first = {p.name: p.shaped(start[p.name]) for p in parameters}
    model = StateSpace(
        observed, columns, matrices, parameters, False, None, frame.index, first, amounts
    )
    if shared := [p.name for p in observed.parameters if p.name in first]:
        raise ValueError(f"{shared[0]} is a parameter of the family. Leave it out of start.")
    everything = first | family_starts(observed, [1.0] * len(names))
    keys: list[str] = []
    jax.eval_shape(lambda p, c: keys.extend(model._user_arrays(p, c)), everything, columns)
    model = replace(model, gives_noise_covariance="noise_covariance" in keys)
    size = len(jax.eval_shape(model.matrices, everything).diffuse)
    model = replace(model, states=checked_state_names(states, size))
    if not traced:
        observed.require_estimable()
        require_proper(model.process(everything))
    return recorded(model, state_space, arguments | {"series": names, "inputs": inputs}, frame)


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["observed", "columns"],
    meta_fields=["function", "declared_parameters", "gives_noise_covariance", "states"],
    drop_fields=["index", "first", "amounts"],
)
@dataclass(frozen=True, eq=False, repr=False)
class StateSpace(LinearSeries):
    observed: Observed
    columns: dict[str, Any]
    function: Matrices
    declared_parameters: tuple[Parameter, ...]
    gives_noise_covariance: bool
    states: tuple[str, ...] | None
    index: pd.Index | None = None
    # The user's starting values.
    first: dict[str, Any] | None = None
    amounts: Amounts | None = None

    @property
    def user_parameters(self) -> tuple[Parameter, ...]:
        return self.declared_parameters

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        of_families = () if self.gives_noise_covariance else self.observed.parameters
        return self.declared_parameters + of_families

    def matrices(self, params: Params) -> kalman.Model:
        arrays = self._user_arrays(params, self.columns)
        if not self.gives_noise_covariance:
            arrays["noise_covariance"] = self._family_noise(params)
        plain = kalman.Model(**arrays)
        y = as_observations(plain, self._values())
        intercept = jnp.broadcast_to(plain.intercept, y.shape) + self.observed.offsets
        return kalman.Model(**arrays | {"intercept": intercept})

    @property
    def quadrature_size(self) -> int:
        return len(self.states or ())

    def compact(self, spare: int = 0) -> Compact:
        """Only refits are padded, since a user's matrices may be written for the data's length."""
        if not shares_a_length():
            return super().compact(spare)
        columns = {k: padded_rows(rows, spare, float(rows[-1])) for k, rows in self.columns.items()}
        observed = self.observed.padded(spare)
        return Compact.of_series(replace(self, observed=observed, columns=columns))

    def admits(self, params: Params) -> Bool[Array, ""]:
        faults = jnp.array(list(self._faults(params).values()))
        return super().admits(params) & ~faults.any()

    def admits_all_in_range(self, fixed: dict[str, float]) -> bool:
        return False

    def explain(self, params: dict[str, Any]) -> None:
        for fault, found in self._faults(params).items():
            if found:
                raise ValueError(f"With {params_text(params)}, {fault}.")
        super().explain(params)

    @property
    def title(self) -> str:
        return f"State space model of {', '.join(self.observed.names)} ({self._family_names})"

    def starts(self) -> list[dict[str, Any]]:
        if self.first is None:
            raise ValueError("A model that has passed through JAX has lost its starting values.")
        scales = [Spread.of(signal).local for signal in rough_signals(self.observed).T]
        return [self.first | family_starts(self.observed, scales)]

    def scales(self) -> dict[str, float]:
        return scales_of_start(self.parameters, self.starts()[0])

    def process(self, params: dict[str, Any]) -> LinearProcess:
        matrices, label, names = self.numpy_matrices(params), self.observed.label, self.states or ()
        parts = {}
        for i in range(len(self.observed.names)):
            parts[label("intercept", i)] = Part(i, known=np.asarray(matrices.intercept)[:, i])
            for j, name in enumerate(names):
                if np.nan_to_num(matrices.design[..., i, j]).any():
                    parts[label(name, i)] = Part(i, slice(j, j + 1))
        loadings = np.asarray(matrices.loading).swapaxes(0, -2)
        shocked = {name: j for j, name in enumerate(names) if loadings[j].any()}
        return LinearProcess(matrices, self.observed, params, names, parts, shocked)

    def continued(self, future: pd.DataFrame) -> SeriesModel:
        if self.amounts is None:
            raise ValueError("A model that has passed through JAX has lost its columns' names.")
        columns = with_future(self.columns, future)
        observed = future_amounts(self.observed, self.amounts, future)
        return replace(self, observed=observed, columns=columns, index=None)

    def _user_arrays(self, params: Params, columns: dict[str, Any]) -> dict[str, Any]:
        arrays = self.function(params, {k: jnp.asarray(v, float) for k, v in columns.items()})
        known, is_dict = [*AXES, "diffuse"], isinstance(arrays, Mapping)
        if not is_dict or arrays.keys() - known or _REQUIRED - arrays.keys():
            found = ", ".join(map(str, arrays)) if is_dict else type(arrays).__name__
            raise ValueError(
                f"matrices must return a dict with {', '.join(_REQUIRED)}, and may add "
                f"{', '.join(k for k in known if k not in _REQUIRED)}; got {found}."
            )
        if "noise_covariance" in arrays and not self.is_gaussian:
            raise ValueError("noise_covariance is for models whose series are all Gaussian.")
        return dict(arrays)

    def _faults(self, params: Params) -> dict[str, Bool[Array, ""]]:
        matrices, seen = self.matrices(params), ~jnp.isnan(self._values())
        arrays = {name: getattr(matrices, name) for name in AXES if "covariance" not in name}
        # What describes only a missing cell may be missing too.
        arrays["intercept"] = jnp.where(seen, matrices.intercept, 0)
        if varies(matrices, "design"):
            arrays["design"] = jnp.where(seen[..., None], matrices.design, 0)
        faults = {f"{k} is not finite": ~jnp.isfinite(v).all() for k, v in arrays.items()}
        is_proper = is_covariance(proper_covariance(matrices))
        return faults | {"initial_covariance is not positive semi-definite": ~is_proper}
