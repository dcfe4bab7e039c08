"""A series model with linear states, at known parameters."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from isjax import kalman
from isjax.kalman.model import varies
from isjax.models.observed import Observed
from isjax.models.process import Named, Process, Signals, States


class Part(NamedTuple):
    """What these states add to one series' signal, and a known amount in each period."""

    series: int
    states: slice = slice(0)
    known: Float[np.ndarray, " time"] | None = None


class LinearProcess(Process):
    """`matrices` holds NumPy arrays. A signal is NaN where its intercept is."""

    def __init__(
        self,
        matrices: kalman.Model,
        observed: Observed,
        params: Mapping[str, Any],
        state_names: Sequence[str],
        parts: Mapping[str, Part],
        shocked_states: Mapping[str, int],
    ) -> None:
        self.shocked_states = shocked_states
        self.matrices, self.observed, self.params, self.parts = matrices, observed, params, parts
        self.length, self.state_names = len(observed.values), tuple(state_names)
        self.series_names = observed.names
        has_laws = all(family.has_distribution for family in observed.families)
        self.headline = "mean" if has_laws else "signal"

    def signals(self, states: States, rows: slice) -> Signals:
        return self.over("intercept", rows)[..., None] + self.over("design", rows) @ states

    def components(self, states: States, rows: slice) -> Named:
        design = self.over("design", rows)
        return {
            name: (design[:, None, series, places] @ states[:, places])[:, 0]
            + (0 if known is None else known[rows, None])
            for name, (series, places, known) in self.parts.items()
        }

    def laws(self, signals: Signals, rows: slice) -> list[Any]:
        if self.observed.is_gaussian:
            sds = np.sqrt(np.diagonal(self.over("noise_covariance", rows), axis1=1, axis2=2))
            # SciPy's normal refuses a scale of zero.
            sds = np.maximum(sds, np.finfo(float).tiny)
            normal = import_module("scipy.stats").norm
            return [normal(signals[:, i], sds[:, i, None]) for i in range(signals.shape[1])]
        trials = np.asarray(self.observed.trials)[rows]
        return [
            family.distribution(
                signals[:, i], trials[:, i, None], self.observed.family_params(self.params, i)
            )
            for i, family in enumerate(self.observed.families)
        ]

    @property
    def proper_covariance(self) -> Float[np.ndarray, "m m"]:
        """That of the first states, with zeros for the diffuse ones."""
        proper = ~np.array(self.matrices.diffuse)
        return np.where(np.outer(proper, proper), self.matrices.initial_covariance, 0)

    def first_states(self, rng: np.random.Generator, draws: int) -> Float[np.ndarray, "m draws"]:
        spread = root_of(self.proper_covariance) @ rng.normal(size=(len(self.state_names), draws))
        return np.asarray(self.matrices.initial_mean)[:, None] + spread

    def simulate(
        self, rng: np.random.Generator, first: Float[np.ndarray, "m draws"], start: int
    ) -> tuple[States, Signals]:
        rows = slice(start, None)
        drift, transition, loading = (
            self.over(k, rows) for k in ("drift", "transition", "loading")
        )
        states = np.empty((self.length - start, *first.shape))
        states[0] = first
        for t in range(len(states) - 1):
            shocks = loading[t] @ rng.normal(size=(loading.shape[2], first.shape[1]))
            states[t + 1] = drift[t, :, None] + transition[t] @ states[t] + shocks
        return states, self._draw(rng, self.signals(states, rows), rows)

    def state_effects(self) -> Iterator[Float[np.ndarray, "m diffuse"]]:
        effects = np.eye(len(self.state_names))[:, np.array(self.matrices.diffuse)]
        for transition in self.over("transition", slice(None)):
            yield effects
            effects = transition @ effects

    def signal_effects(self) -> Float[np.ndarray, "time series diffuse"]:
        if not any(self.matrices.diffuse):
            return super().signal_effects()
        return self._diffuse_effects

    @cached_property
    def _diffuse_effects(self) -> Float[np.ndarray, "time series diffuse"]:
        pairs = zip(self.over("design", slice(None)), self.state_effects(), strict=True)
        return np.array([design @ effects for design, effects in pairs])

    def separation(self) -> Float[np.ndarray, "time series"]:
        return self.observed.separation()

    def _draw(self, rng: np.random.Generator, signals: Signals, rows: slice) -> Signals:
        if self.observed.is_gaussian:
            noise = np.nan_to_num(self.over("noise_covariance", rows))
            return signals + root_of(noise) @ rng.normal(size=signals.shape)
        laws = self.laws(np.nan_to_num(signals), rows)
        try:
            # Without a size, SciPy drops axes of length one.
            size = signals[:, 0].shape
            values = np.stack([law.rvs(size=size, random_state=rng) for law in laws], axis=1)
        except ValueError as error:
            raise ValueError(
                f"Observations cannot be drawn: the simulated signals range from "
                f"{np.nanmin(signals):.3g} to {np.nanmax(signals):.3g} ({error}). The states "
                "probably explode over so many periods."
            ) from None
        return np.where(np.isnan(signals), np.nan, values)

    def over(self, name: str, rows: slice) -> np.ndarray:
        array = np.asarray(getattr(self.matrices, name))
        if not varies(self.matrices, name):
            array = np.broadcast_to(array, (self.length, *array.shape))
        return array[rows]


def root_of(covariance: Float[np.ndarray, "*time n n"]) -> Float[np.ndarray, "*time n n"]:
    """A square root of a positive semi-definite matrix, whatever the units of its rows."""
    sds = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))[..., None]
    units = np.where(sds > 0, sds, 1)
    values, vectors = np.linalg.eigh(covariance / units / units.swapaxes(-1, -2))
    return sds * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
