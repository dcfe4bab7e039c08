"""`fit`: simulated maximum likelihood for a model, from its data to a result."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from numbers import Integral
from typing import Any

import jax
import numpy as np

from isjax.analysis.latent.tables import Latent
from isjax.analysis.notes import notes_on
from isjax.analysis.programs import Exact, Programs, Simulated
from isjax.analysis.progress import Show, display
from isjax.analysis.result import Fit
from isjax.analysis.threads import thread_pool
from isjax.inference.climb import Point, Vector
from isjax.inference.maximum import Maximum, best_summit, maximise
from isjax.inference.objective import Objective
from isjax.likelihood.evaluate import require_method, require_model
from isjax.likelihood.methods import ImportanceSampling, QuadratureEIS
from isjax.models.base import Model
from isjax.models.coordinates import Coordinates, by_label
from isjax.status import Status

MAX_DRAWS = 4096
# A gain in log-likelihood that simulation error does not explain.
CLEAR_GAIN = 0.5

_has_valid_data = jax.jit(lambda model: model.has_valid_data())


def fit(
    model: Model,
    *,
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    method: ImportanceSampling | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """Maximise the likelihood, in float64 whatever JAX is set to.

    A fit that does not converge is still returned, with a warning that says why.

    Args:
        model: A model from `isjax.models`.
        fixed: Values to hold, by parameter, {"nu": 8}, or by entry, {"rho[0]": 0}.
        start: Where to start, in the same form. The rest start from values that suit the data.
        method: A method that does not resample; the default is `QuadratureEIS()`. The search
            starts with its number of draws. A Gaussian model takes none.
        max_draws: The draws are raised, up to this many, until every Monte Carlo error is below a
            twentieth of its standard error. The default is 4,096.
        seed: It decides all the draws, so the same seed gives the same fit.
        progress: Whether to show the search on standard error.
    """
    require_model(model)
    method = _smooth(method)
    max_draws = max(MAX_DRAWS, method.draws) if max_draws is None else max_draws
    for name, value, least in (("max_draws", max_draws, method.draws), ("seed", seed, 0)):
        if not isinstance(value, Integral) or not least <= int(value) < 2**63:
            raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    held = by_label(model.parameters, fixed, "fixed")
    coordinates = Coordinates(model.parameters, held, model.units(), model.shears())
    starts = _starts(model, coordinates, by_label(model.parameters, start, "start"))
    programs = (Exact if model.is_gaussian else Simulated)(model, coordinates, method, int(seed))
    with jax.enable_x64(), thread_pool() as pool, display(progress) as show:
        show("Compiling", "")
        programs.compile(coordinates.natural(starts[0])[0], pool, starts[0].size > 0)
        search = partial(_search, programs, max_draws // method.draws, pool, show)
        maximum, restarted = search(starts), False
        # A poor start can lead into a corner, such as constant volatility, that no step leaves.
        if start and maximum.flat.any():
            other = search(_starts(model, coordinates, {}))
            if other.converged and other.point.value > maximum.point.value + CLEAR_GAIN:
                maximum, restarted = other, True
        show("Finishing", "")
        entries, jacobian = coordinates.natural(maximum.point.position)
        precise = programs.precise(entries, pool)
    result = Fit(
        model=model,
        loglik=precise.loglik,
        loglik_mc_error=precise.error,
        converged=maximum.converged,
        draws=maximum.batches * programs.draws,
        notes=notes_on(programs, maximum, precise, restarted),
        _coordinates=coordinates,
        _entries=entries,
        _covariance=_on_natural_scale(maximum.covariance, jacobian, maximum, coordinates),
        _simulation_covariance=_on_natural_scale(
            maximum.simulation_covariance, jacobian, maximum, coordinates
        ),
        _latent=Latent(model, programs.params(entries), method, int(seed)),
    )
    if not result.converged:
        warnings.warn(result.notes[0], stacklevel=2)
    return result


def _smooth(method: Any) -> ImportanceSampling:
    method = QuadratureEIS() if method is None else method
    require_method(method)
    if not isinstance(method, ImportanceSampling):
        raise ValueError(
            "fit needs a likelihood that is smooth in the parameters, and resampling makes it "
            "jump. Use QuadratureEIS (the default), NAIS, MEIS, EIS or SPDK."
        )
    return method


def _starts(model: Model, coordinates: Coordinates, start: dict[str, float]) -> list[Vector]:
    """The distinct starting positions."""
    if both := [label for label in start if label in coordinates.fixed]:
        raise ValueError(f"{both[0]} is in both fixed and start. Give it in one of them.")
    with jax.enable_x64():
        is_valid = bool(_has_valid_data(model))
    if not is_valid:
        raise ValueError(Status.INVALID_DATA.message)
    free, count = int(coordinates.is_free.sum()), int(model.observations().count().sum())
    if count <= free:
        raise ValueError(f"Fitting {free} parameters takes more than {count} observations.")
    if free == 0:
        return [np.zeros(0)]
    return list(np.unique([coordinates.position(guess, start) for guess in model.starts()], axis=0))


def _search(
    programs: Programs,
    max_batches: int,
    pool: Executor,
    show: Show,
    starts: list[Vector],
) -> Maximum:
    if not programs.coordinates.is_free.any():
        return Maximum.without_errors(Point(np.zeros(0), np.nan, np.zeros(0)), True, 0)
    coordinates = programs.coordinates

    def should_stop(point: Point, batches: int) -> bool:
        effort = f" with {batches * programs.draws:,} draws" if programs.draws else ""
        show(f"Maximising{effort}", f"log-likelihood {point.value:.3f}")
        entries, _ = coordinates.natural(point.position)
        return programs.model.runaway(coordinates.unflatten(entries), coordinates.fixed) is not None

    objective = Objective(programs.batch, 1, pool, average_logs=programs.method._corrects_bias)
    if programs.model.has_several_maxima:
        starts = [best_summit(objective, starts, should_stop)]
    maximum = maximise(objective, starts, max_batches, should_stop)
    if maximum.point.value == -np.inf and maximum.batches == 1:
        raise programs.failure(coordinates.natural(starts[0])[0], " at the starting values")
    return maximum


def _on_natural_scale(
    covariance: np.ndarray, jacobian: np.ndarray, maximum: Maximum, coordinates: Coordinates
) -> np.ndarray:
    """Flat coordinates are held where they ended. They and the fixed entries get NaN."""
    kept = ~maximum.flat
    natural = jacobian[:, kept] @ covariance[np.ix_(kept, kept)] @ jacobian[:, kept].T
    known = coordinates.is_free.copy()
    known[coordinates.is_free] = kept
    return np.where(np.outer(known, known), natural, np.nan)
