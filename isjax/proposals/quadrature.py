"""Regression on Gauss-Hermite nodes: NAIS for a linear mean, EIS by quadrature for any other."""

import itertools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from isjax.gaussian.backward import Sampler, Step
from isjax.gaussian.forward import Moments, marginals
from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.small import matmul, root_and_whitener
from isjax.gaussian.system import System, linearise
from isjax.proposals.regression import Design, regressed_tilt

MAX_POINTS = 5000


@jax.tree_util.register_static
@dataclass(frozen=True)
class QuadratureSweep:
    """Fit the tilts on `nodes` nodes per dimension of the sampler's marginals."""

    nodes: int | None

    def survey(self, system: System, sampler: Sampler) -> Moments:
        return marginals(system, sampler)

    def fit_tilt(self, system: System, step: Step, moments: Moments) -> Quadratic:
        if system.linear:
            moments = moments.through(*linearise(system.signal_at, moments.mean, step.period))
        return regressed_tilt(system, step, _design(moments, self.nodes))


def _design(moments: Moments, nodes: int | None) -> Design:
    """Hermite polynomials are orthogonal on these points, so the fit is a set of weighted sums."""
    size = moments.mean.size
    if nodes is None:
        nodes = 6 if size == 1 else 3
    if nodes**size > MAX_POINTS:
        raise ValueError(
            f"Quadrature on {nodes} nodes in each of {size} dimensions needs {nodes**size:,} "
            f"points, over the limit of {MAX_POINTS:,}. Use fewer nodes, or the method EIS."
        )
    line, line_weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(itertools.product(range(nodes), repeat=size)))
    standard, weights = line[grid], (line_weights / line_weights.sum())[grid].prod(axis=1)
    second = standard[:, :, None] * standard[:, None, :] - np.eye(size)
    projection = Quadratic(
        jnp.asarray(weights[:, None] * standard), jnp.asarray(-weights[:, None, None] * second)
    )
    root, whitener = root_and_whitener(moments.covariance)
    points = moments.mean[:, None] + matmul(root, jnp.asarray(standard.T))
    return Design(points, moments.mean, whitener, projection)
