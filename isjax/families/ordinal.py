"""Ordered categories: P(y <= category k) is the inverse link of cut[k] - signal."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from isjax.families.base import Family, HostParams, Support, Values
from isjax.families.laws import Categories
from isjax.families.links import Logit
from isjax.families.special import log_complement, log_expit
from isjax.parameters.declaration import Parameter, Params

CUT = "cut"


class OrdinalCell(NamedTuple):
    """expit(b) - expit(a) is expit(b) expit(-a) (1 - exp(a - b)), of which nothing cancels."""

    # The category's thresholds. One at an end has its only one twice.
    lower: Values
    upper: Values
    has_lower: Values
    has_upper: Values
    link: Logit

    @property
    def peak(self) -> Values:
        return (self.lower + self.upper) / 2

    def log_density(self, signal: Values) -> Values:
        a, b = self.link.log_odds(self.lower - signal), self.link.log_odds(self.upper - signal)
        is_inner = self.has_lower & self.has_upper
        return (
            jnp.where(self.has_lower, log_expit(-a), 0)
            + jnp.where(self.has_upper, log_expit(b), 0)
            + jnp.where(is_inner, log_complement(jnp.where(is_inner, a - b, -1)), 0)
        )


@dataclass(frozen=True)
class Ordinal(Family):
    """A model takes the categories from its data."""

    # The number that stands for each category, in increasing order.
    values: tuple[float, ...] = (1.0, 2.0, 3.0)
    # Their names.
    labels: tuple[str, ...] = ("1", "2", "3")
    link: Logit = Logit()  # noqa: RUF009

    name = "ordinal"
    aliases = ("cumulative",)
    is_discrete = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        entries = tuple(map("|".join, pairwise(self.labels)))
        return (Parameter(CUT, (len(entries),), entries=entries, increasing=True),)

    @property
    def support(self) -> Support:  # type: ignore[override]
        return Support(
            f"one of the categories {', '.join(self.labels)}",
            lambda y, trials: sum(y == value for value in self.values) > 0,
            self.values[0],
        )

    @property
    def title(self) -> str:
        return self.name + f", {self.link.name} link" * (self.link != Logit())

    def cell(self, y: Values, trials: Values, params: Params) -> OrdinalCell:
        cuts, last = jnp.asarray(params[CUT]), len(self.values) - 1
        rank = jnp.asarray(self._ranks(y))
        lower, upper = cuts[jnp.maximum(rank - 1, 0)], cuts[jnp.minimum(rank, last - 1)]
        return OrdinalCell(lower, upper, rank > 0, rank < last, self.link)

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        log_odds = self.link.host_log_odds(params[CUT] - np.asarray(signal)[..., None])
        return Categories(np.array(self.values), log_odds)

    def starts(self, spread: float) -> dict[str, Any]:
        return {CUT: self.link.quantile(np.arange(1, len(self.values)) / len(self.values))}

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        middles = self.link.quantile((self._ranks(y) + 0.5) / len(self.values))
        return np.where(np.isnan(y), np.nan, middles)

    def separation(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return 1.0 * (y == self.values[-1]) - (y == self.values[0])

    def require_estimable(self, y: np.ndarray, name: str) -> None:
        for label, is_seen in zip(self.labels, np.isin(self.values, y), strict=True):
            if not is_seen:
                raise ValueError(
                    f"The category {label!r} of {name} is never seen, so its threshold has no "
                    "estimate. Remove it, as cat.remove_unused_categories() does, or merge it "
                    "with a neighbour."
                )

    def _ranks(self, y: Any) -> Any:
        return sum(1 * (y > value) for value in self.values[:-1])


FAMILY = Ordinal()
