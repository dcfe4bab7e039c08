"""Independent units of a panel at given parameter values, as the methods see them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from isjax._numerics.segments import by_owner, unit_sums
from isjax._numerics.small import root_and_whitener


class Effects(Protocol):
    """b(z): one unit's coefficients, from its standard normal latent vector."""

    def __call__(
        self, params: PyTree, latent: Float[Array, "d draws"], /
    ) -> Float[Array, "k draws"]: ...


class BlockDensity(Protocol):
    """log p(y | signals) of one block of a unit's rows, with every constant."""

    def __call__(
        self, cells: PyTree, signals: Float[Array, "n draws"], /
    ) -> Float[Array, " draws"]: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Units:
    """z_i ~ N(0, I),   y_i ~ p(y_i | offsets + design b(z_i)).

    A unit's rows fill one or more blocks of equal size. `owners` gives the unit of each block, in
    order, or is None if every unit has exactly one. `params` has a first axis of units.
    """

    params: PyTree
    owners: Int[Array, " blocks"] | None
    design: Float[Array, "blocks n k"]
    offsets: Float[Array, "blocks n"]
    cells: PyTree
    count: int = field(metadata={"static": True})
    size: int = field(metadata={"static": True})
    effects: Effects = field(metadata={"static": True})
    log_density: BlockDensity = field(metadata={"static": True})
    # From all the units' effects to what multiplies the design, if those differ.
    coefficients: Callable[[Array], Array] | None = field(default=None, metadata={"static": True})

    def effects_at(self, latent: Float[Array, "units d draws"]) -> Float[Array, "units k draws"]:
        return jax.vmap(self.effects)(self.params, latent)

    def log_joint(self, latent: Float[Array, "units d draws"]) -> Float[Array, "units draws"]:
        """log p(y_i, z_i), less the constant of the normal density."""
        effects = self.effects_at(latent)
        coefficients = effects if self.coefficients is None else self.coefficients(effects)
        signals = self.design @ by_owner(coefficients, self.owners)
        terms = jax.vmap(self.log_density)(self.cells, self.offsets[..., None] + signals)
        return unit_sums(terms, self.owners, self.count) - squared_length(latent) / 2


class Gaussians(NamedTuple):
    """A normal law for the latent vector of each unit."""

    mean: Float[Array, "units d"]
    precision: Float[Array, "units d d"]

    @classmethod
    def standard(cls, units: Units) -> "Gaussians":
        mean = jnp.zeros((units.count, units.size))
        return cls(mean, jnp.broadcast_to(jnp.eye(units.size), (*mean.shape, units.size)))

    def factored(self) -> "Factored":
        return Factored(self.mean, *jax.vmap(root_and_whitener)(self.precision))


class Factored(NamedTuple):
    """The precision is root root', and `whitener` is the inverse of `root`."""

    mean: Float[Array, "units d"]
    root: Float[Array, "units d d"]
    whitener: Float[Array, "units d d"]

    @property
    def log_determinant(self) -> Float[Array, " units"]:
        """Of the root. It is not finite unless the precision is positive definite."""
        return jnp.log((self.root * jnp.eye(self.root.shape[1])[None]).sum(axis=2)).sum(axis=1)

    def draw(self, normals: Float[Array, "units d draws"]) -> Float[Array, "units d draws"]:
        return self.mean[..., None] + self.whitener.mT @ normals

    def distance(self, latent: Float[Array, "units d draws"]) -> Float[Array, "units draws"]:
        """Squared, from the mean, in standard deviations."""
        return squared_length(self.root.mT @ (latent - self.mean[..., None]))

    def solve(self, vectors: Float[Array, "units d"]) -> Float[Array, "units d"]:
        """The covariance times each vector."""
        return (self.whitener * (self.whitener * vectors[:, None]).sum(axis=2)[..., None]).sum(1)


def squared_length(vectors: Float[Array, "units d draws"]) -> Float[Array, "units draws"]:
    return (vectors**2).sum(axis=1)


def chosen(condition: Array, new: PyTree, old: PyTree) -> PyTree:
    """Unit by unit, `new` where the condition holds and otherwise `old`."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.expand_dims(condition, range(1, a.ndim)), a, b), new, old
    )
