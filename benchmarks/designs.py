"""The simulated designs of Scharth and Kohn, "Particle efficient importance sampling"."""

import numpy as np

from isjax import models

TWO_FACTORS = {
    "c": 0.0,
    "phi": [0.995, 0.9],
    "sigma": [0.005**0.5, 0.03**0.5],
    "rho": [-0.2, -0.5],
    "nu": 10.0,
}
BIVARIATE = {"c": [0.0, 0.0, 1.0], "phi": [0.98, 0.98, 0.99], "sigma": [0.15, 0.15, 0.05]}


def model_for(returns, params):
    if np.size(params["c"]) == 3:
        return models.bivariate_sv(returns)
    laws = ("t" if name in params else "normal" for name in ("nu", "nu_state"))
    return models.sv(returns, np.size(params["phi"]), "rho" in params, *laws)


def simulated(params, length, seed):
    rng = np.random.default_rng(seed)
    blank = np.zeros((length, 2) if np.size(params["c"]) == 3 else length)
    process = model_for(blank, params).process(params)
    return model_for(process.simulate(rng, process.first_states(rng, 1), 0)[1].squeeze(), params)
