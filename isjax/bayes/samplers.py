"""The samplers that draw in independent pieces: replicates of IS2, and islands of tempering."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from isjax.bayes.evaluator import Evaluator
from isjax.bayes.request import MAX_DRAWS, Request, Stage
from isjax.bayes.tuning import Tuning, tempering_of
from isjax.inference import is2
from isjax.inference.interpolation import Interpolant
from isjax.inference.mixture import Positions
from isjax.inference.weighted import Weighted

ISLANDS = 16
# So many draws of a checkpoint are weighed again. Another machine may round them differently.
RECHECKED, ROUNDING = 8, 1e-5
# Quadrature at so many draws for each parameter gives a polynomial, for so few parameters.
KNOWN_DRAWS, FEW_PARAMETERS = 200, 6
# It serves the draws whose bound is below the first. In each replicate, so many with the largest
# bounds are checked, and if one is off by the last it serves none.
LARGEST_BOUND, CHECKED, LARGEST_GAP = 3e-4, 4, 3e-3

# What a run has drawn so far, and all that it needs in order to go on.
Kept = dict[str, np.ndarray]
# A run that keeps this name has its positions and default priors in the standardised form.
STANDARDISED = "standardised"
# How often IS2 has refitted its proposal and begun again, if ever.
REFITS = "refits"
# The order of a run's quadrature, and the entries at which its first proposal is fitted.
NODES, ANCHOR = "nodes", "anchor"
# A run whose particles are chosen for each draw keeps `Estimator.limits` under this name.
LIMITS = "limits"


class Sample(NamedTuple):
    positions: Positions
    weighted: Weighted
    # The weights whose mean estimates the marginal likelihood.
    evidence: Weighted
    # Where the likelihood could not be evaluated.
    failed: Positions
    chains: int = 0
    acceptance: float = math.nan
    divergences: int = 0


class Sampler(ABC):
    def __init__(self, request: Request, evaluator: Evaluator, tuning: Tuning) -> None:
        self.request, self.evaluator, self.tuning = request, evaluator, tuning
        self.estimator = tuning.estimator(request)

    @abstractmethod
    def pieces(self, kept: Kept) -> Iterator[Kept]:
        """What there is after each further piece. A run that was cut goes on as if it was not."""

    def contradicts(self, kept: Kept) -> bool:
        """Whether these draws are seen to come from another likelihood."""
        return False

    def interpolation_errors(
        self, kept: Kept, places: Int[np.ndarray, " n"]
    ) -> Float[np.ndarray, " n"]:
        """How far these draws' log-likelihoods are from their quadrature."""
        return np.zeros(len(places))

    def count(self, kept: Kept) -> int:
        return len(kept.get("log_weights", ()))

    def drawn(self, kept: Kept) -> Sample | None:
        """None while there is too little for a Monte Carlo error."""
        if not self.count(kept) or kept["groups"][-1] < 3:
            return None
        has_failed = np.isnan(kept["log_weights"])
        weighted = Weighted(np.where(has_failed, -np.inf, kept["log_weights"]), kept["groups"])
        return Sample(kept["positions"], weighted, weighted, kept["positions"][has_failed])


class IS2(Sampler):
    """Importance sampling squared, a replicate at a time."""

    def pieces(self, kept: Kept) -> Iterator[Kept]:
        request, proposal, offset = self.request, self.tuning.proposal, _first_number(kept)
        size = int(kept.get("size", is2.replicate_size(request.draws)))
        # The first whole replicates give the polynomial, so a run that was cut finds the same.
        known = size * math.ceil(KNOWN_DRAWS * proposal.means.shape[1] / size)
        interpolant = cache(lambda: self._interpolant(kept, known))

        def log_weights_of(positions: Positions, first: int) -> Float[np.ndarray, " draws"]:
            if self._may_interpolate and first - offset >= known and (smooth := interpolant()):
                return self._interpolated(smooth, positions)
            return self._log_weights(positions, first)

        firsts = range(offset + self.count(kept), offset + request.draws, size)
        rng_of, options = (
            partial(Stage.DRAWS.rng, request.seed),
            (request.sobol, request.antithetic),
        )
        for replicate in is2.replicates(log_weights_of, proposal, rng_of, firsts, *options):
            kept = _extended(kept, size, *replicate)
            yield kept

    def contradicts(self, kept: Kept) -> bool:
        if not self.count(kept):
            return False
        before = kept["log_weights"][:RECHECKED]
        now = self._log_weights(kept["positions"][:RECHECKED], _first_number(kept))
        # Rounding can tip a single resampling, so most of them must differ.
        is_same = np.isclose(now, before, rtol=0, atol=ROUNDING)[np.isfinite(before)]
        return bool(2 * is_same.sum() < is_same.size)

    def interpolation_errors(
        self, kept: Kept, places: Int[np.ndarray, " n"]
    ) -> Float[np.ndarray, " n"]:
        if not self._may_interpolate:
            return super().interpolation_errors(kept, places)
        return abs(self._log_weights(kept["positions"][places], 0) - kept["log_weights"][places])

    @property
    def _may_interpolate(self) -> bool:
        """A method that the user gave runs at every draw."""
        is_default = self.request.method is None and self.request.sampler == "is2"
        is_small = 0 < self.tuning.proposal.means.shape[1] <= FEW_PARAMETERS
        return is_default and is_small and self.tuning.nodes > 0

    @np.errstate(invalid="ignore")
    def _interpolant(self, kept: Kept, count: int) -> Interpolant | None:
        """Of the log-likelihood alone, since a prior need not be smooth."""
        positions = kept["positions"][:count]
        logliks = kept["log_weights"][:count] - self._log_prior_weights(positions)
        return Interpolant.through(positions, logliks)

    def _interpolated(
        self, interpolant: Interpolant, positions: Positions
    ) -> Float[np.ndarray, " draws"]:
        """Quadrature ignores the draws' numbers."""
        logliks, bounds = interpolant.at(positions)
        guesses = logliks + self._log_prior_weights(positions)
        near = np.flatnonzero((bounds < LARGEST_BOUND) & np.isfinite(guesses))
        checked, served = np.split(near[np.argsort(-bounds[near])], [CHECKED])
        log_weights, others = guesses.copy(), np.setdiff1d(np.arange(len(positions)), served)
        log_weights[others] = self._log_weights(positions[others], 0)
        if not (abs(log_weights[checked] - guesses[checked]) < LARGEST_GAP).all():
            log_weights[served] = self._log_weights(positions[served], 0)
        return log_weights

    def _log_prior_weights(self, positions: Positions) -> Float[np.ndarray, " draws"]:
        return self.evaluator.params(positions)[1] - self.tuning.proposal.log_density(positions)

    def _log_weights(self, positions: Positions, first: int) -> Float[np.ndarray, " draws"]:
        numbers = first + np.arange(len(positions))
        values = self.evaluator.log_densities(self.estimator, positions, Stage.DRAWS, numbers)
        return values - self.tuning.proposal.log_density(positions)


class Tempered(Sampler):
    """An island's draws are weighted by its estimate of the evidence."""

    def pieces(self, kept: Kept) -> Iterator[Kept]:
        request, least = self.request, 32 * (self.tuning.proposal.means.shape[1] + 1)
        size = int(kept.get("size", max(math.ceil(request.draws / ISLANDS), least)))
        count = max(math.ceil(request.draws / size), ISLANDS // 2)

        def run(island: int) -> tuple[Positions, float]:
            return tempering.run(Stage.DRAWS.rng(request.seed, island), size, self.evaluator.stop)

        by_unit = request.sampler == "smc2"
        estimator = self.tuning.estimator(request, by_unit)
        tempering = tempering_of(self.evaluator.target, estimator, self.tuning.proposal, by_unit)
        for positions, log_evidence in self.evaluator.pool.map(
            run, range(self.count(kept) // size, count)
        ):
            kept = _extended(
                kept, size, positions, np.full(size, log_evidence), np.zeros(size, int)
            )
            yield kept


def _first_number(kept: Kept) -> int:
    """A refitted proposal depends on the earlier random numbers, so it takes fresh ones."""
    return int(kept.get(REFITS, 0)) * MAX_DRAWS


def without_draws(kept: Kept) -> Kept:
    return {
        k: v for k, v in kept.items() if k not in ("positions", "log_weights", "groups", "size")
    }


def _extended(
    kept: Kept,
    size: int,
    positions: Positions,
    log_weights: Float[np.ndarray, " draws"],
    groups: Int[np.ndarray, " draws"],
) -> Kept:
    first = kept["groups"][-1] + 1 if "groups" in kept else 0
    more = {"positions": positions, "log_weights": log_weights, "groups": first + groups}
    return kept | appended(kept, more, axis=0) | {"size": np.array(size)}


def appended(kept: Kept, more: Kept, axis: int) -> Kept:
    return {k: np.concatenate([kept[k], v], axis) if k in kept else v for k, v in more.items()}
