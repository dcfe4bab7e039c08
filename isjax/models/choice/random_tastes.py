"""The mixed logit, and the generalised multinomial logit: section 5.1.1 of Tran et al. (2016)."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from isjax.latent.independent.structure import IndependentUnits
from isjax.latent.protocol import Sampled
from isjax.models.choice.base import ChoiceModel, ChoiceTable
from isjax.models.choice.equations import Tastes
from isjax.models.choice.people import People
from isjax.models.compact import Compact
from isjax.models.panel.base import Chunk
from isjax.models.standardisation import Basis, Standardised
from isjax.parameters.declaration import Parameter, Params


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["chunks", "places", "people"],
    meta_fields=["tastes"],
    drop_fields=["table"],
)
@dataclass(frozen=True, eq=False, repr=False)
class MixedLogit(ChoiceModel):
    chunks: Chunk
    places: Int[Array | np.ndarray, " units"]
    people: People
    tastes: Tastes
    table: ChoiceTable | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.tastes.parameters

    def part(self, chunk: Chunk, params: Params) -> Sampled:
        smoothed = None
        if "triangular" in self.tastes.shapes:
            smoothed = replace(self.tastes, is_rounded=True).units(chunk, params)
        return IndependentUnits(self.tastes.units(chunk, params), smoothed)

    def effects(self, params: Params, latent: Float[Array, "d draws"]) -> Float[Array, "k draws"]:
        return self.tastes(params, latent)

    def compact(self, spare: int = 0) -> Compact:
        whole = replace(self, **self._table.laid_out((self.tastes.size, spare)))
        regressors = np.zeros((*whole.chunks.rows.is_open.shape[:3], 0))
        return whole._compact(replace(whole, tastes=self.tastes.anonymous()), regressors)

    @property
    def effect_names(self) -> tuple[str, ...]:
        return self.tastes.names

    @property
    def has_curved_posteriors(self) -> bool:
        return self.tastes.scaled is not None

    @property
    def tested(self) -> tuple[str, ...]:
        pairs = zip(self.tastes.names, self.tastes.signs, strict=True)
        return tuple(name for name, sign in pairs if not sign)

    @property
    def title(self) -> str:
        tastes = self.tastes
        title = "Mixed logit" if tastes.scaled is None else "Generalised multinomial logit"
        laws = [{1: "log-normal", -1: "negative log-normal"}.get(sign, "") for sign in tastes.signs]
        laws = [shape or law for shape, law in zip(tastes.shapes, laws, strict=True)]
        for law in dict.fromkeys(filter(None, laws)):
            names = [name for name, its in zip(tastes.names, laws, strict=True) if its == law]
            title += f", {law} in {', '.join(names)}"
        return self._titled(title)

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        rows = zip(self.tastes.names, self.tastes.signs, self.plain_tastes, strict=True)
        return super().cautions(params, fixed, converged) + [
            f"The law of {name} makes its coefficient {'positive' if sign > 0 else 'negative'} for "
            "everyone, but in a plain logit it has the other sign. Did you mean "
            f'"{"negative_" * (sign > 0)}lognormal"?'
            for name, sign, plain in rows
            if sign * plain < 0 and name not in fixed
        ]

    def starts(self) -> list[dict[str, Any]]:
        """The default priors follow these, and checkpoints of 0.1.0 hold SciPy's digits of them."""
        if self.tastes.price is not None:
            return self.search_starts()
        minimize = import_module("scipy.optimize").minimize
        found = minimize(self.plain_loss, 0 * self.sizes, jac=True, method="L-BFGS-B")
        return self._starts_from(found.x * self.sizes)

    def search_starts(self) -> list[dict[str, Any]]:
        """Loading SciPy's optimisers would take a tenth of a whole fit."""
        return self._starts_from(self.plain_tastes)

    def _starts_from(self, plain: Float[np.ndarray, " k"]) -> list[dict[str, Any]]:
        tastes = self.tastes
        signs, least = np.array(tastes.signs), 0.1 * self.in_money(self.sizes)
        means = np.where(signs, np.log(np.maximum(signs * plain, least)), plain)
        return [
            {"delta": share, "gamma": 0.5}
            | dict(zip(tastes.names, means, strict=True))
            | tastes.covariance.start(share * self._spreads)
            for share in (0.4, 1.0)
        ]

    def scales(self) -> dict[str, float]:
        return super().scales() | self.tastes.covariance.scales(self._spreads)

    def standardised(self, held: Collection[str]) -> Standardised:
        tastes, covariance, may_absorb = self.tastes, self.tastes.covariance, self._may_absorb(held)
        count, is_normal = len(covariance.names), np.array(tastes.shapes) == ""
        is_scaled = np.array(tastes.scaled or [False] * len(tastes.names))
        may_absorb &= is_scaled[:, None] == is_scaled[None]
        may_absorb[count:, :count] = False
        # Only normal coefficients keep their law in a sum.
        are_normal = np.outer(is_normal, is_normal)[:count, :count]
        may_absorb[:count, :count] &= covariance.may_absorb(held) & are_normal
        basis = Basis.orthogonal(self.gaps, may_absorb)

        def of_random(basis: Basis) -> Basis:
            return Basis(basis.matrix[:count, :count], basis.is_dependent[:count])

        def mapped(basis: Basis, params: dict[str, Any]) -> dict[str, Any]:
            means = basis.coefficients(tastes.names, params)
            return params | means | covariance.transformed(of_random(basis), params)

        return Standardised(
            self._in_basis(basis),
            basis.changed(tastes.names) | covariance.changed(of_random(basis)),
            partial(mapped, basis),
            partial(mapped, basis.inverse()),
            basis.matrix,
        )

    @property
    def _spreads(self) -> Float[np.ndarray, " random"]:
        spreads = np.where(self.tastes.signs, 0.7, self.in_money(self.sizes))
        return spreads[: len(self.tastes.covariance.names)]
