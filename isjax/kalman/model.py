"""A linear Gaussian state space model, and the shapes that it and its data may take."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# The axes of each array, when it is constant.
AXES = {
    "transition": ("states", "states"),
    "loading": ("states", "shocks"),
    "design": ("series", "states"),
    "noise_covariance": ("series", "series"),
    "drift": ("states",),
    "intercept": ("series",),
    "initial_mean": ("states",),
    "initial_covariance": ("states", "states"),
}


@jax.tree_util.register_pytree_with_keys_class
@dataclass(frozen=True, init=False, eq=False)
class Model:
    """x[t+1] = drift + transition x[t] + loading eta[t],   eta[t] ~ N(0, I)
    y[t]   = intercept + design x[t] + noise[t],         noise[t] ~ N(0, noise_covariance)
    x[0]   ~ N(initial_mean, initial_covariance), except for the diffuse states

    An array of the first two lines varies over time if it has a leading axis with one entry for
    each row of y. A scalar stands for an array with one element. Drift, intercept and initial
    mean default to zero.

    `diffuse` is one boolean for each state, or one for all, and is static under `jit`. Diffuse
    states start from a flat prior of density one; their part of the initial covariance is
    ignored, and it can be left out if all states are diffuse.
    """

    transition: Float[Array, "*time states states"]
    loading: Float[Array, "*time states shocks"]
    design: Float[Array, "*time series states"]
    noise_covariance: Float[Array, "*time series series"]
    drift: Float[Array, "*time states"]
    intercept: Float[Array, "*time series"]
    initial_mean: Float[Array, " states"]
    initial_covariance: Float[Array, "states states"]
    diffuse: tuple[bool, ...]

    def __init__(
        self,
        *,
        transition: Any,
        loading: Any,
        design: Any,
        noise_covariance: Any,
        drift: Any = None,
        intercept: Any = None,
        initial_mean: Any = None,
        initial_covariance: Any = None,
        diffuse: Any = False,
    ) -> None:
        given = [transition, loading, design, noise_covariance]
        given += [drift, intercept, initial_mean, initial_covariance]
        sizes: dict[str, int] = {}
        for name, value in zip(AXES, given, strict=True):
            object.__setattr__(self, name, _shaped(name, value, sizes))
        object.__setattr__(self, "diffuse", _mask(diffuse, sizes["states"]))
        if initial_covariance is None and not all(self.diffuse):
            raise ValueError("initial_covariance is needed unless every state is diffuse.")

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Array]], tuple[bool, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in AXES]
        return leaves, self.diffuse

    @classmethod
    def tree_unflatten(cls, diffuse: tuple[bool, ...], leaves: Any) -> "Model":
        # JAX passes batches and placeholders, which the constructor would refuse.
        model = object.__new__(cls)
        vars(model).update(zip(AXES, leaves, strict=True), diffuse=diffuse)
        return model


def varies(model: Model, name: str) -> bool:
    return getattr(model, name).ndim > len(AXES[name])


def as_observations(model: Model, y: Any) -> Float[Array, "time series"]:
    """The data as a matrix, once its shape is known to suit the model."""
    series = model.design.shape[-2]
    y = _floats(y)
    if y.ndim == 1 and series == 1:
        y = y[:, None]
    if y.ndim != 2 or y.shape[1] != series or len(y) == 0:
        raise ValueError(
            f"y has shape {y.shape}, but needs (time, {series}): at least one row, "
            "and a column for each row of design."
        )
    for name in AXES:
        if varies(model, name) and (periods := len(getattr(model, name))) != len(y):
            raise ValueError(f"{name} varies over {periods} periods, but y has {len(y)} rows.")
    return y


def _floats(value: Any) -> Array:
    if not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        value = np.asarray(value, dtype=float)
    return jnp.asarray(value, dtype=float)


def _shaped(name: str, value: Any, sizes: dict[str, int]) -> Array:
    """Check an array against the sizes met so far, and record those that it is first to fix."""
    axes = AXES[name]
    if value is None:
        return jnp.zeros([sizes[axis] for axis in axes])
    array = _floats(value)
    shape = array.shape
    if array.ndim == 0:
        array = array.reshape((1,) * len(axes))
    may_vary = not name.startswith("initial")
    if name == "intercept" and array.ndim == 1 and sizes["series"] == 1 < array.size:
        array = array[:, None]
    if not (
        len(axes) <= array.ndim <= len(axes) + may_vary
        and array.size > 0
        and all(
            sizes.setdefault(axis, size) == size
            for axis, size in zip(axes, array.shape[-len(axes) :], strict=True)
        )
    ):
        wanted = ", ".join(f"{axis}={sizes[axis]}" if axis in sizes else axis for axis in axes)
        varying = f" or (time, {wanted})" if may_vary else ""
        raise ValueError(f"{name} has shape {shape}, but needs ({wanted}){varying}.")
    return array


def _mask(diffuse: Any, states: int) -> tuple[bool, ...]:
    if isinstance(diffuse, jax.core.Tracer):
        raise TypeError("diffuse is static: give Python or NumPy booleans, not a traced array.")
    mask = np.asarray(diffuse)
    if mask.dtype != bool or mask.shape not in ((), (states,)):
        raise ValueError(f"diffuse needs one boolean, or one for each of the {states} states.")
    return tuple(np.broadcast_to(mask, states).tolist())
