"""The bootstrap filter of the package `particles` on the two-factor model. It needs no isjax.

It reads a JSON request on standard input, and prints the log-likelihoods and their seconds; or
nothing, if the package is absent.
"""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
from scipy.special import gammaln

try:
    import particles
except ImportError:
    sys.exit()


class TwoFactors(particles.FeynmanKac):
    """Written on its fastest interface, without objects for distributions."""

    def __init__(self, returns, params):
        super().__init__(len(returns))
        self.y, self.c, self.nu = returns, params["c"], params["nu"]
        self.phi, sigma, rho = (np.array(params[name]) for name in ("phi", "sigma", "rho"))
        self.leverage, self.own = sigma * rho, sigma * np.sqrt(1 - rho**2)
        shocks = np.outer(self.leverage, self.leverage) + np.diag(self.own**2)
        self.root = np.linalg.cholesky(shocks / (1 - np.outer(self.phi, self.phi)))
        self.constant = gammaln((self.nu + 1) / 2) - gammaln(self.nu / 2)
        self.constant -= np.log(np.pi * (self.nu - 2)) / 2

    def M0(self, count):
        return np.random.normal(size=(count, 2)) @ self.root.T

    def M(self, t, before):
        errors = self.y[t - 1] * np.exp(-(self.c + before.sum(axis=1)) / 2)
        shocks = errors[:, None] * self.leverage + self.own * np.random.normal(size=before.shape)
        return self.phi * before + shocks

    def logG(self, t, before, state):
        h = self.c + state.sum(axis=1)
        spread = np.log1p(self.y[t] ** 2 * np.exp(-h) / (self.nu - 2))
        return self.constant - h / 2 - (self.nu + 1) / 2 * spread


request, values, seconds = json.load(sys.stdin), [], []
np.random.seed(0)
for _ in range(request["runs"] + 1):
    start = time.perf_counter()
    model = TwoFactors(request["returns"], request["params"])
    run = particles.SMC(fk=model, N=request["draws"], ESSrmin=0.5, collect="off")
    run.run()
    values.append(run.logLt)
    seconds.append(time.perf_counter() - start)
# The first run compiles its resampling.
json.dump({"version": version("particles"), "values": values[1:], "times": seconds[1:]}, sys.stdout)
