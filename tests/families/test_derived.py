"""Links, zeros and truncation, and the distributions that SciPy lacks."""

import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from isjax._numerics.fingerprint import fingerprint
from isjax.families.links import PROBABILITY_LINKS
from isjax.families.registry import named_family
from isjax.families.special import log_rising
from isjax.families.zeros import ZERO, with_zeros
from isjax.models.responses import with_link
from tests.families.test_families import OWN
from tests.oracles.series import Ordinal, law_of, log_density

pytestmark = pytest.mark.unoptimised

NOISE = {"probit": stats.norm, "cloglog": stats.gumbel_l}
SIGNALS = np.linspace(-2, 1.5, 40)


def built(name, link, has_zeros):
    """The family, its parameters and its trials."""
    family = with_link(named_family(name), link)
    params = OWN[name] | ({ZERO: -0.4} if has_zeros else {})
    return with_zeros(family) if has_zeros else family, params, 7.0 if family.takes_trials else 1.0


@pytest.mark.parametrize(
    ("name", "link", "has_zeros"),
    [
        ("bernoulli", "probit", False),
        ("ordinal", "probit", False),
        ("ordinal", "cloglog", False),
        ("binomial", "cloglog", True),
        ("beta", "probit", True),
        ("poisson", None, True),
        ("truncated_poisson", None, True),
        ("exponential", None, True),
    ],
)
def test_densities_are_scipy_s(name, link, has_zeros):
    family, params, trials = built(name, link, has_zeros)
    log_odds = special.logit(NOISE[link].cdf(SIGNALS)) if link else SIGNALS
    law = law_of(name, log_odds, params | {"trials": int(trials)})
    if name == "ordinal":
        law = Ordinal(SIGNALS, params["cut"], NOISE[link])
    y = law.rvs(random_state=np.random.default_rng(0)).astype(float)
    assert family.admits(y, np.array(trials)).all()
    assert not has_zeros or 0 < (y == 0).mean() < 1
    values = jax.jit(lambda y: family.cell(y, trials, params).log_density(SIGNALS))(y)
    assert_allclose(values, log_density(law, y), rtol=1e-10)
    own = family.distribution(SIGNALS, np.array(trials), params)
    assert_allclose(log_density(own, y), values, rtol=1e-10)
    assert_allclose(family.mean(SIGNALS, np.array(trials), params), own.mean())
    assert not family.has_lognormal_mean
    assert pickle.loads(pickle.dumps(family)) == family
    assert fingerprint(family, jax.tree.structure(0), [], jax.devices("cpu")[0]) is not None


@pytest.mark.parametrize(
    ("name", "has_zeros"),
    [
        ("negative_binomial", True),
        ("truncated_poisson", False),
        ("truncated_negative_binomial", True),
        ("beta_binomial", False),
        ("ordinal", False),
    ],
)
def test_a_discrete_law_is_the_sum_of_its_probabilities(name, has_zeros):
    family, params, trials = built(name, None, has_zeros)
    law = family.distribution(np.array([-30, -2, 0.3, 1.5]), np.array(trials), params)
    y = np.arange(-1.0, 120)[:, None]
    masses = law.pmf(y)
    mean = (y * masses).sum(axis=0)
    assert_allclose(masses.sum(axis=0), 1)
    assert_allclose(law.mean(), mean, atol=1e-12)
    assert_allclose(law.var(), ((y - mean) ** 2 * masses).sum(axis=0), atol=1e-9)
    assert_allclose(law.cdf(y), masses.cumsum(axis=0), atol=1e-12)
    assert_allclose(law.sf(y), 1 - masses.cumsum(axis=0), atol=1e-12)
    assert_allclose(law.below(y), masses.cumsum(axis=0) - masses, atol=1e-12)
    draws = law.rvs(size=(4000, 4), random_state=0)
    assert_allclose((draws <= y[:12, None]).mean(axis=1), law.cdf(y[:12]), atol=1.95 / 4000**0.5)


def test_a_hurdle_before_amounts_has_one_atom():
    family, params, _ = built("gamma", None, True)
    law, share = family.distribution(np.array(0.5), np.array(1), params), special.expit(-0.4)
    assert (law.below(0), law.cdf(0)) == (0, share)
    assert law.below(1) == law.cdf(1) == pytest.approx(1 - law.sf(1))
    square = (1 - share) * stats.gamma(2, scale=np.exp(0.5) / 2).moment(2)
    assert law.var() + law.mean() ** 2 == pytest.approx(square)
    draws = law.rvs(size=4000, random_state=0)
    assert_allclose([(draws <= y).mean() for y in (0, 1)], [share, law.cdf(1)], atol=0.03)


def with_slopes(function, points):
    """Its values, slopes and curvatures."""

    def first(x):
        return jax.jvp(function, (x,), (jnp.ones_like(x),))

    (value, slope), (_, curvature) = jax.jit(lambda x: jax.jvp(first, (x,), (x * 0 + 1,)))(points)
    return np.array([value, slope, curvature]).T


def exactly(function, points):
    with mpmath.workdps(60):
        return [[float(mpmath.diff(function, mpmath.mpf(x), n)) for n in range(3)] for x in points]


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (
            PROBABILITY_LINKS["probit"].log_odds,
            lambda s: mpmath.log(mpmath.ncdf(s) / mpmath.ncdf(-s)),
            [-60, -9, 0, 0.5, 45],
        ),
        (
            PROBABILITY_LINKS["cloglog"].log_odds,
            lambda s: mpmath.log(mpmath.expm1(mpmath.exp(s))),
            [-900, -35, -5, 0, 4, 20],
        ),
        (
            lambda log: log_rising(log, 5.0),
            lambda log: sum(mpmath.log(mpmath.exp(log) + k) for k in range(5)),
            [-900, -35, -3, 0, 3, 30, 900],
        ),
        (
            lambda s: named_family("truncated_poisson").cell(2 + 0 * s, 1.0, {}).log_density(s),
            lambda s: 2 * s - mpmath.log(2 * mpmath.expm1(mpmath.exp(s))),
            [-900, -35, -5, 0, 7],
        ),
    ],
    ids=["probit", "cloglog", "rising", "truncated"],
)
def test_far_signals_keep_their_digits_and_derivatives(function, exact, points):
    values = with_slopes(function, np.array(points, float))
    assert_allclose(values, exactly(exact, points), rtol=1e-6, atol=1e-9)
