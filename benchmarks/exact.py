"""How far estimates are from the exact maximum of the likelihood."""

import jax
import numpy as np

import isjax

STEP = 0.01


def judged(model, method, estimates, covariance):
    """Each estimate's exact log-likelihood, the maximum, and the stated error of such a value.

    The maximum is a Newton step from the first estimate. Its slopes are differences of the exact
    values, so it does not rest on the search that it judges.
    """

    def exact(entries):
        ends = np.cumsum([np.prod(p.shape, dtype=int) for p in model.parameters])
        parts = zip(model.parameters, np.split(np.asarray(entries), ends[:-1]), strict=True)
        params = {p.name: part.reshape(p.shape) for p, part in parts}
        return isjax.estimate(model, params, jax.random.key(0), method)

    results = [exact(entries) for entries in estimates]
    values = [float(each.loglik) for each in results]
    # An estimate on its boundary has no variance, and stays there.
    inside = np.isfinite(np.diag(covariance))
    axes = np.eye(len(inside))[:, inside] @ np.linalg.cholesky(
        np.asarray(covariance)[np.ix_(inside, inside)]
    )
    rises = [
        float(exact(estimates[0] + step).loglik - exact(estimates[0] - step).loglik)
        for step in STEP * axes.T
    ]
    top = exact(estimates[0] + axes @ rises / (2 * STEP))
    return values, max(float(top.loglik), *values), float(top.std_error)
