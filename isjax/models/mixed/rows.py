"""From a mixed model's rows and parameters to each row's cell, however the rows are laid out."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from isjax._numerics.small import library_of
from isjax.families.base import Cell, Family
from isjax.families.weighted import WeightedCell
from isjax.families.zeros import ZERO
from isjax.parameters.declaration import Parameter, Params

# The linear predictors, in the order of their coefficients: the signal without its random
# effects, the log odds of a further zero, and the log of the family's dispersion parameter.
ROLES = MEAN, ZEROS, DISPERSION = "mean", "zero", "dispersion"


class Predictor(NamedTuple):
    offsets: Float[Array | np.ndarray, "*rows"]
    columns: Float[Array | np.ndarray, "*rows k"]

    def at(self, names: tuple[str, ...], params: dict[str, Any]) -> Any:
        """In NumPy, unless JAX holds an input."""
        if not names:
            return self.offsets
        library = library_of((self, params))
        return self.offsets + self.columns @ library.stack([params[name] for name in names])


class Rows(NamedTuple):
    """All values are finite, and the family can produce them, also in a row that is not seen."""

    y: Float[Array | np.ndarray, "*rows"]
    trials: Float[Array | np.ndarray, "*rows"]
    seen: Bool[Array | np.ndarray, "*rows"]
    # By role.
    predictors: dict[str, Predictor]
    weights: Float[Array | np.ndarray, "*rows"] | None = None

    def split(self) -> tuple["Rows", Float[np.ndarray, "*rows predictors coefficients"]]:
        """The rows without regressors, and what each coefficient multiplies in each predictor."""
        blocks = [np.asarray(self.predictors[role].columns) for role in self._roles]
        ends = np.cumsum([block.shape[-1] for block in blocks])
        regressors = np.zeros((*blocks[0].shape[:-1], len(blocks), ends[-1]))
        for i, (block, end) in enumerate(zip(blocks, ends, strict=True)):
            regressors[..., i, end - block.shape[-1] : end] = block
        bare = {
            role: Predictor(p.offsets, p.columns[..., :0]) for role, p in self.predictors.items()
        }
        return self._replace(predictors=bare), regressors

    def shifted(self, shifts: Float[Array, "*rows predictors"]) -> "Rows":
        """With what the regressors that `split` took out add to each predictor."""
        moved = {
            role: self.predictors[role]._replace(
                offsets=self.predictors[role].offsets + shifts[..., i]
            )
            for i, role in enumerate(self._roles)
        }
        return self._replace(predictors=moved)

    @property
    def _roles(self) -> list[str]:
        return [role for role in ROLES if role in self.predictors]


@dataclass(frozen=True)
class RowLaw:
    """The law of a row given its random effects."""

    # With its link and its zeros.
    family: Family
    # The roles that it has, each with the names of its coefficients.
    names: tuple[tuple[str, tuple[str, ...]], ...]
    is_weighted: bool = False

    @property
    def coefficients(self) -> tuple[str, ...]:
        """Of all the predictors."""
        return tuple(name for _, names in self.names for name in names)

    @property
    def constants(self) -> tuple[Parameter, ...]:
        """The family's parameters that no predictor replaces."""
        replaced = {ZEROS: ZERO, DISPERSION: self.family.dispersion}
        taken = [replaced.get(role) for role, _ in self.names]
        return tuple(p for p in self.family.parameters if p.name not in taken)

    @property
    def is_plain(self) -> bool:
        """Whether rows differ in nothing but their signals."""
        return len(self.names) == 1 and not self.is_weighted

    def anonymous(self) -> "RowLaw":
        """For the rows that `Rows.split` leaves."""
        return replace(self, names=tuple((role, ()) for role, _ in self.names))

    def cells(self, rows: Rows, params: Params) -> tuple[Cell, Float[Array, " rows"]]:
        """Each row's cell, with its zeros, dispersion and weight, and its signal without effects.

        The rows are on one axis, and share the parameters. The caller leaves out those that are
        not `seen`, whose signals it should hold at their cells' peaks.
        """
        values = {role: rows.predictors[role].at(names, params) for role, names in self.names}
        known = values.pop(MEAN)
        # The regressors of a row that is not seen may be anything, and could overflow.
        values = {role: jnp.where(rows.seen, value, 0) for role, value in values.items()}
        y, trials = jnp.asarray(rows.y), jnp.asarray(rows.trials)
        cell = self.family.cell(y, trials, self.family_params(values, params))
        if rows.weights is None:
            return cell, known
        return WeightedCell(cell, jnp.asarray(rows.weights)), known

    def family_params(self, values: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
        """As the family takes them, given the `values` of the predictors by role."""
        result = {p.name: params[p.name] for p in self.constants}
        if ZEROS in values:
            result[ZERO] = values[ZEROS]
        if DISPERSION in values:
            result[str(self.family.dispersion)] = library_of(values).exp(values[DISPERSION])
        return result
