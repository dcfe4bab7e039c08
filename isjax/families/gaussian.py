"""The signal plus normal noise."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax.families.base import REAL, Family, HostParams, Values
from isjax.families.links import Link
from isjax.parameters.declaration import Parameter, Params


class GaussianCell(NamedTuple):
    # The observation.
    peak: Values
    # One over the variance.
    precision: Values
    # The log density at the peak.
    constant: Values

    def log_density(self, signal: Values) -> Values:
        return self.constant - self.precision * (signal - self.peak) ** 2 / 2


@dataclass(frozen=True)
class Gaussian(Family):
    name = "gaussian"
    aliases = ("normal",)
    parameters = (Parameter("scale", lower=0),)
    link = Link()
    support = REAL
    is_discrete = False
    dispersion = "scale"
    is_gaussian = True

    def cell(self, y: Values, trials: Values, params: Params) -> GaussianCell:
        scale = params["scale"]
        precision, constant = scale**-2, -jnp.log(2 * math.pi * scale**2) / 2
        return GaussianCell(*jnp.broadcast_arrays(y, precision, constant))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        return scipy.stats.norm(signal, params["scale"])

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return signal

    def starts(self, spread: float) -> dict[str, float]:
        return {"scale": spread}


FAMILY = Gaussian()
