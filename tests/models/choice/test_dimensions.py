"""The default draws and proposal suit the number of a unit's latent variables."""

from dataclasses import fields

import jax
import numpy as np
import pytest

import isjax
from benchmarks.dimensions import REFERENCE, simulated
from isjax import models
from isjax.bayes.request import Request
from isjax.bayes.sample import _target
from isjax.bayes.samplers import STANDARDISED
from isjax.likelihood.estimators import method_for, smooth_method
from isjax.likelihood.unbiased import Estimator
from tests.oracles.panel import simulate_choices
from tests.support import KEY, repeated

DATA = simulate_choices([4] * 10, np.ones((2, 10)))
COLUMNS = {"choice": "chosen", "person": "person", "task": "task", "alternative": "alt"}


@pytest.mark.parametrize(
    ("random", "scale", "kind", "draws"),
    [
        (["a"], True, isjax.SPDK, 128),
        (["a", "b"], False, isjax.SPDK, 128),
        (["a", "b"], True, isjax.MEIS, 256),
        (["a", "b", "alt"], False, isjax.SPDK, 512),
        (["a", "b", "a:b", "alt"], True, isjax.MEIS, 1024),
    ],
)
def test_the_default_grows_with_the_dimension_but_a_search_starts_small(random, scale, kind, draws):
    model = models.mixed_logit(DATA, **COLUMNS, random=random, scale=scale)
    assert method_for(model, None) == kind(draws, logistic=True)
    # A proposal that is fitted to the bulk is dear, so its draws are the smaller cost.
    assert smooth_method(model, None) == kind(draws if kind is isjax.MEIS else 128, logistic=True)
    assert smooth_method(model, isjax.EIS(512)) == isjax.EIS(512)


def test_an_old_run_goes_on_with_the_method_that_it_had():
    model = models.mixed_logit(DATA, **COLUMNS, random=["a", "b"], scale=True)
    options = dict.fromkeys(field.name for field in fields(Request))
    options |= {"sampler": "is2", "draws": 100, "chains": 1, "seed": 0}
    options |= dict.fromkeys(("sobol", "antithetic", "distributed"), False)
    request, kept = Request(**options | {"model": model}), {"particles": np.array(32)}
    assert _target(request, kept)._user_method == isjax.SPDK(logistic=True)
    assert _target(request, kept | {STANDARDISED: np.array(True)})._user_method is None


@pytest.mark.slow
@pytest.mark.long
def test_scale_heterogeneity_in_six_dimensions_matches_many_draws():
    model, params = simulated(has_scale=True)
    many = Estimator(model, REFERENCE, np.full(model.chunk_count, 128))
    values = np.array(
        [jax.jit(Estimator.__call__)(many, params, k) for k in jax.random.split(KEY, 8)]
    )
    runs = repeated(model, params, None, 16)
    error = np.sqrt(values.var(ddof=1) / 8 + runs.loglik.var(ddof=1) / 16)
    assert abs(runs.loglik.mean() - values.mean()) < 4 * error < 0.5
