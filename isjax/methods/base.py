"""What every method is: a way to fit a proposal, and a way to take the mean of its weights."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from isjax._numerics import weights
from isjax._numerics.derivatives import with_derivatives
from isjax.latent.markov.paths import Mover, Noise, draw_paths
from isjax.latent.markov.resampling import Filter, Filtered, lineage_of
from isjax.latent.protocol import SMOOTH_TOLERANCE, Latent, Proposal, Sampling, Structure
from isjax.status import Status

# With fewer draws than this, one run cannot tell its own error.
FEW_DRAWS = 16
# One run seldom meets the rare, large weights, so the error comes from repeats: enough to give
# this many degrees of freedom over the units, as far as this many latent values allow.
FREEDOM, REPEATED_VALUES = 128, 4_000_000
# The repeats that are always affordable, and the most that are ever made.
CHEAP_REPEATS, MOST_REPEATS = 8, 64
# Repeats measure a unit's error well, whatever its ESS, while their variance stays below this.
NOISY_UNIT = 0.1


class Weighed(NamedTuple):
    """One run of a method. Only `loglik` has derivatives."""

    # The logarithm of the mean weight.
    loglik: Float[Array, " units"]
    # What the run shows of its own mean squared error, or zero.
    squared_error: Float[Array, " units"]
    # The effective sample size: with resampling the smallest on the way, without draws infinite.
    ess: Float[Array, " units"]
    # The shape of the weights' tail. It is NaN with resampling, and without draws.
    pareto_k: Float[Array, " units"]
    status: Int[Array, ""]

    @classmethod
    def without_draws(cls, loglik: Float[Array, " units"], status: Int[Array, ""]) -> "Weighed":
        figures = (jnp.full_like(loglik, value) for value in (0, jnp.inf, jnp.nan))
        return cls(loglik, *figures, status)  # type: ignore[call-arg]


class Method(ABC):
    """A subclass is a frozen dataclass of its options, registered as a static pytree.

    One evaluation is `search`, `propose`, `noise` and `weigh`, in that order.
    """

    # It is refused on any other structure.
    serves: ClassVar[frozenset[Structure]] = frozenset(
        {Structure.SERIES, Structure.EFFECTS, Structure.PATHS}
    )
    # Whether, for a fixed key, the value is smooth in the parameters.
    is_smooth: ClassVar[bool] = True
    # How far the last sweep may move the proposal, in its own standard deviations.
    tolerance: ClassVar[float] = SMOOTH_TOLERANCE
    # How far the value may stray from the integral of the gradient.
    slack: ClassVar[float] = 0.0
    # It is zero for a method without Monte Carlo error.
    draws: int

    @property
    def proposer(self) -> Sampling | None:
        """What fits the proposal, if there is one. Methods with equal ones share a program."""
        return None

    @property
    def corrects_bias(self) -> bool:
        """Whether it aims at the log-likelihood, and so is biased for the likelihood."""
        return False

    def on(self, structure: Structure) -> "Method":
        """The method as it runs on this structure."""
        if structure not in self.serves:
            raise ValueError(f"{type(self).__name__} does not serve {structure.value}.")
        return self

    def search(self, latent: Latent, key: PRNGKeyArray) -> Proposal:
        """The key must be independent of the noise that is weighed, or the estimate is biased."""
        if self.proposer is None:
            return Proposal(None, jnp.array(Status.OK))
        return latent.search(self.proposer, key, latent.start(), self.tolerance)

    def propose(self, latent: Any, key: PRNGKeyArray, found: Proposal) -> Proposal:
        """What `search` found with this key, with the derivatives that `weigh` needs."""
        return found if self.proposer is None else latent.propose(self.proposer, key, found)

    def noise(self, latent: Any, key: PRNGKeyArray, block: Int[Array, ""] | int = 0) -> PyTree:
        """The random numbers of one run, or its nodes."""
        return None

    @abstractmethod
    def weigh(self, latent: Any, proposal: Proposal, noise: PyTree) -> Weighed: ...

    def numerical_errors(self, latent: Any, proposal: Proposal) -> Array | float:
        """Each unit's, with its sign, that `runs` do not show."""
        return 0.0

    def runs(self, latent: Any, key: PRNGKeyArray, other_key: PRNGKeyArray, units: int) -> PyTree:
        """Stacked, what `noise` takes for the run of `key` and for those that show its error."""
        least = CHEAP_REPEATS if self._tells_error else MOST_REPEATS // 2
        count = min(
            repeats_for(units), max(REPEATED_VALUES // (latent.dimension * self.draws), least)
        )
        return jnp.concatenate([key[None], jax.random.split(other_key, count)])

    def error(
        self, runs: Weighed, weighted: Callable[[Array], Array]
    ) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """The root mean squared error of the first of `runs`, and a `Status`.

        The runs are on the last axis. Each unit's logarithm is too low by about half its variance,
        and over many units that adds up. `weighted` multiplies the units' values by their weights.
        """
        values, count = runs.loglik, runs.loglik.shape[1]
        variances = values.var(axis=1, ddof=1)
        gaps = jax.vmap(weights.log_mean)(values) - values.mean(axis=1)
        bias = 0 if self.corrects_bias else weighted(gaps).sum() * count / (count - 1)
        squared = weighted(weighted(variances)).sum() + bias**2
        if self._tells_error:
            # The first run may hold a rare, large weight that the others lack.
            usual, first = jnp.median(runs.squared_error, axis=1), runs.squared_error[:, 0]
            squared = jnp.maximum(squared, weighted(weighted(jnp.maximum(usual, first))).sum())
        is_poor = weights.is_degenerate(jnp.median(runs.ess, axis=1), self.draws)
        is_degenerate = (is_poor & ((variances > NOISY_UNIT) | (len(values) == 1))).any()
        return jnp.sqrt(squared), jnp.where(is_degenerate, Status.DEGENERATE_WEIGHTS, Status.OK)

    @property
    def _tells_error(self) -> bool:
        return self.proposer is not None and self.draws >= FEW_DRAWS


def repeats_for(units: int) -> int:
    return min(max(math.ceil(FREEDOM / units), 2), MOST_REPEATS)


def weighed_by_filter(
    run: Filter, mover_of: Callable[[Any], Mover], inputs: PyTree, status: Int[Array, ""]
) -> Weighed:
    """Run a particle filter. `mover_of(inputs)` is its mover with derivatives.

    For the score, each survivor keeps the derivatives of all its ancestors' weights (Scibior and
    Wood 2021, "Differentiable particle filtering without modifying the forward pass", Algorithm 1).
    """
    log_weights, _, checks = filtered = run.run()

    def retraced(inputs: PyTree, noise: Noise, filtered: Filtered) -> Array:
        last = jnp.arange(len(filtered.log_weights))
        lineage = lineage_of(filtered.checks, last, run.block_length)
        paths, _ = draw_paths(mover_of(inputs), noise, lineage)
        changes = jnp.where(paths > -jnp.inf, paths - jax.lax.stop_gradient(paths), 0)
        return weights.log_mean(filtered.log_weights + changes)

    value = weights.log_mean(log_weights)
    return Weighed(
        with_derivatives(retraced, value, (inputs, run.noise, filtered))[None],
        (checks.variance.sum() + weights.sample_variance(log_weights))[None],
        jnp.minimum(checks.ess.min(), weights.effective_size(log_weights))[None],
        jnp.full(1, jnp.nan),
        status,
    )
