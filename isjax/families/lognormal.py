"""Positive values with the mean exp(signal), whose logarithms are normal with the sd `scale`."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy

from isjax.families.base import POSITIVE, Family, HostParams, Values
from isjax.families.gaussian import Gaussian, GaussianCell
from isjax.families.links import Log
from isjax.parameters.declaration import Parameter, Params


@dataclass(frozen=True)
class Lognormal(Family):
    name = "lognormal"
    aliases = ("log_normal",)
    parameters = (Parameter("scale", lower=0),)
    link = Log()
    support = POSITIVE
    is_discrete = False
    dispersion = "scale"
    zeros = "hurdle"
    has_lognormal_mean = True

    def cell(self, y: Values, trials: Values, params: Params) -> GaussianCell:
        log = jnp.log(y)
        cell = Gaussian().cell(log + params["scale"] ** 2 / 2, trials, params)
        return cell._replace(constant=cell.constant - log)

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        scale = params["scale"]
        return scipy.stats.lognorm(scale, scale=self.link.inverse(signal - scale**2 / 2))

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)

    def starts(self, spread: float) -> dict[str, float]:
        return {"scale": spread}


FAMILY = Lognormal()
