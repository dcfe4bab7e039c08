"""Units integrated on a dense grid of their standard normals. No code of isjax is used."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.oracles.series import LAWS, log_density


class Grid:
    """The trapezoidal rule, which converges exponentially for these integrands."""

    def __init__(self, size, points, reach=7.0):
        line = np.linspace(-reach, reach, points)
        self.normals = np.array(list(product(line, repeat=size))).T
        self.log_prior = (stats.norm.logpdf(self.normals) + np.log(line[1] - line[0])).sum(axis=0)

    def integrate(self, log_densities, ids):
        """Each unit's log-likelihood and posterior masses, from a row of densities per id."""
        joint = pd.DataFrame(log_densities).groupby(np.asarray(ids)).sum().to_numpy()
        joint = joint + self.log_prior
        return special.logsumexp(joint, axis=1), special.softmax(joint, axis=1)


def simulate_groups(family, sizes, params, seed=0):
    """A random intercept, and a random slope in x if `sd` has two entries."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    data = pd.DataFrame({"g": g, "x": rng.normal(size=len(g))})
    normals = rng.normal(size=(np.size(params["sd"]), len(sizes)))
    effects = np.pad(effects_of(params, normals), ((0, 1), (0, 0)))[:, g]
    signals = (
        params["intercept"] + effects[0] + (params.get("x", 0.0) + effects[1]) * data["x"].values
    )
    return data.assign(y=LAWS[family](signals, params).rvs(random_state=rng).astype(float))


def effects_of(params, normals):
    corr = float(np.ravel(params.get("corr", 0.0))[0])
    root = np.linalg.cholesky([[1, corr], [corr, 1]])[: len(normals), : len(normals)]
    return np.reshape(params["sd"], (-1, 1)) * (root @ normals)


def signals_of(data, params, normals):
    columns = np.column_stack([np.ones(len(data)), data["x"]])
    known = columns @ [params["intercept"], params.get("x", 0.0)]
    return known[:, None] + columns[:, : len(normals)] @ effects_of(params, normals)


def mixed_model(family, data, params, grid):
    law = LAWS[family](signals_of(data, params, grid.normals), params)
    with np.errstate(all="ignore"):
        return grid.integrate(log_density(law, data[["y"]].to_numpy()), data["g"])


def simulate_choices(sizes, coefficients, seed=0):
    """Tasks of three alternatives with the attributes a and b. `coefficients` is (2, people)."""
    rng, person = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=(len(person), 3, 2))
    utilities = (x * coefficients.T[person, None]).sum(axis=2) + rng.gumbel(size=x.shape[:2])
    return pd.DataFrame(
        {
            "person": person.repeat(3),
            "task": np.arange(len(person)).repeat(3),
            "alt": np.tile(["bus", "car", "tram"], len(person)),
            "a": x[..., 0].ravel(),
            "b": x[..., 1].ravel(),
            "chosen": (utilities == utilities.max(axis=1, keepdims=True)).ravel() * 1.0,
        }
    )


def choice_probabilities(data, coefficients):
    odds = pd.DataFrame(data[["a", "b"]].to_numpy() @ coefficients)
    odds = np.exp(odds - odds.groupby(data["task"].to_numpy()).transform("max"))
    return (odds / odds.groupby(data["task"].to_numpy()).transform("sum")).to_numpy()


def mixed_logit(data, coefficients, grid):
    """`coefficients` holds those of a and b at each point of the grid."""
    is_chosen = data["chosen"].to_numpy() == 1
    with np.errstate(divide="ignore"):
        logs = np.log(choice_probabilities(data, coefficients)[is_chosen]).clip(-1e6)
    return grid.integrate(logs, data["person"][is_chosen])
