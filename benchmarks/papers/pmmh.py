"""Scharth and Kohn, Table 8: PMMH for bivariate volatility, by estimator of the likelihood."""

import jax
import numpy as np
from scipy.special import softmax

import isjax
from benchmarks.designs import simulated
from benchmarks.papers import chains
from benchmarks.papers.common import averaged, bootstrapped, keys, scaled
from benchmarks.timing import print_table
from isjax import bayes
from isjax.bayes.mode import find_mode
from isjax.inference import mitisem
from isjax.inference.mixture import Mixture

# The posterior means of their Table 6.
TRUTH = {
    "c": np.array([0.687, 0.736, 0.987]),
    "phi": np.array([0.993, 0.961, 0.975]),
    "sigma": np.sqrt([0.013, 0.069, 0.019]),
}
DAYS, STEPS, BURN_IN, RESAMPLES = 5797, 50_000, 5000, 40
FIRST_ROUND, POOL, REAL_STEPS = 512, 1000, 800
FILTER, EIS, PARTICLE_EIS = (
    isjax.ParticleFilter(5000),
    isjax.QuadratureEIS(300),
    isjax.ParticleEIS(50),
)
# How many errors of each are measured.
ERRORS = {FILTER: 40, EIS: 600, PARTICLE_EIS: 600}
# By their section 5.1, the filter needs 14,800 particles for a variance of one on their data.
THEIR_VARIANCE = 14_800 / FILTER.draws
# The acceptance rate and the mean inefficiency: of the random walk, then of the independent chain.
PAPER = {
    "Bootstrap": (0.082, 90, 0.119, 51),
    "Bootstrap, their variance": (0.082, 90, 0.119, 51),
    "EIS": (0.116, 91, 0.199, 68),
    "Particle EIS": (0.241, 33, 0.588, "6.0"),
}


@jax.jit
def fitted(model, params):
    """Both kinds of EIS draw from this one proposal, whose fit takes no random numbers."""
    return PARTICLE_EIS.search(model.latent(params), jax.random.key(0))


@jax.jit
def weighed(model, params, proposal, key, method):
    latent = model.latent(params)
    return method.weigh(latent, proposal, method.noise(latent, key)).loglik[0]


def log_weights(target, law, positions, methods, seed):
    """A row for each method."""
    to_params, log_prior, values = jax.jit(target.params), jax.jit(target.log_prior), []
    for position, key in zip(positions, keys(seed, len(positions)), strict=True):
        params = to_params(position)
        proposal = fitted(target.model, params)
        logliks = [weighed(target.model, params, proposal, key, own) for own in methods]
        values.append(np.array(logliks) + float(log_prior(position)))
    return np.nan_to_num(np.transpose(values), nan=-np.inf) - law.log_density(positions)


def first_proposal(target):
    """One t law, as in the paper, by a round of MitISEM from the mode."""
    law = Mixture.single(*find_mode(target, TRUTH, 0, isjax.QuadratureEIS()), 5)
    positions = law.draw(np.random.default_rng(0), FIRST_ROUND)
    (values,) = log_weights(target, law, positions, [PARTICLE_EIS], 0)
    return mitisem._em_steps(law, positions, softmax(values))


def pooled(target, law, count, methods, seed):
    positions = law.draw(np.random.default_rng(seed), count, sobol=False)
    return positions, log_weights(target, law, positions, methods, seed)


def refitted(target, law, count, seed):
    """After a further round, with the posterior's mean and the root of its covariance."""
    positions, (values,) = pooled(target, law, count, [PARTICLE_EIS], seed)
    shares = softmax(values)
    root = np.linalg.cholesky(np.cov(positions.T, aweights=shares))
    return mitisem._em_steps(law, positions, shares), shares @ positions, root


def measured_errors(model, params, method, count):
    """Up to a constant, which a chain does not see."""
    proposal = fitted(model, params) if method.proposer else method.search(None, None)
    values = np.array([weighed(model, params, proposal, key, method) for key in keys(2, count)])
    return values - values.mean()


def real_walk(target, mean, root, steps):
    """Whether each step of a chain with particle EIS moves."""
    to_params, log_prior = jax.jit(target.params), jax.jit(target.log_prior)
    rng, position, held, moves = np.random.default_rng(3), mean, -np.inf, []
    for key in keys(3, steps + 1):
        proposed = position + 2.38 / len(mean) ** 0.5 * root @ rng.normal(size=len(mean))
        params = to_params(proposed)
        value = weighed(target.model, params, fitted(target.model, params), key, PARTICLE_EIS)
        value = float(value + log_prior(proposed))
        moves.append(value + rng.exponential() > held)
        if moves[-1]:
            position, held = proposed, value
    return np.array(moves[1:])


def resampled(rng, values):
    """A column for each chain, drawn from a bootstrap sample of its own."""
    samples = rng.choice(values, (len(values), RESAMPLES))
    return np.take_along_axis(samples, rng.integers(len(values), size=(STEPS, RESAMPLES)), 0)


def figures(draws):
    return np.transpose([chains.mixing(own[BURN_IN:], chains.batch_inefficiency) for own in draws])


def run(options):
    target = bayes.Target(simulated(TRUTH, DAYS, 0), "paper")
    size = scaled(options, POOL, 200)
    law, mean, root = refitted(target, first_proposal(target), size, 1)
    law, *_ = refitted(target, law, size, 4)
    positions, (of_eis, of_particles) = pooled(target, law, size, [EIS, PARTICLE_EIS], 5)
    errors = {
        method: measured_errors(target.model, target.params(mean), method, scaled(options, count))
        for method, count in ERRORS.items()
    }
    rng, entries = np.random.default_rng(2), chains.entries(jax.vmap(target.params)(positions))
    normal = rng.normal(0, THEIR_VARIANCE**0.5, STEPS)
    # The filter is too slow for the pool, so its errors are added to the weights of particle EIS.
    cases = [(errors[FILTER], None), (normal, None)]
    cases += [(errors[EIS], of_eis), (errors[PARTICLE_EIS], of_particles)]
    rows, inefficiencies = [], {}
    for (name, paper), (own, weights) in zip(PAPER.items(), cases, strict=True):
        noise, picks = resampled(rng, own), resampled(rng, np.arange(len(positions)))
        walks = figures(chains.replayed_walks(rng, noise, len(mean)))
        proposed = of_particles[picks] + noise if weights is None else weights[picks]
        held = np.take_along_axis(picks, chains.visited(rng, proposed), 0)
        independent = figures(entries[column] for column in held.T)
        cells = map(bootstrapped, [*walks, *independent], paper, (3, 0, 3, 1))
        rows.append([name, bootstrapped(noise.var(axis=0)), *cells])
        inefficiencies[name] = np.array([walks[1], independent[1]])
    ratios = inefficiencies["Particle EIS"] / inefficiencies["EIS"]
    walks, independent = map(bootstrapped, ratios, (0.36, 0.15))
    rows.append(["Particle EIS / EIS", "", "", walks, "", independent])
    header = ["Estimator", "Variance", "Walk: accepted", "Inefficiency"]
    title = f"PMMH: {DAYS:,} simulated days (paper in brackets)"
    print_table(title, [*header, "Independent: accepted", "Inefficiency"], rows)
    moves = real_walk(target, mean, root, steps := 20 * scaled(options, REAL_STEPS // 20))
    accepted = averaged(moves.reshape(20, -1).mean(axis=1), digits=3)
    print(f"\nA real walk of {steps:,} steps with particle EIS accepts {accepted}.")
