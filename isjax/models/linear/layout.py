"""Where a structural model's states and parameters stand, and what they are called."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from isjax.models.linear.kinds import Arima, Trend
from isjax.models.linear.terms import Term
from isjax.parameters.declaration import Parameter
from isjax.parameters.regions import Correlations


class Slot(NamedTuple):
    """A parameter of a term."""

    # Its name without suffixes, such as "sigma".
    base: str
    term: Term
    # That of its copy of the term, or None if it is of all.
    series: int | None
    # Its place among the term's shocks, if it belongs to one.
    shock: int | None = None


class Coefficient(NamedTuple):
    name: str
    series: int
    # That of the regressors, or None for an intercept.
    column: int | None


@dataclass(frozen=True)
class Layout:
    series: tuple[str, ...]
    terms: tuple[Term, ...]
    regressors: tuple[str, ...]
    intercept: bool
    # The series whose thresholds take the place of an intercept.
    ordinal: tuple[int, ...] = ()

    def label(self, name: str, series: int | None) -> str:
        return name if series is None or len(self.series) == 1 else f"{name}_{self.series[series]}"

    def anonymous(self) -> "Layout":
        """The same states and their parameters, in order, without coefficients or names."""
        drivers = {driver: f"x{i}" for i, driver in enumerate(self.drivers)}
        terms = tuple(
            replace(term, name=f"term{i}", driver=term.driver and drivers[term.driver])
            for i, term in enumerate(self.terms)
        )
        return Layout(tuple(f"y{i}" for i in range(len(self.series))), terms, (), False)

    def columns(
        self, regressors: Float[np.ndarray, "time k"]
    ) -> Float[np.ndarray, "time series coefficients"]:
        """What each coefficient multiplies in each signal."""
        columns = np.zeros((len(regressors), len(self.series), len(self.coefficients)))
        for j, (_, series, column) in enumerate(self.coefficients):
            columns[:, series, j] = 1 if column is None else regressors[:, column]
        return columns

    @cached_property
    def drivers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.driver for term in self.terms if term.driver))

    @cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        """A level absorbs the intercept of the series whose units it is in."""
        absorbed = {i for term in self.terms if term.is_level for i in term.owners}
        absorbed.update(self.ordinal)
        return tuple(
            Coefficient(self.label(name, i), i, column)
            for i in range(len(self.series))
            for column, name in [(None, "intercept"), *enumerate(self.regressors)]
            if column is not None or (self.intercept and i not in absorbed)
        )

    @cached_property
    def slots(self) -> dict[Slot, Parameter]:
        """A parameter takes its term's name too only if another term has one like it."""
        found = {slot: p for term in self.terms for slot, p in _slots_of(term, self.series)}
        suffixes = Counter(base for base, _ in {(slot.base, _suffix(slot)) for slot in found})

        def name(slot: Slot) -> str:
            stem = slot.base if suffixes[slot.base] == 1 else f"{slot.base}_{_suffix(slot)}"
            is_shared = slot.term.shared and slot.base != "loading"
            return self.label(stem, None if is_shared else slot.series)

        return {slot: replace(parameter, name=name(slot)) for slot, parameter in found.items()}

    @cached_property
    def places(self) -> dict[tuple[Term, int], slice]:
        """The states of each copy of each term."""
        places, start = {}, 0
        for term in self.terms:
            for owner in term.owners:
                places[term, owner] = slice(start, start + term.size)
                start += term.size
        return places

    @cached_property
    def shocked_states(self) -> dict[str, int]:
        """By the name of their shocks. The one shock of a moving average is its term's."""
        return {
            self.label(name.removesuffix("_inner"), None if term.shared else owner): place.start + j
            for (term, owner), place in self.places.items()
            for j, name in enumerate(term.kind.state_names(term.name))
            if any(j in shock.states for shock in term.kind.shocks)
        }

    @cached_property
    def arimas(self) -> frozenset[int]:
        """The series that have such a term to themselves."""
        terms = (term for term in self.terms if isinstance(term.kind, Arima) and not term.shared)
        return frozenset(i for term in terms for i in term.series)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(
            self.label(name, None if term.shared else owner)
            for term, owner in self.places
            for name in term.kind.state_names(term.name)
        )


def _slots_of(term: Term, names: tuple[str, ...]) -> Iterator[tuple[Slot, Parameter]]:
    for owner in term.owners:
        for parameter in term.kind.parameters:
            yield Slot(parameter.name, term, owner), parameter
        for shock in range(len(term.kind.shocks)):
            yield Slot("sigma", term, owner, shock), Parameter("sigma", lower=0, closed=True)
    for other in term.series[1:] if term.shared else ():
        yield Slot("loading", term, other), Parameter("loading")
    members = [names[i] for i in term.series]
    pairs = tuple(f"{first},{second}" for i, second in enumerate(members) for first in members[:i])
    for shock in range(len(term.kind.shocks)) if term.correlated else ():
        vector = Parameter("rho", (len(pairs),), -1, 1, region=Correlations(), aliases=pairs)
        rho = vector if len(pairs) > 1 else Parameter("rho", (), -1, 1)
        yield Slot("rho", term, None, shock), rho


def _suffix(slot: Slot) -> str:
    term = slot.term
    if slot.shock is None or not isinstance(term.kind, Trend):
        return term.name
    return term.kind.state_names(term.name)[term.kind.shocks[slot.shock].states[0]]
