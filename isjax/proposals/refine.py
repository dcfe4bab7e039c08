"""What all proposals share: start at the mode, and sweep until the tilts settle."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from isjax.gaussian.backward import Proposal
from isjax.gaussian.forward import Sampler, is_proper, sampler_of
from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.small import dot, matmul, total
from isjax.gaussian.system import System
from isjax.proposals.fixed_point import differentiable, iterate
from isjax.proposals.mode import find_mode
from isjax.status import Status


class Sweep(Protocol):
    """Refit the tilts, about `centre`, to where the sampler puts its states.

    Returns them and the states' covariances, which are the yardstick for convergence.
    """

    def __call__(
        self, system: System, sampler: Sampler, centre: Float[Array, "time m"], /
    ) -> tuple[Quadratic, Float[Array, "time m m"]]: ...


class Stopping(NamedTuple):
    """`tolerance` bounds the change of any log tilt in a sweep, as a standard deviation."""

    tolerance: float
    max_iterations: int
    mode_tolerance: float = 1e-2
    first_steps: tuple[float, ...] = ()


def fit_proposal(
    system: System, sweep: Sweep, stopping: Stopping
) -> tuple[Sampler, Int[Array, ""]]:
    """The fixed point of the sweep, differentiable in the system, and a `Status`.

    Any proper proposal gives an unbiased estimate, so a failed search keeps its last proper one.
    """
    frozen = jax.lax.stop_gradient(system)
    rounding = 5 * float(jnp.finfo(system.guess.dtype).eps) ** 0.5
    tolerance = max(stopping.tolerance, rounding)
    (centre, start), found = find_mode(frozen, max(stopping.mode_tolerance, rounding))

    def residual_of(tilts: Quadratic) -> tuple[Quadratic, Array]:
        sampler = sampler_of(frozen, Proposal(centre, tilts))
        refitted, covariances = sweep(frozen, sampler, centre)
        change = jax.tree.map(jnp.subtract, refitted, tilts)
        variances = jax.vmap(_variance)(change, covariances)
        # XLA's maximum does not always pass on a NaN.
        valid = is_proper(sampler) & jnp.isfinite(variances.sum())
        return change, jnp.where(valid, jnp.sqrt(jnp.abs(variances).max()), jnp.nan)

    def update(tilts: Quadratic) -> Quadratic:
        return sweep(system, sampler_of(system, Proposal(centre, tilts)), centre)[0]

    tilts, converged = iterate(
        residual_of, start, tolerance, stopping.max_iterations, stopping.first_steps
    )
    # The centre is only the origin of the quadratics: it needs no derivative.
    tilts = differentiable(update, tilts, tolerance, stopping.max_iterations)
    failure = jnp.where(found, Status.PROPOSAL_NOT_CONVERGED, Status.MODE_NOT_FOUND)
    return sampler_of(system, Proposal(centre, tilts)), jnp.where(converged, Status.OK, failure)


def _variance(quadratic: Quadratic, covariance: Float[Array, "m m"]) -> Float[Array, ""]:
    """The variance of a quadratic under N(0, covariance)."""
    product = matmul(quadratic.curvature, covariance)
    linear = dot(quadratic.slope, matmul(covariance, quadratic.slope))
    return linear + total(total(product * product.T)) / 2
