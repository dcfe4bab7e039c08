"""The diagnostics of weights, and the Bernoulli example of Pitt, Tran, Scharth and Kohn."""

import numpy as np
import pytest
from scipy import stats

from isjax import moments
from isjax.diagnostics import effective_size, pareto_k, tail_test


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.8])
def test_both_estimates_find_a_pareto_tail(shape):
    weights = stats.genpareto(shape).rvs(100_000, np.random.default_rng(0))
    assert abs(pareto_k(np.log(weights)) - shape) < 3 * (1 + shape) / 949**0.5 + 0.01
    excesses = weights[:5000] - np.quantile(weights[:5000], 0.9)
    best = stats.genpareto.fit(excesses[excesses > 0], floc=0)[0]
    test = tail_test(np.log(weights[:5000]))
    assert test.shape == pytest.approx(best, abs=1e-3)
    assert test.p_value == pytest.approx(stats.norm.sf(best, 0.5, 1.5 / 500**0.5), abs=1e-4)


def test_extreme_weights():
    assert effective_size([0, -800, -np.inf]) == 1
    equal = np.full(200, -900.0)
    assert (effective_size(equal), pareto_k(equal), tail_test(equal).p_value) == (200, -np.inf, 1)
    assert pareto_k(np.append(0, np.full(199, -800.0))) > 0.7
    for function in effective_size, pareto_k, tail_test:
        with pytest.raises(ValueError, match="Every weight is zero"):
            function(np.full(200, -np.inf))


@pytest.mark.slow
def test_the_bernoulli_example():
    """Like the prior, the proposals are truncated to (0, 1)."""
    trials, successes, prior, draws, runs = 100, 7, 0.1, 1_000_000, 3
    best = successes / trials
    curvature = successes / best**2 + (trials - successes) / (1 - best) ** 2
    mean = (0.5 * prior + curvature * best) / (prior + curvature)
    precisions = prior + curvature, float(moments.constrained(prior, curvature)[0, 0])
    narrow, wide = (
        stats.truncnorm(-mean * p**0.5, (1 - mean) * p**0.5, mean, p**-0.5) for p in precisions
    )
    rng = np.random.default_rng(0)

    def target(x):
        return x**successes * (1 - x) ** (trials - successes) * np.exp(-prior * (x - 0.5) ** 2 / 2)

    def density(x, share):
        return (1 - share) * narrow.pdf(x) + share * wide.pdf(x)

    def run(share):
        count = round(share * draws)
        x = np.append(narrow.rvs(draws - count, rng), wide.rvs(count, rng))
        weights = target(x) / density(x, share)
        estimate = np.average(x, weights=weights)
        variance = ((weights * (x - estimate)) ** 2).sum() / weights.sum() ** 2
        return estimate, variance, tail_test(np.log(weights + 1e-300)).p_value < 0.01

    plain, mixed = (np.mean([run(share) for _ in range(runs)], axis=0) for share in (0, 0.1))
    assert (plain[2], mixed[2]) == (1, 0)
    grid = np.linspace(0, 1, 2001)
    assert abs(mixed[0] - np.average(grid, weights=target(grid))) < 4 * (mixed[1] / runs) ** 0.5
    assert mixed[1] < plain[1] / 3
