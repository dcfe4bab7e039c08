"""The highest of a latent class logit's many maxima, from a batch of random starts."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from jaxtyping import Float

from isjax._numerics.threads import one_blas_thread, parallel_map
from isjax.inference.batch import climb_together
from isjax.models.base import Explored
from isjax.models.choice.mixture import Mixed

# Each round has so many starts for each class. Rounds follow until enough have reached the best.
STARTS_FOR_A_CLASS, ENOUGH, MOST_ROUNDS = 16, 4, 5
# Two ends are one maximum if their log-likelihoods are this close.
SAME = 0.01
# A normal prior this wide, in natural sizes, keeps a class that is fitted perfectly finite.
WIDTH = 50.0
# An array of so many values stays in the cache.
VALUES_AT_ONCE = 2**17
# A class needs this many people, and is fitted perfectly above this log probability a task.
FEWEST, PERFECT = 2.0, -0.05
# Two classes are one if no person's log-likelihood tells them apart by more.
TWINS = 0.05

Positions = Float[np.ndarray, "batch free"]
ByClass = Float[np.ndarray, "people classes"]


class _Space:
    """The free entries, in their natural sizes.

    Willingness to pay has a pole where a price's coefficient is zero, which no search crosses. So
    the entries are coefficients of utility, unless a willingness to pay is held.
    """

    def __init__(self, model: Any, fixed: Mapping[str, float]) -> None:
        self.model, self.classes, self.price = model, model.classes, model.tastes.price
        owners = {label: p.name for p in model.parameters for label in p.labels}
        held = {owners[label] for label, value in fixed.items() if value}
        self.is_money = self.price is not None and bool(held & set(model.linear_names))
        sizes = model.in_money(model.sizes) if self.is_money else model.sizes
        scales = model.scales() | dict(zip(self.classes.names, sizes, strict=True))
        self.is_free = np.array([label not in fixed for label in owners])
        self.held = np.array([fixed.get(label, 0.0) for label in owners])
        self.sizes = np.array([scales[name] for name in owners.values()])[self.is_free]

    def starts(self, rng: np.random.Generator, count: int) -> Positions:
        """The plain logit, scaled and scattered by amounts that themselves vary."""
        model, classes = self.model, self.classes.count
        plain = model.plain_tastes if self.is_money else model.plain_logit
        tastes = plain[:, None] * np.exp(rng.normal(0, 0.4, (count, 1, classes)))
        entries = np.zeros((count, len(self.held)))
        entries[:, : tastes[0].size] = tastes.reshape(count, -1)
        noise = rng.normal(size=(count, len(self.sizes))) * rng.uniform(0.2, 1.5, (count, 1))
        is_taste = (np.arange(len(self.held)) < tastes[0].size)[self.is_free]
        return entries[:, self.is_free] / self.sizes + np.where(is_taste, 1, 0.3) * noise

    def arrays(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        batch, count = len(positions), self.classes.count
        entries = np.tile(self.held, (batch, 1))
        entries[:, self.is_free] = positions * self.sizes
        tastes, slopes = np.split(entries, [len(self.classes.names) * count], axis=1)
        slopes = np.pad(slopes.reshape(batch, -1, count - 1), ((0, 0), (0, 0), (1, 0)))
        return tastes.reshape(batch, -1, count), slopes

    def mixed(self, positions: Positions) -> Mixed:
        """Its `by_tastes` is in the entries of this space."""
        tastes, slopes = self.arrays(positions)
        if not self.is_money:
            return self.model.mixture.at(tastes, slopes)
        mixed = self.model.mixture.at(self.model.tastes.in_utility(tastes), slopes)
        by_utility, price, is_other = mixed.by_tastes, self.price, self._is_other
        by_price = by_utility[:, price] - (is_other * tastes * by_utility).sum(axis=1)
        by_tastes = np.where(is_other, -tastes[:, [price]] * by_utility, by_price[:, None])
        return mixed._replace(by_tastes=by_tastes)

    def __call__(self, positions: Positions) -> tuple[np.ndarray, Positions]:
        """The log-likelihoods with their slight penalty, and their gradients."""

        def of_some(some: Positions) -> np.ndarray:
            loglik, *_, by_tastes, by_slopes = self.mixed(some)
            parts = loglik, by_tastes, by_slopes[..., 1:]
            return np.hstack([part.reshape(len(some), -1) for part in parts])

        step = max(VALUES_AT_ONCE // (self.model.mixture.bars.size * self.classes.count), 1)
        shares = np.split(positions, range(step, len(positions), step))
        results = np.vstack(parallel_map(of_some, shares))
        gradients = results[:, 1:][:, self.is_free] * self.sizes - positions / WIDTH**2
        return results[:, 0] - _penalty(positions), gradients

    def params(self, position: Float[np.ndarray, " free"]) -> dict[str, Any]:
        (tastes,), (slopes,) = self.arrays(position[None])
        if self.price is not None and not self.is_money:
            if (tastes[self.price] == 0).any():
                raise ValueError(
                    "With a price's coefficient of zero, no willingness to pay exists."
                )
            tastes = np.where(self._is_other, -tastes / tastes[self.price], tastes)
        return self.classes.named(tastes, slopes)

    @property
    def _is_other(self) -> np.ndarray:
        return (np.arange(len(self.classes.names)) != self.price)[:, None]


def explore(model: Any, fixed: Mapping[str, float], seed: int) -> Explored:
    """The best end, with its classes from the largest down, as far as `fixed` lets them swap."""
    space, rng, count = _Space(model, fixed), np.random.default_rng(seed), model.class_count
    ends, values = np.zeros((0, len(space.sizes))), np.zeros(0)
    # Roughly, what one class's tasks tell of a coefficient, and the people of a log odds.
    mixture = model.mixture
    is_taste = np.flatnonzero(space.is_free) < len(model.classes.names) * count
    curvatures = np.where(is_taste, mixture.sizes.sum() / 4, len(mixture.sizes) / 2) / count
    with one_blas_thread:
        for _ in range(MOST_ROUNDS):
            starts = space.starts(rng, STARTS_FOR_A_CLASS * count)
            positions, heights = climb_together(space, starts, curvatures)
            ends, values = np.vstack([ends, positions]), np.append(values, heights)
            if (reached := int((values > values.max() - SAME).sum())) >= ENOUGH:
                break
    best = ends[values.argmax()]
    mixed, kinds = space.mixed(best[None]), model.classes.kinds(fixed)
    shares, order = mixture.weights @ mixed.posterior[0] / len(mixture.sizes), np.arange(count)
    for members in (np.flatnonzero(kinds == kind) for kind in set(kinds)):
        order[members] = members[np.argsort(-shares[members], kind="stable")]
    params = model.classes.reordered(space.params(best), order)
    fault = _fault(model, mixed.logs[0], mixed.posterior[0])
    return Explored(params, reached, len(values), reached >= ENOUGH, fault)


def doubts_on(model: Any, logs: ByClass, posterior: ByClass, converged: bool) -> list[str]:
    """On the classes that the data hardly support."""
    sizes, is_few, is_perfect = _support(model, logs, posterior)
    advice = f"The data may not support {model.class_count} classes."
    doubts = [
        f"Class {number + 1} "
        + ("predicts its choices perfectly" if is_perfect[number] else "has very few people")
        + f" (about {sizes[number]:.1f} are in it), so its coefficients mean little. {advice}"
        for number in np.flatnonzero(is_few | is_perfect)
    ]
    return doubts or [advice] * (not converged)


def _fault(model: Any, logs: ByClass, posterior: ByClass) -> str | None:
    """Why the data do not support so many classes, if they do not."""
    count, (sizes, is_few, is_perfect) = model.class_count, _support(model, logs, posterior)
    if sizes.min() < FEWEST:
        cause = f"one class has only about {sizes.min():.1f} people"
    elif any(abs(logs[:, i] - logs[:, j]).max() < TWINS for i, j in combinations(range(count), 2)):
        cause = "two classes have the same coefficients"
    elif (is_few & is_perfect).any():
        size = sizes[is_few & is_perfect].min()
        cause = f"one class only fits the choices of about {size:.1f} people perfectly"
    else:
        return None
    return f"The data do not support {count} classes: at the maximum, {cause}. Use fewer classes."


def _support(model: Any, logs: ByClass, posterior: ByClass) -> tuple[np.ndarray, ...]:
    """Each class's expected people, whether they are few, and whether it fits them perfectly."""
    sizes = posterior.sum(axis=0)
    fits = (posterior * logs).sum(axis=0) / np.maximum(model.mixture.sizes @ posterior, 1e-300)
    return sizes, sizes < len(model.classes.names) + 1, fits > PERFECT


def _penalty(positions: Positions) -> Float[np.ndarray, " batch"]:
    return (positions**2).sum(axis=1) / (2 * WIDTH**2)
