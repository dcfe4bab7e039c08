"""Every method against exact log-likelihoods of real returns, and its error against its spread."""

import numpy as np
import pytest

import isjax
from tests.oracles.reference import CASES
from tests.support import assert_unbiased, logliks_of, model_for, repeated

pytestmark = pytest.mark.slow

METHODS = {
    "particle": isjax.ParticleEIS(),
    "quadrature": isjax.QuadratureEIS(),
    "nais": isjax.NAIS(),
    "eis": isjax.EIS(),
    "meis": isjax.MEIS(),
    "spdk": isjax.SPDK(),
}
PAIRS = [
    pytest.param(case, method, marks=[pytest.mark.long] * (method not in ("particle", "nais")))
    for case, (_, params, _) in CASES.items()
    for method in METHODS
    if method not in (("nais", "meis") if "rho" in params else ("quadrature",))
]


@pytest.mark.parametrize(("case", "method"), PAIRS)
def test_estimates_agree_within_their_own_errors(case, method):
    data, params, exact = CASES[case]
    runs = repeated(model_for(data(), params), params, METHODS[method], 48)
    errors = runs.loglik - exact
    assert 0.6 < np.sqrt((runs.std_error**2).mean() / (errors**2).mean()) < 1.6
    assert (abs(errors) < 3 * runs.std_error).mean() > 0.9
    if (case, method) == ("sp500", "spdk"):
        assert (runs.status == isjax.Status.DEGENERATE_WEIGHTS).mean() > 0.5
    else:
        assert (runs.status == isjax.Status.OK).mean() > 0.85
        assert_unbiased(runs.loglik, exact, resolution=0.05 if method == "particle" else 0.3)


def test_twenty_particles_beat_the_published_variance():
    data, params, exact = CASES["sp500_two_factor"]
    logliks = logliks_of(model_for(data(), params), params, isjax.ParticleEIS(20), 200)
    assert_unbiased(logliks, exact, resolution=0.02)
    assert logliks.var() < 0.003
