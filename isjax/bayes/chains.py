"""The samplers that run Markov chains, each a row of a batch, and a segment at a time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from isjax._numerics.batches import Batched
from isjax.bayes.request import Stage, key_of
from isjax.bayes.samplers import IS2, Kept, Sample, Sampler, appended
from isjax.inference import kernels
from isjax.inference.deferred import blackjax
from isjax.inference.weighted import Weighted
from isjax.likelihood.unbiased import loglik_of_normals, normals_shape

SEGMENT, BATCHES = 50, 16
# Chains do not estimate the evidence, so a short run of IS2 does. It also gives them their starts.
EVIDENCE_DRAWS = 2048
CORRELATION = 0.95


class Chains(Sampler):
    """What is kept of each chain is `chain_*`, and its trace is `trace_*`."""

    def pieces(self, kept: Kept) -> Iterator[Kept]:
        request, spread = self.request, self.evaluator.spread
        for kept in self._for_evidence.pieces(kept):  # noqa: B020
            yield kept
        if "chain_position" not in kept:
            found, rng = self._for_evidence.drawn(kept), Stage.WARM_UP.rng(request.seed)
            assert found is not None
            starts = found.positions[found.weighted.resampled(rng, request.chains)]
            begin = Batched(lambda _, row: self._begin(*row))
            rows = list(zip(np.arange(request.chains), starts, strict=True))
            kept = kept | _named("chain", begin(None, rows, spread))
            yield kept
        advance = Batched(lambda _, row: self._segment(*row))
        while (done := self.count(kept)) < request.draws:
            chains = [_part("chain", kept, i) for i in range(request.chains)]
            numbers = done // SEGMENT + np.arange(request.chains)
            ends, traces = advance(None, list(zip(numbers, chains, strict=True)), spread)
            more = self._with_weights(_named("trace", traces), done)
            kept = kept | _named("chain", ends) | appended(kept, more, axis=1)
            yield kept

    def contradicts(self, kept: Kept) -> bool:
        return self._for_evidence.contradicts(kept)

    def count(self, kept: Kept) -> int:
        return kept["trace_log_weight"].size if "trace_log_weight" in kept else 0

    def drawn(self, kept: Kept) -> Sample | None:
        if not self.count(kept) or (found := self._for_evidence.drawn(kept)) is None:
            return None
        chains, length = self.request.chains, math.ceil(self.request.draws / self.request.chains)
        trace = _part("trace", kept, np.s_[:, :length])
        length, batches = trace["log_weight"].shape[1], math.ceil(BATCHES / chains)
        groups = np.arange(chains)[:, None] * batches + np.arange(length) * batches // length
        return found._replace(
            positions=trace["position"].reshape(chains * length, -1),
            weighted=Weighted(trace["log_weight"].ravel(), groups.ravel()),
            chains=chains,
            acceptance=float(trace["acceptance"].mean()),
            divergences=int(trace["is_divergent"].sum()),
        )

    @cached_property
    def _for_evidence(self) -> IS2:
        return IS2(replace(self.request, draws=EVIDENCE_DRAWS), self.evaluator, self.tuning)

    def _log_density(self, position: Array, key: PRNGKeyArray) -> Array:
        return self.evaluator.target._estimate(self.estimator, position, key)

    def _algorithm(self, scale: Array) -> Any:
        target, proposal = self.evaluator.target, self.tuning.proposal
        model, method = self.estimator[:2]
        if self.request.sampler == "random_walk":
            return kernels.random_walk(self._log_density, scale)
        if self.request.sampler == "independent":
            return kernels.independent(
                self._log_density, proposal.draw_one, proposal.log_density_of_one
            )
        shape = normals_shape(model, target.params(proposal.means[0]), method)
        loglik = partial(loglik_of_normals, model, method=method)
        return kernels.correlated(partial(target._estimate, loglik), shape, scale, CORRELATION)

    def _begin(self, number: Array, position: Array) -> dict[str, Any]:
        key = key_of(self.request.seed, Stage.WARM_UP, number)
        root = self.tuning.proposal.centre()[1]
        steps = self.request.warmup or (100 if self.request.sampler == "independent" else 500)
        guess = 2.5 / math.sqrt(len(root)) * root
        state, scale = kernels.warm_up(self._algorithm, key, position, steps, guess)
        return _arrays(state) | {"scale": scale}

    def _resumed(self, chain: dict[str, Any]) -> tuple[Any, Any]:
        state = kernels.State(chain["position"], chain["logdensity"], chain.get("normals"))
        return self._algorithm(chain["scale"]), state

    def _segment(self, number: Array, chain: dict[str, Any]) -> tuple[dict, dict]:
        algorithm, state = self._resumed(chain)

        def step(state: Any, key: PRNGKeyArray) -> tuple[Any, dict[str, Array]]:
            state, info = algorithm.step(key, state)
            return state, {
                "position": state.position,
                "log_weight": state.logdensity,
                "acceptance": info.acceptance_rate,
                "is_divergent": getattr(info, "is_divergent", jnp.array(False)),
            }

        keys = jax.random.split(key_of(self.request.seed, Stage.CHAINS, number), SEGMENT)
        state, trace = jax.lax.scan(step, state, keys)
        return chain | _arrays(state), trace

    def _with_weights(self, trace: Kept, done: int) -> Kept:
        """Until now, the trace's log weights are the log densities that the chains saw."""
        return trace | {"trace_log_weight": np.zeros_like(trace["trace_log_weight"])}


class Nuts(Chains):
    """NUTS (Hoffman and Gelman 2014), with an importance sampling correction.

    The chains share one key for the likelihood. Fresh estimates then weigh their draws.
    """

    def _smooth(self, position: Array) -> Array:
        return self._log_density(position, key_of(self.request.seed, Stage.TRAINING, 1))

    def _begin(self, number: Array, position: Array) -> dict[str, Any]:
        root = self.tuning.proposal.centre()[1]
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            self._smooth,
            is_mass_matrix_diagonal=False,
            initial_inverse_mass_matrix=jnp.asarray(root @ root.T),
        )
        key = key_of(self.request.seed, Stage.WARM_UP, number)
        (state, tuned), _ = adaptation.run(key, position, self.request.warmup or 200)
        return _arrays(state) | {k: tuned[k] for k in ("step_size", "inverse_mass_matrix")}

    def _resumed(self, chain: dict[str, Any]) -> tuple[Any, Any]:
        state = blackjax.mcmc.hmc.HMCState(*(chain[k] for k in blackjax.mcmc.hmc.HMCState._fields))
        return blackjax.nuts(self._smooth, chain["step_size"], chain["inverse_mass_matrix"]), state

    def _with_weights(self, trace: Kept, done: int) -> Kept:
        seen = trace["trace_log_weight"]
        positions = trace["trace_position"].reshape(seen.size, -1)
        numbers = done + np.arange(seen.size)
        fresh = self.evaluator.log_densities(self.estimator, positions, Stage.CORRECTIONS, numbers)
        fresh = np.where(np.isnan(fresh), -np.inf, fresh).reshape(seen.shape)
        return trace | {"trace_log_weight": fresh - seen}


def _arrays(state: Any) -> dict[str, Any]:
    return {name: value for name, value in state._asdict().items() if value is not None}


def _named(prefix: str, stacked: Kept) -> Kept:
    return {f"{prefix}_{name}": values for name, values in stacked.items()}


def _part(prefix: str, kept: Kept, index: Any) -> Kept:
    return {
        k.removeprefix(f"{prefix}_"): v[index]
        for k, v in kept.items()
        if k.startswith(f"{prefix}_")
    }
