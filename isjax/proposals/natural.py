"""The natural sampler: the model's own transitions, without a tilt."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from isjax.gaussian.backward import Sampler, Step
from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.system import System


class NaturalSweep(NamedTuple):
    def survey(self, system: System, sampler: Sampler) -> None:
        return None

    def fit_tilt(self, system: System, step: Step, surveyed: None) -> Quadratic:
        return jax.tree.map(jnp.zeros_like, step.following.normaliser)
