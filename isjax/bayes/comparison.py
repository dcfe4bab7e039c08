"""Compare models by their evidence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from isjax.bayes.posterior import Posterior
from isjax.results.comparable import require_comparable
from isjax.results.offers import offers


def compare(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """A row for each named posterior, the one with the most evidence first.

    `log_bayes_factor` is against that one, and has the Monte Carlo error `mc_error`. `probability`
    takes the models as equally likely beforehand. `converged` is each posterior's own.

    The models must describe the same data, and all as discrete or all as continuous. A diffuse
    state's flat prior has an arbitrary height, so they must also have the same diffuse states.
    """
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise TypeError('compare takes a dict of two or more posteriors, as in {"a": a, "b": b}.')
    if others := [name for name, result in posteriors.items() if "draws" not in offers(result)]:
        raise TypeError(f"{others[0]!r} is not a result of isjax.sample.")
    require_comparable(posteriors, "evidence", "Bayes factor")
    rows = {
        k: (posterior.log_evidence, posterior.log_evidence_error, posterior.converged)
        for k, posterior in posteriors.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["log_evidence", "error", "converged"])
    table = table.sort_values("log_evidence", ascending=False).rename_axis("model")
    evidence, errors = table["log_evidence"].to_numpy(), table.pop("error").to_numpy()
    return table.assign(
        log_bayes_factor=evidence - evidence[0],
        mc_error=np.append(0, np.hypot(errors[1:], errors[0])),
        probability=softmax(evidence),
        converged=table.pop("converged"),
    )
