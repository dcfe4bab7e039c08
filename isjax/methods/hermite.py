"""The mean importance weight without draws: Gauss-Hermite quadrature under the EIS proposal."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax._numerics.hermite import Rule, product_rule
from isjax._numerics.small import library_of
from isjax.latent.protocol import Proposal, Sampled, Structure
from isjax.methods.base import Method, Weighed
from isjax.methods.nais import QuadratureEIS
from isjax.methods.options import require_count
from isjax.status import Status

# The orders are raised until the error is below the first. Beyond the second, they have failed.
NEGLIGIBLE_ERROR, LARGEST_ERROR = 2e-3, 0.05
# The error is this many times the largest distance to the results with these shares of the nodes.
SAFETY, CHECK_SHARES = 2.0, (0.85, 0.7)
# A unit's nodes are taken in blocks, so that one program serves every order.
_BLOCK_ON_A_LINE, _BLOCK_ON_A_GRID = 16, 64
# The most nodes on an axis, and the most values of polynomials in one step.
_MOST_NODES, _MOST_VALUES = 150, 1_000_000
# No order is tried whose one evaluation takes more operations than this. Draws are faster there.
_MOST_WORK = 2e8


class _Ladder(NamedTuple):
    """Numbers of nodes on each axis."""

    # For a sampler, if that proves to be enough.
    fewest: int
    # For a pure function, which cannot adapt.
    usual: int
    # What a search starts with, and then rises through.
    rising: tuple[int, ...]


# By the number of states, and of effects.
_PATHS = {
    1: _Ladder(8, 16, (16, 32, 64)),
    2: _Ladder(4, 9, (6, 9, 14, 20)),
    3: _Ladder(4, 7, (5, 7, 9)),
}
_UNITS = {
    1: _Ladder(10, 48, (16, 32, 64, 128)),
    2: _Ladder(6, 16, (8, 11, 16, 24, 36)),
    3: _Ladder(4, 9, (5, 7, 10, 14)),
}
MOST_DIMENSIONS = 3


@jax.tree_util.register_static
@dataclass(frozen=True)
class Hermite(Method):
    """The mean importance weight, computed by quadrature and not sampled. The key is ignored.

    It serves series with up to three states and normal shocks, by a backward recursion on Hermite
    polynomials, and units with up to three effects, where it is adaptive quadrature. Its error is
    numerical, and is judged by comparing three orders.

    Args:
        nodes: The nodes on each axis. Without it, `fit`, `sample` and `estimate` raise their number
            until the error is negligible, and fall back on draws if that fails. `loglik`, and any
            call under `jit`, takes a fixed number that suits the dimension.
    """

    # The value hardly depends on the proposal.
    tolerance = 0.05
    draws = 0

    nodes: int | None = None

    def __post_init__(self) -> None:
        if self.nodes is not None:
            require_count("nodes", self.nodes, 3)

    @property
    def proposer(self) -> QuadratureEIS:
        return QuadratureEIS()

    def propose(self, latent: Sampled, key: PRNGKeyArray, found: Proposal) -> Proposal:
        return found

    def noise(self, latent: Sampled, key: Any, block: Int[Array, ""] | int = 0) -> Rule:
        if isinstance(key, Rule):
            return key
        orders = Orders(latent.structure, latent.size)
        return orders.rule(self.nodes or orders.usual)

    def weigh(self, latent: Sampled, proposal: Proposal, noise: Rule) -> Weighed:
        """Any proper proposal will do, so one that has not settled counts only by the error."""
        status = jnp.where(proposal.status == Status.NO_MODE, Status.NO_MODE, Status.OK)
        return Weighed.without_draws(latent.integrate(proposal, noise), status)

    def runs(self, latent: Sampled, key: PRNGKeyArray, other_key: PRNGKeyArray, units: int) -> Rule:
        orders = Orders(latent.structure, latent.size)
        rule = orders.rule(nodes := self.nodes or orders.usual)
        rules = [orders.rule(fewer).padded(rule) for fewer in lower_orders(nodes)]
        return jax.tree.map(lambda *tables: np.stack(tables), rule, *rules)

    def error(
        self, runs: Weighed, weighted: Callable[[Array], Array]
    ) -> tuple[Float[Array, ""], Int[Array, ""]]:
        values, *lower = map(weighted, jnp.unstack(runs.loglik, axis=1))
        error = numerical_error(values, lower)
        is_accurate = error <= limits(len(values))[1]
        return error, jnp.where(is_accurate, Status.OK, Status.INACCURATE_QUADRATURE)


@dataclass(frozen=True)
class Orders:
    """The rules for a latent vector of one structure and size."""

    structure: Structure
    size: int

    def __post_init__(self) -> None:
        if self.size > MOST_DIMENSIONS:
            what = "states" if self._has_polynomials else "effects"
            raise ValueError(
                f"Hermite serves up to {MOST_DIMENSIONS} {what}, and this model has {self.size}. "
                "Leave the method out."
            )

    @property
    def usual(self) -> int:
        return self._ladder.usual

    @property
    def fewest(self) -> int:
        return self._ladder.fewest

    def affordable(self, rows: int) -> tuple[int, ...]:
        """The first of the rising orders, and the further ones that so many rows allow."""
        first, *others = self._ladder.rising
        return first, *(nodes for nodes in others if rows * self.cost(nodes) <= _MOST_WORK)

    def rule(self, nodes: int) -> Rule:
        if nodes > _MOST_NODES or self.cost(nodes) > _MOST_VALUES:
            most = max(n for n in range(3, _MOST_NODES + 1) if self.cost(n) <= _MOST_VALUES)
            raise ValueError(
                f"{nodes} nodes are too many for {self.size} dimension(s). Use at most {most}."
            )
        return product_rule(self.size, nodes, nodes - 1 if self._has_polynomials else 0)

    def batches(self, nodes: int, largest: int) -> list[Rule]:
        """Rules whose results have that of `nodes` as their mean, in the shapes of `largest`."""
        if self._has_polynomials:
            return [self.rule(nodes).padded(self.rule(largest))]
        return self.rule(nodes).blocks(_BLOCK_ON_A_LINE if self.size == 1 else _BLOCK_ON_A_GRID)

    def cost(self, nodes: int) -> int:
        """Of one period, or of one row."""
        terms = math.comb(nodes - 1 + self.size, self.size) if self._has_polynomials else 1
        return nodes**self.size * terms

    @property
    def _has_polynomials(self) -> bool:
        return self.structure != Structure.EFFECTS

    @property
    def _ladder(self) -> _Ladder:
        return (_PATHS if self._has_polynomials else _UNITS)[self.size]


def lower_orders(nodes: int) -> tuple[int, int]:
    """The error does not fall steadily with the order, so one comparison is not enough."""
    first = min(round(CHECK_SHARES[0] * nodes), nodes - 1)
    return first, min(round(CHECK_SHARES[1] * nodes), first - 1)


def numerical_error(values: Any, lower: Sequence[Any]) -> Any:
    """From each unit's value, and those of the lower orders. It is infinite if any has failed."""
    library = library_of((values, lower))
    gaps = library.stack([values - other for other in lower])
    # The units' errors may cancel in their sum by chance.
    distances = abs(gaps.sum(axis=1)) + library.sqrt((gaps**2).sum(axis=1)) * (len(values) > 1)
    rounding = 16 * np.finfo(values.dtype).eps * (1 + abs(values).sum())
    error = SAFETY * distances.max() + rounding
    return library.where(library.isfinite(gaps.sum()), error, np.inf)


def total_error(errors: Any) -> Any:
    """From each unit's, with its sign. They may cancel in their sum by chance."""
    return library_of(errors).maximum(abs(errors.sum()), (errors**2).sum() ** 0.5)


def limits(units: int) -> tuple[float, float]:
    """The negligible error, and the largest. Many units add their errors up, but not their bias."""
    factor = max(1.0, units / 400)
    return NEGLIGIBLE_ERROR * factor, LARGEST_ERROR * factor**0.5
