"""The slow, obvious answers, from the joint normal law of all states and observations."""

import numpy as np
from scipy.linalg import block_diag


def over_time(array, periods, rank):
    return np.broadcast_to(array, (periods, *array.shape[-rank:]))


def posterior(model, y):
    """The log-likelihood, and the mean (time, states) and covariance of the stacked states."""
    n, flat = len(y), np.array(model.diffuse)
    transition, loading, design, noise = (
        over_time(array, n, 2)
        for array in (model.transition, model.loading, model.design, model.noise_covariance)
    )
    m = len(flat)
    blocks = [np.eye(m, n * m)]
    for t in range(1, n):
        blocks.append(transition[t - 1] @ blocks[-1] + np.eye(m, n * m, t * m))
    response = np.vstack(blocks)
    mean = response @ np.concatenate([model.initial_mean, *over_time(model.drift, n, 1)[:-1]])
    first = np.asarray(model.initial_covariance) * np.outer(~flat, ~flat)
    prior = response @ block_diag(first, *(r @ r.T for r in loading[:-1])) @ response.T
    effects = response[:, :m][:, flat]

    seen = ~np.isnan(y).ravel()
    z = block_diag(*design)[seen]
    errors = (y.reshape(n, -1) - over_time(model.intercept, n, 1)).ravel()[seen] - z @ mean
    x = z @ effects
    # The bordered system needs no inverse of the data's covariance, which may be singular.
    spread = z @ prior @ z.T + block_diag(*noise)[np.ix_(seen, seen)]
    system = np.block([[spread, x], [x.T, np.zeros((flat.sum(), flat.sum()))]])
    cross = np.hstack([prior @ z.T, effects])
    errors = np.concatenate([errors, np.zeros(flat.sum())])
    weights = np.linalg.solve(system, errors)
    constant = (seen.sum() - flat.sum()) * np.log(2 * np.pi)
    loglik = -(constant + np.linalg.slogdet(system)[1] + errors @ weights) / 2
    covariance = prior - cross @ np.linalg.solve(system, cross.T)
    return loglik, (mean + cross @ weights).reshape(n, m), covariance


def marginals(covariance, states):
    n = len(covariance) // states
    return np.einsum("titj->tij", covariance.reshape(n, states, n, states))
