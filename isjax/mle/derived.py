"""Functions of a fit's parameters, with their errors by the delta method."""

import warnings
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax._messages import shown
from isjax.inference.lbfgs import Matrix, Vector
from isjax.mle.asymptotic import covariance_root
from isjax.parameters.coordinates import Coordinates
from isjax.results.bands import upper_quantile

# In standard errors, along uncorrelated directions, so that collinear estimates lose no digits.
_STEP = 1e-4


def derived_table(
    function: Callable[[dict[str, Any]], Any],
    coordinates: Coordinates,
    entries: Vector,
    covariances: tuple[Matrix, Matrix],
    level: float,
) -> pd.DataFrame:
    """The covariances are those of the estimates, and of their Monte Carlo errors."""
    if not callable(function):
        raise TypeError(
            'function must take the parameters, as lambda p: p["sigma"] ** 2 does; '
            f"got {shown(function)}."
        )
    reach = NormalDist().inv_cdf(upper_quantile(level))

    def at(values: Vector) -> dict[str, float]:
        params = coordinates.unflatten(values.copy())
        with jax.enable_x64():
            try:
                return _by_label(function(params))
            except KeyError:
                # Only now, since a function may pass all the parameters on.
                labelled = dict(zip(coordinates.labels, values, strict=True))
                return _by_label(function(labelled | params))

    def changes(moves: Matrix) -> Float[np.ndarray, "moves values"]:
        rows = [
            np.subtract([*at(entries + move).values()], [*at(entries - move).values()]) / 2
            for move in moves
        ]
        return np.reshape(rows, (len(moves), len(estimates)))

    estimates, is_known = at(entries), np.isfinite(np.diag(covariances[0]))
    root = np.zeros((len(entries), is_known.sum()))
    root[is_known] = covariance_root(covariances[0][np.ix_(is_known, is_known)])
    slopes = changes(_STEP * root.T) / _STEP
    errors = np.linalg.norm(slopes, axis=0)
    gradients = np.linalg.lstsq(root[is_known].T, slopes)[0]
    numerical = np.nan_to_num(covariances[1][np.ix_(is_known, is_known)])
    mc_errors = np.sqrt(abs(np.einsum("iv,ij,jv->v", gradients, numerical, gradients)))
    for i in np.flatnonzero(coordinates.is_free & ~is_known).tolist():
        link, moved = coordinates.links[i], entries.copy()
        inwards = 1 if link.upper - entries[i] > entries[i] - link.lower else -1
        moved[i] += inwards * 0.01 * max(abs(entries[i]), link.unit)
        if (depends := np.not_equal([*at(moved).values()], [*estimates.values()])).any():
            warnings.warn(
                f"{coordinates.labels[i]} has no standard error, so nor has what depends on it. "
                "Hold it with fixed= to take it as known.",
                stacklevel=3,
            )
            errors[depends] = mc_errors[depends] = np.nan
    values = np.array([*estimates.values()])
    columns = {
        "estimate": values,
        "std_error": errors,
        "lower": values - reach * errors,
        "upper": values + reach * errors,
        "mc_error": mc_errors,
    }
    return pd.DataFrame(columns, pd.Index(list(estimates), name="quantity"))


def _by_label(result: Any) -> dict[str, float]:
    named = result if isinstance(result, Mapping | pd.Series) else {"value": result}
    labelled = {}
    for name, value in named.items():
        if (array := np.asarray(value)).dtype.kind not in "fiub":
            raise TypeError(
                f"function must return a number, an array or a dict of them; got {shown(value)}."
            )
        for place in np.ndindex(array.shape):
            label = f"{name}[{','.join(map(str, place))}]" if place else str(name)
            labelled[label] = float(array[place])
    return labelled
