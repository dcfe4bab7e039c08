"""A model's posterior as pure functions of one unconstrained vector."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from isjax._numerics.batches import in_blocks
from isjax._numerics.closures import Closure
from isjax._numerics.programs import compiled
from isjax._numerics.small import library_of
from isjax.inference.kernels import usable
from isjax.likelihood.estimators import method_for, require_model, smooth_method
from isjax.likelihood.settings import warn_of_settings
from isjax.likelihood.unbiased import (
    Estimator,
    loglik_of_normals,
    normals_shape,
    require_unbiased,
    require_unweighted,
)
from isjax.methods.base import Method
from isjax.models.base import Model
from isjax.models.priors.joint import in_one_numbering, prior_of, standardised_for, texts_for
from isjax.models.standardisation import Standardised
from isjax.parameters.coordinates import Coordinates, by_label, constrain
from isjax.parameters.declaration import Params

Position = Float[Array, " d"]


class _Maps(NamedTuple):
    """All that a target keeps of its priors and coordinates once it has passed through JAX."""

    with_log_prior: Closure
    params: Closure
    start: Float[Array | np.ndarray, " d"]


@jax.tree_util.register_pytree_node_class
class Target:
    """The posterior of a model's free parameters, for your own sampler.

    A position is a vector of unbounded coordinates, and every density includes their Jacobian.
    They are those of centred, orthogonal regressors, so read a position through `params`.
    The methods that take one work under `jit`, `vmap` and `grad`.

    It is a pytree of its data, priors and coordinates. So targets for like data sets share one
    compilation, and can be stacked for `vmap`. One that is built from a traced model keeps its
    regressors as they are, and needs `priors` where the defaults would follow the data.

    Args:
        model, priors, fixed: As in `isjax.sample`, but only what `fixed` names is held.
        method: The estimator of the likelihood. The default is that of `isjax.loglik`, or the one
            with which `isjax.fit` takes draws where the density must be smooth. With `Hermite()`
            the densities ignore their keys, and need no `log_corrections`.

    Attributes:
        labels: The entry behind each coordinate.
        priors: The priors in words, by parameter or by entry.
    """

    _passed: _Maps | None = None

    def __init__(
        self,
        model: Model,
        priors: Any = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        method: Method | None = None,
    ) -> None:
        self._build(model, priors, fixed, method, is_standardised=True)
        if not self.labels:
            raise ValueError("Every parameter is fixed, so there is nothing to sample.")
        require_unweighted(model, self._method)

    def _build(
        self, model: Model, priors: Any, fixed: Any, method: Method | None, is_standardised: bool
    ) -> None:
        """A run from a checkpoint of format 1 goes on without standardising."""
        require_model(model)
        self.model, self._user_method, self._method = model, method, method_for(model, method)
        require_unbiased(self._method)
        held = by_label(model.parameters, fixed, "fixed")
        self._is_blind = is_blind = not model.has_known_data
        self._standard = Standardised(model)
        if is_standardised and not is_blind:
            self._standard = standardised_for(model, priors, held)
        self._inner = inner = self._standard.model
        with jax.enable_x64():
            self._prior = in_one_numbering(prior_of(inner, priors, held), inner, priors, held)
        scales, mixing = ({}, {}) if is_blind else (inner.scales(), inner.preconditioner())
        coordinates = Coordinates(model.parameters, held, scales, mixing, self._prior.bounds)
        self._coordinates = coordinates
        self._admits = compiled(jax.vmap(inner.admits))
        self.labels = tuple(coordinates.free_labels)
        self.priors = texts_for(self._standard, self._prior)
        # Beside a fixed entry, the coordinates no longer keep a vector in its region.
        self._partly_fixed = [
            p for p in model.parameters if p.region and 0 < len(held.keys() & p.labels) < p.shape[0]
        ]

    def position(self, params: Mapping[str, Any] | None = None) -> Float[np.ndarray, " d"]:
        """The coordinates of these values. Any that are left out take one that suits the data.

        Where the data are traced, those take the coordinate zero.
        """
        if self._passed is not None:
            if params is None:
                return self._passed.start  # type: ignore[return-value]
            raise ValueError(
                "A target that has passed through JAX knows only its start. Take the position of "
                "other values before."
            )
        given = by_label(self.model.parameters, params, "params")
        guess, known = self._guess(), given | self._coordinates.fixed
        for p in self._partly_fixed:
            pairs = zip(p.labels, guess[p.name], strict=True)
            values = np.array([known.get(label, value) for label, value in pairs], float)
            is_open = ~np.isin(p.labels, list(known))
            if p.region and is_open.any() and not p.region.admits(values):
                guess[p.name] = p.region.entered(values, is_open, p.name)
        return self._standard.position(self._coordinates, guess, given)

    def params(self, position: Position) -> Params:
        """The parameters by name and on their natural scale, with the fixed ones."""
        if self._passed is not None:
            return self._passed.params(self._checked(position))
        return self._standard.to_user(self._with_log_prior(position)[0])

    def log_prior(self, position: Position) -> Float[Array, ""]:
        """The log density of the prior in these coordinates."""
        return self._with_log_prior(position)[1]

    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        """The log prior plus the log of an unbiased likelihood estimate, or of its quadrature."""
        warn_of_settings()
        return self._estimate(Estimator(self._inner, self._method), position, key)

    def smooth_log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        """The same without resampling. For a fixed key it serves `blackjax.nuts`."""
        warn_of_settings()
        return self._estimate(Estimator(self._inner, self._smooth), position, key)

    def log_corrections(
        self, positions: Float[Array, "draws d"], key: PRNGKeyArray, fresh_key: PRNGKeyArray
    ) -> Float[Array, " draws"]:
        """The log weights that make draws from `smooth_log_density(., key)` exact.

        Each is a fresh estimate of the likelihood over the one that the sampler saw.
        """

        def one(item: tuple[Position, PRNGKeyArray]) -> Array:
            return self.log_density(*item) - self.smooth_log_density(item[0], key)

        return jax.lax.map(one, (positions, jax.random.split(fresh_key, len(positions))))

    @cached_property
    def normals_shape(self) -> tuple[int, ...]:
        """That of the normals which `log_density_of_normals` takes."""
        params: Any = {p.name: np.zeros(p.shape) for p in self.model.parameters}
        return normals_shape(self.model, params, self._smooth)

    def log_density_of_normals(
        self, position: Position, normals: Float[Array, "..."]
    ) -> Float[Array, ""]:
        """`smooth_log_density` with its standard normals given, in the shape `normals_shape`."""
        warn_of_settings()
        if jnp.shape(normals) != self.normals_shape:
            raise ValueError(
                f"normals must have the shape {self.normals_shape}; got {jnp.shape(normals)}."
            )
        return self._estimate(
            lambda params, noise: loglik_of_normals(self._inner, params, noise, self._smooth),
            position,
            normals,
        )

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        maps = self._maps() if self._passed is None else self._passed
        return (self.model, self._inner, maps), (self.labels, self._user_method, self._method)

    @classmethod
    def tree_unflatten(cls, options: tuple[Any, ...], leaves: tuple[Any, ...]) -> "Target":
        """The priors' texts hold numbers of the data, so they do not pass."""
        target = object.__new__(cls)
        target.labels, target._user_method, target._method = options
        target.model, target._inner, target._passed = leaves
        target.priors = {}
        return target

    def _maps(self) -> _Maps:
        like = jax.ShapeDtypeStruct((len(self.labels),), jax.dtypes.canonicalize_dtype(float))
        if like not in (by_precision := vars(self).setdefault("_by_precision", {})):
            closures = Closure.of(self._with_log_prior, like), Closure.of(self.params, like)
            by_precision[like] = _Maps(*closures, self.position())
        return by_precision[like]

    def _guess(self) -> dict[str, Any]:
        if not self._is_blind:
            explored = self._inner.explored(self._coordinates.fixed, 0)
            return dict(explored.params if explored else self._inner.starts()[0])
        return self._coordinates.unflatten(self._coordinates.natural(np.zeros(len(self.labels)))[0])

    @property
    def _smooth(self) -> Method:
        return smooth_method(self.model, self._user_method, "A smooth density")

    @property
    def _entries(self) -> np.ndarray:
        return self._coordinates.natural(self.position())[0]

    def _estimate(self, loglik: Any, position: Position, noise: Any) -> Float[Array, ""]:
        params, log_prior = self._with_log_prior(position)
        return usable(log_prior + loglik(params, noise))

    def _with_log_prior(self, position: Position) -> tuple[Params, Float[Array, ""]]:
        """The parameters are those of the standardised form."""
        if self._passed is not None:
            return self._passed.with_log_prior(self._checked(position))
        params, log_prior, _ = self._constrained(self._checked(position))
        return params, log_prior

    def _checked(self, position: Any) -> Position:
        if self._passed is not None and self._passed.start.ndim > 1:
            raise ValueError("This is a stack of targets. Map over it with jax.vmap.")
        if jnp.shape(position) != (len(self.labels),):
            raise ValueError(
                f"A position is a vector of {len(self.labels)} coordinates, for "
                f"{', '.join(self.labels)}; got shape {jnp.shape(position)}. Use jax.vmap for more."
            )
        return jnp.asarray(position, float)

    @np.errstate(all="ignore")
    def _constrained(self, position: Any) -> tuple[Params, Any, Any]:
        """As `constrain`, with the log prior of the position between its results."""
        library, inner = library_of(position), self._inner
        params, log_volume = constrain(self._coordinates, position)
        value = self._prior.log_density(params) + log_volume
        is_admitted = value < np.inf
        for p in inner.parameters:
            is_admitted &= (p.identifies if p in self._partly_fixed else p.admits)(params[p.name])
        if not inner.admits_all_in_range(self._coordinates.fixed):
            is_admitted &= (
                inner.admits(params)
                if library is jnp
                else in_blocks(self._admits, {name: values.T for name, values in params.items()})
            )
        return params, library.where(is_admitted, value, -np.inf), log_volume
