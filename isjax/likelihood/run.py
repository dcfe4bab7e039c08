"""One run of a method on a system: fit the proposal, then draw from it and weigh the draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from isjax.gaussian.backward import Sampler
from isjax.gaussian.system import System
from isjax.gaussian.units import Chains
from isjax.likelihood import weights
from isjax.likelihood.chains import weigh_chains
from isjax.likelihood.importance import Noise, draw_paths
from isjax.likelihood.methods import ImportanceSampling, Method, ParticleEIS
from isjax.likelihood.particle import Filter, Filtered, lineage_of, systematic
from isjax.proposals.derivatives import derivatives_only
from isjax.proposals.refine import Sweep, settle, with_exact_derivatives, with_rough_derivatives
from isjax.status import Status


class Proposal(NamedTuple):
    """A settled sampler, which has no derivatives yet, with its sweep and its `Status`."""

    sampler: Sampler
    sweep: Sweep
    status: Int[Array, ""]


class Weighed(NamedTuple):
    """The log of an unbiased estimate, its mean squared error, and the smallest ESS on the way.

    Weights that were resampled have no `pareto_k`.
    """

    loglik: Float[Array, ""]
    squared_error: Float[Array, ""]
    ess: Float[Array, ""]
    pareto_k: Float[Array, ""]


def propose(system: System, method: Method, key: PRNGKeyArray) -> Proposal:
    """The key must be independent of the noise that is later weighed, or the estimate is biased."""
    sweep = method._sweep(system, key)
    sampler, status = settle(system, sweep, method._stopping())
    return Proposal(sampler, sweep, status)


def weigh(system: System, method: Method, proposal: Proposal, noise: Noise) -> Weighed:
    """Only `loglik` has derivatives."""
    if isinstance(method, ParticleEIS):
        return _weigh_particles(system, method, proposal, noise)
    sampler = exact_sampler(system, method, proposal)
    if method._has_heavier_tails:
        log_weights = weigh_chains(Chains.single(system), method, sampler, noise)[0][0]
    else:
        log_weights, _ = draw_paths(system, sampler, noise)
    frozen = jax.lax.stop_gradient(log_weights)
    return Weighed(
        weights.log_estimate(log_weights, method._corrects_bias),
        _squared_error(frozen, method),
        weights.effective_size(frozen),
        weights.pareto_k(frozen),
    )


def with_doubt(status: Int[Array, ""], is_degenerate: Bool[Array, ""]) -> Int[Array, ""]:
    """The status of the proposal, and then what the weights show."""
    return jnp.where((status == Status.OK) & is_degenerate, Status.DEGENERATE_WEIGHTS, status)


def exact_sampler(system: System, method: ImportanceSampling, proposal: Proposal) -> Sampler:
    """The proposal's sampler with exact derivatives. A constraint reads its sites, too."""
    sampler, sweep, _ = proposal
    return with_exact_derivatives(system, sweep, method._stopping(), sampler, bool(method.moments))


def _squared_error(log_weights: Float[Array, " draws"], method: ImportanceSampling) -> Array:
    """The wide part of a mixture has tiny weights by design, so they say nothing of the tail."""
    main = log_weights.reshape(2, -1)[:, : method.draws // 2 - method._defensive_pairs].ravel()
    return jnp.maximum(weights.sample_variance(log_weights), weights.lognormal_error(main))


def filter_of(system: System, method: ParticleEIS, proposal: Proposal, noise: Noise) -> Filter:
    """It has no derivatives."""
    system, noise = jax.lax.stop_gradient((system, noise))
    return Filter(system, proposal.sampler, noise, method.threshold, method.check_every)


def smoothed_states(source: Filter, filtered: Filtered, paths: int) -> Float[Array, "time m paths"]:
    """Equally weighted paths given all the data, from what this filter's run returned."""
    system, sampler, noise, _, block_length = source
    last = systematic(filtered.log_weights, noise.offset(system.length), paths)
    return draw_paths(system, sampler, noise, lineage_of(filtered.checks, last, block_length))[1]


def _summary(filtered: Filtered) -> Weighed:
    log_weights, _, checks = filtered
    return Weighed(
        weights.log_mean(log_weights),
        checks.variance.sum() + weights.sample_variance(log_weights),
        jnp.minimum(checks.ess.min(), weights.effective_size(log_weights)),
        jnp.full((), jnp.nan),
    )


def _weigh_particles(
    system: System, method: ParticleEIS, proposal: Proposal, noise: Noise
) -> Weighed:
    filtered = filter_of(system, method, proposal, noise).run()

    def retraced(system: System, proposal: Proposal, noise: Noise, filtered: Filtered) -> Array:
        """Each survivor keeps the derivatives of all its ancestors' weights (Scibior and Wood)."""
        sampler = with_rough_derivatives(system, proposal.sweep, proposal.sampler)
        lineage = lineage_of(filtered.checks, jnp.arange(method.draws), method.check_every)
        own, _ = draw_paths(system, sampler, noise, lineage)
        changes = jnp.where(own > -jnp.inf, own - jax.lax.stop_gradient(own), 0)
        return weights.log_mean(filtered.log_weights + changes)

    summary = _summary(filtered)
    zero = derivatives_only(retraced, (system, proposal, noise, filtered))
    return summary._replace(loglik=summary.loglik + zero)
