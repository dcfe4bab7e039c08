"""A panel's random effects, predictions and shares: at a fit's estimates, or over a posterior."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from isjax._messages import shown
from isjax._numerics.normals import with_antithetics
from isjax._numerics.programs import Program, Static
from isjax._numerics.seeds import Seeds, Use
from isjax._numerics.sobol import sobol_normals
from isjax._numerics.threads import thread_pool
from isjax._numerics.weights import shares_of
from isjax.likelihood.compiled import CompiledLikelihood
from isjax.methods.spdk import SPDK
from isjax.models.compact import Inputs
from isjax.models.panel.base import Cases, PanelModel, UnitDraws
from isjax.models.standardisation import Standardised
from isjax.parameters.declaration import flattened
from isjax.results import bands
from isjax.results.bands import ISLANDS

# The draws in one run of the program.
BLOCK = 256
_CASES_AT_ONCE = 128

MOMENTS = [bands.COLUMNS.index(name) for name in ("mean", "sd", "mc_error")]


Expected = tuple[Int[np.ndarray, " rows"], bands.RowDraws, bands.RowDraws | None]
# The effects drawn for each draw of the parameters.
EFFECTS = 16
_VALUES_AT_ONCE = 2_000_000


class EffectSampler:
    """Weighted draws of the random effects given the data, one chunk of units at a time."""

    def __init__(self, model: PanelModel, seed: int) -> None:
        # The proposal of a Gaussian model is its posterior, which needs no heavier tails.
        method: Any = model.default_method(False)
        method = SPDK() if model.is_exact else method
        self.likelihood = CompiledLikelihood(model, replace(method, draws=BLOCK), seed)
        self.seed = seed
        self.chunks = self.likelihood.parts

    def posterior(self, params: dict[str, Any], draws: int) -> Iterator[UnitDraws]:
        """Chunk after chunk. The draws are `ISLANDS` independent replicates, side by side."""
        blocks = range(math.ceil(draws / (ISLANDS * BLOCK)))
        seeds = [Seeds(self.seed, Use.ISLAND, r, block) for r in range(ISLANDS) for block in blocks]
        return (self._drawn(number, params, seeds) for number in self.chunks)

    def block(self, number: int, params: dict[str, Any], replicate: int) -> UnitDraws:
        """One block of draws for one chunk."""
        return self._drawn(number, params, [Seeds(self.seed, Use.ISLAND, replicate)])

    def _drawn(self, number: int, params: dict[str, Any], seeds: list[Seeds]) -> UnitDraws:
        model = self.likelihood.compact.whole
        log_weights, values = self.likelihood.draws(
            flattened(model.parameters, params), number, seeds
        )
        return model.drawn(number, params, shares_of(np.transpose(log_weights)).T, values)


class UnitTables(NamedTuple):
    """A panel model at known parameters."""

    standard: Standardised
    # Those of the standardised form, since the user's may have lost digits to a distant origin.
    params: dict[str, Any]
    seed: int

    @property
    def model(self) -> PanelModel:
        return self.standard.model

    def effects(self, level: float, draws: int) -> pd.DataFrame:
        bands.upper_quantile(level)
        _require_effects(self.model)
        chunks = ((drawn.units, drawn.effects, drawn.weights) for drawn in self._posterior(draws))
        return effects_table(self.standard, chunks, level)

    def predict(
        self, data: Any, of: str, population: bool, level: float, draws: int
    ) -> pd.DataFrame:
        bands.upper_quantile(level)
        require_predictable(self.model, of)
        cases = self.model.cases(data, self.params, of, self.seed)
        bands.require_draws(draws)
        return for_each_category(cases, lambda each: self._table(each, population, level, draws))

    def _table(self, cases: Cases, population: bool, level: float, draws: int) -> pd.DataFrame:
        if not self.model.has_latent:
            rows = np.arange(len(cases.index))
            exact = cases.expected(rows, _no_effects(1), 0 * rows)[1].ravel()
            spread = np.where(np.isnan(exact), np.nan, 0)
            return pd.DataFrame(bands.of_normal(exact, spread, level), cases.index, bands.COLUMNS)
        table = np.full((len(cases.index), len(bands.COLUMNS)), cases.otherwise)
        is_new = population | (cases.units < 0)
        new, seen = np.flatnonzero(is_new), np.flatnonzero(~is_new)
        if new.size and (law := cases.lognormal(new)) is not None:
            table[new], new = of_lognormal(*law, level), new[:0]
        for rows, values, weights in self._expected(cases, new, seen, draws):
            table[rows] = bands.of_draws(values, weights, level)
        return pd.DataFrame(table, cases.index, list(bands.COLUMNS))

    def population(self, draws: int) -> Callable[[Any, Int[np.ndarray, " n"]], tuple[Any, Any]]:
        """From some cases, to draws of a new unit's effects and each case's weights for them."""
        drawn = self._prior(draws)
        return lambda cases, picked: (drawn.effects[0], drawn.weights)

    def _expected(
        self, cases: Cases, new: Int[np.ndarray, " new"], seen: Int[np.ndarray, " seen"], draws: int
    ) -> Iterator[Expected]:
        """Rows, draws of their means, and the draws' weights unless they are equal.

        The `new` cases take the law of the effects, and the `seen` ones their unit's posterior.
        """

        def of(drawn: UnitDraws, picked: np.ndarray, slots: np.ndarray) -> Iterator[Expected]:
            for start in range(0, len(picked), _CASES_AT_ONCE):
                part = slice(start, start + _CASES_AT_ONCE)
                rows, values = cases.expected(picked[part], drawn, slots[part])
                owners = np.broadcast_to(slots[part, None], rows.shape)[rows >= 0]
                weights = drawn.weights[owners] if drawn.units[0] >= 0 else None
                yield rows[rows >= 0], values[rows >= 0], weights

        if new.size:
            yield from of(self._prior(draws), new, np.zeros_like(new))
        for drawn in self._posterior(draws) if seen.size else ():
            slots = pd.Index(drawn.units).get_indexer(pd.Index(cases.units[seen]))
            yield from of(drawn, seen[slots >= 0], slots[slots >= 0])

    def _posterior(self, draws: int) -> Iterator[UnitDraws]:
        bands.require_draws(draws)
        return EffectSampler(self.model, self.seed).posterior(self.params, draws)

    def _prior(self, draws: int) -> UnitDraws:
        """A unit that the data have not seen."""
        bands.require_draws(draws)
        pairs = math.ceil(draws / (2 * ISLANDS))
        return _new_unit(self.model, self.params, self.seed, ISLANDS, pairs)


def effects_table(standard: Standardised, chunks: Iterator[Any], level: float) -> pd.DataFrame:
    """Each chunk has some units, draws of their effects, and weights unless those are equal."""
    names, ids = standard.model.effect_names, standard.model.ids
    tables = np.empty((len(names), len(ids), len(bands.COLUMNS)))
    for units, effects, weights in chunks:
        by_effect = standard.user_effects(effects).swapaxes(0, 1)
        for table, values in zip(tables, by_effect, strict=True):
            table[units] = bands.of_draws(values, weights, level)
    return bands.as_table(dict(zip(names, tables, strict=True)), ids, bands.COLUMNS, False)


def for_each_category(cases: Cases, table_of: Callable[[Cases], pd.DataFrame]) -> pd.DataFrame:
    if (categories := cases.by_category()) is None:
        return table_of(cases)
    return pd.concat({label: table_of(each) for label, each in categories.items()}, axis=1)


def _no_effects(count: int) -> UnitDraws:
    return UnitDraws(np.array([-1]), np.full((1, count), 1 / count), np.zeros((1, 0, count)))


def _require_effects(model: PanelModel) -> None:
    if not model.has_latent:
        raise ValueError("This model has no random effects. Add a term such as (1 | group).")
    if not model.effect_names:
        raise ValueError("This model has no constant effects. Use predict(of='ar1').")


def require_predictable(model: PanelModel, of: Any) -> None:
    if not isinstance(of, str) or of not in model.predictable:
        raise ValueError(f"of must be one of {', '.join(model.predictable)}; got {shown(of)}.")


def _new_unit(
    model: PanelModel, params: dict[str, Any], seed: int, sets: int, pairs: int
) -> UnitDraws:
    """Draws from the law of the effects: independent sets of antithetic pairs."""
    if not model.latent_size:
        return _no_effects(2 * sets * pairs)
    inputs = model.compact().inputs(0, flattened(model.parameters, params))
    effects = _prior_effects(inputs, seed, Static((sets, model.latent_size, pairs)))
    count = effects.shape[1]
    return UnitDraws(np.array([-1]), np.full((1, count), 1 / count), effects[None])


@np.errstate(over="ignore")
def of_lognormal(
    log_mean: np.ndarray, log_sd: np.ndarray, level: float
) -> Float[np.ndarray, "rows columns"]:
    """Draws seldom reach the tail that carries this mean, so they understate it and its error."""
    mean = np.exp(log_mean + log_sd**2 / 2)
    quantiles = np.exp(bands.of_normal(log_mean, log_sd, level)[:, 2:5])
    errors = np.where(np.isnan(mean), np.nan, 0)
    return np.column_stack([mean, mean * np.sqrt(np.expm1(log_sd**2)), quantiles, *[errors] * 3])


@Program
def _prior_effects(
    inputs: Inputs, seed: jax.Array, shape: Static[tuple[int, int, int]]
) -> Float[jax.Array, "k draws"]:
    model, params = inputs.at()
    normals = with_antithetics(sobol_normals(Use.PROPOSAL.key(seed, 1), shape.value, 0))
    normals = normals.swapaxes(0, 1).reshape(shape.value[1], -1)
    return model.effects(params, normals)


class AveragedTables(NamedTuple):
    """A panel model over draws of its parameters."""

    standard: Standardised
    # The standardised form's parameters and a seed for each, island after island.
    chosen: list[tuple[dict[str, Any], int]]
    seed: int

    @property
    def model(self) -> PanelModel:
        return self.standard.model

    def effects(self, level: float) -> pd.DataFrame:
        _require_effects(self.model)
        chunks = (
            (parts[0].units, np.concatenate([drawn.effects for drawn in parts], axis=2), None)
            for parts in self._posterior()
        )
        return effects_table(self.standard, chunks, level)

    def predict(self, data: Any, of: str, population: bool, level: float) -> pd.DataFrame:
        require_predictable(self.model, of)
        cases = self.model.cases(data, self.chosen[0][0], of, self.seed)
        population |= not self.model.has_latent
        return for_each_category(cases, lambda each: self._table(each, population, level))

    def _table(self, cases: Cases, population: bool, level: float) -> pd.DataFrame:
        versions = [cases.at(params, seed + 1) for params, seed in self.chosen]
        table = np.full((len(cases.index), len(bands.COLUMNS)), cases.otherwise)
        is_new = population | (cases.units < 0)
        new, seen = np.flatnonzero(is_new), np.flatnonzero(~is_new)

        def fill(parts: list[UnitDraws], picked: np.ndarray, slots: np.ndarray) -> None:
            count = max(_VALUES_AT_ONCE // (len(parts) * EFFECTS), 1)
            for start in range(0, len(picked), count):
                batch, places = picked[start : start + count], slots[start : start + count]
                pairs = zip(versions, parts, strict=True)
                rows, values = zip(*(c.expected(batch, d, places) for c, d in pairs), strict=True)
                draws = np.concatenate(values, axis=2)[rows[0] >= 0]
                table[rows[0][rows[0] >= 0]] = bands.of_draws(draws, None, level)
                if parts[0].units[0] < 0 and cases.lognormal(batch) is not None:
                    table[batch[:, None], MOMENTS] = lognormal_moments(versions, batch)

        if new.size:
            parts = [_new_unit(self.model, *pair, 1, EFFECTS // 2) for pair in self.chosen]
            fill(parts, new, np.zeros_like(new))
        for parts in self._posterior() if seen.size else ():
            slots = pd.Index(parts[0].units).get_indexer(pd.Index(cases.units[seen]))
            fill(parts, seen[slots >= 0], slots[slots >= 0])
        return pd.DataFrame(table, cases.index, list(bands.COLUMNS))

    def _posterior(self) -> Iterator[list[UnitDraws]]:
        """Chunk after chunk, its units' draws at each value of the parameters."""
        sampler, count = EffectSampler(self.model, self.seed), len(self.chosen)

        def run(chunk: int, number: int) -> UnitDraws:
            params, seed = self.chosen[number]
            return sampler.block(chunk, params, number).resampled(
                EFFECTS, np.random.default_rng(seed)
            )

        with thread_pool() as pool:
            for chunk in sampler.chunks:
                yield list(pool.map(run, [chunk] * count, range(count)))


@np.errstate(over="ignore", invalid="ignore")
def lognormal_moments(
    versions: list[Cases], picked: Int[np.ndarray, " n"]
) -> Float[np.ndarray, "n 3"]:
    """Exact given the parameters, since draws seldom reach the tail that carries the mean."""
    log_means, log_sds = np.moveaxis(np.array([v.lognormal(picked) for v in versions]), 0, -1)
    means = np.exp(log_means + log_sds**2 / 2)
    mean, error = bands.mean_and_error(means, np.full(means.shape, 1 / len(versions)))
    variance = (means**2 * np.expm1(log_sds**2)).mean(axis=1) + means.var(axis=1)
    return np.column_stack([mean, np.sqrt(variance), error])
