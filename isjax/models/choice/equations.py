"""A chunk of a mixed logit, as the samplers take it."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from isjax._numerics.elementary import log1p
from isjax._numerics.small import library_of
from isjax.latent.independent.units import Units
from isjax.models.choice.shapes import shaped
from isjax.models.panel.base import Chunk
from isjax.models.panel.covariance import Covariance
from isjax.parameters.declaration import Parameter, Params

# Up to this many rivals, the sum over them is written out.
UNROLL_UP_TO = 8


class TaskRows(NamedTuple):
    # Each rival's attributes less those of the chosen alternative.
    gaps: Float[Array, "blocks length rivals k"]
    # Whether the rival was on offer.
    is_open: Bool[Array, "blocks length rivals"]


@dataclass(frozen=True)
class InUtility:
    """From a price's coefficient and the willingness to pay for the rest, those of utility."""

    price: int | None

    def __call__(self, tastes: Float[Any, "*units k draws"]) -> Float[Any, "*units k draws"]:
        if self.price is None:
            return tastes
        is_price = np.arange(tastes.shape[-2]) == self.price
        is_price = is_price.reshape(*[1] * (tastes.ndim - 2), -1, 1)
        own = tastes[..., self.price : self.price + 1, :]
        return library_of(tastes).where(is_price, tastes, -own * tastes)


@dataclass(frozen=True)
class Tastes:
    """A person's coefficients. The random ones come first."""

    names: tuple[str, ...]
    covariance: Covariance
    # 1 or -1 for a log-normal coefficient, and otherwise 0.
    signs: tuple[int, ...]
    # Which of them the person's scale multiplies; None if people do not differ in scale.
    scaled: tuple[bool, ...] | None
    # One of `SHAPES` for a bounded coefficient, and otherwise "".
    shapes: tuple[str, ...]
    # The place of the price, if the others are willingness to pay.
    price: int | None
    # Whether the peaks of triangles are smoothed away, as in fitting a proposal.
    is_rounded: bool = False

    def anonymous(self) -> "Tastes":
        names = tuple(map(str, range(len(self.names))))
        return replace(self, names=names, covariance=self.covariance.anonymous())

    @property
    def in_utility(self) -> InUtility:
        return InUtility(self.price)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        scale = [Parameter("delta", (), 0, closed=True)] if self.scaled else []
        random = zip(self.covariance.names, self.scaled or (), self.signs, strict=False)
        if any(is_scaled and not sign for _, is_scaled, sign in random):
            scale.append(Parameter("gamma", (), 0, 1, closed=True))
        return (*map(Parameter, self.names), *self.covariance.parameters, *scale)

    @property
    def size(self) -> int:
        return len(self.covariance.names) + (self.scaled is not None)

    def __call__(self, params: Params, latent: Float[Array, "d draws"]) -> Float[Array, "k draws"]:
        count = len(self.covariance.names)
        means = jnp.stack([params[name] for name in self.names])[:, None]
        deviations = self._deviations(params, latent[:count])
        scale: Array | float = 1.0
        tastes = means + deviations
        if self.scaled is not None:
            delta, gamma = params["delta"], params.get("gamma", 0.0)
            scale = jnp.exp(delta * latent[count:] - delta**2 / 2)
            scale = jnp.where(np.array(self.scaled)[:, None], scale, 1)
            tastes = scale * means + (gamma + (1 - gamma) * scale) * deviations
        if not any(self.signs):
            return tastes
        # A log-normal coefficient is scaled whole, so that it keeps its sign.
        signs = np.array(self.signs, float)[:, None]
        return jnp.where(signs, scale * signs * jnp.exp(abs(signs) * (means + deviations)), tastes)

    def _deviations(self, params: Params, latent: Float[Array, "d draws"]) -> Array:
        """Bounded coefficients correlate through the normals behind them."""
        padding = (0, len(self.names) - len(latent)), (0, 0)
        if not any(self.shapes):
            return jnp.pad(self.covariance.root(params), padding) @ latent
        normals = self.covariance.root(params | {"sd": jnp.ones(len(latent))}) @ latent
        rows = [shaped(self.shapes[i], row, self.is_rounded) for i, row in enumerate(normals)]
        return jnp.pad(params["sd"][:, None] * jnp.stack(rows), padding)

    def units(self, chunk: Chunk, params: Params) -> Units:
        gaps, is_open = chunk.rows
        design = gaps.reshape(len(gaps), -1, len(self.names))
        return Units(
            params=params,
            owners=chunk.owners,
            design=design,
            offsets=jnp.zeros(design.shape[:2]),
            cells=is_open,
            count=len(chunk.units),
            size=self.size,
            effects=self,
            log_density=log_chances,
            coefficients=self.in_utility,
        )


def log_chances(is_open: Bool[Array, "length rivals"], signals: Float[Array, "n draws"]) -> Array:
    """-log(1 + the sum of exp(gap in utility) over the rivals), summed over the tasks."""
    gaps = jnp.where(is_open[..., None], signals.reshape(*is_open.shape, -1), -jnp.inf)
    frozen = jax.lax.stop_gradient(gaps)
    if is_open.shape[1] <= UNROLL_UP_TO:
        top = reduce(jnp.maximum, jnp.unstack(frozen, axis=1), jnp.zeros(()))
        rivals = reduce(add, (jnp.exp(gap - top) for gap in jnp.unstack(gaps, axis=1)))
    else:
        top = frozen.max(axis=1, initial=0)
        rivals = jnp.exp(gaps - top[:, None]).sum(axis=1)
    return -(top + log1p(rivals + (jnp.exp(-top) - 1))).sum(axis=0)
