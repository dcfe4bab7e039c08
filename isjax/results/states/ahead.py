"""The forecast of one period after a model's data, beside what then came about."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from isjax._numerics.programs import Program
from isjax._numerics.small import entry
from isjax._numerics.threads import parallel_map
from isjax.latent.markov.system import over_draws
from isjax.likelihood.compiled import CompiledLikelihood
from isjax.likelihood.quadrature import Quadrature
from isjax.methods.hermite import Hermite
from isjax.methods.laplace import Laplace
from isjax.models.base import SeriesModel
from isjax.models.compact import Inputs
from isjax.parameters.declaration import flattened
from isjax.results import bands
from isjax.results.bands import ISLANDS
from isjax.results.states import risk
from isjax.results.states.sequential import log_ratio_of_means
from isjax.results.states.tables import StateTables


class Wanted(NamedTuple):
    level: float
    draws: int
    # That of a loss beyond the value at risk, and the portfolio, if they are wanted.
    probability: float
    weights: Float[np.ndarray, " series"] | None


class Ahead(NamedTuple):
    bands: Float[np.ndarray, "series columns"]
    # The log density of the observations, and its error.
    log_score: Float[np.ndarray, " 2"]
    risk: Float[np.ndarray, " columns"]


def ahead(
    known: StateTables, future: pd.DataFrame, longer: SeriesModel, nodes: int, wanted: Wanted
) -> Ahead:
    """Of the last row of `future`. The `longer` model has those rows with their observations."""
    model, params = known.model, known.params
    estimator, extended = known._estimator(wanted.draws), model.continued(future)
    length, losses = estimator.process.length, np.full(len(risk.COLUMNS), np.nan)
    if model.is_gaussian:
        tables = estimator.forecast(extended, "observation", wanted.level).values()
        is_between = np.zeros(longer.observations().shape, bool)
        is_between[length:-1] = True
        score = _gain(model, longer.without(is_between), params, 0)  # type: ignore[attr-defined]
        return Ahead(np.array([table[-1] for table in tables]), np.array([score, 0]), losses)
    process, last = extended.process(params), length + len(future) - 1
    first = np.hstack(parallel_map(estimator.following(), range(ISLANDS)))
    states, values = process.simulate(estimator.rng(1), first, length)
    score = _gain(model, longer, params, nodes) if nodes and len(future) == 1 else math.nan
    log_score = np.array([score, 0])
    if not math.isfinite(score):
        if (law := process.law_after(states, values)) is None:
            inputs = longer.compact().inputs(0, flattened(longer.parameters, params))
            logs = _log_densities(inputs, states[-1], np.int64(last))[None]
        else:
            logs = law.logpdf(longer.observations().to_numpy()[-1])[None]
        log_score = log_ratio_of_means(logs, np.zeros_like(logs))[0]
    if wanted.weights is not None:
        rows, equal = slice(last, last + 1), np.full((1, first.shape[1]), 1 / first.shape[1])
        portfolio = process.portfolio(process.signals(states[-1:], rows), wanted.weights)
        losses = risk.risk_table([(slice(1), portfolio, equal)], 1, wanted.probability)[0]
    return Ahead(bands.of_draws(values[-1], None, wanted.level), log_score, losses)


def _gain(model: SeriesModel, longer: SeriesModel, params: dict[str, Any], nodes: int) -> float:
    """A ratio of likelihoods without draws is right even for an outlier, where few draws fall."""
    entries = flattened(model.parameters, params)

    def loglik(model: SeriesModel) -> float:
        if nodes:
            rule = Quadrature(model, Hermite(nodes))
            return float(rule.by_unit(entries, rule.proposals(entries), nodes)[0].sum())
        exact = CompiledLikelihood(model, Laplace(), 0)
        return float(exact.scores(entries, exact.proposals(entries), [None]).values.sum())

    return loglik(longer) - loglik(model)


@Program
def _log_densities(inputs: Inputs, states: Float[Array, "m draws"], time: Array) -> Array:
    model, params = inputs.at()
    system = model.system(params)
    return over_draws(system.log_density_at)(states, entry(system.periods, time))
