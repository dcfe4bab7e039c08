"""Random effects and predictions of a mixed model with several grouping factors."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from isjax._numerics.seeds import Seeds, Use
from isjax._numerics.threads import parallel_map
from isjax._numerics.weights import shares_of
from isjax.likelihood.compiled import CompiledLikelihood
from isjax.models.panel.base import UnitDraws
from isjax.models.standardisation import Standardised
from isjax.parameters.declaration import flattened
from isjax.results import bands
from isjax.results.bands import ISLANDS
from isjax.results.classes import AveragedClassTables, ClassTables
from isjax.results.effects import (
    EFFECTS,
    MOMENTS,
    AveragedTables,
    UnitTables,
    for_each_category,
    lognormal_moments,
    of_lognormal,
    require_predictable,
)

# The draws in one run of the program, at known parameters and at one draw of them.
BLOCK, SMALL_BLOCK = 256, 64
_CASES_AT_ONCE, _CHUNKS_AT_ONCE = 256, 3
# It sets the random numbers of new levels apart from those that resample.
_NEW_LEVELS = 1

Chosen = list[tuple[dict[str, Any], int]]


class FactorSampler:
    """Equally weighted draws of the effects: `kept` for each of the `chosen` parameters."""

    def __init__(self, model: Any, chosen: Chosen, seed: int, block: int, kept: int) -> None:
        method = replace(model.default_method(True), draws=block)
        if not model.is_gaussian:
            method = replace(method, level_nodes=model.level_nodes()[0])
        self.likelihood = CompiledLikelihood(model, method, seed)
        self.model: Any = self.likelihood.compact.whole
        self.chosen, self.seed, self.kept = chosen, seed, kept
        self.places = [self.model.level_places(factor) for factor in self.model.factors]
        self.roots = np.array(
            [model.equations.covariance.host_root(params) for params, _ in chosen]
        )
        self._normals = lru_cache(_CHUNKS_AT_ONCE)(self._of_chunk)

    def effects(self, number: int, levels: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n q draws"]:
        """Of these levels of a factor. A new level is -1, and takes the law of the effects."""
        span, (chunks, places) = self.model.factors[number].span, self.places[number]
        shape = span.stop - span.start, len(self.chosen), self.kept
        normals = np.empty((len(levels), *shape))
        if (levels < 0).any():
            rng = np.random.default_rng([self.seed, number, _NEW_LEVELS])
            half = rng.normal(size=(*shape[:2], shape[2] // 2))
            normals[levels < 0] = np.concatenate([half, -half], axis=2)
        for chunk in np.unique(chunks[levels[levels >= 0]]).tolist():
            picked = (levels >= 0) & (chunks[levels] == chunk)
            normals[picked] = self._normals(chunk)[places[levels[picked]]]
        effects = np.einsum("cij,njcd->nicd", self.roots[:, span, span], normals)
        return effects.reshape(*effects.shape[:2], -1)

    def of_cases(
        self, levels: Int[np.ndarray, "factors cases"], rows: Int[np.ndarray, " n"]
    ) -> Iterator[tuple[Int[np.ndarray, " some"], UnitDraws]]:
        """Some of these cases at a time, as units that have the effects of all the factors."""
        pairs = zip(levels[:, rows], self.places, strict=True)
        # In this order they need few chunks at a time.
        order = np.lexsort([np.where(x < 0, -1, chunks[x]) for x, (chunks, _) in pairs])
        for picked in _batches(rows[order]):
            effects = np.hstack([self.effects(*each) for each in enumerate(levels[:, picked])])
            weights = np.broadcast_to(1 / effects.shape[2], effects.shape[::2])
            yield picked, UnitDraws(np.arange(len(picked)), weights, effects)

    def _of_chunk(self, number: int) -> Float[np.ndarray, "n chosen kept"]:
        def run(replicate: int) -> np.ndarray:
            (params, seed), seeds = self.chosen[replicate], Seeds(self.seed, Use.ISLAND, replicate)
            entries = flattened(self.model.parameters, params)
            log_weights, drawn = self.likelihood.draws(entries, number, [seeds])
            normals, slots = self.model.normals(number, drawn)
            rng = np.random.default_rng([seed, number])
            picks = _resampled(np.asarray(log_weights), self.kept, rng)
            return np.take_along_axis(normals, picks[slots], axis=1)

        return np.stack(parallel_map(run, range(len(self.chosen))), axis=1)


class FactorTables(UnitTables):
    """At known parameters."""

    def effects(self, level: float, draws: int) -> pd.DataFrame:
        return _effects(self.standard, self._sampler(draws), level)

    def predict(
        self, data: Any, of: str, population: bool, level: float, draws: int
    ) -> pd.DataFrame:
        return _predictions(self._sampler(draws), data, of, population, level)

    def _sampler(self, draws: int) -> FactorSampler:
        bands.require_draws(draws)
        block = SMALL_BLOCK if draws <= ISLANDS * SMALL_BLOCK else BLOCK
        count = ISLANDS * math.ceil(draws / (ISLANDS * block))
        chosen = [(self.params, self.seed + number) for number in range(count)]
        return FactorSampler(self.model, chosen, self.seed, block, block)


class AveragedFactorTables(AveragedTables):
    """Over draws of the parameters."""

    def effects(self, level: float) -> pd.DataFrame:
        return _effects(self.standard, self._sampler(), level)

    def predict(self, data: Any, of: str, population: bool, level: float) -> pd.DataFrame:
        return _predictions(self._sampler(), data, of, population, level)

    def _sampler(self) -> FactorSampler:
        return FactorSampler(self.model, self.chosen, self.seed, SMALL_BLOCK, EFFECTS)


def known_tables(standard: Standardised, params: dict[str, Any], seed: int) -> UnitTables:
    if "classes" in standard.model.offers:
        return ClassTables(standard, params, seed)
    kind = FactorTables if "factors" in standard.model.offers else UnitTables
    return kind(standard, params, seed)


def averaged_tables(standard: Standardised, chosen: Chosen, seed: int) -> AveragedTables:
    if "classes" in standard.model.offers:
        return AveragedClassTables(standard, chosen, seed)
    kind = AveragedFactorTables if "factors" in standard.model.offers else AveragedTables
    return kind(standard, chosen, seed)


def _effects(standard: Standardised, sampler: FactorSampler, level: float) -> pd.DataFrame:
    """The rows are the factors' levels. An effect that a factor lacks is NaN."""
    bands.upper_quantile(level)
    factors = sampler.model.factors
    tables = [np.empty((len(f.effects), len(f.ids), len(bands.COLUMNS))) for f in factors]
    for chunk in sampler.likelihood.parts:
        for number, (factor, table) in enumerate(zip(factors, tables, strict=True)):
            to_user = np.asarray(standard.effects)[factor.span, factor.span]
            for levels in _batches(np.flatnonzero(sampler.places[number][0] == chunk)):
                by_effect = (to_user @ sampler.effects(number, levels)).swapaxes(0, 1)
                table[:, levels] = [bands.of_draws(values, None, level) for values in by_effect]
    frames = {
        factor.name: bands.as_table(
            dict(zip(factor.effects, table, strict=True)), _flat(factor.ids), bands.COLUMNS, False
        )
        for factor, table in zip(factors, tables, strict=True)
    }
    return pd.concat(frames, names=["factor", "level"], sort=False)


def _predictions(
    sampler: FactorSampler, data: Any, of: str, population: bool, level: float
) -> pd.DataFrame:
    bands.upper_quantile(level)
    require_predictable(sampler.model, of)
    first = sampler.chosen[0][0]
    is_known = all(params is first for params, _ in sampler.chosen)

    def table_of(cases: Any) -> pd.DataFrame:
        versions = [cases] if is_known else [cases.at(*pair) for pair in sampler.chosen]
        levels = np.full_like(cases.levels, -1) if population else cases.levels
        table, rows = np.empty((len(cases.index), len(bands.COLUMNS))), np.arange(len(cases.index))
        new = np.flatnonzero((levels < 0).all(axis=0))
        law = cases.lognormal(new)
        if law is not None and is_known:
            table[new], rows = of_lognormal(law[0], law[1], level), np.delete(rows, new)
        for picked, drawn in sampler.of_cases(levels, rows):
            parts = np.split(drawn.effects, len(versions), axis=2)
            values = [
                version.expected(picked, drawn._replace(effects=part), drawn.units)[1][:, 0]
                for version, part in zip(versions, parts, strict=True)
            ]
            table[picked] = bands.of_draws(np.hstack(values), None, level)
        for picked in _batches(new) if law is not None and not is_known else ():
            table[picked[:, None], MOMENTS] = lognormal_moments(versions, picked)
        return pd.DataFrame(table, cases.index, list(bands.COLUMNS))

    return for_each_category(sampler.model.cases(data, first, of, sampler.seed), table_of)


def _resampled(
    log_weights: Float[np.ndarray, "units draws"], count: int, rng: np.random.Generator
) -> Int[np.ndarray, "units count"]:
    """Systematic resampling, in a random order so that the units' draws stay independent."""
    units, draws = log_weights.shape
    if not np.isfinite(log_weights.max(axis=1)).all():
        raise ValueError(
            "The effects cannot be drawn at these parameters: a density is not finite."
        )
    cumulative, starts = shares_of(log_weights.T).T.cumsum(), np.arange(units)[:, None]
    points = starts + (np.arange(count) + rng.random((units, 1))) / count
    picks = np.searchsorted(cumulative, points) - draws * starts
    return rng.permuted(picks.clip(0, draws - 1), axis=1)


def _batches(numbers: Int[np.ndarray, " n"]) -> list[np.ndarray]:
    return [numbers[i : i + _CASES_AT_ONCE] for i in range(0, len(numbers), _CASES_AT_ONCE)]


def _flat(ids: pd.Index) -> pd.Index:
    """An id of several columns is written a:b, as in lme4."""
    return pd.Index([":".join(map(str, x)) for x in ids] if ids.nlevels > 1 else ids, dtype=object)
