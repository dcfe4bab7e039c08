"""What a run's draws show, and what a user has to know about them. The gravest note is first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from isjax._numerics.weights import pareto_k
from isjax.bayes.particles import noise_variance
from isjax.bayes.request import Stage
from isjax.bayes.samplers import Kept, Sample, Sampler
from isjax.inference.deferred import blackjax
from isjax.inference.mitisem import FAIR_SHARE
from isjax.inference.weighted import Weighted, effective_share
from isjax.methods.hermite import limits
from isjax.parameters.coordinates import Coordinates

LARGEST_K, LARGEST_RHAT, FEWEST_EFFECTIVE = 0.7, 1.02, 100
# Weights with a heavy tail do no harm while none of them is more than this many times their mean.
HARMLESS_WEIGHT = 8
NOISY_VARIANCE = 2.0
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

    @property
    def blames_proposal(self) -> bool:
        """Whether a few draws carry the weight, and a noisy likelihood does not account for it."""
        weighted = self.drawn.weighted
        # A single huge weight hardly moves Pareto k.
        is_few = self.effective_sizes(weighted) < min(FEWEST_EFFECTIVE, len(self.entries) / 10)
        is_poor = bool(is_few.any()) or _has_heavy_tail(weighted)
        return is_poor and self.loglik_variance <= NOISY_VARIANCE

    @property
    def is_inefficient(self) -> bool:
        """Whether few draws would be effective even with an exact likelihood."""
        share = effective_share(self.drawn.weighted.log_weights)
        return share < FAIR_SHARE * math.exp(-self.loglik_variance)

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
        _tail_shape(drawn.weighted) if has_weights else math.nan,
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


def _tail_shape(weighted: Weighted) -> float:
    return float(pareto_k(weighted.log_weights))


def _has_heavy_tail(weighted: Weighted) -> bool:
    is_large = weighted.weights.max() * len(weighted.groups) > HARMLESS_WEIGHT
    return bool(is_large) and _tail_shape(weighted) > LARGEST_K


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
    if not diagnosis.loglik_variance <= NOISY_VARIANCE:
        advice = f"Use more particles: log L has a variance of {diagnosis.loglik_variance:.2g}."
    else:
        advice = "Try more draws, tighter priors, or another sampler, such as annealing or nuts."
    if not math.isnan(diagnosis.pareto_k) and _has_heavy_tail(drawn.weighted):
        yield (
            f"Pareto k is {diagnosis.pareto_k:.2f}, above {LARGEST_K}: a few draws carry the "
            f"weight, so the estimates and their errors cannot be trusted. {advice}"
        )
    if drawn.chains and diagnosis.rhat[worst := np.nanargmax(diagnosis.rhat)] > LARGEST_RHAT:
        yield (
            f"R-hat of {labels[worst]} is {diagnosis.rhat[worst]:.3f}, above {LARGEST_RHAT}: the "
            f"chains disagree. {advice}"
        )
    sizes = np.where(is_free, np.nan_to_num(diagnosis.effective_sizes(drawn.weighted)), np.inf)
    if sizes.min() < FEWEST_EFFECTIVE:
        yield (
            f"The effective sample size of {labels[sizes.argmin()]} is only {sizes.min():.0f}, so "
            f"its Monte Carlo error is itself unsure. {advice}"
        )
    proposal = sampler.tuning.proposal
    edge = drawn.weighted.quantile(proposal.log_density(drawn.positions)[:, None], 0.005)
    if failures := int((proposal.log_density(drawn.failed) > edge).sum()):
        yield (
            f"The likelihood could not be evaluated at {failures} plausible draw(s), which count "
            "as impossible. That biases the posterior. Bound the priors."
        )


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
    if drawn.chains and _has_heavy_tail(drawn.evidence):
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
    yield from target.model.cautions(coordinates.unflatten(means), coordinates.fixed, True)
