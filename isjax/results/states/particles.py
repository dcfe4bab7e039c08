"""Independent runs of particle EIS at known parameters. Their spread is the Monte Carlo error.

Particle EIS is algorithm 2 of Scharth and Kohn (2013), and their section 3.5 is on smoothing with
it. Paths are drawn backwards, as by Bunch and Godsill (2013), where the transition has a density.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from isjax._numerics import weights
from isjax._numerics.programs import Program, Static
from isjax._numerics.seeds import Use
from isjax._numerics.small import entry
from isjax.latent.markov.filtering import Steps, guided_steps
from isjax.latent.markov.paths import Noise, Particles, observe, pick
from isjax.latent.markov.resampling import Filter, systematic
from isjax.latent.markov.smoothing import ancestral_paths, backward_paths, has_transition_density
from isjax.latent.markov.structure import MarkovPaths
from isjax.latent.markov.system import System
from isjax.latent.protocol import Proposal
from isjax.likelihood.compiled import CompiledLikelihood
from isjax.methods.particle_eis import ParticleEIS
from isjax.methods.particle_filter import Online
from isjax.models.base import Model
from isjax.models.compact import Inputs
from isjax.parameters.declaration import flattened, params_text
from isjax.results.bands import ISLANDS

PARTICLES = 256
# Resampling less often keeps more of the early history distinct.
THRESHOLD = 0.7
STEPS_AT_ONCE = 32


class Cut(NamedTuple):
    """The data up to period `last`."""

    last: int | Array
    # The diffuse states that those data leave open.
    pinned: Bool[np.ndarray | Array, " m"]


class _Run(NamedTuple):
    """One island, as a program takes it."""

    inputs: Inputs
    proposal: Proposal
    seed: Any
    number: Any
    method: ParticleEIS

    @property
    def key(self) -> Array:
        return Use.ISLAND.key(self.seed, self.number)

    def filter(self, cut: Cut | None = None) -> Filter:
        system = _system(self.inputs, cut)
        noise = Noise.from_key(self.key, system, self.method.draws)
        return self.method.filter(system, self.proposal.law, noise)


@dataclass(frozen=True)
class ParticleRuns:
    """The particles move by the proposal of `method`. Results are NumPy's."""

    model: Model
    params: dict[str, Any]
    method: Any
    seed: int
    particles: int = PARTICLES

    def propose(self, cut: Cut | None = None) -> Proposal:
        if cut is None:
            return self._likelihood.proposals(self._entries)[0]
        return _proposal_until(self.inputs, cut, self._likelihood.method, self.seed)

    def loglik(self, proposal: Proposal, number: int) -> float:
        return float(_after_the_data(self._run(proposal, number), self._length)[0])

    def paths(self, proposal: Proposal, count: int, number: int) -> Float[np.ndarray, "time m n"]:
        """Equally weighted paths of the states, given all the data."""
        paths, loglik = _paths(self._run(proposal, number), Static(count))
        self._require_finite(loglik + paths[: self._length].sum())
        return paths[: self._length]

    def following(self, proposal: Proposal, count: int, number: int) -> Float[np.ndarray, "m n"]:
        """Equally weighted states of the first period after the data."""
        loglik, particles = _after_the_data(self._run(proposal, number), self._length)
        self._require_finite(loglik)
        offset = np.random.default_rng([self.seed, number]).random()
        return _evened(particles, offset, Static(count))

    def filtered(self, proposal: Proposal, cut: Cut, number: int) -> Particles:
        """The states of the cut's last period. Each cut has its own draws."""
        return _filtered(self._run(proposal, ISLANDS * (cut.last + 2) + number), cut)

    def guided(self, proposal: Proposal, particles: Particles, first: int) -> Any:
        """The `Steps` of the next periods, for all islands at once."""
        # No island has this number, and the rows of the normals are the periods.
        return _guided(self._run(proposal, ISLANDS), particles, first)

    def first_log_densities(self) -> Float[np.ndarray, " draws"]:
        """log p(y | x) of the first period, at draws from the initial law."""
        return _first_log_densities(self.inputs, self.seed, Static(ISLANDS * self.particles))

    @cached_property
    def _likelihood(self) -> CompiledLikelihood:
        method = ParticleEIS(proposal=self.method.without_heavier_tails())
        return CompiledLikelihood(self.model, method, self.seed)

    @cached_property
    def _entries(self) -> np.ndarray:
        return flattened(self.model.parameters, self.params)

    @cached_property
    def inputs(self) -> Inputs:
        return self._likelihood.compact.inputs(0, self._entries)

    @cached_property
    def _length(self) -> int:
        return len(self.model.observations())

    def _run(self, proposal: Proposal, number: int | Array) -> _Run:
        method = ParticleEIS(self.particles, threshold=THRESHOLD)
        return _Run(self.inputs, proposal, self.seed, number, method)

    def _require_finite(self, value: Array | float) -> None:
        """Weights that are NaN, or all zero, would pick states that mean nothing."""
        if np.isfinite(value):
            return
        values = params_text(self.params)
        raise ValueError(
            f"With {values}, the states cannot be drawn: they overflow, or a density is not "
            "finite. Keep the parameters away from there, by bounds or priors."
        )


def _system(inputs: Inputs, cut: Cut | None = None) -> System:
    model, params = inputs.at()
    system = model.system(params)
    if cut is None:
        return system
    diffuse = None if system.diffuse is None else system.diffuse & ~cut.pinned
    return replace(system.until(cut.last), diffuse=diffuse)


@Program
def _proposal_until(inputs: Inputs, cut: Cut, method: ParticleEIS, seed: Array) -> Proposal:
    return method.search(MarkovPaths(_system(inputs, cut)), Use.PROPOSAL.key(seed))


@Program
def _after_the_data(run: _Run, length: Array) -> tuple[Array, Particles]:
    particles = (particle_filter := run.filter()).run_to(length)
    return weights.log_mean(particles.log_weights) + particle_filter.mover.log_constant, particles


@Program
def _paths(run: _Run, count: Static[int]) -> tuple[Array, Array]:
    """With a value that is finite unless the weights failed."""
    particle_filter = run.filter()
    if has_transition_density(particle_filter.mover.system):
        return backward_paths(
            particle_filter, jax.random.fold_in(run.key, 1), count.value
        ), jnp.zeros(())
    filtered = particle_filter.run()
    return ancestral_paths(particle_filter, filtered, count.value), weights.log_mean(
        filtered.log_weights
    )


@Program
def _first_log_densities(inputs: Inputs, seed: Array, draws: Static[int]) -> Array:
    system = _system(inputs)
    shape = system.shock_counts[0], draws.value
    normals = jax.random.normal(Use.ISLAND.key(seed, ISLANDS + 1), shape)
    return Online(system, "bootstrap").first(normals).log_weights


@Program
def _evened(particles: Particles, offset: Array, count: Static[int]) -> Array:
    return pick(particles.states, systematic(particles.log_weights, offset, count.value))


@Program
def _filtered(run: _Run, cut: Cut) -> Particles:
    system = (particle_filter := run.filter(cut)).mover.system
    return observe(system, particle_filter.run_to(cut.last), entry(system.periods, cut.last))


@Program
def _guided(run: _Run, particles: Particles, first: Array) -> Steps:
    system, centres = _system(run.inputs), run.proposal.law.centre
    return guided_steps(system, centres, particles, first, run.key, STEPS_AT_ONCE, ISLANDS)
