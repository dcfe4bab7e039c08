"""The system matrices of a structural model, from its terms and parameters."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from isjax._numerics.small import block_diagonal, library_of
from isjax.models.linear.layout import Layout, Slot
from isjax.models.linear.terms import Term
from isjax.parameters.declaration import Params
from isjax.parameters.regions import correlation_matrix

# Each doubles the number of periods summed, so this reaches roots within 1e-15 of one.
DOUBLINGS = 56


class _Piece(NamedTuple):
    transition: Float[Array, "k k"]
    loading: Float[Array, "k r"]
    design: Float[Array, "series k"]
    initial_mean: Float[np.ndarray, " k"]
    initial_covariance: Float[Array | np.ndarray, "k k"]
    diffuse: np.ndarray


def assemble(
    layout: Layout, params: Params, drivers: Float[Array, "time drivers"], library: Any
) -> dict[str, Any]:
    """The states' part of the arguments of `kalman.Model`, in NumPy or in JAX."""
    pieces = [_piece(layout, term, params, library) for term in layout.terms]
    if not pieces:
        # A regression has no states, but the recursions need one.
        zero = library.zeros((1, 1))
        design = library.zeros((len(layout.series), 1))
        pieces = [_Piece(zero, zero, design, np.zeros(1), zero, np.zeros(1, bool))]
    design = library.hstack([piece.design for piece in pieces])
    if layout.drivers:
        columns = [
            layout.drivers.index(term.driver) + 1 if term.driver else 0
            for term, _ in layout.places
            for _ in range(term.size)
        ]
        factors = library.pad(drivers, [(0, 0), (1, 0)], constant_values=1)[:, np.array(columns)]
        design = design[None] * factors[:, None]
    loading = block_diagonal(*(piece.loading for piece in pieces))
    return {
        "transition": block_diagonal(*(piece.transition for piece in pieces)),
        "loading": loading if loading.shape[1] else library.zeros((len(loading), 1)),
        "design": design,
        "initial_mean": np.concatenate([piece.initial_mean for piece in pieces]),
        "initial_covariance": block_diagonal(*(piece.initial_covariance for piece in pieces)),
        "diffuse": np.concatenate([piece.diffuse for piece in pieces]),
    }


def _piece(layout: Layout, term: Term, params: Params, library: Any) -> _Piece:
    """All the copies of one term."""

    def value(base: str, series: int | None, shock: int | None = None) -> Array:
        return params[layout.slots[Slot(base, term, series, shock)].name]

    blocks = [
        term.kind.block({p.name: value(p.name, owner) for p in term.kind.parameters})
        for owner in term.owners
    ]
    transition = block_diagonal(*(block.transition for block in blocks))
    size = len(transition)
    design = block_diagonal(*(block.design[None] for block in blocks))
    if term.shared:
        design = library.vstack([design, *(value("loading", i) * design for i in term.series[1:])])
    loading = library.zeros((size, 0))
    for number, shock in enumerate(term.kind.shocks):
        root = library.eye(len(term.owners))
        if term.correlated:
            rho = library.ravel(value("rho", None, number))
            root = library.linalg.cholesky(correlation_matrix(rho))
        root *= library.array([value("sigma", owner, number) for owner in term.owners])[:, None]
        shocked = np.eye(term.size)[:, list(shock.states)]
        loading = library.hstack([loading, library.kron(root, shocked)])
    places = np.tile(np.arange(term.size), len(term.owners))
    is_stationary = places >= term.size - term.kind.stationary_states
    covariance: Any = np.zeros((size, size))
    others = np.flatnonzero(~is_stationary)
    covariance[others, others] = np.resize(term.initial_variance or 0, len(others))
    if is_stationary.all():
        covariance = _stationary(transition, loading @ loading.T)
    elif is_stationary.any():
        chosen = np.eye(size)[is_stationary]
        shocks = chosen @ loading
        law = _stationary(chosen @ transition @ chosen.T, shocks @ shocks.T)
        covariance = covariance + chosen.T @ law @ chosen
    rows = [
        design[term.series.index(i)] if i in term.series else np.zeros(size)
        for i in range(len(layout.series))
    ]
    mean = term.initial_mean * (places < term.kind.level_states)
    diffuse = ~is_stationary & (term.initial_variance is None)
    return _Piece(transition, loading, library.stack(rows), mean, covariance, diffuse)


def _stationary(
    transition: Float[Array, "k k"], shocks: Float[Array, "k k"]
) -> Float[Array, "k k"]:
    """The P that solves P = T P T' + Q."""
    if len(transition) == 1:
        return shocks / ((1 - transition) * (1 + transition))

    def double(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        power, total = carry
        return (power @ power, total + power @ total @ power.T), None

    if library_of((transition, shocks)) is np:
        total = shocks
        for _ in range(DOUBLINGS):
            transition, total = double((transition, total), None)[0]
    else:
        total = jax.lax.scan(double, (transition, shocks), length=DOUBLINGS)[0][1]
    return (total + total.T) / 2
