"""`sample`: the posterior and the evidence of a model, from its data to a result."""

import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from isjax._numerics.threads import thread_pool
from isjax.bayes import checkpoint as checkpoints
from isjax.bayes.chains import Chains, Nuts
from isjax.bayes.diagnosis import Diagnosis, examine
from isjax.bayes.evaluator import Evaluator
from isjax.bayes.predictive import posterior_class
from isjax.bayes.request import BY_PILOT, Request
from isjax.bayes.samplers import (
    ANCHOR,
    IS2,
    LIMITS,
    NODES,
    REFITS,
    STANDARDISED,
    Kept,
    Sampler,
    Tempered,
    without_draws,
)
from isjax.bayes.target import Target
from isjax.bayes.tuning import Tuning, tune
from isjax.inference.is2 import MAX_REFITS
from isjax.inference.mitisem import with_wider_tails
from isjax.inference.mixture import Mixture
from isjax.latent.protocol import Structure
from isjax.likelihood.estimators import require_model
from isjax.methods.base import Method
from isjax.methods.hermite import Hermite
from isjax.methods.particle_eis import ParticleEIS
from isjax.methods.spdk import SPDK
from isjax.models.base import Model, with_bases
from isjax.results.progress import Show, display

SECONDS_BETWEEN_SAVES = 5
_SAMPLERS: dict[str, Any] = {"is2": IS2, "annealing": Tempered, "smc2": Tempered, "nuts": Nuts}


def sample(
    model: Model,
    draws: int = 10_000,
    priors: Any = None,
    *,
    sampler: str = "is2",
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    method: Method | None = None,
    particles: Any = None,
    chains: int = 4,
    warmup: int | None = None,
    sobol: bool = True,
    antithetic: bool = False,
    seed: int = 0,
    checkpoint: str | PathLike | None = None,
    progress: bool | None = None,
    distributed: bool = False,
) -> Any:
    """Draw from the exact posterior and estimate the evidence, in float64 and on several cores.

    It warns if the result cannot be trusted. Interrupted, it returns what it has drawn.

    Args:
        model: A model from `isjax.models`.
        draws: How many, over all chains.
        priors: NumPyro distributions by parameter or by entry; the rest keep their defaults. Or
            a function from the params to their joint log prior, or "paper".
        sampler: "is2"; the pseudo-marginal chains "random_walk", "independent" and "correlated";
            "nuts"; "annealing"; or, for a panel, "smc2".
        fixed, start: As in `fit`. `start` is where the search for the mode begins.
        method: The estimator of the likelihood, whose draws are then the particles. Without it or
            `particles`, it is `Hermite()` for up to two states or effects, if that is accurate;
            but "correlated" and "smc2" take particles.
        particles: Their number, or for a panel one for each unit, as `Posterior.particles` has it.
            Where they are needed and not given, a pilot chooses. With "dynamic", each draw of the
            parameters then has a small pilot of its own.
        chains: The number of Markov chains.
        warmup: The steps of each before its draws: 500 for a random walk, 100 for "independent",
            and 200 for "nuts".
        sobol, antithetic: Whether IS2 draws by scrambled Sobol points, and in mirrored pairs.
        seed: It decides all the draws, so the same seed gives the same result.
        checkpoint: A file in which the run is kept as it goes. If it exists, the run goes on.
        progress: Whether to show it on standard error. The default is on a screen only.
        distributed: Whether the processes of `jax.distributed` share the draws of IS2, or the
            chains. Each must make the same call, and gets the whole result.

    Returns:
        A `SeriesPosterior` or a `PanelPosterior`, which add to what every `Posterior` has.
    """
    require_model(model)
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    particles, may_integrate = (None, False) if particles is BY_PILOT else (particles, True)
    options = fixed, start, method, particles, chains, warmup, sobol, antithetic, seed, path
    request = Request(model, draws, priors, sampler, *options, distributed, may_integrate)
    return run(_with_bases(request), {}, progress)


def _with_bases(request: Request) -> Request:
    """A checkpoint whose run left the base coefficients free goes on as it began."""
    fixed, start = with_bases(request.model, request.fixed, request.start, request.priors)
    if fixed is not request.fixed and request.checkpoint and request.checkpoint.exists():
        with suppress(ValueError), jax.enable_x64(), thread_pool() as pool:
            evaluator = Evaluator(_target(request, {}), int(request.seed), pool)
            if checkpoints.load(request.checkpoint, checkpoints.fingerprint(request, evaluator)):
                return request
    return replace(request, fixed=fixed, start=start)


def _target(request: Request, kept: Kept) -> Target:
    """A run that began before regressors were standardised keeps that time's default method too."""
    begun = (request.checkpoint and checkpoints.peek(request.checkpoint)) or kept.keys()
    is_standardised = not begun or STANDARDISED in begun
    model, method = request.model, request.method
    if not is_standardised and model.structure == Structure.EFFECTS:
        method = method or SPDK(logistic=True)
    if not is_standardised and model.structure == Structure.SERIES and not request.needs_smoothness:
        method = method or ParticleEIS()
        method = replace(method, variances="tilted") if isinstance(method, ParticleEIS) else method
    target = object.__new__(Target)
    target._build(model, request.priors, request.fixed, method, is_standardised)
    return target


def run(request: Request, kept: Kept, progress: bool | None) -> Any:
    target = _target(request, kept)
    if not target.labels:
        # No sampler has anything to move, and IS2 then just averages the likelihood's estimates.
        request = replace(request, sampler="is2")
    inner = replace(request, model=target._inner, method=target._user_method)
    wanted = sys.stderr.isatty() or "ipykernel" in sys.modules if progress is None else progress
    with jax.enable_x64(), thread_pool() as pool, display(wanted) as show:
        evaluator = Evaluator(target, int(request.seed), pool, request.distributed)
        with _stopping(evaluator):
            keeper = _Keeper(request, evaluator, kept)
            if not keeper.kept:
                first = _as_arrays(tune(inner, evaluator, show)) | {STANDARDISED: np.array(True)}
                if evaluator.integrator:
                    first[ANCHOR] = evaluator.integrator.anchor
                keeper.keep(first)
            elif keeper.kept.get(NODES, 0):
                if not request.may_integrate:
                    raise ValueError(
                        f"{keeper.path} holds a run by quadrature. To start anew with particles, "
                        "choose another name."
                    )
                evaluator.integrate_near(inner.quadrature or Hermite(), keeper.kept[ANCHOR])
            sampler = _SAMPLERS.get(request.sampler, Chains)(
                inner, evaluator, _tuning_in(keeper.kept)
            )
            # The fingerprint cannot see into a user's own functions.
            if keeper.path and sampler.contradicts(keeper.kept):
                raise ValueError(
                    f"{keeper.path} holds a run of a model with another likelihood. To start anew, "
                    "choose another name."
                )
            is_complete = _draw(sampler, keeper, show)
        show("Finishing", "")
        kept, diagnosis = keeper.kept, examine(sampler, keeper.kept, is_complete)
        if isinstance(sampler, IS2) and target.labels:
            kept, diagnosis = _with_sound_tail(sampler, keeper, diagnosis, show)
    posterior = posterior_class(request.model)(request, kept, diagnosis, run)
    if not posterior.converged:
        warnings.warn(posterior.notes[0], stacklevel=3)
    return posterior


class _Keeper:
    """The latest state of a run, in memory and in its checkpoint."""

    def __init__(self, request: Request, evaluator: Evaluator, kept: Kept) -> None:
        self.path, self.kept, self._saved_at = request.checkpoint, kept, -np.inf
        self._is_failing = False
        if self.path:
            self._identity = checkpoints.fingerprint(request, evaluator)
            self.kept = checkpoints.load(self.path, self._identity) or kept

    def keep(self, kept: Kept, at_once: bool = False) -> None:
        self.kept = kept
        if self.path and (at_once or time.monotonic() > self._saved_at + SECONDS_BETWEEN_SAVES):
            self._save(self.path)
            self._saved_at = time.monotonic()

    def _save(self, path: Path) -> None:
        """A disk that fills or a folder that vanishes must not cost the run."""
        try:
            checkpoints.save(path, self._identity, self.kept)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                message = (
                    f"Could not write the checkpoint {path}: {error.strerror}. The run goes on, "
                    "and is saved again as soon as that is possible."
                )
                warnings.warn(message, checkpoints.CheckpointWarning, stacklevel=2)
            self._is_failing = True


def _draw(sampler: Sampler, keeper: _Keeper, show: Show) -> bool:
    """Whether it ran to the end."""
    try:
        show("Sampling", "")
        for kept in sampler.pieces(keeper.kept):
            keeper.keep(kept)
            show("Sampling", f"{sampler.count(kept):,} of {sampler.request.draws:,}")
    except KeyboardInterrupt:
        if sampler.drawn(keeper.kept) is None:
            raise
        return False
    finally:
        keeper.keep(keeper.kept, at_once=True)
    return True


def _with_sound_tail(
    sampler: IS2, keeper: _Keeper, diagnosis: Diagnosis, show: Show
) -> tuple[Kept, Diagnosis]:
    """Refit the proposal to the largest weights and draw anew, while their tail is heavy."""
    kept = keeper.kept
    with suppress(KeyboardInterrupt):
        for refits in range(int(kept.get(REFITS, 0)) + 1, MAX_REFITS + 1):
            if not diagnosis.needs_refit(refits - 1):
                break
            show("Refitting the proposal", "")
            drawn, tuning = diagnosis.drawn, sampler.tuning
            tuning = tuning._replace(
                proposal=with_wider_tails(
                    tuning.proposal, drawn.positions, drawn.weighted.log_weights
                )
            )
            keeper.keep(without_draws(kept) | _as_arrays(tuning) | {REFITS: np.array(refits)})
            sampler = IS2(sampler.request, sampler.evaluator, tuning)
            is_complete = _draw(sampler, keeper, show)
            kept, diagnosis = keeper.kept, examine(sampler, keeper.kept, is_complete)
    return kept, diagnosis


@contextmanager
def _stopping(evaluator: Evaluator) -> Iterator[None]:
    """Threads do not see an interrupt, so long tasks are told to end."""
    try:
        yield
    finally:
        evaluator.stop.set()


def _as_arrays(tuning: Tuning) -> Kept:
    parts = {f"proposal_{name}": values for name, values in tuning.proposal._asdict().items()}
    flags = {"was_annealed": np.array(tuning.was_annealed), NODES: np.array(tuning.nodes)}
    if tuning.limits is not None:
        flags[LIMITS] = tuning.limits
    return parts | flags | {"particles": tuning.particles, "fallback": np.array(tuning.fallback)}


def _tuning_in(kept: Kept) -> Tuning:
    proposal = Mixture(*(kept[f"proposal_{name}"] for name in Mixture._fields))
    return Tuning(
        kept["particles"],
        proposal,
        bool(kept["was_annealed"]),
        int(kept.get(NODES, 0)),
        str(kept.get("fallback", "")),
        kept.get(LIMITS),
    )
