"""Choose the number of particles from a pilot.

This is section 4 of Tran, Scharth, Pitt and Kohn (2016), with the optimum of their equation 19.
Costs are counted in particles and not timed, so that a seed gives the same choice on any machine.
The optimum is flat, and goes with the root of the fixed cost.
"""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import logsumexp

from isjax.bayes.evaluator import Evaluator
from isjax.bayes.request import Request, Stage
from isjax.inference import is2
from isjax.inference.mixture import Positions
from isjax.latent.protocol import Structure
from isjax.likelihood.estimators import has_units, method_for, smooth_method, with_draws
from isjax.likelihood.unbiased import Estimator, best_particles, require_unweighted
from isjax.methods.hermite import Hermite
from isjax.models.base import Model
from isjax.models.panel.regrouping import in_order, regrouped

# Too few particles cost exponentially and too many only linearly, so there are at least these.
FEWEST, BLOCK, MOST = 16, 32, 8192
# What fitting a proposal costs, in particles: along a path, and for each dimension of a unit.
PATH_OVERHEAD, DIMENSION_OVERHEAD = 100, 25
PILOT_POSITIONS, REPEATS, JACKKNIFE_REPEATS = 8, 6, 8
# Units with like needs share a chunk, so there are at least this many if each has so many units.
TIERS, UNITS_IN_A_TIER = 8, 16
# Otherwise a pilot with even weights would make mere rounding call for the most blocks.
LEAST_LIMIT = 1e-6

Particles = Int[np.ndarray, "*units"]


def given_particles(request: Request) -> Particles | None:
    """One number, or one for each unit; or None if they are still to be chosen."""
    model: Any = request.model
    given = request.particles
    if model.is_exact:
        return np.array(0)
    if request.is_dynamic:
        return None
    if not request.has_particles:
        return None if (method := with_draws(request.method)) is None else np.array(method.draws)
    if isinstance(given, Integral) and not isinstance(given, bool):
        if int(given) < 2 or int(given) % 2:
            raise ValueError(f"particles counts antithetic partners, so it is even; got {given}.")
        return np.array(given)
    if not has_units(model) or request.needs_smoothness:
        raise TypeError(f"particles must be one whole number here; got {type(given).__name__}.")
    counts = np.asarray(given.reindex(model.ids) if isinstance(given, pd.Series) else given)
    if counts.shape != model.places.shape or counts.dtype.kind not in "iu" or counts.min() < 1:
        raise ValueError(
            f"particles must be a whole number, or one for each of the {len(model.places)} units."
        )
    return counts


def estimator_with(
    request: Request, particles: Particles, nodes: int = 0, by_unit: bool = False
) -> Estimator:
    """With `by_unit`, each unit has a chunk to itself."""
    model: Any = request.model
    choose: Any = smooth_method if request.needs_smoothness else method_for
    method = Hermite(nodes) if nodes else choose(model, with_draws(request.method))
    require_unweighted(model, method)
    if method.draws:
        method = replace(method, draws=BLOCK if particles.ndim else int(particles))
    if not particles.ndim and not by_unit:
        return Estimator(model, method)
    blocks = -(-particles // BLOCK) if particles.ndim else np.ones(model.unit_count, int)
    if by_unit:
        return Estimator(regrouped(model, np.arange(len(blocks))), method, blocks)
    count = max(model.chunk_count, min(TIERS, len(blocks) // UNITS_IN_A_TIER))
    model = in_order(model, np.argsort(blocks, kind="stable"), count)
    of_chunks = np.zeros(model.chunk_count, int)
    np.maximum.at(of_chunks, model.places // model.chunks.units.shape[1], blocks)
    return Estimator(model, method, of_chunks)


def first_guess(request: Request) -> Particles:
    if has_units(model := request.model):
        return np.array(BLOCK) if request.needs_smoothness else np.full(model.unit_count, BLOCK)
    return np.array(FEWEST)


def choose_particles(request: Request, evaluator: Evaluator, positions: Positions) -> Particles:
    """The pilot's draws are never those of an estimate, so the choice biases nothing."""
    particles, overhead = first_guess(request), _overhead(request.model)
    positions = positions[:PILOT_POSITIONS]
    if particles.ndim:
        return _for_each_unit(evaluator, estimator_with(request, particles), positions, overhead)
    while particles < MOST:
        variance = noise_variance(
            evaluator, estimator_with(request, particles), positions, Stage.PILOT
        )
        if not (best := best_particles(variance * int(particles), overhead)) > 1.5 * particles:
            break
        # Beyond a few doublings, the variance no longer falls as the rule assumes.
        particles = _power_of_two(min(best, 8 * int(particles)), FEWEST)
    return particles


def noise_variance(
    evaluator: Evaluator, estimator: Estimator, positions: Positions, stage: Stage
) -> float:
    """The variance of the log-likelihood, on average over these positions."""
    repeated = positions.repeat(REPEATS, axis=0)
    values = evaluator.log_densities(estimator, repeated, stage, np.arange(len(repeated)))
    return is2.noise_variance(values.reshape(-1, REPEATS))


def dynamic_limits(
    request: Request, evaluator: Evaluator, particles: Particles, positions: Positions
) -> Float[np.ndarray, "*chunks"]:
    """For each part, the unevenness of a pilot's weights that calls for one more block.

    Section S3 of Tran et al. (2016) holds the variance at its optimum for every draw. The static
    choice has that variance at these positions, unless its least size already gave a lower one.
    """
    estimator, positions = estimator_with(request, particles), positions[:PILOT_POSITIONS]
    variance, typical = (
        noise_variance(evaluator, estimator, positions, Stage.PILOT),
        particles.mean(),
    )
    slack = best_particles(variance * typical, _overhead(request.model)) / typical
    blocks = 1 if estimator.blocks is None else estimator.blocks
    unevenness = evaluator.unevenness(estimator, positions)
    limits = np.nanmean(unevenness, axis=0) / (blocks * np.clip(np.nan_to_num(slack), 1e-6, 1))
    return np.maximum(limits, LEAST_LIMIT)


def _overhead(model: Model) -> float:
    if model.structure == Structure.EFFECTS:
        return DIMENSION_OVERHEAD * (model.quadrature_size or 0)
    return PATH_OVERHEAD


def _for_each_unit(
    evaluator: Evaluator, estimator: Estimator, positions: Positions, overhead: float
) -> Particles:
    """The jackknife leaves out whole blocks, since only they are independent.

    For a given cost, the variance is least when the particles go with the units' standard
    deviations, and not with their variances.

    Section 5.1.2 of Tran et al. (2016) has the jackknife for each unit.
    """
    count = JACKKNIFE_REPEATS
    values = evaluator.by_unit(estimator, positions.repeat(count, axis=0), Stage.PILOT)
    values = values.reshape(len(positions), count, -1)
    values = values[np.isfinite(values).all(axis=(1, 2))]
    if not len(values):
        raise ValueError("The likelihood cannot be evaluated around the posterior's mode.")
    left_out = np.array([logsumexp(np.delete(values, i, axis=1), axis=1) for i in range(count)])
    sds = np.sqrt(BLOCK * count * (count - 1) * left_out.var(axis=0).mean(axis=0)) + 1e-12
    average = best_particles(float(sds.sum() * sds.mean()), overhead)
    return _power_of_two(average * sds / sds.mean(), BLOCK)


def _power_of_two(values: Any, least: int) -> Particles:
    return np.asarray(2 ** np.round(np.log2(np.clip(values, least, MOST))), int)
