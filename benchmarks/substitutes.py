"""Each algorithm as its paper states it, against our substitute: variance times CPU seconds."""

import argparse
import time

import jax
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import isjax
from benchmarks.designs import model_for
from benchmarks.papers.filters import from_priors
from benchmarks.timing import Contender, print_table
from isjax import EIS, SPDK, ParticleEIS, Status, models

SP500 = {"c": -0.2, "phi": 0.987, "sigma": 0.14}
# The runs at parameters that fit, and the draws from the priors.
VARIANCES = {"fitted": (200, 400), "tilted": (200, 400), "regressed": (40, 60)}
TURNS = 10

loglik = jax.jit(isjax.loglik)


def compared(design, model, params, methods, scale):
    """A row for each name, method and number of runs. The methods take turns."""
    model, contenders = jax.device_put(model), {name: Contender() for name in methods}
    for method, _ in methods.values():
        loglik(model, params, jax.random.key(0), method).block_until_ready()
    for _ in range(TURNS):
        for name, (method, runs) in methods.items():
            own = contenders[name]
            for _ in range(max(round(runs * scale / TURNS), 1)):
                key, start = jax.random.key(len(own.values)), time.process_time()
                own.values.append(float(loglik(model, params, key, method)))
                own.times.append(time.process_time() - start)
    for name, own in contenders.items():
        figures = f"{np.mean(own.values):.2f}", f"{own.variance:.2g}", f"{own.seconds * 1e3:.3g}"
        yield [design, name, *figures, product(own.cost * 1e3, own.relative_error)]


def product(cost, relative_error):
    return f"{cost:.3g} ± {cost * relative_error:.2g}"


def print_comparison(title, rows):
    print_table(title, ["Design", "Method", "Mean log L", "Variance", "CPU ms", "Product"], rows)


def ar1(rng, phi, variance, shape):
    shocks = rng.normal(size=shape) * variance**0.5
    shocks[..., 1:] *= (1 - phi**2) ** 0.5
    return lfilter([1], [1, -phi], shocks)


def variances(scale):
    model = models.sv(isjax.data.sp500(), state_errors="t")
    methods = {name: (ParticleEIS(variances=name), runs) for name, (runs, _) in VARIANCES.items()}
    rows = (
        row
        for nu in (10.0, 4.0)
        for row in compared(f"nu_state {nu:g}", model, SP500 | {"nu_state": nu}, methods, scale)
    )
    print_comparison("The variances of t state shocks", rows)


def degenerate(scale):
    """Every method takes the first of the same draws."""

    def cell(model, params, name):
        count = max(round(VARIANCES[name][1] * scale), 2)
        own = {key: values[:count] for key, values in params.items()}
        result = isjax.loglik_many(model, own, jax.random.key(0), ParticleEIS(50, variances=name))
        share = np.mean(result.status == Status.DEGENERATE_WEIGHTS)
        error, lost = np.sqrt(share * (1 - share) / count), (~np.isfinite(result.loglik)).sum()
        return f"{100 * share:.1f} ± {100 * error:.1f} of {count}, {lost} not finite"

    def row(factors, names):
        params = from_priors(np.random.default_rng(0), names, factors, 1000)
        model = model_for(isjax.data.sp500(), {name: own[0] for name, own in params.items()})
        return [model.title, *(cell(model, params, name) for name in VARIANCES)]

    rows = (row(*case) for case in [(1, ("nu_state",)), (2, ("rho", "nu", "nu_state"))])
    print_table("Degenerate weights at draws from the priors, in %", ["Model", *VARIANCES], rows)


def states(scale):
    """Counts whose signal is a level and an AR(2) or AR(4)."""

    def rows(order):
        rng, phi = np.random.default_rng(0), np.array([0.5, 0.2, -0.1, 0.1][:order])
        level, shocks = rng.normal(size=(2, 500)) * [[0.02], [0.2]]
        y = rng.poisson(np.exp(1 + level.cumsum() + lfilter([1], np.r_[1, -phi], shocks)))
        model = models.structural(f"y ~ level() + ar({order})", {"y": y}, "poisson")
        params = {"sigma_level": 0.02, "phi": phi, "sigma_ar": 0.2}
        methods = {"states": (EIS(on_states=True), 200), "signals": (EIS(), 200)}
        return compared(f"{order + 1} states", model, params, methods, scale)

    print_comparison("The regression of EIS", (row for order in (2, 4) for row in rows(order)))


def clamp(scale):
    """The panel of Pitt, Tran, Scharth and Kohn: 20 units of 20 periods."""

    def rows(variance):
        rng, (unit, period) = np.random.default_rng(0), np.indices((20, 20)).reshape(2, -1)
        z = rng.uniform(size=unit.size)
        y = rng.poisson(np.exp(1.4 - z + ar1(rng, 0.8, variance, (20, 20)).ravel()))
        data = {"unit": unit, "time": period, "z": z, "y": y}
        model = models.glmm("y ~ z + ar1(time | unit)", data, "poisson")
        params = {"intercept": 1.4, "z": -1.0, "phi": 0.8, "sigma": 0.6 * variance**0.5}
        methods = {
            "clamp": (SPDK(200, moments=2, clamp_periods=20), 500),
            "series": (SPDK(200, moments=2), 500),
        }
        return compared(f"variance {variance:g}", model, params, methods, scale)

    print_comparison("Moments on short paths", (row for own in (0.5, 1) for row in rows(own)))


def gmnl(people=30, tasks=12):
    rng, rows = np.random.default_rng(0), [range(people), range(tasks), range(3)]
    data = pd.MultiIndex.from_product(rows).to_frame(False, ["person", "task", "option"])
    x = rng.normal(size=(2, len(data)))
    tastes = rng.normal([[1], [-1]], 0.8, (2, people)) * rng.lognormal(-0.25, 0.7, people)
    utility = (tastes[:, data["person"]] * x).sum(axis=0) + rng.gumbel(size=len(data))
    data = data.assign(a=x[0], b=x[1], chosen=utility == utility.reshape(-1, 3).max(1).repeat(3))
    columns = {"choice": "chosen", "person": "person", "task": "task", "alternative": "option"}
    return models.mixed_logit(data, **columns, random=["a", "b"], scale=True)


def particles(scale):
    """One seed gives both the same proposal and draws. The tuning is not timed."""

    def row(design, model, name):
        first = isjax.sample(model, 1000, "paper", particles=name, sobol=False)
        start, further = time.process_time(), max(round(3000 * scale), 100)
        weights = first.resume(1000 + further).weights
        seconds, weights = (time.process_time() - start) / further, weights / weights.mean()
        picks = np.random.default_rng(0).choice(weights, (500, len(weights)))
        error = np.std(picks.var(axis=1) / picks.mean(axis=1) ** 2) / weights.var()
        figures = f"{first.loglik_variance:.2g}", f"{weights.var():.2f}", f"{seconds * 1e3:.3g}"
        return [design, name or "static", *figures, product(weights.var() * seconds * 1e3, error)]

    designs = {"GMNL": gmnl(), "t shocks": models.sv(isjax.data.sp500()[:250], state_errors="t")}
    header = ["Design", "Particles", "Variance of log L", "Of the weights", "CPU ms", "Product"]
    rows = (row(*design, name) for design in designs.items() for name in (None, "dynamic"))
    print_table("The particles of IS2", header, rows)


PARTS = {part.__name__: part for part in (variances, degenerate, states, clamp, particles)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scale", type=float, default=1, help="A factor on the numbers of runs")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in options.only:
        PARTS[name](options.scale)
