"""Returns from the volatility model, straight from its equations."""

import numpy as np


def simulate_returns(params, length, seed=0):
    rng = np.random.default_rng(seed)
    phi, sigma = np.atleast_1d(params["phi"], params["sigma"])
    rho, nu = np.atleast_1d(params.get("rho", np.zeros_like(phi))), params.get("nu")
    burn_in = 1000
    count = burn_in + length
    errors = rng.standard_t(nu, count) * np.sqrt(1 - 2 / nu) if nu else rng.standard_normal(count)
    dof, shape = params.get("nu_state"), (count, phi.size)
    own = rng.standard_t(dof, shape) * np.sqrt(1 - 2 / dof) if dof else rng.normal(size=shape)
    shocks = sigma * (rho * errors[:, None] + np.sqrt(1 - rho**2) * own)
    factors = np.zeros((count, phi.size))
    for t in range(1, count):
        factors[t] = phi * factors[t - 1] + shocks[t - 1]
    returns = params.get("mean", 0.0) + np.exp((params["c"] + factors.sum(axis=1)) / 2) * errors
    return returns[burn_in:]


def simulate_pair(params, length, seed=0):
    rng = np.random.default_rng(seed)
    c, phi, sigma = (np.array(params[name]) for name in ("c", "phi", "sigma"))
    state, returns = sigma / np.sqrt(1 - phi**2) * rng.normal(size=3), []
    for _ in range(length):
        sds, rho = np.exp((c + state)[:2] / 2), np.tanh((c + state)[2] / 2)
        returns.append(sds * rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]]))
        state = phi * state + sigma * rng.normal(size=3)
    return np.array(returns)
