"""Whether importance weights have a moment, and a normal proposal whose weights do.

The prior is normal with the precision Q, and the proposal with the precision Q + C. If the log
density of the observations stays below a linear function of the latent vector, the weights have
their n-th moment when Q - (n - 1) C is positive definite. The condition is sufficient, and not
always necessary. It is proposition 2 of Pitt, Tran, Scharth and Kohn (2013), "On the
existence of moments for high dimensional importance sampling". Their section 4.2 is on series.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from isjax import kalman
from isjax._messages import shown
from isjax._numerics import clamp
from isjax.eis import Proposal
from isjax.families.gaussian import Gaussian
from isjax.kalman.model import as_observations
from isjax.latent.markov import moments as along_paths
from isjax.latent.markov.system import UnitPaths
from isjax.latent.protocol import Sites
from isjax.methods.options import require_moment
from isjax.models.base import Model
from isjax.models.linear_system import linear_system
from isjax.parameters.declaration import is_traced

__all__ = ["constrained", "exists", "highest"]


def _or_of_proposal(other_form: Callable[..., Any]) -> Callable[[Callable], Callable[..., Any]]:
    """A second form of a function, in which a proposal stands for the prior and the curvature."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def either(*arguments: Any, **options: Any) -> Any:
            is_proposal = bool(arguments) and isinstance(arguments[0], Proposal)
            return (other_form if is_proposal else function)(*arguments, **options)

        return either

    return decorate


def _proposal_has(proposal: Proposal, n: float = 2) -> Bool[Array, "*units"]:
    require_moment("n", n)
    return _of_proposal(proposal) > n


def _constrained_proposal(proposal: Proposal, n: float = 2) -> Proposal:
    require_moment("n", n)
    return _clamped(proposal, float(n))


@jax.jit
def _of_proposal(proposal: Proposal) -> Float[Array, "*units"]:
    model, method = proposal.model, proposal.method

    def of_part(part: Model, sites: Sites) -> Array:
        latent = part.sampled(proposal.params)
        return latent.highest_moments(method, latent.with_sites(sites, latent))

    orders = model.by_unit(model.over_parts(of_part, model.by_part(proposal.sites)))
    orders = jnp.where(model.has_linear_bound and not method.t_dof, orders, jnp.nan)
    return orders[0] if "states" in model.offers else orders


@partial(jax.jit, static_argnames="n")
def _clamped(proposal: Proposal, n: float) -> Proposal:
    def of_part(part: Model, sites: Sites) -> Sites:
        return part.sampled(proposal.params).clamped(sites, n)

    model = proposal.model
    sites = model.by_place(model.over_parts(of_part, model.by_part(proposal.sites)))
    return replace(proposal, sites=sites, method=proposal.method.without_heavier_tails())


@_or_of_proposal(_proposal_has)
def exists(prior: Any, curvature: Any, n: float = 2) -> Bool[Array, "*units"]:
    """Whether the n-th moment of the weights is guaranteed.

    `exists(proposal, n=2)` takes one from `eis.propose`, and has an answer for each unit.

    Args:
        prior, curvature: As for `highest`.
        n: The order of the moment. The second is the variance.
    """
    require_moment("n", n)
    if _is_series(prior):
        return _has_moment(*_as_chain(prior, curvature), jnp.full(1, float(n)))[0]
    return highest(prior, curvature) > n


@_or_of_proposal(_of_proposal)
def highest(prior: Any, curvature: Any) -> Float[Array, "*units"]:
    """The order below which every moment is guaranteed. It may be infinite.

    `highest(proposal)` takes one from `eis.propose`. A panel's has an order for each unit, and it
    is NaN where the theorem does not apply.

    Args:
        prior: The precision Q, of shape (d, d). Or a `kalman.Model` without diffuse states, whose
            states are then the latent vector; the cost is linear in its length.
        curvature: C, of shape (d, d). For a `kalman.Model` it is the curvature in each period's
            signals, of shape (time,) or (time, series, series): one over the variance of an
            approximating observation. The model's own noise is not read.
    """
    if _is_series(prior):
        return _highest_moment(*_as_chain(prior, curvature))[0]
    return clamp.highest_moment(_whitened(prior, curvature)[1])


@_or_of_proposal(_constrained_proposal)
def constrained(
    prior: Any,
    curvature: Any,
    n: float = 2,
    *,
    smooth: bool = True,
    margin: float = clamp.MARGIN,
    width: float = clamp.WIDTH,
) -> Any:
    """The precision nearest to Q + C under which the n-th moment exists.

    The eigenvalues of Q^-1 (Q + C) are clamped at (1 - margin) n / (n - 1). The result has exact
    first and second derivatives, also where eigenvalues repeat.

    This is section 3.1 of Pitt, Tran, Scharth and Kohn (2013).

    `constrained(proposal, n=2)` takes one from `eis.propose`, and returns it with wider sites and
    the same mean.

    Args:
        prior: The precision Q, of shape (d, d).
        curvature: C, of shape (d, d).
        n: The order of the moment.
        smooth: Whether a cubic rounds off the clamp's corner, so that its slope is continuous.
        margin: The share by which the eigenvalues stay below their limit.
        width: The share of the range that the cubic covers.
    """
    require_moment("n", n)
    for name, share in (("margin", margin), ("width", width)):
        if not 0 < share < 1:
            raise ValueError(f"{name} must be between 0 and 1; got {shown(share)}.")
    root, precision = _whitened(prior, curvature)
    return root @ clamp.constrained(precision, n, margin, width if smooth else 0) @ root.T


_has_moment, _highest_moment = jax.jit(along_paths.has_moment), jax.jit(along_paths.highest_moment)


def _is_series(prior: Any) -> bool:
    return isinstance(prior, kalman.Model)


def _whitened(prior: Any, curvature: Any) -> tuple[Float[Array, "d d"], Float[Array, "d d"]]:
    """The root of Q, and the proposal's precision where the prior is standard."""
    if _is_series(prior):
        raise TypeError("prior must be a matrix here. For a series, use a method's moments=n.")
    prior, curvature = (jnp.atleast_2d(jnp.asarray(matrix, float)) for matrix in (prior, curvature))
    if prior.shape != curvature.shape or prior.shape != (len(prior),) * 2:
        raise ValueError(
            f"prior and curvature must be square and of one size; got {prior.shape} and "
            f"{curvature.shape}."
        )
    root = jnp.linalg.cholesky(prior)
    if not is_traced(root) and not jnp.isfinite(root).all():
        raise ValueError("prior must be a positive definite precision matrix.")
    half = solve_triangular(root, _finite(curvature), lower=True)
    return root, jnp.eye(len(root)) + solve_triangular(root, half.T, lower=True)


def _as_chain(model: kalman.Model, curvature: Any) -> tuple[UnitPaths, Float[Array, "time m m"]]:
    if any(model.diffuse):
        raise ValueError("No moment is established with diffuse states: the prior must be proper.")
    given, series = _finite(jnp.asarray(curvature, float)), model.design.shape[-2]
    sites = given[:, None, None] if given.ndim == 1 else given
    if sites.shape[1:] != (series, series):
        raise ValueError(
            f"curvature has shape {given.shape}, but needs (time, {series}, {series})."
        )
    zeros = as_observations(model, jnp.zeros((len(sites), series)))
    cells = tuple(Gaussian().cell(y, y + 1, {"scale": jnp.ones(())}) for y in zeros.T)
    design = jnp.broadcast_to(model.design, (len(sites), *model.design.shape[-2:]))
    return UnitPaths.single(linear_system(model, cells, zeros == 0)), design.mT @ sites @ design


def _finite(curvature: Array) -> Array:
    if not is_traced(curvature) and not jnp.isfinite(curvature).all():
        raise ValueError("curvature must be finite. A missing observation has a curvature of zero.")
    return curvature
