"""The parameters of a model: their names, shapes and ranges, and the checks against them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from isjax._messages import shown
from isjax.parameters.regions import Region

Params = dict[str, Array]


@dataclass(frozen=True)
class Parameter:
    """A scalar or a vector whose entries lie strictly between two bounds."""

    name: str
    shape: tuple[int, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf
    # Whether the likelihood also exists on the finite bounds, and outside the `region`.
    closed: bool = False
    # Whether the order of the entries is what identifies them, so that a fit keeps it.
    decreasing: bool = False
    # The set within which a fit keeps a vector.
    region: Region | None = None
    # The names of a vector's entries, which are otherwise numbered.
    entries: tuple[str, ...] = ()
    # Further names for them, which summaries show. Results are kept under the labels.
    aliases: tuple[str, ...] = ()
    # Whether the likelihood exists only while each entry is above the one before.
    increasing: bool = False

    @property
    def is_ordered(self) -> bool:
        return self.decreasing or self.increasing

    @property
    def labels(self) -> list[str]:
        """One name for each entry."""
        if not self.shape:
            return [self.name]
        return [f"{self.name}[{entry}]" for entry in self.entries or range(self.shape[0])]

    def admits(self, value: Any) -> Any:
        """For NumPy and JAX arrays alike. A further, last axis holds separate values."""
        inside = self._all_within_bounds(value)
        return inside if self.region is None or self.closed else inside & self.region.admits(value)

    def identifies(self, value: Any) -> Any:
        """Whether the value is also in its order and its region, as fits and priors keep it."""
        inside = self._all_within_bounds(value)
        if self.decreasing and self.shape:
            inside &= (value[:-1] > value[1:]).all(axis=0)
        return inside if self.region is None else inside & self.region.admits(value)

    def _all_within_bounds(self, value: Any) -> Any:
        inside = self._within_bounds(value)
        if self.increasing:
            return inside.all(axis=0) & (value[:-1] < value[1:]).all(axis=0)
        return inside.all(axis=0) if self.shape else inside

    def _within_bounds(self, value: Any) -> Any:
        if self.closed:
            return (value >= self.lower) & (value <= self.upper) & (abs(value) < math.inf)
        return (value > self.lower) & (value < self.upper)

    def require(self, label: str, value: float) -> None:
        if self._within_bounds(value):
            return
        if math.isfinite(self.upper) and math.isinf(self.lower):
            wanted = f"finite and below {self.upper:g}"
        elif math.isfinite(self.upper):
            strictly = "" if self.closed else "strictly "
            wanted = f"{strictly}between {self.lower:g} and {self.upper:g}"
        elif math.isfinite(self.lower):
            wanted = f"finite and {'at least' if self.closed else 'above'} {self.lower:g}"
        else:
            wanted = "finite"
        raise ValueError(f"The parameter {label} must be {wanted}; got {value:g}.")

    def require_region(self, value: np.ndarray) -> None:
        if self.increasing and (value[:-1] >= value[1:]).any():
            raise ValueError(f"The parameter {self.name} must increase; got {value.tolist()}.")
        if self.region is not None and not self.admits(value):
            raise ValueError(
                f"The parameter {self.name} must describe {self.region.description}; "
                f"got {value.tolist()}."
            )

    def shaped(self, value: Any) -> Any:
        """The value as a float array of this shape: in NumPy, unless it is being traced."""
        library = jnp if is_traced(value) else np
        try:
            array = library.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                f"The parameter {self.name} must be numeric; got {shown(value)}."
            ) from None
        count = math.prod(self.shape)
        if array.size != count or array.ndim > 1:
            wanted = f"{count} values" if count > 1 else "one value"
            raise ValueError(
                f"The parameter {self.name} takes {wanted} in this model; got shape {array.shape}."
            )
        return array.reshape(self.shape)


def shown_names(parameters: Sequence[Parameter]) -> dict[str, str]:
    """By label, for the entries that have an alias."""
    return {
        p.labels[i]: f"{p.name}[{alias}]" for p in parameters for i, alias in enumerate(p.aliases)
    }


def without_aliases(parameters: Sequence[Parameter], values: Any, role: str) -> Any:
    """A dict with labels in place of aliases. Anything else stays as it is."""
    if not isinstance(values, Mapping):
        return values
    labels = {name: label for label, name in shown_names(parameters).items()}
    for name in labels.keys() & values.keys():
        if labels[name] in values:
            raise ValueError(f"{role} gives {name} twice: also as {labels[name]}.")
    return {labels.get(key, key): value for key, value in values.items()}


def labels_named(parameters: Sequence[Parameter], names: Any, role: str) -> list[str]:
    """From one name or several, each of a parameter or of an entry."""
    known = {p.name: p.labels for p in parameters} | {k: [k] for p in parameters for k in p.labels}
    known |= {name: [label] for label, name in shown_names(parameters).items()}
    names = list(names) if isinstance(names, list | tuple | set) else [names]
    if unknown := [name for name in names if not isinstance(name, str) or name not in known]:
        labels = with_aliases(parameters, ", ".join(k for p in parameters for k in p.labels))
        raise ValueError(f"{role} names {shown(unknown[0])}, but this model has {labels}.")
    return list(dict.fromkeys(label for name in names for label in known[name]))


def with_aliases(parameters: Sequence[Parameter], text: str) -> str:
    """The text with aliases in place of labels."""
    for label, name in shown_names(parameters).items():
        text = text.replace(label, name)
    return text


def params_text(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={np.asarray(value).tolist()}" for name, value in params.items())


def is_traced(value: Any) -> bool:
    """Whether any part of the value is unknown until a JAX transformation runs."""
    leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def require_names(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> None:
    names = [parameter.name for parameter in parameters]
    if not isinstance(values, Mapping):
        raise TypeError(
            f"params must be a dict with the keys {', '.join(names)}; got {shown(values)}."
        )
    missing = [name for name in names if name not in values]
    unknown = [str(name) for name in values if name not in names]
    if missing or unknown:
        faults = [f"lacks {', '.join(missing)}"] if missing else []
        faults += [f"has no use for {', '.join(unknown)}"] if unknown else []
        raise ValueError(f"params {' and '.join(faults)}. This model takes {', '.join(names)}.")


def checked(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> Params:
    """Arrays of the right shapes. Raises on every fault that is known before tracing."""
    require_names(parameters, values)
    arrays = {}
    for parameter in parameters:
        array = arrays[parameter.name] = parameter.shaped(values[parameter.name])
        if not is_traced(array):
            for label, entry in zip(parameter.labels, array.ravel().tolist(), strict=True):
                parameter.require(label, entry)
            parameter.require_region(array)
    return arrays


def declared(start: Mapping[str, Any], bounds: Mapping[str, Any] | None) -> tuple[Parameter, ...]:
    """A user's own parameters: starting values give their names and shapes."""
    bounds = {} if bounds is None else bounds
    if not isinstance(start, Mapping) or not isinstance(bounds, Mapping):
        raise TypeError(
            'start and bounds must be dicts, such as {"phi": 0.5} and {"phi": (-1, 1)}.'
        )
    if unknown := [str(name) for name in bounds if name not in start]:
        raise ValueError(f"bounds names {', '.join(unknown)}, which start does not.")
    parameters = []
    for name, value in start.items():
        if np.shape(ends := bounds.get(name, (None, None))) != (2,):
            raise ValueError(f"The bounds of {name} must be (lower, upper); got {shown(ends)}.")
        lower = -math.inf if ends[0] is None else float(ends[0])
        upper = math.inf if ends[1] is None else float(ends[1])
        parameters.append(Parameter(name, np.shape(value)[:1], lower, upper))
    checked(parameters, start)
    return tuple(parameters)


def require_distinct(what: str, names: Sequence[str], advice: str = "") -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Two {what} would both be called {repeated[0]}. Rename the column{advice}."
        )


def in_range(parameters: Sequence[Parameter], values: Params) -> Bool[Array, ""]:
    return jnp.stack([jnp.array(True), *(p.admits(values[p.name]) for p in parameters)]).all()


def scales_of_start(parameters: Sequence[Parameter], start: Mapping[str, Any]) -> dict[str, float]:
    """A scale is as large as its start, and any other parameter at least one."""
    return {p.name: max(float(np.abs(start[p.name]).max()), p.lower != 0) for p in parameters}


def flattened(
    parameters: Sequence[Parameter], params: Mapping[str, Any], batch: tuple[int, ...] = ()
) -> np.ndarray:
    """All the entries in one vector. `batch` is the shape of any leading axes, which stay."""
    parts = (np.reshape(params[p.name], (*batch, -1)) for p in parameters)
    return np.concatenate([np.zeros((*batch, 0)), *parts], axis=-1)


def unflattened(parameters: Sequence[Parameter], entries: Any) -> dict[str, Any]:
    """Scalars and vectors by name, in the entries' library. Any leading axes stay."""
    params, first = {}, 0
    for p in parameters:
        values = entries[..., first : (first := first + math.prod(p.shape))]
        params[p.name] = values.reshape((*entries.shape[:-1], *p.shape))[()]
    return params
