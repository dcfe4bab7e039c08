"""What several studies need."""

import jax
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


def beside(ours, theirs, form=".2f"):
    return f"{ours:{form}} ({theirs})"
