"""One autoregressive state behind any family, on a grid. No code of isjax is used."""

import numpy as np
from scipy import special, stats


class Truncated:
    def __init__(self, law):
        self.law = law

    def logpmf(self, y):
        return self.law.logpmf(y) - self.law.logsf(0)

    def rvs(self, random_state):
        above = self.law.sf(0)
        return self.law.isf(above * np.random.default_rng(random_state).random(np.shape(above)))


class Ordinal:
    """The categories 1, 2, ... are the stretches between cuts, of the signal plus noise."""

    def __init__(self, signal, cuts, noise=stats.logistic):
        self.noise, self.cuts = noise(signal), np.array([-np.inf, *cuts, np.inf])

    def logpmf(self, y):
        lower, upper = self.cuts[np.int64(y) - 1], self.cuts[np.int64(y)]
        below = self.noise.cdf(upper) - self.noise.cdf(lower)
        above = self.noise.sf(lower) - self.noise.sf(upper)
        return np.log(np.where(self.noise.cdf(lower) < 0.5, below, above))

    def rvs(self, random_state):
        return np.searchsorted(self.cuts, self.noise.rvs(random_state=random_state))


class WithZeros:
    """Its `logpmf` is a density beside zero if the law has one."""

    def __init__(self, law, log_odds):
        self.law, self.share = law, special.expit(log_odds)

    def logpmf(self, y):
        is_atom = hasattr(self.law, "logpmf") and not isinstance(self.law, Truncated)
        own = np.exp(self.law.logpmf(0)) if is_atom else 0
        drawn = np.log1p(-self.share) + log_density(self.law, np.where(y == 0, 0.5, y))
        return np.where(y == 0, np.log(self.share + (1 - self.share) * own), drawn)

    def rvs(self, random_state):
        values = self.law.rvs(random_state=random_state)
        return values * (random_state.random(np.shape(values)) > self.share)


LAWS = {
    "gaussian": lambda s, p: stats.norm(s, p["scale"]),
    "t": lambda s, p: stats.t(p["nu"], s, p["scale"]),
    "poisson": lambda s, p: stats.poisson(np.exp(s)),
    "negative_binomial": lambda s, p: stats.nbinom(
        p["dispersion"], p["dispersion"] / (p["dispersion"] + np.exp(s))
    ),
    "bernoulli": lambda s, p: stats.bernoulli(special.expit(s)),
    "binomial": lambda s, p: stats.binom(p["trials"], special.expit(s)),
    "gamma": lambda s, p: stats.gamma(p["shape"], scale=np.exp(s) / p["shape"]),
    "exponential": lambda s, p: stats.expon(scale=np.exp(s)),
    "weibull": lambda s, p: stats.weibull_min(
        p["shape"], scale=np.exp(s) / special.gamma(1 + 1 / p["shape"])
    ),
    "beta": lambda s, p: stats.beta(
        p["precision"] * special.expit(s), p["precision"] * special.expit(-s)
    ),
    "lognormal": lambda s, p: stats.lognorm(p["scale"], scale=np.exp(s - p["scale"] ** 2 / 2)),
    "beta_binomial": lambda s, p: stats.betabinom(
        p["trials"], p["precision"] * special.expit(s), p["precision"] * special.expit(-s)
    ),
    "linear_negative_binomial": lambda s, p: stats.nbinom(
        np.exp(s) / p["dispersion"], 1 / (1 + p["dispersion"])
    ),
    "truncated_poisson": lambda s, p: Truncated(LAWS["poisson"](s, p)),
    "truncated_negative_binomial": lambda s, p: Truncated(LAWS["negative_binomial"](s, p)),
    "ordinal": lambda s, p: Ordinal(s, p["cut"]),
}


def law_of(family, signals, params):
    law = LAWS[family](signals, params)
    return WithZeros(law, params["zero: intercept"]) if "zero: intercept" in params else law


def log_density(law, y):
    return law.logpmf(y) if hasattr(law, "logpmf") else law.logpdf(y)


def simulate_ar1(family, params, length, seed=0):
    rng = np.random.default_rng(seed)
    phi, shocks = params["phi"], params["sigma"] * rng.normal(size=length)
    states = [shocks[0] / np.sqrt(1 - phi**2)]
    for shock in shocks[1:]:
        states.append(phi * states[-1] + shock)
    signals = params["intercept"] + np.array(states)
    return np.atleast_1d(law_of(family, signals, params).rvs(random_state=rng)).astype(float)


class SignalGrid:
    """`ar(1)` with an intercept or, without `phi`, a diffuse `level()` on the given signals."""

    def __init__(self, family, params, y, signals=None, points=301):
        phi, sigma, mean = params.get("phi", 1.0), params["sigma"], params.get("intercept", 0.0)
        if "phi" in params:
            sd = sigma / np.sqrt(1 - phi**2)
            signals = mean + sd * np.linspace(-8, 8, points) if signals is None else signals
        cell = signals[1] - signals[0]
        mass = cell * (stats.norm(mean, sd).pdf(signals) if "phi" in params else signals**0)
        self.signals, self.law = signals, law_of(family, signals, params)
        self.moves = cell * stats.norm(mean + phi * (signals[:, None] - mean), sigma).pdf(signals)
        densities = {value: np.exp(log_density(self.law, value)) for value in set(y[~np.isnan(y)])}
        self.loglik, predicted, filtered = 0.0, [], []
        for value in y:
            predicted.append(mass)
            if not np.isnan(value):
                mass = mass * densities[value]
                self.loglik += np.log(mass.sum())
                mass = mass / mass.sum()
            filtered.append(mass)
            mass = mass @ self.moves
        self.predicted, self.filtered = np.array([*predicted, mass]), np.array(filtered)

    def smoothed(self):
        result = [self.filtered[-1]]
        for mass, following in zip(self.filtered[-2::-1], self.predicted[-2:0:-1], strict=True):
            result.append(mass * (self.moves @ (result[-1] / np.maximum(following, 1e-300))))
        return np.array(result[::-1])
