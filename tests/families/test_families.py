import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import isjax
from isjax import models
from isjax._numerics.fingerprint import fingerprint
from isjax.families.registry import NAMES, named_family
from tests.oracles.series import LAWS, SignalGrid, log_density, simulate_ar1
from tests.support import AR1, KEY, SHORT, assert_unbiased, logliks_of

pytestmark = pytest.mark.unoptimised

OWN = {name: {} for name in LAWS} | {
    "gaussian": {"scale": 0.5},
    "t": {"scale": 0.5, "nu": 5.0},
    "negative_binomial": {"dispersion": 3.0},
    "gamma": {"shape": 2.0},
    "weibull": {"shape": 1.5},
    "beta": {"precision": 30.0},
    "lognormal": {"scale": 0.5},
    "beta_binomial": {"precision": 6.0},
    "linear_negative_binomial": {"dispersion": 1.5},
    "truncated_negative_binomial": {"dispersion": 3.0},
    "ordinal": {"cut": np.array([-0.5, 1.0])},
}
density = jax.jit(
    lambda name, y, n, own, signal: named_family(name).cell(y, n, own).log_density(signal),
    static_argnums=0,
)


@pytest.mark.parametrize("name", NAMES)
@given(st.floats(-4, 4), st.floats(-3, 3), st.floats(0.3, 30), st.integers(1, 500))
def test_densities_and_laws_are_scipy_s(name, signal, miss, factor, trials):
    own = {key: factor * value / 4 for key, value in OWN[name].items()}
    trials = trials if named_family(name).takes_trials else 1
    y = float(LAWS[name](signal + miss, own | {"trials": trials}).rvs(random_state=trials))
    # A draw can round to an end of an open range.
    assume(named_family(name).admits(np.array(y), np.array(float(trials))))
    expected = pytest.approx(log_density(LAWS[name](signal, own | {"trials": trials}), y), 1e-10)
    assert density(name, y, float(trials), own, signal) == expected
    law = named_family(name).distribution(np.array(signal), np.array(trials), own)
    assert log_density(law, y) == expected


@pytest.mark.parametrize("name", NAMES)
def test_a_family_s_facts_agree_with_its_distribution(name):
    family, signal = named_family(name), np.linspace(-2, 2, 5)
    trials = np.full(5, 7.0 if family.takes_trials else 1.0)
    law = family.distribution(signal, trials, OWN[name])
    assert family.name == name
    assert all(named_family(alias) == family for alias in family.aliases)
    assert list(family.starts(1.0)) == [p.name for p in family.parameters]
    assert family.is_discrete == hasattr(law, "pmf")
    assert family.mean(signal, trials, OWN[name]) == pytest.approx(law.mean())
    assert family.has_lognormal_mean == np.allclose(law.mean(), np.exp(signal))
    assert family.admits(law.rvs(random_state=0).astype(float), trials).all()
    assert family.admits(np.array(family.support.example), np.array(1.0))
    assert fingerprint(family, jax.tree.structure(0), [], jax.devices("cpu")[0]) is not None


@pytest.mark.parametrize("count", [1e4, 1e7, 1e10])
def test_densities_of_huge_counts_keep_their_digits(count):
    signal = np.log(count) + 2 / count**0.5
    with mpmath.workdps(40):
        y, mean = mpmath.mpf(count), mpmath.exp(signal)
        poisson = y * signal - mean - mpmath.loggamma(y + 1)
        share, failures = mean / (mean + 3 * y), 3 * y
        choices = mpmath.log(mpmath.binomial(y + failures - 1, y))
        overdispersed = choices + y * mpmath.log(share) + failures * mpmath.log(1 - share)
    for name, own, exact in [
        ("poisson", {}, poisson),
        ("negative_binomial", {"dispersion": 3 * count}, overdispersed),
    ]:
        assert density(name, count, 1.0, own, signal) == pytest.approx(float(exact), abs=1e-8)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("families", "method"),
    [
        (list(LAWS)[:10], isjax.NAIS(256)),
        (["t", "negative_binomial"], isjax.SPDK(256)),
        (["binomial", "weibull"], isjax.MEIS(256)),
    ],
    ids=["nais", "spdk", "meis"],
)
@pytest.mark.long
def test_series_of_several_families_match_their_grids(families, method):
    data, params, exact = {}, {}, 0
    for seed, name in enumerate(families):
        own = AR1 | OWN[name]
        data[name] = simulate_ar1(name, own | {"trials": 7}, 20, seed)
        data[name][seed::5] = np.nan
        params |= {f"{key}_{name}": value for key, value in own.items()}
        exact += SignalGrid(name, own | {"trials": 7}, data[name]).loglik
    trials = 7 if "binomial" in families else None
    model = models.structural(f"{' + '.join(families)} ~ ar(1)", data, families, trials=trials)
    assert_unbiased(logliks_of(model, params, method, 100), exact, resolution=0.02)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_series_with_zeros_and_thresholds_match_their_grids():
    families = ["linear_negative_binomial", "truncated_poisson", "ordinal"]
    data, params, exact = {}, {}, 0
    for seed, name in enumerate(families):
        own = AR1 | OWN[name] | ({"intercept": 0} if seed == 2 else {"zero: intercept": -0.7})
        data[name] = simulate_ar1(name, own, 20, seed)
        data[name][seed::5] = np.nan
        params |= {f"{key}_{name}": value for key, value in own.items()}
        exact += SignalGrid(name, own, data[name]).loglik
    del params["intercept_ordinal"]
    model = models.structural(f"{' + '.join(families)} ~ ar(1)", data, families, zero="~ 1")
    assert_unbiased(logliks_of(model, params, isjax.SPDK(256), 100), exact, resolution=0.02)


def test_offsets_and_exposures_move_the_signal():
    data = {"y": simulate_ar1("poisson", AR1, SHORT), "size": np.linspace(1, 3, SHORT)}

    def loglik(terms, intercept, **options):
        model = models.structural(f"y ~ ar(1) {terms}", data, "poisson", **options)
        return float(isjax.loglik(model, AR1 | {"intercept": intercept}, KEY))

    assert loglik("", 0.5 - np.log(3), exposure=3) == pytest.approx(loglik("", 0.5), abs=1e-9)
    with_offset = loglik("+ offset(log(size))", 0.0)
    assert loglik("", 0.0, exposure="size") == pytest.approx(with_offset, abs=1e-9)
    assert abs(with_offset - loglik("", 0.0)) > 0.1


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_log_density_is_a_family_whatever_its_link_and_support():
    def log_rate(y, signal, params):
        """Not finite at y = 1."""
        return params["power"] * jnp.log(y - 1) + signal - (y - 1) * jnp.exp(signal)

    params = AR1 | {"intercept": 9.0}
    excess = simulate_ar1("exponential", params, 20)
    excess[4] = np.nan
    family = models.family(log_rate, start={"power": 0.0})
    model = models.structural("y ~ ar(1)", {"y": 1 + excess}, family)
    value, gradient = jax.value_and_grad(isjax.loglik, 1)(
        model, AR1 | {"intercept": -9.0, "power": 0.0}, KEY, isjax.SPDK(4096)
    )
    assert value == pytest.approx(SignalGrid("exponential", params, excess).loglik, abs=0.02)
    assert gradient["power"] == pytest.approx(np.nansum(np.log(excess)))


def test_a_family_without_a_distribution_gives_only_signals():
    model = models.structural("y ~ ar(1)", {"y": [0.0, 1.0]}, lambda y, s, _: -((y - s) ** 2))
    with pytest.raises(ValueError, match=r"models.family\(log_density, distribution"):
        model.process(AR1).laws(np.zeros((2, 1, 1)), slice(None))
    own = models.family(lambda y, s, _: -((y - s) ** 2), distribution=lambda s, _: stats.norm(s))
    process = models.structural("y ~ ar(1)", {"y": [0.0, 1.0]}, own).process(AR1)
    assert process.laws(np.ones((2, 1, 1)), slice(None))[0].mean().tolist() == [[1], [1]]
