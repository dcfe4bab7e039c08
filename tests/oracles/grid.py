"""The volatility model's exact likelihood and smoother, on a grid. No code of isjax is used."""

import numpy as np
from scipy import stats


class Grid:
    """The trapezoid rule on `points` values of each factor, out to `reach` stationary sds."""

    def __init__(self, params, points=301, reach=8.0):
        self.params = params
        self.phi, self.sigma = np.atleast_1d(params["phi"], params["sigma"])
        self.rho = np.atleast_1d(params.get("rho", np.zeros_like(self.phi)))
        shocks = np.outer(self.rho * self.sigma, self.rho * self.sigma)
        np.fill_diagonal(shocks, self.sigma**2)
        covariance = shocks / (1 - np.outer(self.phi, self.phi))
        self.axes = [np.linspace(-1, 1, points) * reach * sd for sd in np.diag(covariance) ** 0.5]
        self.states = np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(
            -1, len(self.phi)
        )
        cell = np.prod([axis[1] - axis[0] for axis in self.axes])
        self.start = stats.multivariate_normal(cov=covariance).pdf(self.states) * cell
        self.sd = np.exp((params["c"] + self.states.sum(axis=1)) / 2)
        nu = params.get("nu")
        self.errors = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()

    def loglik(self, y):
        return self._filter(y)[0]

    def smoothed(self, y):
        """The probability of each state in each period, for one factor and no unseen error."""
        _, filtered = self._filter(y)
        result = [filtered[-1]]
        for value, mass in zip(y[-2::-1], filtered[-2::-1], strict=True):
            transition = self._moves(0, self.states[:, 0], np.nan_to_num(self._error(value)))
            ratio = result[-1] / np.maximum(mass @ transition, 1e-300)
            result.append(mass * (transition @ ratio))
        return np.array(result[::-1])

    def _filter(self, y):
        mass, total, filtered = self.start, 0.0, []
        for value in y:
            if not np.isnan(value):
                mass = mass * self.errors.pdf(self._error(value)) / self.sd
                total += np.log(mass.sum())
                mass = mass / mass.sum()
            filtered.append(mass)
            unseen = np.isnan(value) or not self.rho.any()
            mass = self._after_unseen(mass) if unseen else self._after_seen(mass, value)
        return total, filtered

    def _error(self, value):
        return (value - self.params.get("mean", 0.0)) / self.sd

    def _moves(self, factor, origins, error):
        axis, sigma, rho = self.axes[factor], self.sigma[factor], self.rho[factor]
        sd = sigma * np.sqrt(1 - rho**2)
        gaps = (axis - (self.phi[factor] * origins + sigma * rho * error)[:, None]) / sd
        return np.exp(-(gaps**2) / 2) * (axis[1] - axis[0]) / (sd * np.sqrt(2 * np.pi))

    def _after_seen(self, mass, value):
        moves = [self._moves(i, x, self._error(value)) for i, x in enumerate(self.states.T)]
        return mass @ moves[0] if len(moves) == 1 else ((moves[0].T * mass) @ moves[1]).ravel()

    def _after_unseen(self, mass):
        errors, weights = [0.0], [1.0]
        if self.rho.any():
            nodes = np.linspace(-4, 4, 161)
            errors = np.sinh(nodes)
            weights = self.errors.pdf(errors) * np.cosh(nodes) * (nodes[1] - nodes[0])
        table, result = mass.reshape([len(axis) for axis in self.axes]), 0
        for error, weight in zip(errors, weights, strict=True):
            moves = [self._moves(i, axis, error) for i, axis in enumerate(self.axes)]
            result += weight * (
                table @ moves[0] if len(moves) == 1 else moves[0].T @ table @ moves[1]
            )
        return result.ravel()
