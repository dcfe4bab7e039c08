"""Tran, Scharth, Pitt and Kohn, Table 2: IS2 against PMMH, on simulated choices."""

import jax
import numpy as np
import pandas as pd
from scipy.special import softmax

import isjax
from benchmarks.papers import chains
from benchmarks.papers.common import bootstrapped, keys, scaled
from benchmarks.timing import print_table
from isjax import bayes, models
from isjax.bayes.mode import find_mode
from isjax.inference import mitisem
from isjax.inference.deferred import blackjax
from isjax.inference.mixture import Mixture

PEOPLE, TASKS, DRAWS, BURN_IN = 79, 32, 5000, 1000
# The posterior means of their Table 11: each random coefficient's mean and sd, and that of cost.
RANDOM = {
    "test": (-1.032, 3.015),
    "known": (0.831, 1.453),
    "male": (-1.405, 2.564),
    "due": (3.249, 2.656),
    "advised": (1.323, 1.136),
}
COST = -0.219
# Their mean number of particles is 25.63 / 0.17. This paper does have antithetic pairs.
METHOD = isjax.EIS(152, prior_share=0.5, sobol=False)
# The pool is so many runs of Sobol points in mirrored pairs.
RUNS, RUN_DRAWS, RESAMPLES, REPLICATIONS = 24, 512, 20, 200
# The median over the parameters of the mean squared error over that of PMMH.
PAPER = {
    "IS2, unpaired": None,
    "IS2": 0.31,
    "IS2, smoothed": 0.28,
    "IS2, smoothed, Sobol": 0.22,
}

smoothed = jax.jit(jax.vmap(lambda own: blackjax.diagnostics.psis_weights(own)[0]))


def simulate(rng):
    """Each task is to take a test or not, and declining has no attributes."""
    rows = pd.MultiIndex.from_product([range(PEOPLE), range(TASKS), [0, 1]])
    data = rows.to_frame(index=False, name=["person", "task", "option"])
    test = data["option"].to_numpy(float)
    data["cost"] = test * rng.integers(4, size=len(data))
    utility = COST * data["cost"].to_numpy() + rng.gumbel(size=len(data))
    for name, (mean, sd) in RANDOM.items():
        data[name] = test if name == "test" else test * rng.integers(2, size=len(data))
        utility += rng.normal(mean, sd, PEOPLE)[data["person"]] * data[name].to_numpy()
    data["chosen"] = utility == utility.reshape(-1, 2).max(1).repeat(2)
    columns = {"choice": "chosen", "person": "person", "task": "task", "alternative": "option"}
    return models.mixed_logit(data, **columns, random=list(RANDOM), fixed=["cost"])


def estimates(density, positions, own_keys):
    return np.array([density(*pair) for pair in zip(positions, own_keys, strict=True)])


def trained(target, density):
    """By MitISEM on common random numbers, with the variance of the estimates at its centre."""

    def common(positions):
        return estimates(density, positions, [jax.random.key(0)] * len(positions))

    first = Mixture.single(*find_mode(target, None, 0, isjax.SPDK(logistic=True)), 5)
    law = mitisem.train(common, first, np.random.default_rng(0)).mixture
    return law, estimates(density, [law.centre()[0]] * 200, keys(1, 200)).var(ddof=1)


def pooled(target, density, law, runs):
    """The parameters and the log weights, by run and draw. Partners are neighbours."""
    rng = np.random.default_rng(1)
    positions = np.concatenate([law.draw(rng, RUN_DRAWS, True, True) for _ in range(runs)])
    values = estimates(density, positions, keys(2, len(positions))) - law.log_density(positions)
    entries = chains.entries(jax.vmap(target.params)(positions))
    return entries.reshape(runs, RUN_DRAWS, -1), values.reshape(runs, RUN_DRAWS)


def ratios(rng, entries, log_weights):
    """The rows of `PAPER`, from replications that are resampled from these runs."""
    pool, weights = entries.reshape(-1, entries.shape[-1]), log_weights.ravel()
    truth = softmax(weights) @ pool

    def squared_errors(draws, log_weights):
        means = (softmax(log_weights, axis=1)[:, None] @ draws)[:, 0]
        return ((means - truth) ** 2).mean(axis=0)

    singles = rng.integers(len(pool), size=(BURN_IN + DRAWS, REPLICATIONS))
    singles[0] = rng.choice(len(pool), REPLICATIONS, p=softmax(weights))
    held = np.take_along_axis(singles, chains.visited(rng, weights[singles]), 0)[BURN_IN:].T
    singles = singles[BURN_IN:].T
    pairs = np.hstack([singles[:, : DRAWS // 2], singles[:, : DRAWS // 2] ^ 1])
    found = [
        squared_errors(pool[singles], weights[singles]),
        squared_errors(pool[pairs], weights[pairs]),
        squared_errors(pool[pairs], smoothed(weights[pairs])),
        # Sobol points cannot be resampled, so the short runs' errors are scaled by 1 / draws.
        squared_errors(entries, smoothed(log_weights)) * RUN_DRAWS / DRAWS,
    ]
    return np.median(found / squared_errors(pool[held], np.zeros(held.shape)), axis=1)


def run(options):
    target = bayes.Target(simulate(np.random.default_rng(0)), "paper", method=METHOD)
    density, runs = jax.jit(target.log_density), scaled(options, RUNS)
    law, variance = trained(target, density)
    entries, log_weights = pooled(target, density, law, runs)
    rng = np.random.default_rng(2)
    samples = rng.integers(runs, size=(RESAMPLES, runs))
    found = np.transpose([ratios(rng, entries[own], log_weights[own]) for own in samples])
    rows = [
        [name, bootstrapped(values, paper)]
        for (name, paper), values in zip(PAPER.items(), found, strict=True)
    ]
    title = f"Mixed logit: a pool of {log_weights.size:,} draws (paper in brackets)"
    print_table(title, ["Sampler", "Mean squared error / PMMH's"], rows)
    print(f"\nThe log-likelihood's variance is {variance:.2f} (0.17).")
