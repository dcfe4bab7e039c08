"""Pitt, Tran, Scharth and Kohn, Table 1: the posterior mean of a probability."""

import numpy as np
from scipy import stats

from benchmarks.papers.common import averaged, scaled
from benchmarks.timing import print_table
from isjax import moments
from isjax.diagnostics import tail_test

TRIALS, PRIOR_PRECISION, DRAWS, WIDE_SHARE, LEVEL = 100, 0.1, 1_000_000, 0.1, 0.01
# By successes and proposal: the estimate, the variance ratio and the percentage of rejections.
PAPER = {
    7: {"Normal": (0.078, 1, 99), "t": (0.078, 0.38, 0), "Mixture": (0.078, 0.34, 0)},
    50: {"Normal": (0.5, 1, 0), "t": (0.5, 1.83, 0), "Mixture": (0.5, "1.20", 0)},
}


def proposals(successes):
    """Each is a list of shares and laws."""
    best = successes / TRIALS
    curvature = successes / best**2 + (TRIALS - successes) / (1 - best) ** 2
    precision = PRIOR_PRECISION + curvature
    mean = (0.5 * PRIOR_PRECISION + curvature * best) / precision
    clamped = float(moments.constrained(PRIOR_PRECISION, curvature)[0, 0])
    narrow, wide = stats.norm(mean, precision**-0.5), stats.norm(mean, clamped**-0.5)
    return {
        "Normal": [(1, narrow)],
        "t": [(1, stats.t(5, mean, precision**-0.5))],
        "Mixture": [(1 - WIDE_SHARE, narrow), (WIDE_SHARE, wide)],
    }


def draws_inside(rng, law, count, is_truncated):
    """Those in (0, 1). Truncation replaces the others, and otherwise they have no weight."""
    kept = np.empty(0)
    while len(kept) < count:
        more = law.rvs(count, rng)
        kept = np.append(kept, more[(more > 0) & (more < 1)])
        if not is_truncated:
            break
    return kept[:count]


def replicate(rng, successes, parts, is_truncated):
    x = np.concatenate(
        [draws_inside(rng, law, round(share * DRAWS), is_truncated) for share, law in parts]
    )
    density = sum(
        share * law.pdf(x) / (law.cdf(1) - law.cdf(0) if is_truncated else 1)
        for share, law in parts
    )
    loglik = successes * np.log(x) + (TRIALS - successes) * np.log1p(-x)
    log_weights = loglik - PRIOR_PRECISION * (x - 0.5) ** 2 / 2 - np.log(density)
    weights = np.exp(log_weights - log_weights.max())
    estimate = np.average(x, weights=weights)
    variance = ((weights * (x - estimate)) ** 2).sum() / weights.sum() ** 2
    every = np.append(log_weights, np.full(DRAWS - len(x), -np.inf))
    return estimate, variance, tail_test(every).p_value < LEVEL


def replications(rng, successes, parts, is_truncated, count):
    return [replicate(rng, successes, parts, is_truncated) for _ in range(count)]


def run(options):
    count, rng, rows = scaled(options, 30), np.random.default_rng(0), []
    for successes, is_truncated in (7, False), (7, True), (50, False):
        found = {
            name: np.transpose(replications(rng, successes, own, is_truncated, count))
            for name, own in proposals(successes).items()
        }
        for name, (estimates, variances, rejected) in found.items():
            estimate, variance_ratio, rejections = PAPER[successes][name]
            cells = [
                f"{estimates.mean():.3f} ({estimate})",
                averaged(variances / found["Normal"][1], variance_ratio)
                if name != "Normal"
                else "",
                f"{100 * rejected.mean():.0f} ({rejections})",
            ]
            rows.append([str(successes), "Yes" if is_truncated else "No", name, *cells])
    header = ["Successes", "Truncated", "Proposal", "Estimate", "Variance ratio", "Rejected, %"]
    print_table(f"Bernoulli example: {count} replications (paper in brackets)", header, rows)
