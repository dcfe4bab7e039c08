"""The parameters of a model: their names, shapes and ranges, and the checks against them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

Params = dict[str, Array]


@dataclass(frozen=True)
class Parameter:
    """A scalar or a vector whose entries lie strictly between two bounds.

    With `closed`, the likelihood also exists on the finite bounds. With `decreasing`, the order of
    the entries is what identifies them, so a fit has to keep it.
    """

    name: str
    shape: tuple[int, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False
    decreasing: bool = False

    @property
    def labels(self) -> list[str]:
        """One name for each entry."""
        return [f"{self.name}[{i}]" for i in range(self.shape[0])] if self.shape else [self.name]

    def admits(self, value: Any) -> Any:
        """Entry by entry, for NumPy and JAX arrays alike."""
        if self.closed:
            return (value >= self.lower) & (value <= self.upper) & (abs(value) < math.inf)
        return (value > self.lower) & (value < self.upper)

    def require(self, label: str, value: float) -> None:
        if self.admits(value):
            return
        if math.isfinite(self.upper):
            strictly = "" if self.closed else "strictly "
            wanted = f"{strictly}between {self.lower:g} and {self.upper:g}"
        elif math.isfinite(self.lower):
            wanted = f"finite and {'at least' if self.closed else 'above'} {self.lower:g}"
        else:
            wanted = "finite"
        raise ValueError(f"The parameter {label} must be {wanted}; got {value:g}.")

    def shaped(self, value: Any) -> Any:
        """The value as a float array of this shape: in NumPy, unless it is being traced."""
        library = jnp if is_traced(value) else np
        try:
            array = library.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"The parameter {self.name} must be numeric; got {value!r}.") from None
        count = math.prod(self.shape)
        if array.size != count or array.ndim > 1:
            wanted = f"{count} values" if count > 1 else "one value"
            raise ValueError(
                f"The parameter {self.name} takes {wanted} in this model; got shape {array.shape}."
            )
        return array.reshape(self.shape)


def is_traced(value: Any) -> bool:
    """Whether any part of the value is unknown until a JAX transformation runs."""
    leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def checked(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> Params:
    """Arrays of the right shapes. Raises on every fault that is known before tracing."""
    names = [parameter.name for parameter in parameters]
    if not isinstance(values, Mapping):
        raise TypeError(f"params must be a dict with the keys {', '.join(names)}; got {values!r}.")
    missing = [name for name in names if name not in values]
    unknown = [str(name) for name in values if name not in names]
    if missing or unknown:
        faults = [f"lacks {', '.join(missing)}"] if missing else []
        faults += [f"has no use for {', '.join(unknown)}"] if unknown else []
        raise ValueError(f"params {' and '.join(faults)}. This model takes {', '.join(names)}.")
    arrays = {}
    for parameter in parameters:
        array = arrays[parameter.name] = parameter.shaped(values[parameter.name])
        if not is_traced(array):
            for label, entry in zip(parameter.labels, array.ravel().tolist(), strict=True):
                parameter.require(label, entry)
    return arrays


def in_range(parameters: Sequence[Parameter], values: Params) -> Bool[Array, ""]:
    return jnp.stack([p.admits(values[p.name]).all() for p in parameters]).all()
