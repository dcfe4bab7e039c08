"""Unbounded coordinates for the parameters that a fit is free to move."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit, logit

from isjax.models.parameters import Parameter

Vector = Float[np.ndarray, " entries"]


_LARGEST_EXPONENT = 709


class Link(NamedTuple):
    """An increasing map from the real line onto an interval."""

    lower: float
    upper: float
    unit: float = 1.0

    def natural(self, free: float) -> float:
        if math.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * float(expit(free))
        if math.isfinite(self.lower):
            return self.lower + (math.exp(free) if free < _LARGEST_EXPONENT else math.inf)
        return self.unit * free

    def free(self, natural: float) -> float:
        if math.isfinite(self.upper):
            return float(logit((natural - self.lower) / (self.upper - self.lower)))
        return math.log(natural - self.lower) if math.isfinite(self.lower) else natural / self.unit

    def slope(self, natural: float) -> float:
        """The derivative of `natural` where it takes this value."""
        if math.isfinite(self.upper):
            return (natural - self.lower) * (self.upper - natural) / (self.upper - self.lower)
        return natural - self.lower if math.isfinite(self.lower) else self.unit


def by_label(
    parameters: Sequence[Parameter], values: Mapping[str, Any] | None, role: str
) -> dict[str, float]:
    """Checked values of single entries. A key names an entry, "phi[0]", or a whole parameter."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise TypeError(f'{role} must be a dict, such as {{"phi": 0.95}}; got {values!r}.')
    whole = {p.name: p for p in parameters}
    owners = {label: p for p in parameters for label in p.labels}
    entries: dict[str, float] = {}
    for key, value in values.items():
        if key in whole:
            pairs = list(zip(whole[key].labels, whole[key].shaped(value).ravel(), strict=True))
        elif key in owners:
            pairs = [(key, Parameter(key).shaped(value))]
        else:
            raise ValueError(f"{role} names {key!r}, but this model has {', '.join(owners)}.")
        for label, entry in pairs:
            if label in entries:
                raise ValueError(f"{role} gives {label} twice.")
            owners[label].require(label, float(entry))
            entries[label] = float(entry)
    return entries


class Coordinates:
    """All entries of all parameters in one vector, and the map to it from the free coordinates.

    An entry of a decreasing parameter is bounded by the one before it and by the next fixed one.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        fixed: Mapping[str, float],
        units: Mapping[str, float],
    ) -> None:
        self.parameters, self.fixed = tuple(parameters), dict(fixed)
        self.labels = [label for p in parameters for label in p.labels]
        self.links = [
            Link(p.lower, p.upper, units.get(p.name, 1.0)) for p in parameters for _ in p.labels
        ]
        self.is_free = np.array([label not in fixed for label in self.labels])
        self._follows = [p.decreasing and i > 0 for p in parameters for i in range(len(p.labels))]
        self.require_order(self.fixed, "fixed")

    def require_order(self, entries: Mapping[str, float], role: str) -> None:
        for parameter in self.parameters:
            given = [label for label in parameter.labels if label in entries]
            for first, second in pairwise(given):
                if parameter.decreasing and entries[first] <= entries[second]:
                    raise ValueError(
                        f"{first} must be above {second}, since their order tells them apart; "
                        f"{role} has {entries[first]:g} and {entries[second]:g}."
                    )

    def natural(self, position: Vector) -> tuple[Vector, Float[np.ndarray, "entries free"]]:
        """The entries, and their Jacobian in the position."""
        entries = np.array([self.fixed.get(label, np.nan) for label in self.labels])
        jacobian = np.zeros((entries.size, position.size))
        for column, i in enumerate(np.flatnonzero(self.is_free).tolist()):
            link = self._link(i, entries)
            entries[i] = link.natural(position[column])
            if self._follows[i]:
                jacobian[i] = expit(position[column]) * jacobian[i - 1]
            jacobian[i, column] = link.slope(entries[i]) if link.upper > link.lower else 0
        return entries, jacobian

    def position(self, guess: Mapping[str, Any], start: Mapping[str, float]) -> Vector:
        """The coordinates of `start`, with the guess for the rest, moved as their order needs."""
        given = dict(start) | self.fixed
        self.require_order(given, "start")
        entries = np.array(
            [given.get(k, own) for k, own in zip(self.labels, self.flatten(guess), strict=True)]
        )
        position = []
        for i in np.flatnonzero(self.is_free).tolist():
            link, room = self._link(i, entries), self._link(i, entries, given)
            if not room.lower < entries[i] < room.upper:
                if self.labels[i] in given:
                    raise ValueError(
                        f"The start of {self.labels[i]} is on its bound, {entries[i]:g}, which "
                        "a search cannot leave. Start inside the range, or fix it there."
                    )
                # Stay near the neighbour that pushed it.
                entries[i] = room.natural(2.0 if entries[i] >= room.upper else 0.0)
            position.append(link.free(entries[i]))
        return np.array(position)

    def range_of(self, i: int) -> Link:
        """The values that an entry can take beside the fixed ones."""
        entries = [
            self.fixed.get(k, link.upper) for k, link in zip(self.labels, self.links, strict=True)
        ]
        return self._link(i, np.array(entries))

    def bound(self, i: int, upper: bool, entries: Vector) -> str:
        """One end of an entry's range, in words."""
        if upper and self._follows[i]:
            return self.labels[i - 1]
        link = self._link(i, entries)
        return f"{link.upper if upper else link.lower:g}".replace("inf", "infinity")

    def flatten(self, params: Mapping[str, Any]) -> Vector:
        return np.concatenate([np.ravel(params[p.name]) for p in self.parameters])

    def unflatten(self, entries: Vector) -> dict[str, Any]:
        """NumPy scalars and vectors, by name."""
        parts = np.split(entries, np.cumsum([len(p.labels) for p in self.parameters])[:-1])
        return {
            p.name: part.reshape(p.shape)[()]
            for p, part in zip(self.parameters, parts, strict=True)
        }

    def _link(self, i: int, entries: Vector, known: Mapping[str, float] | None = None) -> Link:
        link, known = self.links[i], self.fixed if known is None else known
        if self._follows[i]:
            link = link._replace(upper=entries[i - 1])
        for later in range(i + 1, len(self.labels)):
            if not self._follows[later]:
                break
            if self.labels[later] in known:
                return link._replace(lower=known[self.labels[later]])
        return link
