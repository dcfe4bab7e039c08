"""The signal plus Student t noise."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax._numerics.elementary import log1p
from isjax.families.base import REAL, Family, HostParams, Values
from isjax.families.links import Link
from isjax.families.special import stirling_error
from isjax.parameters.declaration import Parameter, Params


class StudentCell(NamedTuple):
    # The observation.
    peak: Values
    # 1 / (nu scale^2).
    precision: Values
    # (nu + 1) / 2.
    power: Values
    # The log density at the peak.
    constant: Values

    def log_density(self, signal: Values) -> Values:
        return self.constant - self.power * log1p(self.precision * (signal - self.peak) ** 2)

    def least_curvature(self, signal: Values) -> Values:
        """That of the parabola which touches the log density here and stays below it."""
        return 2 * self.power * self.precision / (1 + self.precision * (signal - self.peak) ** 2)


@dataclass(frozen=True)
class StudentT(Family):
    name = "t"
    aliases = ("student", "student_t")
    parameters = (Parameter("scale", lower=0), Parameter("nu", lower=0))
    link = Link()
    support = REAL
    is_discrete = False
    dispersion = "scale"

    def cell(self, y: Values, trials: Values, params: Params) -> StudentCell:
        scale, nu = params["scale"], params["nu"]
        half = nu / 2
        ratio = half * jnp.log1p(1 / nu) - 0.5 + stirling_error(half + 0.5) - stirling_error(half)
        constant = ratio - jnp.log(2 * math.pi * scale**2) / 2
        return StudentCell(*jnp.broadcast_arrays(y, 1 / (nu * scale**2), half + 0.5, constant))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        return scipy.stats.t(params["nu"], signal, params["scale"])

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        """The centre, whether or not a mean exists."""
        return signal

    def starts(self, spread: float) -> dict[str, float]:
        return {"scale": spread, "nu": 6.0}


FAMILY = StudentT()
