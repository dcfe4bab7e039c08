"""The tilted backward recursion.

Every proposal is the model's transition times a tilt k_t(x) = exp(quadratic in x). Integrating
the tilt over the shocks gives its normaliser chi_t(x_{t-1}), which the tilt of the step before
has to absorb, together with that step's observation.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from isjax._numerics import parallel
from isjax._numerics.elementary import log1p
from isjax._numerics.quadratic import Quadratic
from isjax._numerics.small import UNROLL_UP_TO, by_period, dot, entry, fold, matmul, outer, total
from isjax.latent.markov.system import Period, System, linearise, over_draws


class Kernel(NamedTuple):
    """The tilted shocks, each given those before it.

    Shock j is N(offset_j - gain_j'd, 1 / precision_j), where d is the state less its centre
    once the earlier shocks have been added. The proposal is proper if every precision is positive.
    """

    offset: Float[Array, "*time r"]
    gain: Float[Array, "*time r m"]
    precision: Float[Array, "*time r"]


class Move(NamedTuple):
    """What it takes to draw a state: its centre, the law of its shocks, and log chi."""

    centre: Float[Array, "*time m"]
    kernel: Kernel
    normaliser: Quadratic

    @classmethod
    def blind(cls, states: int, shocks: int) -> "Move":
        """The model's own transition."""
        zero = jnp.zeros(states)
        kernel = Kernel(jnp.zeros(shocks), jnp.zeros((shocks, states)), jnp.ones(shocks))
        return cls(zero, kernel, Quadratic(zero, outer(zero, zero)))

    @property
    def tilt(self) -> Quadratic:
        """By undoing `integrate`."""
        offset, gain, precision = self.kernel
        pulls = gain * precision[:, None]
        return self.normaliser.plus(Quadratic(dot(offset, pulls), matmul(gain.T, pulls)))

    def look_ahead(
        self, system: System, states: Float[Array, "m draws"], period: Period
    ) -> Float[Array, " draws"]:
        """log chi at the states that the move leaves, up to a constant."""
        deviations = over_draws(system.mean_at)(states, period) - self.centre[:, None]
        if system.moving_scale is None:
            return self.normaliser.at(deviations)

        def of_shocks(deviation: Array, scale: Array) -> Array:
            offset, _, precision = integrate(self.tilt.shifted(deviation), scale, guarded=True)[1]
            return total(offset**2 * precision - log1p(precision - 1)) / 2

        scales = over_draws(system.scale_of)(states, period)
        return self.tilt.at(deviations) + jax.vmap(of_shocks, -1)(deviations, scales)


class PathProposal(NamedTuple):
    """A proposal, ready to draw from. Row t of `later` draws state t + 1."""

    initial: Move
    later: Move

    @property
    def centre(self) -> Float[Array, "time m"]:
        return by_period(self.initial.centre, self.later.centre)

    @property
    def kernels(self) -> tuple[Kernel, Kernel]:
        """Given the centre, these alone decide the draws and their weights."""
        return self.initial.kernel, self.later.kernel

    def with_kernels(self, kernels: tuple[Kernel, Kernel]) -> "PathProposal":
        return PathProposal(*(m._replace(kernel=k) for m, k in zip(self, kernels, strict=True)))


class Step(NamedTuple):
    """One period as the recursion meets it. `following` draws the next state."""

    period: Period
    centre: Float[Array, " m"]
    following: Move

    def target(self, system: System, states: Float[Array, "m draws"]) -> Float[Array, " draws"]:
        """log p(y_t | x) + log chi_{t+1}(x), which the period's tilt should equal."""
        log_densities = over_draws(system.log_density_at)(states, self.period)
        return log_densities + self.following.look_ahead(system, states, self.period)


class FitTilt(Protocol):
    """A quadratic in x - centre, close to log p(y_t | x) + log chi_{t+1}(x)."""

    def __call__(self, system: System, step: Step, inputs: Any, /) -> Quadratic: ...


def integrate(
    tilt: Quadratic,
    scale: Float[Array, "m r"],
    priors: Float[Array, " r"] | None = None,
    guarded: bool = False,
) -> tuple[Quadratic, Kernel]:
    """Integrate k(mu + R eta) over eta ~ N(0, I): log chi as a quadratic in mu, and eta's law.

    Taking one shock at a time factorises S = I + R'GR with scalar divisions alone, and needs
    neither R nor G to be invertible, nor G to be definite. `priors` replaces the shocks' prior
    precisions of one.

    A convex tilt may suit one scale and be improper at a larger one. With `guarded`, a precision
    below a half levels off towards a quarter. The weights use that same law, so they stay exact.
    """

    def one_shock(tilt: Quadratic, item: tuple[Array, Array | None]) -> tuple[Quadratic, Kernel]:
        column, prior = item
        pull = matmul(tilt.curvature, column)
        precision = (1 if prior is None else prior) + dot(column, pull)
        if guarded:
            levelled = 0.25 + 0.25 / (3 - 4 * jnp.minimum(precision, 0.5))
            precision = jnp.where(precision < 0.5, levelled, precision)
        variance = 1 / precision
        offset = dot(column, tilt.slope) * variance
        integrated = Quadratic(
            tilt.slope - pull * offset, tilt.curvature - outer(pull, pull) * variance
        )
        return integrated, Kernel(offset, pull * variance, precision)

    return fold(one_shock, tilt, (scale.T, priors), reverse=True)


def _integrate_first(system: System, tilt: Quadratic) -> tuple[Quadratic, Kernel]:
    """A diffuse shock whose precision is only rounding is not identified, and gets NaN."""
    scale = system.initial_scale
    if system.diffuse is None:
        return integrate(tilt, scale)
    normaliser, kernel = integrate(tilt, scale, system.initial_precision)
    alone = total(scale * matmul(tilt.curvature, scale))
    lost = system.diffuse & (kernel.precision <= jnp.finfo(scale.dtype).eps ** 0.8 * alone)
    return normaliser, kernel._replace(precision=jnp.where(lost, jnp.nan, kernel.precision))


def backward(
    system: System, centre: Float[Array, "time m"], fit_tilt: FitTilt, inputs: PyTree
) -> PathProposal:
    """Fit the tilts from the last period to the first, each to its own row of `inputs`."""

    def step(next_tilt: Quadratic, item: tuple[Period, Array, Array, Any]) -> tuple[Quadratic, Any]:
        period, own_centre, next_centre, own_inputs = item
        ahead, kernel = integrate(next_tilt, system.scale_at(period))
        following = Move(next_centre, kernel, ahead)
        return fit_tilt(system, Step(period, own_centre, following), own_inputs), (kernel, ahead)

    if system.shock_counts[1] > UNROLL_UP_TO:
        # A gradient would otherwise store a matrix for each shock of each period.
        step = jax.checkpoint(step, prevent_cse=False)
    zero = jnp.zeros_like(system.initial_mean)
    # The last period has no successor: its move is the model's own, and nothing depends on it.
    following = jnp.concatenate([centre[1:], centre[-1:]])
    items = (system.periods, centre, following, inputs)
    nothing = Quadratic(zero, outer(zero, zero))
    if system.runs_in_parallel:
        # With a linear mean a tilt is its site plus log chi, so the sites need no recursion.
        sites, _ = jax.vmap(step, (None, 0))(nothing, items)
        tilts = _tilts_in_parallel(system, centre, following, sites)
        ahead = jax.tree.map(
            lambda rows, last: jnp.concatenate([rows[1:], last[None]]), tilts, nothing
        )
        first, later = entry(tilts, 0), jax.vmap(step)(ahead, items)[1]
    else:
        first, later = jax.lax.scan(step, nothing, items, reverse=True)
    normaliser, kernel = _integrate_first(system, first)
    return PathProposal(Move(centre[0], kernel, normaliser), Move(following, *later))


def _tilts_in_parallel(
    system: System, centre: Array, following: Array, sites: Quadratic
) -> Quadratic:
    means, transitions = jax.vmap(partial(linearise, system.mean_at))(centre, system.periods)
    covariances = jax.vmap(lambda scale: matmul(scale, scale.T))(
        jax.vmap(system.scale_at)(system.periods)
    )
    moves = parallel.Affine(transitions, (means - following)[..., None], covariances)
    ahead = parallel.suffixes(parallel.Stretch(moves, sites.slope[..., None], sites.curvature))
    return Quadratic(ahead.slope[..., 0], ahead.curvature)


def tilts_of(proposal: PathProposal) -> Quadratic:
    later = jax.vmap(lambda move: move.tilt)(proposal.later)
    return jax.tree.map(by_period, proposal.initial.tilt, later)


def sites_of(system: System, proposal: PathProposal) -> Quadratic:
    """What each tilt holds beside log chi, as a quadratic in the state. The mean must be linear."""
    steps = Step(system.periods, proposal.centre, proposal.later)
    ahead = jax.vmap(lambda step: _ahead_of_state(system, step))(steps)
    return jax.tree.map(jnp.subtract, tilts_of(proposal), ahead)


def from_sites(system: System, centre: Float[Array, "time m"], sites: Quadratic) -> PathProposal:
    """The inverse of `sites_of`."""
    return backward(
        system, centre, lambda system, step, site: _ahead_of_state(system, step).plus(site), sites
    )


def from_tilts(system: System, centre: Float[Array, "time m"], tilts: Quadratic) -> PathProposal:
    """The inverse of `tilts_of`. The tilts may come from a system with other transitions."""
    return backward(replace(system, linear=False), centre, lambda _, step, tilt: tilt, tilts)


def tilt_from_site(system: System, step: Step, site: Quadratic) -> Quadratic:
    """A step of the backward information filter, for a site in s_t - s_t(centre)."""
    _, loading = linearise(system.signal_at, step.centre, step.period)
    return _ahead_of_state(system, step).plus(site.composed(loading))


def _ahead_of_state(system: System, step: Step) -> Quadratic:
    """log chi_{t+1} in x - centre. A nonlinear mean is linearised at the centre."""
    mean, transition = linearise(system.mean_at, step.centre, step.period)
    return step.following.normaliser.shifted(mean - step.following.centre).composed(transition)
