"""What several studies need."""

import jax
import numpy as np
import pandas as pd


def scaled(options, count, least=2):
    return max(round(count * options.scale), least)


def read(options, name):
    """The table, or None after saying that it is absent."""
    if options.data is not None and (options.data / name).is_file():
        return pd.read_csv(options.data / name)
    print(f"\nSkipped: this study needs {name} in the folder given by --data.", flush=True)
    return None


def keys(seed, count):
    return jax.random.split(jax.random.key(seed), count)


def stationary_ar1(rng, phi, variance, shape):
    """Time runs along the last axis, and `variance` is that of the states."""
    states = rng.normal(0, variance**0.5, shape)
    for t in range(1, states.shape[-1]):
        states[..., t] = phi * states[..., t - 1] + (1 - phi**2) ** 0.5 * states[..., t]
    return states


def shown(value, error, paper=None, digits=2):
    """A figure with its standard error, and the paper's in brackets."""
    if round(error, digits) == 0:
        digits += 1
    ours = f"{value:.{digits}f} ± {error:.{digits}f}"
    return ours if paper is None else f"{ours} ({paper})"


def averaged(values, paper=None, digits=2):
    """The mean of independent replications."""
    return shown(np.mean(values), np.std(values, ddof=1) / len(values) ** 0.5, paper, digits)


def bootstrapped(values, paper=None, digits=2):
    """Each value is from a resample of the same evaluations, so their spread is the error."""
    return shown(np.mean(values), np.std(values, ddof=1), paper, digits)


def ratio(top, bottom, paper=None, digits=2):
    """Of the means of paired replications, with its error by the delta method."""
    value = np.mean(top) / np.mean(bottom)
    return averaged(value + (top - value * bottom) / np.mean(bottom), paper, digits)
