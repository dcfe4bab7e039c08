"""All that precedes the draws: the mode, the number of particles, and a proposal."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from isjax._numerics.programs import Program
from isjax.bayes import particles as pilot
from isjax.bayes.evaluator import Evaluator
from isjax.bayes.mode import find_mode
from isjax.bayes.request import Request, Stage
from isjax.bayes.target import Target
from isjax.inference import mitisem
from isjax.inference.mixture import Mixture, Positions
from isjax.inference.tempering import Tempering
from isjax.likelihood.estimators import fallback_note, smooth_method
from isjax.likelihood.unbiased import Estimator
from isjax.results.progress import Show

FIRST_DOF = 5
# Below this effective share, the proposal is sought again by annealing.
POOR_SHARE = 0.05
FALLBACK_ISLANDS, FALLBACK_PARTICLES = 2, 256
# Tempering starts from a t this much wider than the posterior at its mode.
WIDTH, WIDE_DOF = 2.5, 3


class Tuning(NamedTuple):
    particles: pilot.Particles
    proposal: Mixture
    was_annealed: bool = False
    # Those of the quadrature on each axis, or 0 if the run takes particles.
    nodes: int = 0
    # Why particles took the place of quadrature, if they did.
    fallback: str = ""
    # As in `Estimator`.
    limits: np.ndarray | None = None

    def estimator(self, request: Request, by_unit: bool = False) -> Estimator:
        static = pilot.estimator_with(request, self.particles, self.nodes, by_unit)
        return static._replace(limits=self.limits)


def tune(request: Request, evaluator: Evaluator, show: Show) -> Tuning:
    particles, seed, hermite = pilot.given_particles(request), request.seed, request.quadrature
    show("Finding the mode", "")
    mode = hermite and find_mode(evaluator.target, request.start, seed, hermite)
    if hermite and mode:
        integrator = evaluator.integrate_near(hermite, evaluator.entries(mode[0][None])[0])
        if nodes := integrator.nodes_for(evaluator.entries(_around(*mode, seed))):
            tuning = _with_proposal(
                request, evaluator, Tuning(np.array(0), _wide(*mode), nodes=nodes), mode, show
            )
            if request.sampler != "annealing":
                # The posterior may reach further than its curvature at the mode shows.
                typical = tuning.proposal.draw(Stage.PILOT.rng(seed, 1), 256, False, False)
                nodes = integrator.nodes_for(evaluator.entries(typical))
            if nodes:
                return tuning._replace(nodes=nodes)
    # The estimator compiles on one core while the search does on another.
    early = pilot.estimator_with(
        request, pilot.first_guess(request) if particles is None else particles
    )
    compiling = evaluator.pool.submit(evaluator.compile, early)
    mode = mode or find_mode(
        evaluator.target, request.start, seed, smooth_method(request.model, None)
    )
    assert mode is not None
    compiling.result()
    limits = None
    if particles is None:
        show("Choosing the particles", "")
        near = _around(*mode, seed)
        near = near[evaluator.params(near)[1] > -np.inf]
        particles = pilot.choose_particles(request, evaluator, near)
        if request.is_dynamic:
            limits = pilot.dynamic_limits(request, evaluator, particles, near)
    fallback = fallback_note(request.model, request.method, hermite)
    tuning = Tuning(particles, _wide(*mode), fallback=fallback or "")
    # A number of particles that jumps would spoil the common random numbers of the training.
    return _with_proposal(request, evaluator, tuning, mode, show)._replace(limits=limits)


def _around(mode: np.ndarray, root: np.ndarray, seed: int) -> Positions:
    return mode + Stage.PILOT.rng(seed).normal(size=(1000, len(mode))) @ root.T


def _wide(mode: np.ndarray, root: np.ndarray) -> Mixture:
    return Mixture.single(mode, WIDTH * root, WIDE_DOF)


def _with_proposal(
    request: Request,
    evaluator: Evaluator,
    tuning: Tuning,
    mode: tuple[np.ndarray, np.ndarray],
    show: Show,
) -> Tuning:
    """In place of the wide one, where the sampler needs one that fits."""
    if request.sampler in ("annealing", "smc2") or not len(mode[0]):
        return tuning
    estimator = tuning.estimator(request)
    rng = Stage.TRAINING.rng(request.seed)

    def common(positions: Positions) -> np.ndarray:
        numbers = np.zeros(len(positions), int)
        values = evaluator.log_densities(estimator, positions, Stage.TRAINING, numbers)
        return np.where(np.isnan(values), -np.inf, values)

    def statistics(positions: Positions) -> np.ndarray:
        return evaluator.user_entries(positions)[:, evaluator.target._coordinates.is_free]

    def train(start: Mixture) -> mitisem.Trained:
        """A chain's proposal should be the posterior; that of IS2, what serves its means best."""
        return mitisem.train(common, start, rng, None if request.has_chains else statistics)

    show("Fitting the proposal", "")
    first = train(Mixture.single(*mode, FIRST_DOF))
    if first.efficiency >= POOR_SHARE:
        return tuning._replace(proposal=first.mixture)
    # Noise in the likelihood spoils the weights too, and no proposal mends that.
    centre = first.mixture.centre()[0][None]
    noise = pilot.noise_variance(evaluator, estimator, centre, Stage.PILOT)
    if np.log(POOR_SHARE) - noise < np.log(first.efficiency + 1e-300):
        return tuning._replace(proposal=first.mixture)
    show("Annealing for a better proposal", "")
    start = tuning.proposal.joined(first.mixture, 0.5)
    second = train(_annealed(evaluator, estimator, start, request.seed))
    best = max(first, second, key=lambda trained: trained.efficiency)
    return tuning._replace(proposal=best.mixture, was_annealed=True)


def tempering_of(target: Target, estimator: Estimator, start: Mixture, by_unit: bool) -> Tempering:
    """Unit by unit, each factor also brings in its share of the prior, in place of the start."""
    stages = len(estimator.model.places) if by_unit else 1

    def factors(position: Array, key: PRNGKeyArray, first: Any, last: Any) -> Array:
        params, log_prior = target._with_log_prior(position)

        def estimate() -> Array:
            loglik = (
                estimator.by_unit(params, key, first, last).sum()
                if by_unit
                else estimator(params, key)
            )
            log_ratio = log_prior - start.log_density_of_one(position)
            return (last - first) / stages * log_ratio + loglik

        otherwise = jnp.where(last > first, -jnp.inf, 0.0)
        return jax.lax.cond((last > first) & (log_prior > -jnp.inf), estimate, lambda: otherwise)

    return Tempering(start, factors, stages, Program)


def _annealed(evaluator: Evaluator, estimator: Estimator, start: Mixture, seed: int) -> Mixture:
    tempering = tempering_of(evaluator.target, estimator, start, False)
    count = max(FALLBACK_PARTICLES, 32 * start.means.shape[1])
    runs = evaluator.pool.map(
        lambda island: tempering.run(Stage.FALLBACK.rng(seed, island), count, evaluator.stop),
        range(FALLBACK_ISLANDS),
    )
    return mitisem.fitted_to(np.concatenate([positions for positions, _ in runs]))
