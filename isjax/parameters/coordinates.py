"""Unbounded coordinates for the parameters that a fit is free to move."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float

from isjax._messages import shown
from isjax._numerics.small import library_of
from isjax._numerics.special import expit, logit
from isjax.parameters.declaration import (
    Parameter,
    Params,
    flattened,
    unflattened,
    with_aliases,
    without_aliases,
)
from isjax.parameters.regions import Region

_LARGEST_EXPONENT = 709
Vector = Float[np.ndarray, " entries"]


_COMPLEX_STEP = 1e-30
# The coordinate that stands for a start on a bound, such as an earlier fit's variance of zero.
_NEAR_BOUND = 4.0


class Bijection(NamedTuple):
    """An increasing map from the real line onto an interval."""

    lower: float
    upper: float
    # The natural size of the value, where the interval has an infinite end.
    unit: float = 1.0

    def natural(self, free: float) -> float:
        if self._is_bounded:
            return self.lower + (self.upper - self.lower) * (1 / (1 + _exp(-free)))
        if math.isfinite(self.lower):
            return self.lower + self.unit * _exp(free)
        return (
            self.upper - self.unit * _exp(-free) if math.isfinite(self.upper) else self.unit * free
        )

    def free(self, natural: float) -> float:
        if self._is_bounded:
            return float(logit((natural - self.lower) / (self.upper - self.lower)))
        if math.isfinite(self.lower):
            return math.log((natural - self.lower) / self.unit)
        if math.isfinite(self.upper):
            return -math.log((self.upper - natural) / self.unit)
        return natural / self.unit

    def slope(self, natural: float) -> float:
        """The derivative of `natural` where it takes this value."""
        if self._is_bounded:
            return (natural - self.lower) * (self.upper - natural) / (self.upper - self.lower)
        if math.isfinite(self.lower):
            return natural - self.lower
        return self.upper - natural if math.isfinite(self.upper) else self.unit

    @property
    def is_linear(self) -> bool:
        return math.isinf(self.lower) and math.isinf(self.upper)

    @property
    def _is_bounded(self) -> bool:
        return math.isfinite(self.lower) and math.isfinite(self.upper)


def complex_step_jacobian(function: Callable[[Vector], Vector], point: Vector) -> np.ndarray:
    steps = point + 1j * _COMPLEX_STEP * np.eye(len(point))
    return np.array([function(step).imag for step in steps]).T / _COMPLEX_STEP


def _exp(x: float) -> float:
    return math.exp(x) if x < _LARGEST_EXPONENT else math.inf


def by_label(
    parameters: Sequence[Parameter], values: Mapping[str, Any] | None, role: str
) -> dict[str, float]:
    """Checked values of single entries. A key names an entry, "phi[0]", or a whole parameter."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise TypeError(f'{role} must be a dict, such as {{"phi": 0.95}}; got {shown(values)}.')
    whole = {p.name: p for p in parameters}
    owners = {label: p for p in parameters for label in p.labels}
    entries: dict[str, float] = {}
    for key, value in without_aliases(parameters, values, role).items():
        if key in whole:
            pairs = list(zip(whole[key].labels, whole[key].shaped(value).ravel(), strict=True))
            whole[key].require_region(whole[key].shaped(value))
        elif key in owners:
            pairs = [(key, Parameter(key).shaped(value))]
        else:
            known = with_aliases(parameters, ", ".join(owners))
            raise ValueError(f"{role} names {key!r}, but this model has {known}.")
        for label, entry in pairs:
            if label in entries:
                raise ValueError(f"{role} gives {label} twice.")
            owners[label].require(label, float(entry))
            entries[label] = float(entry)
    return entries


class Coordinates:
    """All entries of all parameters in one vector, and the map to it from the free coordinates.

    An entry of an ordered parameter is bounded by the one before it and by the next fixed one. A
    vector with a region moves by its partial correlations, unless one of its entries is fixed.
    `preconditioner[a, b]` is how far a moves with b, so that the two are not nearly collinear.
    `bounds` narrows the ranges of entries, as a prior does.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        fixed: Mapping[str, float],
        scales: Mapping[str, float],
        preconditioner: Mapping[tuple[str, str], float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.parameters, self.fixed = tuple(parameters), dict(fixed)
        self.labels = [label for p in parameters for label in p.labels]
        self.links = [
            Bijection(p.lower, p.upper, scales.get(label, scales.get(p.name, 1.0)))
            for p in parameters
            for label in p.labels
        ]
        self.is_free = np.array([label not in fixed for label in self.labels], bool)
        self.free_labels = [label for label in self.labels if label not in fixed]
        self.regions: list[tuple[list[int], Region]] = [
            ([self.labels.index(label) for label in p.labels], p.region)
            for p in parameters
            if p.region is not None and fixed.keys().isdisjoint(p.labels)
        ]
        self.is_closed = [p.closed and not p.region for p in parameters for _ in p.labels]
        self.follows = [p.is_ordered and i > 0 for p in parameters for i in range(len(p.labels))]
        self.rises = [p.increasing for p in parameters for _ in p.labels]
        self._narrow(bounds or {})
        self.mixing = np.eye(len(self.labels))
        for pair, slope in (preconditioner or {}).items():
            places = tuple(map(self.labels.index, pair))
            if all(self.is_free[i] and self.links[i].is_linear for i in places):
                self.mixing[places] = slope
        is_set = self.mixing != 0
        self.mixed = np.flatnonzero(is_set.sum(axis=0) + is_set.sum(axis=1) > 2)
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
                if parameter.increasing and entries[first] >= entries[second]:
                    raise ValueError(
                        f"{first} must be below {second}; {role} has {entries[first]:g} and "
                        f"{entries[second]:g}."
                    )

    def natural(self, position: Vector) -> tuple[Vector, Float[np.ndarray, "entries free"]]:
        """The entries, and their Jacobian in the position."""
        entries = np.array([self.fixed.get(label, np.nan) for label in self.labels])
        jacobian = np.zeros((entries.size, position.size))
        for column, i in enumerate(np.flatnonzero(self.is_free).tolist()):
            link = self._link(i, entries)
            entries[i] = link.natural(position[column])
            if self.follows[i] and self.rises[i] and link.lower == entries[i - 1]:
                share = expit(-position[column]) if math.isfinite(link.upper) else 1
                jacobian[i] = share * jacobian[i - 1]
            elif self.follows[i] and link.upper == entries[i - 1]:
                jacobian[i] = expit(position[column]) * jacobian[i - 1]
            jacobian[i, column] = link.slope(entries[i]) if link.upper > link.lower else 0
        for places, region in self.regions:
            slopes = complex_step_jacobian(region.from_partials, entries[places])
            entries[places] = region.from_partials(entries[places])
            jacobian[places] = slopes @ jacobian[places]
        mixed = self.mixed
        mixing = self.mixing[np.ix_(mixed, mixed)]
        entries[mixed], jacobian[mixed] = mixing @ entries[mixed], mixing @ jacobian[mixed]
        return entries, jacobian

    def position(self, guess: Mapping[str, Any], start: Mapping[str, float]) -> Vector:
        """The coordinates of `start`, with the guess for the rest, moved as their order needs."""
        given = dict(start) | self.fixed
        self.require_order(given, "start")
        pairs = zip(self.labels, self.flatten(guess), strict=True)
        entries = np.array([given.get(label, guessed) for label, guessed in pairs])
        entries = np.linalg.solve(self.mixing, entries)
        for p in self.parameters:
            places = [self.labels.index(label) for label in p.labels]
            if p.region and not self._region_of(places[0]) and not p.admits(entries[places]):
                entries[places] = p.region.entered(
                    entries[places], ~np.isin(p.labels, list(given)), p.name
                )
        for places, region in self.regions:
            if not region.admits(entries[places]):
                raise ValueError(
                    f"The start of {self.labels[places[0]].partition('[')[0]}, "
                    f"{entries[places].tolist()}, must describe {region.description}."
                )
            entries[places] = region.partials(entries[places])
        position = []
        for i in np.flatnonzero(self.is_free).tolist():
            link, room = self._link(i, entries), self._link(i, entries, given)
            if not room.lower < entries[i] < room.upper:
                if self.labels[i] in given and not link.lower <= entries[i] <= link.upper:
                    raise ValueError(
                        f"The start of {self.labels[i]}, {entries[i]:g}, is outside its range "
                        f"here, {link.lower:g} to {link.upper:g}."
                    )
                if self.labels[i] in given and not self.is_closed[i]:
                    raise ValueError(
                        f"The start of {self.labels[i]} is on its bound, {entries[i]:g}, which "
                        "a search cannot leave. Start inside the range, or fix it there."
                    )
                # Stay near the bound, or near the neighbour that pushed it.
                if self.is_closed[i] and entries[i] in (link.lower, link.upper):
                    entries[i] = room.natural(_NEAR_BOUND * (1 if entries[i] == link.upper else -1))
                else:
                    entries[i] = room.natural(2.0 if entries[i] >= room.upper else 0.0)
            position.append(link.free(entries[i]))
        return np.array(position)

    def range_of(self, i: int) -> Bijection:
        """The values that an entry can take beside the fixed ones."""
        return self.links[i] if self._region_of(i) else self.link_of(i)

    def link_of(self, i: int) -> Bijection:
        """From the coordinate to the entry or its partial correlation, if nothing else is free."""
        entries = [
            self.fixed.get(label, link.lower if rises else link.upper)
            for label, link, rises in zip(self.labels, self.links, self.rises, strict=True)
        ]
        return self._link(i, np.array(entries))

    def bound(self, i: int, upper: bool, entries: Vector) -> str:
        """One end of an entry's range, in words."""
        if region := self._region_of(i):
            return f"the limit of {region.description}"
        if self.follows[i] and upper != self.rises[i]:
            return self.labels[i - 1]
        link = self._link(i, entries)
        return f"{link.upper if upper else link.lower:g}".replace("inf", "infinity")

    def flatten(self, params: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Vector:
        return flattened(self.parameters, params, batch)

    def unflatten(self, entries: Any) -> dict[str, Any]:
        return unflattened(self.parameters, entries)

    def _narrow(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        """An entry must also leave room for the one that follows it."""
        floor, ceiling = -np.inf, np.inf
        for i in reversed(range(len(self.labels))):
            link, (lower, upper) = self.links[i], bounds.get(self.labels[i], (-np.inf, np.inf))
            if self.is_free[i]:
                lower, upper = max(link.lower, lower, floor), min(link.upper, upper, ceiling)
                self.links[i] = link._replace(lower=lower, upper=upper)
            floor = self.links[i].lower if self.follows[i] and not self.rises[i] else -np.inf
            ceiling = self.links[i].upper if self.follows[i] and self.rises[i] else np.inf

    def _region_of(self, i: int) -> Region | None:
        return next((region for places, region in self.regions if i in places), None)

    def _link(self, i: int, entries: Vector, known: Mapping[str, float] | None = None) -> Bijection:
        if self._region_of(i):
            return Bijection(-1, 1)
        link, known = self.links[i], self.fixed if known is None else known
        if self.follows[i] and self.rises[i]:
            link = link._replace(lower=max(link.lower, entries[i - 1]))
        elif self.follows[i]:
            link = link._replace(upper=min(link.upper, entries[i - 1]))
        for later in range(i + 1, len(self.labels)):
            if not self.follows[later]:
                break
            if self.labels[later] in known and self.rises[i]:
                return link._replace(upper=min(link.upper, known[self.labels[later]]))
            if self.labels[later] in known:
                return link._replace(lower=max(link.lower, known[self.labels[later]]))
        return link


def constrain(coordinates: Coordinates, position: Any) -> tuple[Params, Any]:
    """The parameters, and the log determinant of the free entries' Jacobian.

    It takes one position in JAX, or many in NumPy. Their draws are on a last axis, in and out.
    """
    library = library_of(position)
    log_volume = zero = library.zeros(position.shape[1:])
    entries = [zero + coordinates.fixed.get(label, 0.0) for label in coordinates.labels]
    for column, i in enumerate(np.flatnonzero(coordinates.is_free).tolist()):
        link = coordinates.link_of(i)
        lower, upper = (end if math.isfinite(end) else None for end in (link.lower, link.upper))
        if coordinates.follows[i] and coordinates.rises[i]:
            lower = library.maximum(link.lower, entries[i - 1])
        elif coordinates.follows[i]:
            upper = library.minimum(link.upper, entries[i - 1])
        entries[i], log_slope = _linked(lower, upper, link.unit, position[column])
        log_volume = log_volume + log_slope

    def stacked(places: Any) -> Any:
        return library.array([entries[i] for i in places], float)

    def put(places: Any, values: Any) -> None:
        for i, value in zip(places, values, strict=True):
            entries[i] = value

    for places, region in coordinates.regions:
        log_volume = log_volume + region.log_slope(partials := stacked(places))
        put(places, region.from_partials(partials))
    # A mixing is triangular with ones on its diagonal, so it keeps volumes.
    if (mixed := coordinates.mixed).size:
        put(mixed, coordinates.mixing[np.ix_(mixed, mixed)] @ stacked(mixed))
    params = coordinates.unflatten(stacked(range(len(entries))).T)
    return {name: values.T for name, values in params.items()}, log_volume


def _linked(lower: Any, upper: Any, unit: float, free: Any) -> tuple[Any, Any]:
    """As `Bijection.natural`, with the log of its slope. An infinite end is None."""
    library = library_of(free)
    if lower is not None and upper is not None:
        width = upper - lower
        share = (scipy.special.expit if library is np else jax.nn.sigmoid)(free)
        log_slope = library.log(width) - library.logaddexp(0, free) - library.logaddexp(0, -free)
        return lower + width * share, log_slope
    log_unit = math.log(unit)
    if lower is not None:
        return lower + unit * library.exp(free), log_unit + free
    if upper is not None:
        return upper - unit * library.exp(-free), log_unit - free
    return unit * free, log_unit
