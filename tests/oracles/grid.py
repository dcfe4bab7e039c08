"""The volatility model's exact likelihood and smoother, on a grid. No code of isjax is used."""

import numpy as np
from scipy import integrate, stats


class TwoPieceT:
    """The skewed t of Fernandez and Steel (1998), standardised by numerical integration."""

    def __init__(self, nu, skew):
        self.t, self.ratio = stats.t(nu), np.sqrt((1 + skew) / (1 - skew))
        self.centre, square = (
            sum(
                integrate.quad(lambda x, k=k: x**k * self._raw(x), *half)[0]
                for half in ((-np.inf, 0), (0, np.inf))
            )
            for k in (1, 2)
        )
        self.sd = np.sqrt(square - self.centre**2)

    def pdf(self, x):
        return self.sd * self._raw(self.centre + self.sd * x)

    def _raw(self, x):
        return 2 / (self.ratio + 1 / self.ratio) * self.t.pdf(x / self.ratio ** np.sign(x))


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
        if "skew" in params:
            self.errors = TwoPieceT(nu, params["skew"])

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

    def predicted(self, y):
        """The same given the earlier periods, and then for the period after the data."""
        pairs = zip(self._filter(y)[1], y, strict=True)
        return np.array([self.start, *(self._after(*own) for own in pairs)])

    def _filter(self, y):
        mass, total, filtered = self.start, 0.0, []
        for value in y:
            if not np.isnan(value):
                mass = mass * self.errors.pdf(self._error(value)) / self.sd
                total += np.log(mass.sum())
                mass = mass / mass.sum()
            filtered.append(mass)
            mass = self._after(mass, value)
        return total, filtered

    def _after(self, mass, value):
        unseen = np.isnan(value) or not self.rho.any()
        return self._after_unseen(mass) if unseen else self._after_seen(mass, value)

    def _error(self, value):
        return (value - self.params.get("mean", 0.0)) / self.sd

    def _moves(self, factor, origins, error):
        axis, sigma, rho = self.axes[factor], self.sigma[factor], self.rho[factor]
        sd = sigma * np.sqrt(1 - rho**2)
        gaps = (axis - (self.phi[factor] * origins + sigma * rho * error)[:, None]) / sd
        if dof := self.params.get("nu_state"):
            return stats.t(dof, scale=np.sqrt(1 - 2 / dof)).pdf(gaps) * (axis[1] - axis[0]) / sd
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


class LineGrid:
    """Any model with one state. `moves(x, y)` gives the mean and sd of the next state."""

    def __init__(self, points, first, moves, log_density, y):
        self.signals, step = points, points[1] - points[0]
        mass, self.log_densities = stats.norm(*first).pdf(points) * step, []
        self.predicted, self.filtered, self._moves = [mass], [], []
        for value in y:
            mass = mass * (1 if np.isnan(value) else np.exp(log_density(points, value)))
            self.log_densities.append(np.nan if np.isnan(value) else np.log(mass.sum()))
            self.filtered.append(mass / mass.sum())
            mean, sd = np.broadcast_arrays(*moves(points, value))
            self._moves.append(stats.norm.pdf(points, mean[:, None], sd[:, None]) * step)
            self.predicted.append(mass := self.filtered[-1] @ self._moves[-1])
        self.loglik = np.nansum(self.log_densities)

    def smoothed(self):
        result = [self.filtered[-1]]
        for mass, moves in zip(self.filtered[-2::-1], self._moves[-2::-1], strict=True):
            result.append(mass * (moves @ (result[-1] / np.maximum(mass @ moves, 1e-300))))
        return np.array(result[::-1])


class PairGrid:
    """The bivariate model. `predicted` has each period's law given the earlier ones."""

    def __init__(self, params, y, points=33):
        c, phi, sigma = (np.array(params[name]) for name in ("c", "phi", "sigma"))
        unit = np.linspace(-6, 6, points)
        step, sds = unit[1] - unit[0], sigma / np.sqrt(1 - phi**2)
        signals = np.meshgrid(*(c[:, None] + sds[:, None] * unit), indexing="ij")
        self.sds, self.rho = np.exp(np.array(signals[:2]) / 2), np.tanh(signals[2] / 2)
        moves = [stats.norm.pdf(unit, a * unit[:, None], np.sqrt(1 - a**2)) * step for a in phi]
        mass = np.einsum("i,j,k->ijk", *[stats.norm.pdf(unit) * step] * 3)
        self.loglik, self.predicted, self.filtered = 0.0, [mass], []
        for row in y:
            mass = mass * self._density(*row)
            self.loglik += np.log(mass.sum())
            self.filtered.append(mass / mass.sum())
            mass = np.einsum("ijk,ia,jb,kc->abc", self.filtered[-1], *moves, optimize=True)
            self.predicted.append(mass)

    def _density(self, first, second):
        one, other = self.sds
        if np.isnan(first):
            return 1 if np.isnan(second) else stats.norm.pdf(second, 0, other)
        given = stats.norm.pdf(
            second, self.rho * other * first / one, other * np.sqrt(1 - self.rho**2)
        )
        return stats.norm.pdf(first, 0, one) * (1 if np.isnan(second) else given)
