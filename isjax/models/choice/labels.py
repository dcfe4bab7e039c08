"""The parameters of latent classes, and what becomes of them when classes swap their numbers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from isjax.parameters.declaration import Parameter, flattened, unflattened

Order = Int[np.ndarray, " classes"]


class Classes(NamedTuple):
    """Users number them from one."""

    count: int  # type: ignore[assignment]
    # Of the coefficients of choice.
    names: tuple[str, ...]
    # Of those in the log odds of each later class against the first.
    membership: tuple[str, ...]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.count == 1:
            return tuple(map(Parameter, self.names))
        numbers = tuple(str(number + 1) for number in range(self.count))
        return (
            *(Parameter(name, (self.count,), entries=numbers) for name in self.names),
            *(Parameter(name, (self.count - 1,), entries=numbers[1:]) for name in self.membership),
        )

    def label(self, name: str, number: int) -> str:
        return name if self.count == 1 else f"{name}[{number + 1}]"

    def anonymous(self) -> "Classes":
        names = tuple(map(str, range(len(self.names) + len(self.membership))))
        return Classes(self.count, names[: len(self.names)], names[len(self.names) :])

    def arrays(
        self, params: Mapping[str, Any]
    ) -> tuple[Float[np.ndarray, "k classes"], Float[np.ndarray, "m classes"]]:
        """The coefficients of choice, and those of membership with the first class's zeros."""
        tastes = np.reshape([params[name] for name in self.names], (-1, self.count))
        slopes = [np.append(0.0, params[name]) for name in self.membership]
        return tastes, np.reshape(slopes, (len(slopes), self.count))

    def named(
        self, tastes: Float[np.ndarray, "k classes"], slopes: Float[np.ndarray, "m classes"]
    ) -> dict[str, Any]:
        """The inverse of `arrays`. The slopes may be against any base."""
        entries = np.append(tastes, slopes[:, 1:] - slopes[:, :1])
        return unflattened(self.parameters, entries)

    def reordered(self, params: Mapping[str, Any], order: Order) -> dict[str, Any]:
        return self.named(*(values[:, order] for values in self.arrays(params)))

    def kinds(self, fixed: Mapping[str, float]) -> Int[np.ndarray, " classes"]:
        """Classes of one kind can swap numbers: that changes no fixed value."""
        labels = [label for p in self.parameters for label in p.labels]
        anything = np.random.default_rng(0).normal(size=len(labels))
        entries = np.array([fixed.get(k, x) for k, x in zip(labels, anything, strict=True)])
        params, is_fixed = unflattened(self.parameters, entries), np.isin(labels, list(fixed))

        def can_swap(first: int, second: int) -> bool:
            order = np.arange(self.count)
            order[[first, second]] = second, first
            swapped = flattened(self.parameters, self.reordered(params, order))
            return bool((swapped == entries)[is_fixed].all())

        numbers = range(self.count)
        return np.array([next((i for i in range(j) if can_swap(i, j)), j) for j in numbers])
