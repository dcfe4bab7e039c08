"""Returns from the volatility model, straight from its equations."""

import numpy as np


def simulate_returns(params, length, seed=0):
    rng = np.random.default_rng(seed)
    phi, sigma = np.atleast_1d(params["phi"], params["sigma"])
    rho, nu = np.atleast_1d(params.get("rho", np.zeros_like(phi))), params.get("nu")
    burn_in = 1000
    count = burn_in + length
    errors = rng.standard_t(nu, count) * np.sqrt(1 - 2 / nu) if nu else rng.standard_normal(count)
    shocks = sigma * (
        rho * errors[:, None] + np.sqrt(1 - rho**2) * rng.normal(size=(count, phi.size))
    )
    factors = np.zeros((count, phi.size))
    for t in range(1, count):
        factors[t] = phi * factors[t - 1] + shocks[t - 1]
    returns = params.get("mean", 0.0) + np.exp((params["c"] + factors.sum(axis=1)) / 2) * errors
    return returns[burn_in:]
