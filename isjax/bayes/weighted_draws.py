"""`is2`: importance sampling squared on any unbiased estimator of a density."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from isjax._messages import shown
from isjax._numerics.batches import Batched, LazyRows
from isjax.bayes.posterior import Estimated
from isjax.bayes.request import MAX_DRAWS, MIN_DRAWS, Stage, key_of
from isjax.inference import is2 as algorithm
from isjax.inference import mitisem
from isjax.inference.bulk import find_bulk
from isjax.inference.kernels import LogDensityEstimator
from isjax.inference.mixture import Mixture, Positions
from isjax.inference.weighted import Weighted, effective_share
from isjax.likelihood.evaluate import require_key
from isjax.parameters.declaration import is_traced
from isjax.results.bands import require_whole

NOISE_POSITIONS, NOISE_REPEATS, GIVEN_DOF, TRIALS = 24, 6, 5, 64
_ADVICE = "Try more draws, a proposal of your own, or coordinates in which the density is rounder."
_ON_NAN = "Where the density is zero, return minus infinity and not NaN."


@dataclass(frozen=True, eq=False, repr=False)
class WeightedDraws:
    """What `is2` returns, in NumPy.

    Attributes:
        draws: Like `start`, with a first axis of draws. They count by their `weights`.
        log_evidence: The logarithm of the density's integral.
        log_evidence_error: Its Monte Carlo standard error.
        loglik_variance: The variance of the estimator's logarithm, at typical draws.
        proposal: The mixture of t laws that made the draws, which `is2` takes again.
        notes: Why the result cannot be trusted, if it cannot.
    """

    draws: PyTree
    log_evidence: float
    log_evidence_error: float
    loglik_variance: float
    proposal: Mixture
    notes: tuple[str, ...]
    _weighted: Weighted

    @property
    def weights(self) -> Float[np.ndarray, " draws"]:
        """They sum to one."""
        return self._weighted.weights

    @property
    def weights_ess(self) -> float:
        """The effective sample size, (sum of w)^2 / sum of w^2."""
        return effective_share(self._weighted.log_weights) * len(self.weights)

    @property
    def pareto_k(self) -> float:
        """The shape of the weights' tail."""
        return algorithm.tail_shape(self._weighted)

    @property
    def converged(self) -> bool:
        """Whether its diagnostics are sound. If not, `notes` says why."""
        return not self.notes

    def expectation(self, function: Callable[[PyTree], PyTree] = lambda draws: draws) -> Estimated:
        """The mean of a function of all the `draws` at once, and its Monte Carlo error."""
        values, count = function(self.draws), len(self.weights)

        def each(summary: Callable[[np.ndarray], np.ndarray], leaf: Any) -> Any:
            if np.shape(leaf)[:1] != (count,):
                raise ValueError(f"The function must give {count} rows; got {np.shape(leaf)}.")
            return summary(np.asarray(leaf, float).reshape(count, -1)).reshape(leaf.shape[1:])[()]

        summaries = self._weighted.mean, self._weighted.error
        return Estimated(*(jax.tree.map(partial(each, f), values) for f in summaries))

    def __repr__(self) -> str:
        figures = f"log evidence {self.log_evidence:.3f} (MC error {self.log_evidence_error:.2g})"
        head = f"IS2, {len(self.weights):,} draws: {figures}, ESS {self.weights_ess:,.0f}"
        return "\n".join([head, *(f"Note: {note}" for note in self.notes)])


def is2(
    estimator: LogDensityEstimator,
    start: PyTree,
    key: PRNGKeyArray,
    draws: int = 10_000,
    proposal: Any = None,
) -> WeightedDraws:
    """Weighted draws from a density that can only be estimated, and its integral: the evidence.

    It is the default sampler of `isjax.sample`, with the same proposal, errors and warnings. It
    runs outside `jit`, on all cores.

    Args:
        estimator: `estimator(position, key)` is the logarithm of an unbiased estimate of the prior
            times the likelihood. It needs no derivatives, and the key must decide all its draws.
        start: A position at which the density is positive: an array, or any pytree of them.
        key: It decides all the draws.
        draws: How many.
        proposal: That of an earlier result, or a pair of a mean and a covariance matrix for a t
            law. Either is used as it is. The default is fitted, by MitISEM.
    """
    require_key(key)
    require_whole("draws", draws, MIN_DRAWS, MAX_DRAWS)
    if is_traced(jax.tree.leaves((start, key))):
        raise TypeError("is2 runs outside JAX's transformations. Within one, use a kernel.")
    density = _Density(estimator, start, int(jax.random.randint(key, (), 0, 2**31 - 1)))
    trials = density(np.tile(density.start, (TRIALS, 1)), Stage.PILOT, np.arange(TRIALS))
    if not (is_positive := np.isfinite(trials)).any():
        raise ValueError("The estimate at the starting position is not finite. Start elsewhere.")
    law = (
        _trained(density, bool(is_positive.all()))
        if proposal is None
        else _given(proposal, density)
    )
    for refits in range(algorithm.MAX_REFITS + 1):
        positions, weighted, failed = _drawn(density, law, draws, refits * MAX_DRAWS)
        sizes, variance = weighted.effective_sizes(positions), density.noise(positions, weighted)
        is_last = proposal is not None or refits == algorithm.MAX_REFITS
        if is_last or not algorithm.needs_refit(weighted, sizes, variance, refits):
            break
        law = mitisem.with_wider_tails(law, positions, weighted.log_weights)
    advice = algorithm.advice_for(variance, _ADVICE)
    notes = (
        *algorithm.doubts_on_tail(weighted, advice),
        *algorithm.doubts_on_sizes(sizes, density.labels, advice),
        *algorithm.doubts_on_failures(law, positions, weighted, failed, _ON_NAN),
    )
    if notes:
        warnings.warn(notes[0], stacklevel=2)
    evidence = weighted.log_mean_weight()
    return WeightedDraws(density.trees(positions), *evidence, variance, law, notes, weighted)


class _Density:
    """The estimator on flat positions. Equal numbers give common random numbers."""

    def __init__(self, estimator: LogDensityEstimator, start: PyTree, seed: int) -> None:
        paths, self._tree = jax.tree.flatten_with_path(start, _is_numbers)
        leaves = [np.asarray(leaf, float) for _, leaf in paths]
        if not sum(leaf.size for leaf in leaves):
            raise ValueError(f"start must hold at least one number; got {shown(start)}.")
        self._estimator, self._shapes, self.seed = estimator, [x.shape for x in leaves], seed
        self.start = np.concatenate([leaf.ravel() for leaf in leaves])
        self.labels = [
            f"position{jax.tree_util.keystr(path)}{list(index) or ''}"
            for (path, _), leaf in zip(paths, leaves, strict=True)
            for index in np.ndindex(leaf.shape)
        ]
        self._program: Batched | None = Batched(self._one)

    def __call__(self, positions: Positions, stage: Stage, numbers: np.ndarray) -> np.ndarray:
        """NaN where the estimate fails."""
        shared = np.int32(self.seed), np.int32(stage)
        flat = positions.astype(jax.dtypes.canonicalize_dtype(float))
        rows = LazyRows(lambda i: (flat[i], np.uint32(numbers[i])), len(flat))
        if self._program is None:
            values = np.array([self._one(shared, row) for row in rows], float)
        else:
            try:
                values = self._program(shared, rows).astype(float)
            except (TypeError, IndexError, AttributeError):
                # It is not written in JAX, so it runs as it is, and any fault of its own recurs.
                self._program = None
                return self(positions, stage, numbers)
        return np.where(values < np.inf, values, np.nan)

    def trees(self, positions: Any) -> PyTree:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes]).tolist()
        leaves = [
            positions[..., first:end].reshape((*positions.shape[:-1], *shape))
            for first, end, shape in zip([0, *ends], ends, self._shapes, strict=False)
        ]
        return jax.tree.unflatten(self._tree, leaves)

    def noise(self, positions: Positions, weighted: Weighted) -> float:
        typical = positions[weighted.resampled(Stage.NOISE.rng(self.seed), NOISE_POSITIONS)]
        repeated = typical.repeat(NOISE_REPEATS, axis=0)
        values = self(repeated, Stage.NOISE, np.arange(len(repeated)))
        if (values == -np.inf).any():
            return np.inf
        return algorithm.noise_variance(values.reshape(-1, NOISE_REPEATS))

    def _one(self, shared: tuple[Any, Any], row: tuple[Any, Any]) -> Array:
        value = self._estimator(self.trees(row[0]), key_of(*shared, row[1]))
        if np.shape(value):
            raise ValueError(f"The estimator must return one number; got shape {np.shape(value)}.")
        return value


def _is_numbers(node: Any) -> bool:
    """Whether this is an array written as lists. A named tuple stays a pytree."""
    if type(node) not in (list, tuple):
        return False
    if all(map(np.isscalar, node)):
        return True
    return type(node) is list and all(map(_is_numbers, node)) and len({*map(np.shape, node)}) == 1


def _trained(density: _Density, is_common: bool) -> Mixture:
    """Under common random numbers, an estimate that can be zero may be so nearly everywhere."""
    fresh = itertools.count()

    def common(positions: Positions) -> np.ndarray:
        numbers = np.fromiter(itertools.repeat(0) if is_common else fresh, int, len(positions))
        values = density(positions, Stage.TRAINING, numbers)
        return np.where(np.isnan(values), -np.inf, values)

    rng = Stage.TRAINING.rng(density.seed)
    if (first := find_bulk(common, density.start, rng)) is None:
        raise ValueError(
            "The search for the density's bulk did not come to rest. Check that it is proper, "
            "start nearer, or give a proposal."
        )
    return mitisem.train(common, first, rng, lambda positions: positions).mixture


def _given(proposal: Any, density: _Density) -> Mixture:
    size = len(density.start)
    if isinstance(proposal, Mixture) and proposal.means.shape[1] == size:
        return proposal
    try:
        mean, covariance = proposal
        leaves = [np.asarray_chkfinite(leaf, float).ravel() for leaf in jax.tree.leaves(mean)]
        flat = np.concatenate(leaves).reshape(size)
        root = np.linalg.cholesky(np.asarray_chkfinite(covariance, float).reshape(size, size))
    except (TypeError, ValueError):
        raise ValueError(
            "proposal must be that of an earlier result, or a mean and a positive definite "
            f"covariance matrix, for {size} coordinate(s)."
        ) from None
    return Mixture.single(flat, root, GIVEN_DOF)


def _drawn(
    density: _Density, law: Mixture, draws: int, first: int
) -> tuple[Positions, Weighted, Positions]:
    """The draws, their weights, and those at which the estimate failed."""

    def log_weights_of(positions: Positions, first: int) -> np.ndarray:
        values = density(positions, Stage.DRAWS, first + np.arange(len(positions)))
        return values - law.log_density(positions)

    firsts = range(first, first + draws, algorithm.replicate_size(draws))
    parts = algorithm.replicates(
        log_weights_of, law, partial(Stage.DRAWS.rng, density.seed), firsts
    )
    positions, log_weights, _ = map(np.concatenate, zip(*parts, strict=True))
    if not np.isfinite(log_weights).any():
        raise ValueError("The density is zero at every draw. Check the proposal.")
    has_failed, groups = np.isnan(log_weights), np.arange(draws) // firsts.step
    weighted = Weighted(np.where(has_failed, -np.inf, log_weights), groups)
    return positions, weighted, positions[has_failed]
