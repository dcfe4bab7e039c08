"""Models that share a few shapes, so that few programs are compiled."""

import numpy as np

from isjax import kalman


def general(diffuse=(True, False, True)):
    """Three states and two series with correlated noise and gaps. Everything varies."""
    rng, n = np.random.default_rng(0), 12
    noise, first = rng.normal(size=(n, 2, 3)), rng.normal(size=(3, 3))
    model = kalman.Model(
        transition=0.6 * np.eye(3) + 0.3 * rng.normal(size=(n, 3, 3)),
        loading=rng.normal(size=(n, 3, 2)),
        design=rng.normal(size=(n, 2, 3)),
        noise_covariance=noise @ noise.mT,
        drift=rng.normal(size=(n, 3)),
        intercept=rng.normal(size=(n, 2)),
        initial_mean=rng.normal(size=3),
        initial_covariance=first @ first.T,
        diffuse=diffuse,
    )
    y = rng.normal(size=(n, 2))
    y[0, 0] = y[4] = y[7, 1] = np.nan
    return model, y


def nile():
    from statsmodels.datasets import nile

    return local_level(38.33, 122.88**2), nile.load().data["volume"].to_numpy()


def local_level(sd, noise_variance):
    return kalman.Model(
        transition=1, loading=sd, design=1, noise_covariance=noise_variance, diffuse=True
    )


def regression(*regressors):
    """A random-walk level and fixed coefficients, all diffuse."""
    design = np.column_stack([np.ones(192), *regressors])[:, None]
    states = design.shape[-1]
    model = kalman.Model(
        transition=np.eye(states),
        loading=0.1 * np.eye(states, 1),
        design=design,
        noise_covariance=0.25,
        diffuse=True,
    )
    rng = np.random.default_rng(1)
    return model, 0.1 * rng.normal(size=192).cumsum() + 0.5 * rng.normal(size=192)
