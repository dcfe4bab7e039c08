"""Counts with the mean exp(signal) and the variance mean + mean^2 / dispersion."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy

from isjax.families.base import COUNTS, Family, HostParams, Values
from isjax.families.binomial import BinomialCell
from isjax.families.links import Log
from isjax.parameters.declaration import Parameter, Params


@dataclass(frozen=True)
class NegativeBinomial(Family):
    name = "negative_binomial"
    aliases = ("negbin", "negativebinomial", "nbinom2")
    parameters = (Parameter("dispersion", lower=0),)
    link = Log()
    support = COUNTS
    is_discrete = True
    dispersion = "dispersion"
    zeros = "inflation"
    has_lognormal_mean = True

    def cell(self, y: Values, trials: Values, params: Params) -> BinomialCell:
        """A binomial with `dispersion` failures, the last of which ends the trials."""
        dispersion = params["dispersion"]
        cell = BinomialCell.of(y, dispersion)
        return cell._replace(
            peak=cell.peak + jnp.log(dispersion), constant=cell.constant - jnp.log1p(y / dispersion)
        )

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        dispersion = params["dispersion"]
        return scipy.stats.nbinom(dispersion, scipy.special.expit(np.log(dispersion) - signal))

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)

    def starts(self, spread: float) -> dict[str, float]:
        return {"dispersion": 5.0}


FAMILY = NegativeBinomial()
