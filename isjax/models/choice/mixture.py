"""The latent class likelihood in NumPy, at a batch of parameter values at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from isjax._numerics.special import logsumexp
from isjax.models.choice.equations import TaskRows
from isjax.models.choice.people import People


class Mixed(NamedTuple):
    loglik: Float[np.ndarray, " batch"]
    # The log probability of a person's choices in each class.
    logs: Float[np.ndarray, "batch people classes"]
    posterior: Float[np.ndarray, "batch people classes"]
    # The gradient of the log-likelihood.
    by_tastes: Float[np.ndarray, "batch k classes"]
    by_slopes: Float[np.ndarray, "batch m classes"]


class Mixture(NamedTuple):
    """The tasks are sorted by person."""

    gaps: Float[np.ndarray, "k rivals*tasks"]
    # Minus infinity for a rival that was not on offer, and otherwise zero.
    bars: Float[np.ndarray, "rivals tasks"]
    # How many tasks each person has.
    sizes: Int[np.ndarray, " people"]
    weights: Float[np.ndarray, " people"]
    traits: Float[np.ndarray, "people m"]

    @classmethod
    def of(cls, rows: TaskRows, units: Int[np.ndarray, " tasks"], people: People) -> "Mixture":
        order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
        gaps = np.asarray(rows.gaps)[order].T
        return cls(
            np.ascontiguousarray(gaps.reshape(len(gaps), -1)),
            np.ascontiguousarray(np.where(rows.is_open[order], 0, -np.inf).T),
            sizes,
            np.ones(len(sizes)) if people.weights is None else np.asarray(people.weights),
            np.zeros((len(sizes), 0)) if people.traits is None else np.asarray(people.traits),
        )

    def at(
        self,
        coefficients: Float[np.ndarray, "batch k classes"],
        slopes: Float[np.ndarray, "batch m classes"],
    ) -> Mixed:
        batch, size, count = coefficients.shape
        # This is the one large array, so it is reused.
        odds = (coefficients.swapaxes(1, 2).reshape(-1, size) @ self.gaps).reshape(
            -1, *self.bars.shape
        )
        odds += self.bars
        top = odds.max(axis=1, initial=0)
        odds -= top[:, None]
        totals = np.exp(odds, out=odds).sum(axis=1) + np.exp(-top)
        logs = -np.add.reduceat(top + np.log(totals), self.sizes.cumsum() - self.sizes, axis=1)
        logs = logs.reshape(batch, count, -1).swapaxes(1, 2)
        log_prior = log_shares(self.traits, slopes)
        logliks = logsumexp(logs + log_prior, axis=2)
        posterior = np.exp(logs + log_prior - logliks[..., None])
        counts = (self.weights[:, None] * posterior).swapaxes(1, 2).reshape(batch * count, -1)
        odds *= (counts.repeat(self.sizes, axis=1) / totals)[:, None]
        by_tastes = -(odds.reshape(len(odds), -1) @ self.gaps.T).reshape(batch, count, size)
        by_slopes = (self.traits.T * self.weights) @ (posterior - np.exp(log_prior))
        return Mixed(logliks @ self.weights, logs, posterior, by_tastes.swapaxes(1, 2), by_slopes)


def log_shares(
    traits: Float[np.ndarray, "people m"], slopes: Float[np.ndarray, "*batch m classes"]
) -> Float[np.ndarray, "*batch people classes"]:
    """The log probabilities of the classes, before any choice is seen."""
    odds = traits @ slopes
    return odds - logsumexp(odds, axis=-1)[..., None]
