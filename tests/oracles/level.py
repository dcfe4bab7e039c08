"""The posterior of a Gaussian local level, on a grid. No code of isjax is used.

Under a flat prior on the first level, the likelihood is that of the differences.
"""

import numpy as np
from scipy import special, stats

LENGTH = 20
_RNG = np.random.default_rng(3)
Y = _RNG.normal(size=LENGTH).cumsum() + 0.7 * _RNG.normal(size=LENGTH)
_DIFFERENCE = np.diff(np.eye(LENGTH), axis=0)
# In this basis the differences are independent, with the variances sigma^2 + ROOTS scale^2.
ROOTS, _VECTORS = np.linalg.eigh(_DIFFERENCE @ _DIFFERENCE.T)
ROTATED = _VECTORS.T @ np.diff(Y)

# Both standard deviations have standard log-normal priors.
_LINE = np.linspace(-6, 3, 181)
LOGS = np.stack(np.meshgrid(_LINE, _LINE), axis=-1).reshape(-1, 2)
VALUES = np.exp(LOGS)
_SDS = np.sqrt(VALUES[:, :1] ** 2 + ROOTS * VALUES[:, 1:] ** 2)
_JOINT = stats.norm.logpdf(ROTATED, 0, _SDS).sum(axis=1) + stats.norm.logpdf(LOGS).sum(axis=1)
LOG_EVIDENCE = special.logsumexp(_JOINT) + 2 * np.log(_LINE[1] - _LINE[0])
MASSES = special.softmax(_JOINT)


def mean_and_sd(values, variances=0):
    mean = MASSES @ values
    return mean, np.sqrt(MASSES @ ((values - mean) ** 2 + variances))


def levels():
    """Their means and variances given the data, at each point of the grid."""
    roots, vectors = np.linalg.eigh(_DIFFERENCE.T @ _DIFFERENCE)
    variances = 1 / (roots.clip(0) / VALUES[:, :1] ** 2 + 1 / VALUES[:, 1:] ** 2)
    means = variances * (vectors.T @ Y) / VALUES[:, 1:] ** 2 @ vectors.T
    return means, variances @ vectors.T**2
