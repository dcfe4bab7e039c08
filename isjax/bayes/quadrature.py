"""The likelihood of a posterior's draws without particles: exact, or by `Hermite`."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from isjax._numerics.batches import Batched, LazyRows, Spread
from isjax._numerics.threads import in_float64, parallel_map, thread_pool
from isjax.likelihood.compiled import CompiledLikelihood, Entries, status_of
from isjax.likelihood.quadrature import Quadrature
from isjax.methods.hermite import Hermite
from isjax.models.base import Model
from isjax.models.compact import Compact, Inputs
from isjax.status import Status

# A sampler tolerates this many times the error that a fit does, at all but this share of its draws.
TOLERATED, OUTLYING_SHARE = 3, 0.15
PILOT_POSITIONS = 12
_DRAWS_AT_ONCE = 8

EntryDraws = Float[np.ndarray, "draws entries"]


class Integrator:
    """Every proposal starts from that at one `anchor`, so no value depends on what came before."""

    def __init__(self, model: Model, method: Hermite, anchor: Entries) -> None:
        self.likelihood, self.anchor = Quadrature(model, method), anchor
        self._user_nodes = method.nodes
        with thread_pool() as pool:
            self.likelihood.prepare(
                anchor, self.likelihood.rules(self.likelihood.rising[0])[0], pool
            )
        self._starts = self.likelihood.proposals(anchor)

    def nodes_for(self, draws: EntryDraws) -> int:
        """The fewest that suffice at these typical draws, or 0 if none do."""
        likelihood = self.likelihood
        if self._user_nodes:
            return self._user_nodes
        tolerated, error = TOLERATED * likelihood.negligible_error, np.inf
        for nodes in likelihood.rising:
            fewest = likelihood.orders.fewest
            before, (error, gap) = error, self._errors(draws, nodes, fewest)
            if error + gap <= tolerated:
                return fewest
            if error <= tolerated:
                return nodes
            if not error <= max(before / 2, likelihood.largest_error):
                return 0
        return nodes if error <= likelihood.largest_error else 0

    def error(self, draws: EntryDraws, nodes: int) -> float:
        """The numerical error of this order at typical draws."""
        larger = max(self.likelihood.rising[0], nodes)
        return float(self._errors(draws, larger, nodes).sum())

    @in_float64
    def logliks(self, draws: EntryDraws, nodes: int, spread: Spread) -> Float[np.ndarray, " draws"]:
        """NaN where it fails."""
        compact, rule = self.likelihood.compact, self.likelihood.orders.rule(nodes)
        values = _over_parts(
            _integrals, compact, [(start, rule) for start in self._starts], draws, spread
        )
        # Far from the anchor, a proposal may have to start from its own mode.
        failed = np.flatnonzero(np.isnan(values))
        values[failed] = parallel_map(lambda i: self._afresh(draws[i], nodes), failed)
        return values

    def _afresh(self, entries: Entries, nodes: int) -> float:
        likelihood = self.likelihood
        proposals, larger = likelihood.proposals(entries), max(likelihood.rising[0], nodes)
        if status_of(proposals) == Status.NO_MODE:
            return np.nan
        return likelihood.by_unit(entries, proposals, nodes, larger)[0].sum()

    def _errors(self, draws: EntryDraws, nodes: int, fewer: int) -> Float[np.ndarray, " 2"]:
        """The error of the first order, and its distance to the second."""

        def at(entries: Entries) -> tuple[float, float]:
            likelihood = self.likelihood
            proposals = likelihood.proposals(entries, self._starts)
            values = likelihood.by_unit(entries, proposals, nodes)[0]
            rough = likelihood.by_unit(entries, proposals, fewer, nodes)[0]
            error = likelihood.error(entries, proposals, nodes, values)[0]
            return error, abs((values - rough).sum())

        errors = np.nan_to_num(parallel_map(at, draws[:PILOT_POSITIONS]), nan=np.inf, posinf=np.inf)
        return np.quantile(errors, 1 - OUTLYING_SHARE, axis=0, method="higher")


def exact_logliks(
    likelihood: CompiledLikelihood, draws: EntryDraws, spread: Spread
) -> Float[np.ndarray, " draws"]:
    shared = [(likelihood.method,) for _ in likelihood.parts]
    return _over_parts(_exact, likelihood.compact, shared, draws, spread)


def _over_parts(
    program: Batched, compact: Compact, shared: list[Any], draws: EntryDraws, spread: Spread
) -> Float[np.ndarray, " draws"]:
    blocks = np.resize(draws, (-(-len(draws) // _DRAWS_AT_ONCE), _DRAWS_AT_ONCE, draws.shape[1]))

    def of_part(number: int) -> np.ndarray:
        rows = LazyRows(lambda i: compact.inputs(number, blocks[i])[1:], len(blocks))
        return program((compact.parts[number], *shared[number]), rows, spread).ravel()

    return np.sum([of_part(number) for number in range(len(shared))], axis=0)[: len(draws)]


@Batched
def _exact(shared: tuple[Any, ...], rows: tuple[Array, Array]) -> Float[Array, " draws"]:
    (part, method), key = shared, jax.random.key(0)

    def loglik(row: tuple[Array, Array]) -> Array:
        latent = Inputs(part, *row).latent()
        proposal = method.propose(latent, key, method.search(latent, key))
        weighed = method.weigh(latent, proposal, None)
        has_value = (weighed.status == Status.OK) | (weighed.status > Status.NO_MODE)
        return jax.numpy.where(has_value, part.weighted(weighed.loglik).sum(), np.nan)

    return jax.lax.map(loglik, rows)


@Batched
def _integrals(shared: tuple[Any, ...], rows: tuple[Array, Array]) -> Float[Array, " draws"]:
    (part, start, rule), method = shared, Hermite()

    def integral(row: tuple[Array, Array]) -> Array:
        latent = Inputs(part, *row).latent()
        found = latent.search(method.proposer, jax.random.key(0), start, method.tolerance)
        values = method.weigh(latent, found, rule).loglik  # type: ignore[arg-type]
        return jax.numpy.where(found.status == Status.OK, part.weighted(values).sum(), np.nan)

    return jax.lax.map(integral, rows)
