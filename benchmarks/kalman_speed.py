"""Time the Kalman log-likelihood beside a `jnp.linalg` scan, statsmodels and dynamax.

    python benchmarks/kalman_speed.py [--steps 10000] [--states 1 4 13 52]

The model is a level plus a seasonal. Gradients are taken with respect to the standard deviations
of its shocks and noise. All contenders but "isjax, diffuse" start from the same proper prior.
It ends with a Markdown table of each contender's median time over that of isjax. The two
plain scans would take minutes at 52 states, so they are left out above 20.
"""

import argparse
import time
from importlib import import_module
from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits
from timing import Compiled, Contender, print_table, take_turns

from isjax import kalman


def matrices(states):
    transition = np.eye(states, k=-1)
    transition[1:2] = -1
    transition[:, 0] = np.eye(states)[0]
    selection = np.eye(states, min(states, 2))
    return transition, selection, selection.sum(axis=1)[None]


def ours(sds, data, diffuse=False):
    transition, selection, design, y = data
    model = kalman.Model(
        transition=transition,
        loading=selection * sds[1:],
        design=design,
        noise_covariance=sds[0] ** 2,
        initial_covariance=jnp.eye(len(transition)),
        diffuse=diffuse,
    )
    return kalman.loglik(model, y)


def linalg_scan(sds, data):
    transition, selection, design, y = data
    shocks = (selection * sds[1:] ** 2) @ selection.T

    def step(carry, value):
        mean, covariance = carry
        root = jnp.linalg.cholesky(design @ covariance @ design.T + sds[0] ** 2)
        error = jnp.linalg.solve(root, value - design @ mean)
        cross = jnp.linalg.solve(root, design @ covariance)
        mean, covariance = mean + cross.T @ error, covariance - cross.T @ cross
        term = -(error @ error + jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diag(root)).sum()
        return (transition @ mean, transition @ covariance @ transition.T + shocks), term

    return jax.lax.scan(step, (jnp.zeros(len(transition)), jnp.eye(len(transition))), y)[1].sum()


def dynamax(sds, data):
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    transition, selection, design, y = data
    start = jnp.zeros(len(transition)), jnp.eye(len(transition))
    shocks = (selection * sds[1:] ** 2) @ selection.T
    params = make_lgssm_params(*start, transition, shocks, design, sds[:1, None] ** 2)
    return lgssm_filter(params, y).marginal_loglik


class Statsmodels(Contender):
    """With its defaults: a steady-state shortcut, and a gradient by complex steps."""

    compile_seconds = 0.0

    def __init__(self, sds, data, gradient):
        from statsmodels.tsa.statespace.mlemodel import MLEModel

        class Peer(MLEModel):
            def update(self, params, **options):
                params = super().update(params, **options)
                self["obs_cov", 0, 0] = params[0] ** 2
                self["state_cov"] = np.diag(params[1:] ** 2)

        super().__init__()
        transition, selection, design, y = data
        self.sds, self.gradient = sds, gradient
        self.peer = Peer(y, len(transition), k_posdef=selection.shape[1])
        self.peer["transition"], self.peer["selection"] = transition, selection
        self.peer["design"] = design
        self.peer.initialize_known(np.zeros(len(transition)), np.eye(len(transition)))

    def run(self, count):
        for _ in range(count):
            start = time.perf_counter()
            self.values.append(self.peer.loglike(self.sds))
            if self.gradient:
                self.peer.score(self.sds)
            self.times.append(time.perf_counter() - start)


def contenders(sds, data, gradient):
    def compiled(function):
        function = jax.value_and_grad(function) if gradient else function
        return Compiled(lambda params, data, _: function(params["sds"], data), {"sds": sds}, data)

    is_small = len(data[0]) <= 20
    return {
        "isjax": compiled(ours),
        "isjax, diffuse": compiled(lambda sds, data: ours(sds, data, diffuse=True)),
        "jnp.linalg scan": is_small and compiled(linalg_scan),
        "statsmodels": find_spec("statsmodels") and Statsmodels(sds, data, gradient),
        "dynamax": is_small and find_spec("dynamax") and compiled(dynamax),
    }


def print_ratios(fields):
    names = [name for name in next(iter(fields.values())) if name != "isjax"]
    rows = []
    for (states, task), field in fields.items():
        base = field["isjax"].seconds
        ratios = [f"{field[n].seconds / base:.1f}x" if field[n] else "absent" for n in names]
        rows.append([str(states), task, f"{1e3 * base:.2f}", *ratios])
    print_table("Time relative to isjax", ["States", "Computed", "isjax, ms", *names], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--states", type=int, nargs="+", default=[1, 4, 13, 52])
    parser.add_argument("--runs", type=int, default=7)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    # BLAS's threads only slow statsmodels down on such small matrices.
    import_module("scipy.linalg")
    threadpool_limits(1, "blas")
    rng = np.random.default_rng(0)
    y = 0.3 * rng.normal(size=(options.steps, 1)).cumsum(axis=0)
    y += rng.normal(size=y.shape)
    print(f"jax {jax.__version__}, {options.steps} steps")
    fields = {}
    for states in options.states:
        sds, data = np.array([1.0, 0.3, 0.1])[: 1 + min(states, 2)], (*matrices(states), y)
        for gradient, task in (False, "value"), (True, "value and gradient"):
            field = fields[states, task] = contenders(sds, data, gradient)
            take_turns([c for c in field.values() if c], options.runs, turns=options.runs)
            print(f"\nstates: {states}, {task}")
            for name, c in field.items():
                if not c:
                    print(f"  {name:16} absent")
                    continue
                print(
                    f"  {name:16}{1e3 * c.seconds:9.2f} ms"
                    f"   compiled in {c.compile_seconds:4.1f} s   log L {c.values[0]:.5f}"
                )
    print_ratios(fields)


if __name__ == "__main__":
    main()
