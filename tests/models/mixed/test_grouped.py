"""Nested and crossed groups, against dense algebra, dense quadrature and exact maxima."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import isjax
from isjax import eis, models
from isjax.data.formulas.mixed import parse_mixed
from isjax.latent.grouped import dense
from isjax.models.mixed import layout
from tests.oracles.reference import table
from tests.support import KEY, assert_unbiased, differences, many

RNG = np.random.default_rng(0)
# Three islands of unequal size. In each, a is crossed with b, and c is nested in b.
ISLAND = np.repeat([0, 1, 2], [28, 22, 10])
ROWS = pd.DataFrame(
    {
        "a": 100 * ISLAND + RNG.integers(7, size=60),
        "b": (B := 100 * ISLAND + RNG.integers(3, size=60)),
        "c": 10 * B + RNG.integers(2, size=60),
        "x": RNG.normal(size=60),
        "y": np.where(np.arange(60) % 17 == 3, np.nan, 3 * RNG.normal(size=60)),
    }
)
TINY = pd.DataFrame({"a": np.repeat(list("pqr"), 4), "b": list("uv" * 6), "x": np.arange(12) / 6})
TINY["y"] = [1, 1, 1, 0, 0, 1, 0, 0, 1, 1, np.nan, 1]
CROSSED = models.glmm("y ~ x + (1 | a) + (1 | b)", TINY, "bernoulli")
AT = {"intercept": 0.4, "x": -0.3, "sd": np.array([1.8, 1.4])}


def covariance(data, factors, scale):
    """Each factor has its column, the columns of its effects, and their covariance."""
    result = scale**2 * np.eye(len(data))
    for name, columns, matrix in factors:
        ids, design = data[name].to_numpy(), data.assign(one=1.0)[columns].to_numpy()
        result += (ids[:, None] == ids[None]) * (design @ np.atleast_2d(matrix) @ design.T)
    return result


def dense_gaussian(params):
    data, (first, second, *others) = ROWS.dropna(), params["sd"]
    off = params["corr"][0] * first * second
    factors = [("a", ["one", "x"], [[first**2, off], [off, second**2]])]
    factors += [
        (k, [x], sd**2) for k, x, sd in zip("bbc", ["one", "x", "one"], others, strict=True)
    ]
    mean = params["intercept"] + params["x"] * data["x"]
    return stats.multivariate_normal(mean, covariance(data, factors, params["scale"])).logpdf(
        data.y
    )


def dense_binary(params, nodes=60):
    """The levels of a are independent given both of b's."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    weights, data = weights / weights.sum(), TINY.dropna()
    inner, *outer = np.meshgrid(*(sd * points for sd in params["sd"][[0, 1, 1]]), indexing="ij")
    total = 1.0
    for _, rows in data.groupby("a"):
        signals = (
            params["intercept"] + params["x"] * r.x + inner + outer[r.b == "v"]
            for r in rows.itertuples()
        )
        terms = [
            special.expit((2 * y - 1) * signal) for y, signal in zip(rows.y, signals, strict=True)
        ]
        total *= np.tensordot(weights, np.prod(terms, axis=0), 1)
    return np.log(weights @ total @ weights)


@pytest.mark.parametrize(
    ("term", "groups"),
    [
        ("a/b/c", ["a", "a:b", "a:b:c"]),
        ("a/(b + c)", ["a", "a:b", "a:c"]),
        ("b %in% a", ["b:a"]),
        ("a:b) + (0 + x | b:a) + (1 | c", ["a:b", "c"]),
    ],
)
def test_grouping_factors_expand_as_in_lme4(term, groups):
    assert [":".join(group) for group in parse_mixed(f"y ~ (1 | {term})").groups] == groups


@given(st.integers(0, 10**6), st.integers(2, 80), st.sampled_from([None, 0, 1]))
def test_a_layout_keeps_which_rows_share_which_effects(seed, count, spare):
    rng = np.random.default_rng(seed)
    levels, *outer = (
        np.unique(rng.integers(n, size=count), return_inverse=True)[1]
        for n in rng.integers(1, 150, 3)
    )
    incidence = layout.Incidence(levels, np.array([outer[0], outer[0].max() + 1 + outer[1]]))
    units = incidence.components()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "ROWS_IN_A_CHUNK", 16)
        patch.setattr(layout, "DENSE_SPEED", 0)
        patch.setattr(layout, "SMALLEST_MATRIX", 3)
        packing, tables, *_ = layout.arranged(incidence, units, "", spare)
    assert sorted(packing.rows[packing.rows >= 0]) == list(range(count))
    for number, rows in enumerate(packing.rows.mT):
        of, rows, slots = (
            jax.tree.map(lambda x, i=number: x[i], tables),
            rows.ravel(),
            packing.units[number],
        )
        row_levels, rows, real = (
            np.resize(of.levels, len(rows))[rows >= 0],
            rows[rows >= 0],
            rows >= 0,
        )
        places, links, size = of.places[:, real], of.links[:, real], of.place_units.shape[1]
        for new, old in (
            (row_levels, levels[rows]),
            (places.ravel(), incidence.effects[:, rows].ravel()),
        ):
            assert ((new[:, None] == new) == (old[:, None] == old)).all()
        assert (slots[of.level_units[row_levels]] == units[rows]).all()
        assert (slots[of.place_units.ravel()[places]] == units[rows]).all()
        assert (of.link_levels[links] == row_levels).all()
        assert (of.link_places[links] == places).all()
        assert (places[0] // size == places[1] // size).all()
        assert all((np.diff(x) >= 0).all() for x in (of.levels, of.level_units, of.link_levels))
        expected = {
            (j, i, of.link_places[j] * size + of.link_places[i] % size)
            for i, j in itertools.combinations(np.unique(links), 2)
            if of.link_levels[i] == of.link_levels[j]
        }
        assert {tuple(pair) for pair in of.pairs.T if pair[0] != pair[1]} == expected


@pytest.mark.unoptimised
@pytest.mark.parametrize("rows_in_a_chunk", [8192, pytest.param(16, marks=pytest.mark.slow)])
def test_a_gaussian_model_equals_dense_algebra(rows_in_a_chunk, monkeypatch):
    monkeypatch.setattr(layout, "ROWS_IN_A_CHUNK", rows_in_a_chunk)
    monkeypatch.setattr(dense, "SMALL_MATRIX", 8)
    model = models.glmm("y ~ x + (x | a) + (x || b) + (1 | c)", ROWS)
    params = {"intercept": 0.3, "x": -1.0, "scale": 1.5, "corr": np.array([0.6])}
    params["sd"] = np.array([1.2, 0.7, 2.0, 0.0, 0.9])
    value, gradient = jax.jit(jax.value_and_grad(isjax.loglik, 1))(model, params, KEY)
    assert value == pytest.approx(dense_gaussian(params), abs=1e-9)
    direction = {name: RNG.normal(size=np.shape(x)) for name, x in params.items()}
    moved = [
        dense_gaussian({k: params[k] + h * direction[k] for k in params}) for h in (1e-6, -1e-6)
    ]
    slope = sum(np.vdot(gradient[name], direction[name]) for name in params)
    assert slope == pytest.approx((moved[0] - moved[1]) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    "terms", ["(1 | a) + (1 | b)", pytest.param("(1 | a)", marks=pytest.mark.slow)]
)
def test_reml_maximises_the_dense_restricted_likelihood(terms):
    data = ROWS.dropna().assign(year=lambda d: 2000 + d.x)
    data["y"] += 3 * np.sin(data.a) + 3 * np.cos(data.b)
    design = np.column_stack([np.ones(len(data)), data.year])

    def restricted(sds):
        factors = [(name, ["one"], sd**2) for name, sd in zip("ab", sds[:-1], strict=False)]
        matrix = covariance(data, factors, sds[-1])
        information = design.T @ np.linalg.solve(matrix, design)
        slopes = np.linalg.solve(information, design.T @ np.linalg.solve(matrix, data.y))
        value = stats.multivariate_normal(design @ slopes, matrix).logpdf(data.y)
        return value - np.linalg.slogdet(information / (2 * np.pi))[1] / 2, slopes, information

    fit = isjax.fit(models.glmm(f"y ~ year + {terms}", data), reml=True)
    estimates = fit.table()["estimate"].to_numpy()
    value, slopes, information = restricted(sds := estimates[2:])
    assert fit.is_reml
    assert fit.loglik == pytest.approx(value, abs=1e-6)
    assert_allclose(estimates[:2], slopes, rtol=1e-3)
    assert_allclose(fit.covariance.iloc[:2, :2], np.linalg.inv(information), rtol=5e-3)
    for step in np.vstack([np.diag(sds), -np.diag(sds)]) / 300:
        assert restricted(sds + step)[0] < value


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [isjax.SPDK(2, level_nodes=30), isjax.NAIS(2, logistic=True, sobol=False)]
)
def test_a_tiny_crossed_design_is_unbiased_with_two_draws(method):
    exact, logliks = dense_binary(AT), many(CROSSED, AT, method, 40_000)
    assert_unbiased(logliks, exact, resolution=exact - logliks.mean())


@pytest.mark.slow
def test_its_estimate_and_its_derivatives_are_those_of_dense_quadrature():
    estimate = isjax.estimate(CROSSED, AT, KEY)
    assert abs(estimate.loglik - dense_binary(AT)) < 4 * estimate.std_error < 0.01

    def of_sd(params):
        return isjax.loglik(CROSSED, AT | {"sd": AT["sd"] * params["by"]}, KEY)

    slope = jax.jit(jax.grad(of_sd))
    assert slope({"by": 1.0})["by"] == pytest.approx(
        float(differences(of_sd, {"by": 1.0})["by"]), rel=1e-5
    )
    bend = jax.hessian(of_sd)({"by": 1.0})["by"]["by"]
    assert bend == pytest.approx(float(differences(slope, {"by": 1.0})["by"]["by"]), rel=1e-4)


@pytest.mark.slow
def test_a_proposal_from_other_parameters_draws_the_rows_signals():
    proposal = eis.propose(CROSSED, AT | {"intercept": 1.0}, KEY)
    drawn = eis.draw(CROSSED, AT, proposal, jax.random.key(1), 4096)
    exact = dense_binary(AT)
    assert special.logsumexp(drawn.log_weights) - np.log(4096) == pytest.approx(exact, abs=0.002)
    # By Fisher's identity, the mean residuals give the score.
    residuals = TINY.y.to_numpy()[:, None] - special.expit(drawn.latent[..., 0])
    scores, shares = (
        np.nansum(residuals * TINY.x.to_numpy()[:, None], axis=0),
        special.softmax(drawn.log_weights[0]),
    )
    score = differences(lambda params: dense_binary(AT | params), {"x": AT["x"]})["x"]
    assert abs(shares @ scores - score) < 4 * np.sqrt(shares**2 @ (scores - score) ** 2) < 0.15


# Each has its data, its model, the estimates and the log-likelihood. The binary ones are from
# quadrature or long runs outside this project, and the Gaussian ones from lme4 1.1.31.
MAXIMA = {
    "nested": (
        "immunisation",
        ("immun ~ kid2p + rural + pcInd81 + (1 | comm/mom)", "bernoulli", False),
        [-0.213216, 1.677529, -1.064924, -1.658803, 1.016868, 2.274139],
        -1335.05049,
    ),
    "crossed": (
        "salamander_mating",
        ("Mate ~ 0 + Cross + (1 | Female) + (1 | Male)", "bernoulli", False),
        [1.014855, 0.321367, -1.941380, 0.996228, 1.174678, 1.109655],
        -207.597307,
    ),
    "Gaussian": (
        "penicillin",
        ("diameter ~ (1 | plate) + (1 | sample)", "gaussian", False),
        [22.97222, 0.84557, 1.77065, 0.54993],
        -166.094174,
    ),
    "REML": (
        "penicillin",
        ("diameter ~ (1 | plate) + (1 | sample)", "gaussian", True),
        [22.97222, 0.8467, 1.93161, 0.54992],
        -165.430295,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", MAXIMA)
def test_the_maxima_of_real_data(case):
    name, (formula, family, reml), estimates, loglik = MAXIMA[case]
    fit = isjax.fit(models.glmm(formula, table(name), family), reml=reml)
    assert fit.notes == ()
    assert abs(fit.loglik - loglik) < 4 * fit.loglik_mc_error + 1e-4 < 0.08
    assert (abs(fit.table()["estimate"] - estimates) < 0.1 * fit.table()["std_error"]).all()


@pytest.mark.parametrize(
    ("terms", "changes", "message"),
    [
        ("(1 | a) + (1 | one)", {"one": "all"}, "one has only one level"),
        ("(1 | a) + (1 | again)", {"again": -ROWS.a}, "a and again group the rows in the same way"),
        ("(1 | b/c)", {"c": ROWS.c.where(ROWS.index != 7)}, "'c' is missing in row 7"),
        ("(1 | a) + ar1(c | b)", {}, "ar1.. needs all the random terms to share"),
        ("(1 | a*b)", {}, "is not a grouping factor"),
    ],
)
def test_a_bad_grouping_is_named(terms, changes, message):
    with pytest.raises(ValueError, match=message):
        models.glmm(f"y ~ {terms}", ROWS.assign(**changes))


def test_a_design_that_is_too_large_is_refused():
    chain = {"a": np.arange(12_000) // 2, "b": np.arange(1, 12_001) // 2, "y": np.ones(12_000)}
    with pytest.raises(ValueError, match="too large: 6,000 effects of a are joined"):
        models.glmm("y ~ (1 | a) + (1 | b)", chain)


def test_what_does_not_serve_several_factors_says_so():
    for method in isjax.Hermite(), isjax.EIS():
        with pytest.raises(ValueError, match="does not serve a model with several grouping"):
            isjax.fit(CROSSED, method=method)
    with pytest.raises(ValueError, match="reml=True is for a Gaussian mixed model"):
        isjax.fit(CROSSED, reml=True)


def test_a_variance_at_zero_is_noted():
    data = ROWS.assign(y=ROWS.y - ROWS.groupby("b").y.transform("mean") + 3 * np.sin(ROWS.a))
    data["y"] -= data.groupby("b").y.transform("mean")
    fit = isjax.fit(models.glmm("y ~ (1 | a) + (1 | b)", data))
    assert fit.params["sd"][1] == 0
    assert [note[:39] for note in fit.notes] == ["sd[intercept | b] ended on the boundary"]


def test_factors_that_the_data_cannot_tell_from_the_rest_are_noted():
    model = models.glmm("y ~ (1 | b) + (1 | row)", ROWS.assign(row=ROWS.index))
    assert "No level of row has more than one observation" in model.cautions({}, (), True)[0]
    model = models.glmm("y ~ (1 | one)", ROWS.assign(one=1))
    assert "Only one unit is observed" in model.cautions({}, (), True)[0]
