"""The polynomial through a log-likelihood, and the draws of IS2 that it serves."""

import numpy as np
import pytest

import isjax
from isjax import models
from isjax.bayes import samplers
from isjax.bayes.quadrature import Integrator
from isjax.inference.interpolation import Interpolant

RNG = np.random.default_rng(0)
KNOWN, OTHERS = 2000 + 0.01 * RNG.standard_t(5, (2, 600, 2))


def skewed(positions):
    a, b = 100 * (positions.T - 2000)
    return 10 * (0.3 * a - np.exp(0.3 * a)) - b**2 * np.exp(0.1 * a) / 2


def test_a_smooth_function_is_met_wherever_the_bound_is_small():
    values = np.where(np.arange(600) % 50, skewed(KNOWN), np.nan)
    guesses, bounds = Interpolant.through(KNOWN, values).at(OTHERS)
    is_served = bounds < samplers.LARGEST_BOUND
    assert is_served.mean() > 0.9
    assert abs(guesses - skewed(OTHERS))[is_served].max() < samplers.LARGEST_GAP


def test_a_kink_noise_or_too_few_values_give_no_small_bound():
    for values in skewed(KNOWN) - 10 * abs(KNOWN[:, 0] - 2000), skewed(KNOWN) + np.arange(600) % 2:
        assert Interpolant.through(KNOWN, values).at(OTHERS)[1].min() > samplers.LARGEST_BOUND
    assert Interpolant.through(KNOWN[:30], skewed(KNOWN[:30])) is None
    assert Interpolant.through(KNOWN, np.full(600, -np.inf)) is None


@pytest.mark.slow
def test_is2_keeps_its_weights_with_far_fewer_integrals(pound_dollar, monkeypatch):
    counts, integrate = [], Integrator.logliks

    def counted(self, draws, *others):
        counts.append(len(draws))
        return integrate(self, draws, *others)

    def run(**options):
        counts.clear()
        return isjax.sample(models.sv(pound_dollar), 4000, **options), sum(counts)

    monkeypatch.setattr(Integrator, "logliks", counted)
    (quick, few), (whole, many) = run(), run(method=isjax.Hermite())
    assert few < many - 2000
    assert np.allclose(quick.weights, whole.weights, rtol=0.005, atol=0)
    assert quick.log_evidence == pytest.approx(whole.log_evidence, abs=2e-5)

    # A polynomial that is wrong for all its small bounds fails the check in every replicate.
    at = Interpolant.at
    monkeypatch.setattr(Interpolant, "at", lambda *both: (at(*both)[0] + 0.01, at(*both)[1]))
    assert np.allclose(run()[0].weights, whole.weights, rtol=1e-9, atol=0)
