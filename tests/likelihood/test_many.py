"""Batches, on threads, on several devices and in several processes."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import isjax
from isjax import _memory, models
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, PLAIN, SHORT

pytestmark = pytest.mark.unoptimised

SERIES = [simulate_returns(PLAIN, SHORT, seed) for seed in range(5)]
PHIS = np.array([0.5, 0.9, 1.2, 0.95, -0.3])
OK, INVALID = isjax.Status.OK, isjax.Status.INVALID_PARAMETERS


@pytest.mark.slow
@pytest.mark.unoptimised
def test_each_row_is_the_single_call_whatever_the_memory():
    each, params = [models.sv(y) for y in SERIES], PLAIN | {"phi": PHIS}
    result = isjax.loglik_many(each, params, KEY)
    assert (result.status.tolist(), result.gradient) == ([OK, OK, INVALID, OK, OK], None)
    for i in (0, 1, 3, 4):
        alone = isjax.loglik(each[i], PLAIN | {"phi": PHIS[i]}, jax.random.fold_in(KEY, i))
        assert result.loglik[i] == pytest.approx(float(alone), abs=1e-9)
    one_by_one = isjax.loglik_many(each, params, KEY, memory=1)
    np.testing.assert_array_equal(one_by_one.loglik, result.loglik)
    assert np.isnan(result.loglik[2])


def test_gradients_are_the_slopes_between_rows():
    model = models.structural("y ~ level()", {"y": SERIES[0]})
    sigmas, keys = 0.3 + 1e-5 * np.arange(-1, 2), jax.random.split(KEY, 3)
    result = isjax.loglik_many(model, {"sigma": sigmas, "scale": 1.0}, keys, gradient=True)
    slope = (result.loglik[2] - result.loglik[0]) / 2e-5
    assert result.gradient["sigma"][1] == pytest.approx(slope, rel=1e-6)
    assert result.gradient["scale"].shape == (3,)


@pytest.mark.parametrize(
    ("series", "changes", "words"),
    [
        (SERIES[:2], {"phi": PHIS}, "phi has 5, model has 2"),
        ([SERIES[0], SERIES[1][:9]], {}, "Model 1 differs"),
        (SERIES[:1], {"phi": np.zeros((2, 2))}, r"phi must have the shape \(\) or \(rows\)"),
        (SERIES[:1], {"nu": 4}, "no use for nu"),
    ],
)
def test_rows_that_do_not_match_are_named(series, changes, words):
    with pytest.raises(ValueError, match=words):
        isjax.loglik_many([models.sv(y) for y in series], PLAIN | changes, KEY)


def test_each_fit_has_its_own_status():
    series = {"a": SERIES[0].cumsum() + SERIES[1], "short": [1, 2] + [np.nan] * (SHORT - 2)}
    each = {name: models.structural("y ~ level()", {"y": y}) for name, y in series.items()}
    table, alone = isjax.fit_many(each), isjax.fit(each["a"])
    assert table["status"].to_dict() == {"a": "converged", "short": "failed"}
    assert "more than 2 observations" in table["message"]["short"]
    assert table["estimate"].loc["a"].to_dict() == alone.params == table["fit"]["a"].params
    with pytest.raises(ValueError, match=r"Every fit failed.*sigam"):
        isjax.fit_many(each, fixed={"sigam": 1})


def test_what_cannot_fit_in_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(_memory, "available", lambda: 1e9)
    fit = isjax.fit(models.structural("y ~ level()", {"y": SERIES[0]}), fixed={"sigma": 1})
    for call in (
        lambda: fit.simulate(1_000_000),
        lambda: fit.forecast(100_000, of=lambda states: states["level"]),
        lambda: isjax.loglik(models.sv(SERIES[0]), PLAIN, KEY, isjax.EIS(fit_draws=10**7)),
    ):
        with pytest.raises(
            ValueError, match=r"GB of memory, and this machine has 1\.0.*fewer draws"
        ):
            call()
    with pytest.raises(ValueError, match="at most 10,000,000"):
        isjax.NAIS(10**9)


def started(*arguments, **variables):
    command = [sys.executable, Path(__file__).with_name("worker.py"), *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True)


def numbers_from(process):
    with process:
        try:
            output, _ = process.communicate(timeout=300)
        finally:
            process.kill()
    assert process.returncode == 0
    return np.array(output.splitlines()[-1].split(), float)


@pytest.mark.slow
@pytest.mark.long
def test_three_devices_and_two_processes_give_the_results_of_one():
    alone, devices = started(), started(JAX_NUM_CPU_DEVICES="3")
    expected = numbers_from(alone)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(numbers_from(devices), expected, rtol=1e-9)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for process in [started(address, rank) for rank in range(2)]:
        np.testing.assert_allclose(numbers_from(process), expected, rtol=1e-9)


def test_a_number_stands_for_a_vector_of_one():
    model = models.glmm("y ~ (1 | g)", {"y": SERIES[0], "g": np.arange(SHORT) % 4})
    params = {"intercept": 0.0, "scale": 1.0}
    rows = isjax.loglik_many(model, params | {"sd": [0.5, 2.0]}, KEY).loglik
    assert isjax.loglik_many(model, params | {"sd": 2.0}, KEY).loglik == rows[1] != rows[0]
