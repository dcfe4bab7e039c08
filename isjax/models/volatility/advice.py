"""The ways in which a volatility fit goes astray, and what to tell the user."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

# At this size, one shock multiplies the variance by 150. No series of returns moves like that.
RUNAWAY_SHOCK = 5.0
# The shares of zeros that are worth a word after a fit that failed, and after any fit.
SOME_ZEROS, MANY_ZEROS = 0.01, 0.1
# Factors cancel if their sum has less than this share of the variance of the larger.
CANCELLING_SHARE = 0.25
# Below this, jumps that the proposal seldom draws carry a visible part of the likelihood.
JUMPY_DOF = 5.0


def has_huge_shocks(params: dict[str, Any]) -> bool:
    return bool(_shock_covariance(params).sum() >= RUNAWAY_SHOCK**2)


def runaway(returns: pd.Series, params: dict[str, Any], fixed: Collection[str]) -> str | None:
    if not has_huge_shocks(params):
        return None
    share, words = _zeros(returns, params, fixed)
    if share == 0:
        return None
    return (
        f"The fit drifted towards an infinite sigma, where the likelihood is unbounded because "
        f"{words}. If those are days without trading, mark them as missing; otherwise fix sigma, "
        "or use returns over a longer interval."
    )


def cautions(
    returns: pd.Series, params: dict[str, Any], fixed: Collection[str], converged: bool
) -> Iterator[str]:
    share, words = _zeros(returns, params, fixed)
    if share >= (MANY_ZEROS if converged else SOME_ZEROS):
        yield (
            f"Since {words}, the likelihood is unbounded, and the fit is drawn towards a large "
            "sigma. If those are days without trading, mark them as missing."
        )
    if share and "nu_state" in params:
        yield (
            f"Since {words}, the likelihood with t state shocks is strictly infinite, through "
            "paths whose variance falls to nothing for one period. The fit leaves those out. To "
            "remove them, mark the zeros as missing."
        )
    if params.get("nu_state", np.inf) < JUMPY_DOF:
        yield (
            f"With nu_state below {JUMPY_DOF:g} the sampler misses large jumps, so the "
            "log-likelihood tends to be too low, and its true maximum may lie at a smaller "
            "nu_state. Check the fit with more draws, or use sample, which stays exact."
        )
    phi = np.atleast_1d(params["phi"])
    stationary = _shock_covariance(params) / (1 - np.outer(phi, phi))
    if stationary.sum() < CANCELLING_SHARE * stationary.max():
        yield (
            "The two factors nearly cancel, so neither means much alone. One factor probably "
            "suits these data."
        )


def _zeros(returns: pd.Series, params: dict[str, Any], fixed: Collection[str]) -> tuple[float, str]:
    """The share of returns whose error can be exactly zero, if a free sigma can exploit them."""
    if sum(label.partition("[")[0] == "sigma" for label in fixed) == np.size(params["sigma"]):
        return 0.0, ""
    counts = returns.value_counts()
    if "mean" in params and "mean" not in fixed:
        # A free mean can settle on any value, so what matters is the one that repeats most.
        value, count = float(counts.index[0]), int(counts.iloc[0]) if counts.iloc[0] > 1 else 0
    else:
        value = float(params.get("mean", 0))
        count = int((returns == value).sum())
    name = f"{value:g}" if value else "zero"
    return (
        count / counts.sum(),
        f"{count} of the returns {'is' if count == 1 else 'are'} exactly {name}",
    )


def _shock_covariance(params: dict[str, Any]) -> np.ndarray:
    sigma = np.atleast_1d(params["sigma"])
    leverage = sigma * params.get("rho", 0)
    return np.outer(leverage, leverage) + np.diag(sigma**2 - leverage**2)
