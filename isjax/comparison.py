"""`compare`: one table for several fits, or for several posteriors."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import pandas as pd

from isjax._messages import shown
from isjax.mle.comparison import compare_fits
from isjax.models.base import require_flags
from isjax.results.offers import offers


def compare(*results: Any, test: bool = True) -> pd.DataFrame:
    """Compare fits by likelihood-ratio tests, AIC and BIC, or posteriors by Bayes factors.

    The results must describe the same data, with the same diffuse states. Fits by REML must also
    have the same fixed effects.

    Args:
        *results: Two or more fits, or posteriors. One dict of them gives the rows its own names.
        test: Whether to test each fit against the next smaller one, which it must contain. Without
            it, the fits need not be nested.

    Returns:
        A row for each result. Fits come with the smallest first, and have the number of free
        `parameters`, `loglik`, its `mc_error`, `aic` and `bic`. A test adds twice the gain in
        log-likelihood as `statistic`, its `df`, its `p` and a `note`. Where the smaller model is on
        the boundary, as with a variance of zero, `p` is from a mixture of chi-squared laws.
        Posteriors have the table of `isjax.bayes.compare`.
    """
    require_flags(test=test)
    named = _named(results)
    kinds = {"estimates" in offers(result) for result in named.values()}
    if len(kinds) > 1:
        raise TypeError("compare takes fits or posteriors, but not both in one call.")
    if kinds == {True}:
        return compare_fits(named, test)
    # The samplers take a while to load, and fits have no use for them.
    return import_module("isjax.bayes.comparison").compare(named)


def _named(results: tuple[Any, ...]) -> dict[str, Any]:
    given = results[0] if len(results) == 1 else results
    if not isinstance(given, Mapping | list | tuple) or len(given) < 2:
        raise TypeError("compare takes two or more results, as in compare(smaller, larger).")
    for result in given.values() if isinstance(given, Mapping) else given:
        if not offers(result):
            raise TypeError(f"compare takes results of isjax.fit or sample; got {shown(result)}.")
    if isinstance(given, Mapping):
        return dict(given)
    titles = [result.model.title for result in given]
    if len(set(titles)) < len(titles):
        titles = [f"{number}: {title}" for number, title in enumerate(titles, 1)]
    return dict(zip(titles, given, strict=True))
