"""Compare fits by their information criteria, and by likelihood-ratio tests."""

import math
import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from isjax.mle.nesting import AGREEMENT, free_count, nesting_of
from isjax.mle.result import Fit
from isjax.results.comparable import require_comparable

_UNTESTED = {"statistic": math.nan, "df": math.nan, "p": math.nan, "note": ""}


def compare_fits(fits: Mapping[str, Fit], test: bool) -> pd.DataFrame:
    for name, fit in fits.items():
        if test and (reason := fit._why_no_ratio()):
            raise ValueError(f"{name!r} cannot be tested: {reason}")
    require_comparable(fits, "likelihoods", "likelihood ratio")
    _require_same_restriction(fits)
    counts = {name: free_count(fit) for name, fit in fits.items()}
    names = sorted(fits, key=counts.__getitem__) if test else list(fits)
    rows: dict[str, dict[str, Any]] = {
        name: {
            "parameters": counts[name],
            "loglik": (fit := fits[name]).loglik,
            "mc_error": fit.loglik_mc_error,
            "aic": 2 * counts[name] - 2 * fit.loglik,
            "bic": math.log(fit.nobs) * counts[name] - 2 * fit.loglik,
        }
        | (_UNTESTED if test else {"converged": fit.converged})
        for name in names
    }
    for smaller, larger in pairwise(names if test else ()):
        rows[larger] |= _test(fits, smaller, larger)
    return pd.DataFrame.from_dict(rows, "index").rename_axis("model")


def _require_same_restriction(fits: Mapping[str, Fit]) -> None:
    """A restricted likelihood is that of the residuals, so it changes with the regressors."""
    (first, one), *rest = fits.items()
    for name, other in rest:
        if bool(one._integrated) != bool(other._integrated):
            raise ValueError(
                f"Only one of {first!r} and {name!r} was fitted by REML, so their likelihoods "
                "cannot be compared. Fit both with the same reml."
            )
        ours, theirs = _integrated_columns(one), _integrated_columns(other)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs):
            raise ValueError(
                f"{first!r} and {name!r} have different fixed effects, so their restricted "
                "likelihoods (REML) cannot be compared. Fit both without reml=True."
            )


def _integrated_columns(fit: Fit) -> np.ndarray:
    """Whatever the order of the terms and of the rows."""
    if not fit._integrated:
        return np.zeros((0, 0))
    regression = fit.model.regression()
    columns = regression.columns[:, [regression.names.index(k) for k in sorted(fit._integrated)]]
    return np.sort(columns[columns.any(axis=1)], axis=0)


def _test(fits: Mapping[str, Fit], small: str, large: str) -> dict[str, Any]:
    smaller, larger = fits[small], fits[large]
    gain = larger.loglik - smaller.loglik
    if smaller.model.class_count != larger.model.class_count:
        note = "the number of classes has no chi-squared test: use bic"
        return {"statistic": 2 * gain, "df": free_count(larger) - free_count(smaller), "note": note}
    if (nesting := nesting_of(smaller, larger)) is None:
        raise ValueError(
            f"{small!r} and {large!r} are not nested: neither is the other with some parameters "
            "held, so they have no likelihood-ratio test. For AIC and BIC alone, pass test=False "
            "(in the command, --no-test)."
        )
    slack = AGREEMENT + 4 * math.hypot(smaller.loglik_mc_error, larger.loglik_mc_error)
    statistic, df = 2 * max(gain, 0), nesting.df
    if gain < -5 * AGREEMENT - slack:
        warnings.warn(
            f"{large!r} contains {small!r}, yet its log-likelihood is lower by {-gain:.3g}, so it "
            "ended at a local maximum. Fit it again with start= near the smaller fit's estimates.",
            stacklevel=4,
        )
        return {"statistic": 2 * gain, "df": df, "note": "a local maximum"}
    p, note = float(chdtrc(df, statistic)), ""
    if nesting.idle:
        note = f"approximate: the smaller model leaves {', '.join(nesting.idle)} without effect"
    elif nesting.on_boundary:
        # Self and Liang (1987), cases 5 and 6. With more on the boundary it is an upper bound.
        p = (p + (chdtrc(df - 1, statistic) if df > 1 else gain <= slack / 4)) / 2
        caution = "conservative: " * (len(nesting.on_boundary) > 1)
        note = f"{caution}{', '.join(nesting.on_boundary)} on the boundary"
    return {"statistic": statistic, "df": df, "p": p, "note": note}
