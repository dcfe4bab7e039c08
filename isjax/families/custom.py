"""A family that the user gives as a log density."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax._messages import shown
from isjax.families.base import REAL, Family, HostParams, Values
from isjax.families.links import Link
from isjax.families.registry import named_family
from isjax.parameters.declaration import Parameter, Params, declared


class LogDensity(Protocol):
    """log p(y | signal) of one observation, with every constant, written with `jax.numpy`."""

    def __call__(
        self, y: Float[Array, ""], signal: Float[Array, ""], params: Params, /
    ) -> Float[Array, ""]: ...


class Distribution(Protocol):
    """The same law as a frozen distribution of `scipy.stats`, for a NumPy array of signals."""

    def __call__(self, signal: np.ndarray, params: Mapping[str, Any], /) -> Any: ...


def family(
    log_density: LogDensity,
    *,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    distribution: Distribution | None = None,
    linear_bound: bool = False,
) -> Family:
    """Your own law of an observation, for the `family` argument of a model.

    Args:
        log_density: `log_density(y, signal, params)`, of one observation, in `jax.numpy`.
        start: The family's own parameters, each with a starting value.
        bounds: (lower, upper) for some of them; None leaves a side open.
        distribution: `distribution(signal, params)`, the same law as a frozen distribution of
            `scipy.stats`. Means, forecasts, residuals and simulation need it.
        linear_bound: Your promise that the log density stays below a straight line in the signal,
            as any concave or bounded one does. Without it, no moment of the weights is established.
    """
    if not callable(log_density):
        raise TypeError(f"log_density must be a function; got {shown(log_density)}.")
    parameters = declared(start or {}, bounds)
    if vectors := [p.name for p in parameters if p.shape]:
        raise ValueError(f"A family's parameters are scalars, but {vectors[0]} is not.")
    scalar = jax.ShapeDtypeStruct((), jnp.result_type(float))
    with advice_on_tracing():
        result = jax.eval_shape(log_density, scalar, scalar, {p.name: scalar for p in parameters})
    if getattr(result, "shape", None) != ():
        raise ValueError(
            f"log_density must return one number for one observation; got {shown(result)}."
        )
    return CustomFamily(
        name=getattr(log_density, "__name__", "own").strip("<>").replace("lambda", "own"),
        parameters=parameters,
        start=tuple((name, float(value)) for name, value in (start or {}).items()),
        has_linear_bound=bool(linear_bound),
        has_distribution=distribution is not None,
        log_density=log_density,
        freeze=distribution,
    )


def as_family(value: Any) -> Family:
    if isinstance(value, Family):
        return value
    return family(value) if callable(value) else named_family(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Cell:
    # The best of a few usual links of the observation.
    peak: Values
    # The observation.
    y: Values
    # The family's parameters, repeated for each observation.
    params: Params
    # The user's log density.
    function: LogDensity = field(metadata={"static": True})

    def log_density(self, signal: Float[Array, ""]) -> Float[Array, ""]:
        return self.function(self.y, signal, self.params)


@dataclass(frozen=True, kw_only=True)
class CustomFamily(Family):
    """Its link, its support and whether it is discrete are unknown."""

    # These four are as in `Family`.
    name: str
    parameters: tuple[Parameter, ...]
    has_linear_bound: bool
    has_distribution: bool
    # Each parameter's name and starting value.
    start: tuple[tuple[str, float], ...]
    # Of one observation.
    log_density: LogDensity
    # What gives the frozen distribution, if the user gave one.
    freeze: Distribution | None

    link = Link()
    support = REAL
    is_discrete = None

    def cell(self, y: Values, trials: Values, params: Params) -> _Cell:
        over_time = {name: jnp.broadcast_to(value, y.shape) for name, value in params.items()}
        peaks = self._peaks(*jax.lax.stop_gradient((y, params)))
        return _Cell(peaks, y, over_time, self.log_density)

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        if self.freeze is None:
            raise ValueError(
                "A log density alone gives no means, draws or probabilities. Ask for the signal, "
                "or build the family with models.family(log_density, distribution=...)."
            )
        return self.freeze(signal, params)

    def starts(self, spread: float) -> dict[str, float]:
        return dict(self.start)

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        with jax.enable_x64():
            peaks = jax.jit(self._peaks)(y, dict(self.start))
        return np.where(np.isnan(y), np.nan, peaks)

    def _peaks(self, y: Float[Array, " time"], params: Params) -> Float[Array, " time"]:
        """The link is unknown, so each observation takes the usual one that suits it best."""
        log = jnp.log(jnp.where(y == 0, 1, abs(y)))
        logit = log - jnp.log1p(-jnp.where(abs(y) < 1, abs(y), 0))
        candidates = jnp.stack([y, log, -log, 2 * log, logit, 0 * y])
        over_time = jax.vmap(self.log_density, (0, 0, None))
        values = jax.vmap(over_time, (None, 0, None))(y, candidates, params)
        best = jnp.where(jnp.isfinite(values), values, -jnp.inf).argmax(axis=0)
        return jnp.take_along_axis(candidates, best[None], axis=0)[0]


@contextmanager
def advice_on_tracing() -> Iterator[None]:
    """Around the first trace of a user's functions."""
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "A function of yours needs the values of its arguments, which JAX only traces. Write "
            "jnp.exp for np.exp or math.exp, and jnp.where(x > 0, a, b) for an if."
        ) from error
