"""Importance sampling squared: Algorithm 1 of Tran, Scharth, Pitt and Kohn (2016), and its checks.

The mean weight is the marginal likelihood, their equation 13. Sobol points and antithetic partners
depend on each other, so errors come from whole replicates.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from isjax._numerics.weights import pareto_k
from isjax.inference.mitisem import FAIR_SHARE
from isjax.inference.mixture import Mixture, Positions
from isjax.inference.weighted import Weighted, effective_share

REPLICATES, LARGEST_REPLICATE, MAX_REFITS = 32, 1024, 3
LARGEST_K, FEWEST_EFFECTIVE = 0.7, 100
# Weights with a heavy tail do no harm while none of them is more than this many times their mean.
HARMLESS_WEIGHT = 8
NOISY_VARIANCE = 2.0


class Replicate(NamedTuple):
    positions: Positions
    # NaN where the estimate failed.
    log_weights: Float[np.ndarray, " draws"]
    # The independent groups within it, from zero.
    groups: Int[np.ndarray, " draws"]


def replicate_size(draws: int) -> int:
    return min(2 * math.ceil(draws / (2 * REPLICATES)), LARGEST_REPLICATE)


def replicates(
    log_weights_of: Callable[[Positions, int], Float[np.ndarray, " draws"]],
    proposal: Mixture,
    rng_of: Callable[[int], np.random.Generator],
    firsts: range,
    sobol: bool = True,
    antithetic: bool = False,
) -> Iterator[Replicate]:
    """Each begins with the draw of one of these numbers, which decides all its randomness."""
    for first in firsts:
        numbers = np.arange(min(firsts.step, firsts.stop - first))
        positions = proposal.draw(rng_of(first), len(numbers), sobol, antithetic)
        groups = 0 * numbers if sobol else numbers // (1 + antithetic)
        yield Replicate(positions, log_weights_of(positions, first), groups)


def noise_variance(logs: Float[np.ndarray, "positions repeats"]) -> float:
    """The variance of the estimates' logarithms, on average over the positions."""
    logs = logs[np.isfinite(logs).all(axis=1)]
    return float(logs.var(axis=1, ddof=1).mean()) if len(logs) else np.nan


def tail_shape(weighted: Weighted) -> float:
    return float(pareto_k(weighted.log_weights))


def has_heavy_tail(weighted: Weighted) -> bool:
    is_large = weighted.weights.max() * len(weighted.groups) > HARMLESS_WEIGHT
    return bool(is_large) and tail_shape(weighted) > LARGEST_K


def needs_refit(
    weighted: Weighted, sizes: Float[np.ndarray, " k"], variance: float, refits: int
) -> bool:
    """Whether a few draws carry the weight, and the estimates' `variance` does not account for it.

    `sizes` are the means' effective sample sizes. A single huge weight hardly moves Pareto k.
    """
    is_few = (sizes < min(FEWEST_EFFECTIVE, len(weighted.groups) / 10)).any()
    if (is_few or has_heavy_tail(weighted)) and variance <= NOISY_VARIANCE:
        return True
    # A refit from a few draws may pass the test of the tail, and still be too narrow.
    return refits > 0 and effective_share(weighted.log_weights) < FAIR_SHARE * math.exp(-variance)


def advice_for(variance: float, otherwise: str) -> str:
    if variance <= NOISY_VARIANCE:
        return otherwise
    return f"Use more particles: log L has a variance of {variance:.2g}."


def doubts_on_tail(weighted: Weighted, advice: str) -> Iterator[str]:
    if has_heavy_tail(weighted):
        yield (
            f"Pareto k is {tail_shape(weighted):.2f}, above {LARGEST_K}: a few draws carry the "
            f"weight, so the estimates and their errors cannot be trusted. {advice}"
        )


def doubts_on_sizes(
    sizes: Float[np.ndarray, " k"], labels: Sequence[str], advice: str
) -> Iterator[str]:
    if (sizes := np.nan_to_num(sizes)).min() < FEWEST_EFFECTIVE:
        yield (
            f"The effective sample size of {labels[sizes.argmin()]} is only {sizes.min():.0f}, so "
            f"its Monte Carlo error is itself unsure. {advice}"
        )


def doubts_on_failures(
    proposal: Mixture,
    positions: Positions,
    weighted: Weighted,
    failed: Positions,
    advice: str = "Bound the priors.",
) -> Iterator[str]:
    edge = weighted.quantile(proposal.log_density(positions)[:, None], 0.005)
    if failures := int((proposal.log_density(failed) > edge).sum()):
        yield (
            f"The likelihood could not be evaluated at {failures} plausible draw(s), which count "
            f"as impossible. That biases the posterior. {advice}"
        )
