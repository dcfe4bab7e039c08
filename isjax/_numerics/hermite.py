"""Gauss-Hermite rules, and a backward recursion on Hermite polynomials of low total degree.

A function of a standard normal vector is held as its coefficients on the orthonormal products
He_a(z) / sqrt(a!), in order of their total degree.
"""

import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from isjax._numerics.small import dot, outer
from isjax._numerics.views import cached_tables


class Line(NamedTuple):
    """Nodes for one standard normal."""

    points: Float[np.ndarray, " points"]
    log_weights: Float[np.ndarray, " points"]


class Rule(NamedTuple):
    """Nodes for a standard normal vector. Those that only pad it have a weight of zero."""

    points: Float[np.ndarray, "d points"]
    log_weights: Float[np.ndarray, " points"]
    # The value of each polynomial at each point.
    basis: Float[np.ndarray, "terms points"]
    # A smaller rule for one further axis, which no polynomial spans.
    line: Line

    def padded(self, larger: "Rule") -> "Rule":
        """The same rule in the shape of a larger one, so that one program runs both."""
        more = 0, len(larger.log_weights) - len(self.log_weights)
        longer = 0, len(larger.line.points) - len(self.line.points)
        points, log_weights = self.line
        return Rule(
            np.pad(self.points, ((0, 0), more)),
            np.pad(self.log_weights, more, constant_values=-np.inf),
            np.pad(self.basis, ((0, len(larger.basis) - len(self.basis)), more)),
            Line(np.pad(points, longer), np.pad(log_weights, longer, constant_values=-np.inf)),
        )

    def blocks(self, size: int) -> list["Rule"]:
        """Rules of `size` points each, whose results have this rule's as their mean."""
        count = -(-len(self.log_weights) // size)
        more = 0, count * size - len(self.log_weights)
        points = np.pad(self.points, ((0, 0), more))
        logs = np.pad(self.log_weights + math.log(count), more, constant_values=-np.inf)
        ones, none = np.ones((1, size)), Line(np.zeros(0), np.zeros(0))
        return [Rule(points[:, i::count], logs[i::count], ones, none) for i in range(count)]


class Steps(NamedTuple):
    """At each node of each step: its weight, and the normal law of the next step's vector."""

    # Their product with the rule's.
    weights: Float[Array, "*steps points"]
    mean: Float[Array, "*steps d points"]
    # The covariance less the identity. The last axis is one if all the nodes share it.
    excess: Float[Array, "*steps d d either"]


@cached_tables
def line_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


@cached_tables
def product_rule(size: int, nodes: int, degree: int = 0) -> Rule:
    """`nodes` on each of `size` axes, with the polynomials up to this total degree."""
    line, weights = line_rule(nodes)
    grid = np.indices((nodes,) * size).reshape(size, -1)
    further, shares = line_rule(nodes // 2 + 2)
    log_weights = np.log(weights)[grid].sum(axis=0)
    return Rule(
        line[grid], log_weights, basis_at(line[grid], degree), Line(further, np.log(shares))
    )


def basis_at(
    points: Float[np.ndarray, "d points"], degree: int
) -> Float[np.ndarray, "terms points"]:
    """The values of the polynomials up to this total degree."""
    size, norms = len(points), np.sqrt(np.cumprod([1.0, *range(1, degree + 1)]))
    values = (np.polynomial.hermite_e.hermevander(points, degree) / norms).mT
    powers = _powers(size, math.comb(degree + size, size))
    return np.asarray(math.prod(values[i, powers[:, i]] for i in range(size)))


def polynomials(
    terms: int, mean: Float[Array, "d points"], excess: Float[Array, "d d either"]
) -> Float[Array, "terms points"]:
    """The polynomials' means under N(mean, I + excess). An excess of -I gives their values.

    By Stein's lemma, E He_{a + e_i} = mean_i E He_a + sum_j a_j excess_ij E He_{a - e_j}.
    """
    size, ones = len(mean), jnp.ones_like(mean[0])
    powers, lower = _powers(size, terms), _lowered(size, terms)
    every, axes = np.arange(terms), powers.argmax(axis=1)
    parents, gains = lower[every, axes], np.maximum(powers[every, axes], 1) ** -0.5
    factors = np.sqrt(powers[parents]) * gains[:, None]
    if size == 1:
        # The last two rows are all that it needs, and they can stay in registers.
        def on_a_line(rows: tuple[Array, Array], item: tuple[Array, Array]) -> tuple[tuple, Array]:
            following = item[0] * mean[0] * rows[1] + item[1] * excess[0, 0] * rows[0]
            return (rows[1], following), rows[1]

        items = np.roll(gains, -1), np.roll(factors[:, 0], -1)
        return jax.lax.scan(on_a_line, (ones, ones), items)[1]

    def row(array: Array, index: Array) -> Array:
        return jax.lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)

    def add_row(table: Array, item: Any) -> tuple[Array, None]:
        place, axis, parent, grandparents, gain, factor = item
        value = gain * row(mean, axis) * row(table, parent)
        for j in range(size):
            value += factor[j] * row(excess, axis)[j] * row(table, grandparents[j])
        update = jax.lax.dynamic_update_index_in_dim
        return update(table, value, place, 0, allow_negative_indices=False), None

    columns = every, axes, parents, lower[parents], gains, factors
    first = jnp.ones((terms, mean.shape[1]), mean.dtype)
    return jax.lax.scan(add_row, first, tuple(column[1:] for column in columns))[0]


@jax.custom_jvp
def log_means(basis: Float[Array, "terms points"], steps: Steps) -> Float[Array, ""]:
    """log E h_0, where h_t(z) = w_t(z) E[h_{t+1} | z] is projected on the basis at each step."""
    return jnp.log(_backward(basis, steps)[0]).sum()


@log_means.defjvp
def _log_means_jvp(primals: tuple[Array, Steps], tangents: tuple[Array, Steps]) -> tuple:
    """A forward pass gives each node's share of the result, so no loop is differentiated.

    The mean of a function changes with the normal's mean by its gradient, and with the covariance
    by half its Hessian. Both are polynomials again.
    """
    (basis, steps), changes = primals, tangents[1]
    (means, coefficients), size = _backward(basis, steps), steps.mean.shape[1]
    slopes, (i, j) = _gradient(coefficients, size), np.triu_indices(size)
    halves = np.where(i == j, 0.5, 1)[None, :, None]
    bends = _gradient(slopes, size)[:, i, j] * halves

    def forward(dual: Array, item: tuple[Steps, Array, Array]) -> tuple[Array, Array]:
        step, functions, mean = item
        table, shares = polynomials(len(dual), step.mean, step.excess), dot(dual, basis) / mean
        expected = _product(functions, table)
        return (table * (shares * step.weights)[None]).sum(axis=1), shares[None] * expected

    functions = jnp.concatenate([coefficients[:, None], slopes, bends], axis=1)
    _, effects = jax.lax.scan(forward, _constant(basis), (steps, functions, means))
    by_weight, by_mean, by_covariance = jnp.split(effects, [1, 1 + size], axis=1)
    moved = (by_mean * changes.mean).sum(1) + (by_covariance * changes.excess[:, i, j]).sum(1)
    return jnp.log(means).sum(), (by_weight[:, 0] * changes.weights + steps.weights * moved).sum()


def projected(basis: Array, weighted: Float[Array, " points"]) -> tuple[Array, Float[Array, ""]]:
    """The coefficients of a function over its mean, and that mean, from values times weights."""
    coefficients = (basis * weighted[None]).sum(axis=1)
    return coefficients / coefficients[0], coefficients[0]


def _backward(basis: Array, steps: Steps) -> tuple[Float[Array, " steps"], Array]:
    """Each step's mean, and the coefficients of the function that follows it."""

    def backward(following: Array, step: Steps) -> tuple[Array, tuple[Array, Array]]:
        expected = dot(following, polynomials(len(following), step.mean, step.excess))
        coefficients, mean = projected(basis, step.weights * expected)
        return coefficients, (mean, following)

    return jax.lax.scan(backward, _constant(basis), steps, reverse=True)[1]


def _product(left: Float[Array, "rows terms"], right: Float[Array, "terms points"]) -> Array:
    """Term by term, since XLA does not vectorise a sum over the middle axis."""

    def add_term(sums: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        return sums + outer(*term), None

    zeros = jnp.zeros((len(left), right.shape[1]), right.dtype)
    return jax.lax.scan(add_term, zeros, (left.T, right))[0]


def _constant(basis: Array) -> Float[Array, " terms"]:
    return jnp.asarray(np.eye(1, len(basis))[0], basis.dtype)


def _gradient(coefficients: Float[Array, "*rows terms"], size: int) -> Array:
    """The coefficients of the derivative along each axis, which stand on a new axis."""
    terms = coefficients.shape[-1]
    powers, lower = _powers(size, terms), _lowered(size, terms)
    sources, factors = np.zeros((size, terms), int), np.zeros((size, terms))
    term, axis = np.nonzero(powers)
    sources[axis, lower[term, axis]], factors[axis, lower[term, axis]] = term, powers[term, axis]
    return coefficients[..., sources] * np.sqrt(factors)[(None,) * (coefficients.ndim - 1)]


@cached_tables
def _powers(size: int, terms: int) -> Int[np.ndarray, "terms d"]:
    """The degree of each polynomial along each axis."""
    degree = next(d for d in itertools.count() if math.comb(d + size, size) >= terms)
    return np.array(sorted(itertools.product(range(degree + 1), repeat=size), key=sum)[:terms])


@cached_tables
def _lowered(size: int, terms: int) -> Int[np.ndarray, "terms d"]:
    """The place of each polynomial with one degree less along each axis, or 0 if there is none."""
    powers = _powers(size, terms)
    places = {tuple(power): place for place, power in enumerate(powers)}
    steps = np.eye(size, dtype=int)
    return np.array([[places.get(tuple(power - step), 0) for step in steps] for power in powers])
