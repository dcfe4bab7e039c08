"""Warn, once, of settings of JAX that spoil the pure functions."""

import warnings
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from isjax._xla import LIBRARY_OPTION, is_old_jaxlib


def warn_of_settings() -> None:
    _warn_once(bool(jax.enable_x64.value))


def sums_are_right() -> bool:
    """Try one that jaxlib 0.10.2 gets wrong, unless the flag has reached it."""
    x = np.linspace(0, 0.9, 8192).reshape(-1, 4)
    with jax.enable_x64():
        program = jax.jit(lambda x: (jnp.log1p(x) + jnp.log1p(-x)).sum(axis=1)).lower(x).compile()
        return bool(np.allclose(program(x), np.log1p(-(x**2)).sum(axis=1)))


@cache
def _warn_once(is_float64: bool) -> None:
    if not is_float64:
        warnings.warn(
            "JAX is set to float32, which is slower here and adds rounding error to the "
            'log-likelihood. Call jax.config.update("jax_enable_x64", True) first.',
            stacklevel=5,
        )
    if is_old_jaxlib() and not sums_are_right():
        warnings.warn(
            "This jaxlib computes some large sums wrongly. Import isjax before JAX's first "
            f"computation, or add --{LIBRARY_OPTION}=-reduce to XLA_FLAGS, or use jax 0.12.",
            stacklevel=5,
        )
