"""What a run's draws show, and what a user has to know about them. The gravest note is first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from isjax.bayes.particles import noise_variance
from isjax.bayes.request import Stage
from isjax.bayes.samplers import Kept, Sample, Sampler
from isjax.inference import is2
from isjax.inference.deferred import blackjax
from isjax.inference.weighted import Weighted
from isjax.methods.hermite import limits
from isjax.parameters.coordinates import Coordinates

LARGEST_RHAT = 1.02
_NOISE_POSITIONS = 24


class Diagnosis(NamedTuple):
    coordinates: Coordinates
    priors: dict[str, str]
    drawn: Sample
    # The draws on the user's scale.
    entries: Float[np.ndarray, "draws entries"]
    # Infinite without chains.
    chain_ess: Float[np.ndarray, " entries"]
    # NaN without chains.
    rhat: Float[np.ndarray, " entries"]
    pareto_k: float
    loglik_variance: float
    log_evidence: float
    log_evidence_error: float
    # False after an interruption.
    is_complete: bool
    # The notes that deny convergence.
    doubts: tuple[str, ...] = ()
    # The other notes.
    remarks: tuple[str, ...] = ()
    # That of the log-likelihood's quadrature, at typical draws.
    numerical_error: float = 0.0

    def needs_refit(self, refits: int) -> bool:
        weighted = self.drawn.weighted
        sizes = self.effective_sizes(weighted)
        return self.is_complete and is2.needs_refit(weighted, sizes, self.loglik_variance, refits)

    def effective_sizes(self, weighted: Weighted) -> Float[np.ndarray, " entries"]:
        sizes = np.minimum(weighted.effective_sizes(self.entries), self.chain_ess)
        return np.where(self.coordinates.is_free, sizes, np.nan)


def examine(sampler: Sampler, kept: Kept, is_complete: bool) -> Diagnosis:
    request, evaluator, drawn = sampler.request, sampler.evaluator, sampler.drawn(kept)
    assert drawn is not None
    if drawn.weighted.log_weights.max() == -np.inf:
        raise ValueError("The posterior density is zero at every draw. Check the priors and start.")
    target, entries = evaluator.target, evaluator.user_entries(drawn.positions)
    variance = numerical = 0.0
    typical = drawn.weighted.resampled(Stage.NOISE.rng(request.seed), _NOISE_POSITIONS)
    if evaluator.integrator and (nodes := sampler.tuning.nodes):
        numerical = evaluator.integrator.error(
            evaluator.entries(drawn.positions[typical[::2]]), nodes
        )
        numerical += float(np.sqrt(np.mean(sampler.interpolation_errors(kept, typical) ** 2)))
    elif not request.model.is_exact:
        variance = noise_variance(
            evaluator, sampler.estimator, drawn.positions[typical], Stage.NOISE
        )
    log_evidence, error = drawn.evidence.log_mean_weight()
    chain_ess, rhat = _of_chains(entries, drawn.chains, target._coordinates.is_free)
    has_weights = request.sampler in ("is2", "nuts")
    diagnosis = Diagnosis(
        target._coordinates,
        target.priors,
        drawn,
        entries,
        chain_ess,
        rhat,
        is2.tail_shape(drawn.weighted) if has_weights else math.nan,
        variance,
        log_evidence,
        math.hypot(error, target._prior.error, numerical),
        is_complete,
        numerical_error=numerical,
    )
    return diagnosis._replace(
        doubts=tuple(_doubts(sampler, diagnosis)), remarks=tuple(_remarks(sampler, diagnosis))
    )


def _of_chains(entries: np.ndarray, chains: int, is_free: np.ndarray) -> np.ndarray:
    """The bulk effective sample size (Vehtari et al. 2021) and R-hat of each entry."""
    figures = np.array([[np.inf], [np.nan]]).repeat(len(is_free), axis=1)
    if chains:
        traces = entries[:, is_free].reshape(chains, -1, is_free.sum())
        with jax.numpy_rank_promotion("allow"):
            ess, rhat = np.array(_chain_figures(traces)).reshape(2, -1)
        # A chain that never moved has neither.
        figures[:, is_free] = np.nan_to_num(ess), np.where(np.isnan(rhat), np.inf, rhat)
    return figures


_chain_figures = jax.jit(
    lambda traces: (blackjax.diagnostics.ess_bulk(traces), blackjax.diagnostics.rhat(traces))
)


def _doubts(sampler: Sampler, diagnosis: Diagnosis) -> Iterator[str]:
    drawn = diagnosis.drawn
    labels, is_free = diagnosis.coordinates.labels, diagnosis.coordinates.is_free
    if not diagnosis.is_complete:
        how = "run the same again" if sampler.request.checkpoint else "call resume()"
        yield f"The run was interrupted after {len(drawn.positions):,} draws. To go on, {how}."
    if not diagnosis.numerical_error <= limits(sampler.request.model.unit_count)[1]:
        yield (
            f"The log-likelihood's quadrature is off by up to {diagnosis.numerical_error:.2g}, so "
            "the posterior cannot be trusted. Give more nodes, or give particles."
        )
    others = "Try more draws, tighter priors, or another sampler, such as annealing or nuts."
    advice = is2.advice_for(diagnosis.loglik_variance, others)
    if not math.isnan(diagnosis.pareto_k):
        yield from is2.doubts_on_tail(drawn.weighted, advice)
    if drawn.chains and diagnosis.rhat[worst := np.nanargmax(diagnosis.rhat)] > LARGEST_RHAT:
        yield (
            f"R-hat of {labels[worst]} is {diagnosis.rhat[worst]:.3f}, above {LARGEST_RHAT}: the "
            f"chains disagree. {advice}"
        )
    sizes = np.where(is_free, diagnosis.effective_sizes(drawn.weighted), np.inf)
    yield from is2.doubts_on_sizes(sizes, labels, advice)
    proposal = sampler.tuning.proposal
    yield from is2.doubts_on_failures(proposal, drawn.positions, drawn.weighted, drawn.failed)


def _remarks(sampler: Sampler, diagnosis: Diagnosis) -> Iterator[str]:
    drawn, coordinates, target = diagnosis.drawn, diagnosis.coordinates, sampler.evaluator.target
    if not target.labels:
        yield "Every parameter is fixed, so the evidence is the likelihood at those values."
    if fallback := sampler.tuning.fallback:
        yield fallback
    if drawn.divergences:
        yield (
            f"{drawn.divergences} transition(s) diverged, so NUTS may have missed part of the "
            "posterior. Compare with is2."
        )
    if drawn.chains and is2.has_heavy_tail(drawn.evidence):
        yield "The evidence cannot be trusted: a few of its draws carry the weight. Try annealing."
    inner = sampler.evaluator.params(drawn.positions)[0]
    means = drawn.weighted.mean(coordinates.flatten(inner, (len(drawn.positions),)))
    for label, mean in zip(coordinates.labels, means, strict=True):
        lower, upper = target._prior.bulks.get(label, (-np.inf, np.inf))
        if label in target.labels and not lower <= mean <= upper:
            yield f"{label} is far out in its default prior, which pulls it in. Give it your own."
    # Other parameters can make up for one that its prior holds, which then looks fine above.
    labels = [k for p in target.model.user_parameters for k in p.labels if k in target.labels]
    if guessed := [k for k in labels if math.isfinite(target._prior.bulks[k][1])]:
        yield (
            f"The default priors of {', '.join(guessed)} take their width from start, not from "
            "the data. Check that they are wide enough, or give your own."
        )
    yield from target._inner.cautions(coordinates.unflatten(means), coordinates.fixed, True)
