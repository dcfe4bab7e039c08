"""Regression on Gauss-Hermite nodes: NAIS for a linear mean, EIS by quadrature for any other."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax.gaussian.forward import Moments, Sampler, marginals
from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.small import matmul, root_and_whitener
from isjax.gaussian.system import Period, System, linearise
from isjax.proposals.regression import Design, regress_on_signals, regress_on_states

MAX_POINTS = 5000


def quadrature_sweep(
    system: System, sampler: Sampler, centre: Float[Array, "time m"], nodes: int | None
) -> tuple[Quadratic, Float[Array, "time m m"]]:
    """Refit the tilts on `nodes` nodes per dimension of the sampler's marginals."""

    def signal_design(moments: Moments, period: Period) -> Design:
        return _design(moments.through(*linearise(system.signal_at, moments.mean, period)), nodes)

    moments = marginals(system, sampler)
    if system.linear:
        designs = jax.vmap(signal_design)(moments, system.periods)
        return regress_on_signals(system, designs, centre), moments.covariance
    designs = jax.vmap(lambda own: _design(own, nodes))(moments)
    return regress_on_states(system, designs, centre), moments.covariance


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
