"""The steps of efficient importance sampling, as pure functions: regress, propose and draw.

They work under `jit`, `vmap` and `grad`, and are the code that the methods run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax._messages import shown
from isjax._numerics.views import viewed
from isjax.latent import regression
from isjax.latent.protocol import Sites
from isjax.likelihood.estimators import method_for
from isjax.likelihood.evaluate import checked_arguments
from isjax.methods.base import Method
from isjax.methods.importance import ImportanceSampling
from isjax.methods.options import require_count
from isjax.methods.spdk import SPDK
from isjax.models.base import Model
from isjax.parameters.declaration import Params, is_traced
from isjax.status import Status

__all__ = ["Drawn", "Proposal", "Quadratic", "Sites", "draw", "propose", "regress"]


class Quadratic(NamedTuple):
    """x -> constant + slope'x - x'curvature x / 2. It is NaN unless its `status` is OK."""

    constant: Float[Array, ""]
    slope: Float[Array, " dim"]
    curvature: Float[Array, "dim dim"]
    status: Status | Int[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Proposal:
    """The law of the latent variables times a Gaussian site at each place.

    Attributes:
        sites: What `draw` reads. `dataclasses.replace` can put others in their place.
        status: The code of a `Status`, which says whether the fit settled.
        model, params: What it was fitted to.
        method: What fitted it, with any heavier tails that its draws take.
    """

    sites: Sites
    status: Int[Array, ""]
    model: Model
    params: Params
    method: ImportanceSampling


class Drawn(NamedTuple):
    """Draw i and draw i + ceil(draws / 2) are antithetic partners.

    Attributes:
        latent: A series' states, of shape (draws, time, states); or each unit's effects, of shape
            (units, draws, effects). With a latent AR(1), the rows by unit and time stand in place
            of the units, and any padding follows them. They hold the standard normals behind the
            constant effects, and then the path over its standard deviation.
        log_weights: log p(y, latent) / q(latent), of shape (draws,) or (units, draws). The mean of
            the weights is unbiased for the likelihood of the series, or of each unit.
    """

    latent: Float[Array, "..."]
    log_weights: Float[Array, "*units draws"]


def regress(points: Any, values: Any, weights: Any = None) -> Quadratic:
    """The quadratic that is closest to these values, by least squares.

    Points that do not determine it give the status `SINGULAR_DESIGN`.

    Args:
        points: Of shape (draws, dim), or (draws,) on a line.
        values: One for each point, such as a log density.
        weights: One for each point, not negative. A point of no weight may have any value.
    """
    points, values = jnp.asarray(points, float), jnp.asarray(values, float)
    weights = jnp.ones_like(values) if weights is None else jnp.asarray(weights, float)
    if (
        points.ndim not in (1, 2)
        or not points.size
        or not points.shape[:1] == values.shape == weights.shape
    ):
        raise ValueError(
            "points must have the shape (draws, dim), and values and weights the shape (draws,); "
            f"got {points.shape}, {values.shape} and {weights.shape}."
        )
    fitted = _regress(points.reshape(len(values), -1), values, weights)
    return (
        fitted if is_traced(fitted.status) else fitted._replace(status=Status(int(fitted.status)))
    )


def propose(
    model: Model, params: Mapping[str, Any], key: PRNGKeyArray, method: Method | None = None
) -> Proposal:
    """Fit the proposal that this method would draw from, with its exact derivatives.

    Args:
        model, params: As for `isjax.loglik`.
        key: It decides the points of a regression on draws. Take another for `draw`.
        method: The default is the one with which `isjax.fit` takes draws.
    """
    params, key, _ = checked_arguments(model, params, key, method)
    if model.quadrature_size == 0:
        raise ValueError("This model has no latent variables, so there is nothing to propose.")
    chosen = method if model.is_exact else method_for(model, method, True)
    if (proposer := (chosen or SPDK()).proposer) is None:
        raise ValueError(f"{shown(method)} fits no proposal. Leave the method out.")
    proposal = _propose(viewed(model), params, key, proposer)
    if not is_traced(proposal.status) and proposal.status == Status.INVALID_PARAMETERS:
        model.explain(params)
    return replace(proposal, model=model)


def draw(
    model: Model, params: Mapping[str, Any], proposal: Proposal, key: PRNGKeyArray, draws: int
) -> Drawn:
    """Draw the latent variables from a proposal, and weigh them at these parameters.

    The proposal may have been fitted at other parameters. The weights stay unbiased, and grow
    noisier with the distance. They are NaN where the parameters are invalid, or the sites give no
    proper law.

    Args:
        model, params: As for `isjax.loglik`.
        proposal: What `propose` returned for this model.
        key: It decides the draws. Take another than for `propose`.
        draws: How many, antithetic partners included. It is static under `jit`.
    """
    params, key, _ = checked_arguments(model, params, key, None)
    if not isinstance(proposal, Proposal):
        raise TypeError(f"proposal must come from eis.propose; got {type(proposal).__name__}.")
    if _form(model) != _form(proposal.model):
        raise ValueError("The proposal was fitted to another kind of model, or size of data.")
    _require_sites(proposal.sites)
    require_count("draws", draws, 1)
    # A mixture's parts have fixed shares, so none of its draws can be dropped.
    even = draws if proposal.method.defensive_pairs else draws + draws % 2
    model, proposal = viewed((model, proposal))
    return _draw(model, params, proposal, key, replace(proposal.method, draws=even), draws)


@jax.jit
def _regress(points: Array, values: Array, weights: Array) -> Quadratic:
    counts = weights != 0
    # A point that counts stands in for those that do not, which may be anywhere.
    points = jnp.where(counts[:, None], points, points[counts.argmax()][None])
    values, shares = jnp.where(counts, values, 0), weights / weights.max()
    shares /= shares.sum()
    design, level = regression.sample_design(points.T, shares, one_by_one=False), shares @ values
    offsets = points.T - design.mean[:, None]
    local = regression.regress(design, values - level, design.mean)
    # The normal equations square the condition number, and a fit to the residuals wins that back.
    left = values - level - local.at(offsets)
    local = jax.tree.map(
        jnp.add, local, regression.regress(design, left - shares @ left, design.mean)
    )
    level -= shares @ local.at(offsets)
    # Rounding can leave a singular design its pivots, but the leverages still sum to its rank.
    rank = jax.vmap(lambda own, z: own.at(z))(
        design.projection, offsets.T @ design.whitener.T
    ).sum()
    is_regular = design.is_regular & (abs(rank - len(offsets) * (len(offsets) + 3) / 2) < 0.01)
    status = jnp.select(
        [
            ~((weights >= 0).all() & jnp.isfinite(shares.sum() + points.sum())),
            ~jnp.isfinite(values.sum()),
            ~is_regular,
        ],
        [Status.INVALID_DATA, Status.NOT_FINITE, Status.SINGULAR_DESIGN],
        Status.OK,
    )
    parts = level + local.at(-design.mean), *local.shifted(-design.mean)
    constant, slope, curvature = (jnp.where(status == Status.OK, part, jnp.nan) for part in parts)
    return Quadratic(constant, slope, curvature, status)


@jax.jit
def _propose(model: Model, params: Params, key: PRNGKeyArray, method: Any) -> Proposal:
    def of_part(part: Model, _: None) -> tuple[Sites, Array]:
        latent = part.sampled(params)
        found = latent.propose(method, key, method.search(latent, key), whole=True)
        return latent.sites(found), found.status

    sites, statuses = model.over_parts(of_part, None)
    status = jnp.select(
        [~model.admits(params), ~model.has_valid_data()],
        [Status.INVALID_PARAMETERS, Status.INVALID_DATA],
        statuses.max(),
    )
    return Proposal(model.by_place(sites), status, model, params, method)


@partial(jax.jit, static_argnames="count")
def _draw(
    model: Model, params: Params, proposal: Proposal, key: PRNGKeyArray, method: Any, count: int
) -> Drawn:
    def of_part(part: Model, inputs: tuple[Sites, PRNGKeyArray]) -> Any:
        latent = part.sampled(params)
        law = latent.with_sites(inputs[0], part.sampled(proposal.params))
        return latent.draw(method, law, method.noise(latent, inputs[1]))

    inputs = model.by_part(proposal.sites), model.keys_of_parts(key)
    log_weights, latent = model.over_parts(of_part, inputs)
    log_weights, latent = model.by_unit(log_weights)[:, :count], model.by_place(latent)[..., :count]
    log_weights *= jnp.where(model.admits(params) & model.has_valid_data(), 1, jnp.nan)
    if "states" in model.offers:
        return Drawn(latent.transpose(2, 0, 1), log_weights[0])
    return Drawn(latent.mT, log_weights)


def _require_sites(sites: Sites) -> None:
    centre, slope, curvature = map(jnp.shape, sites)
    if len(centre) != 2 or slope != centre or curvature != (*centre, centre[1]):
        raise ValueError(
            "The sites' centre and slope must have the shape (places, m), and their curvature "
            f"(places, m, m); got {centre}, {slope} and {curvature}."
        )


def _form(model: Model) -> tuple[Any, ...]:
    leaves, tree = jax.tree.flatten(model)
    return tree, [jnp.shape(leaf) for leaf in leaves]
