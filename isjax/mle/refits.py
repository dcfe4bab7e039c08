"""Fits of one model on data that change a little at a time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isjax.inference.lbfgs import Vector, lbfgs
from isjax.inference.maximum import TOLERANCE
from isjax.methods.hermite import Hermite
from isjax.mle.asymptotic import covariance_root
from isjax.mle.search import search_by
from isjax.mle.solution import Options, Solution, solve
from isjax.models.base import Model
from isjax.parameters.coordinates import Coordinates

# Within this many standard errors of a whole fit, its curvature and its nodes or draws still serve.
NEAR = 2.0
_MOST_STEPS = 15


class Refits:
    """Each starts from the last estimates. Most take a few steps by an earlier fit's curvature."""

    def __init__(self, model: Model, options: Options) -> None:
        self.options, self.whole = options, solve(model, options)
        self.entries = self.whole.entries

    @property
    def params(self) -> dict[str, Any]:
        params = self.whole.coordinates.unflatten(self.entries)
        return {name: np.asarray(value) for name, value in params.items()}

    def update(self, model: Model) -> None:
        if (entries := _nearby(model, self.options, self.whole, self.params)) is None:
            self.whole = solve(model, self.options._replace(start=self._start()))
            entries = self.whole.entries
        self.entries = entries

    def _start(self) -> dict[str, float]:
        """An entry without a standard error may be stuck at a bound, so it starts afresh."""
        labels, is_known = self.whole.coordinates.labels, np.diag(self.whole.covariance) > 0
        return {labels[i]: self.entries[i] for i in np.flatnonzero(is_known)} or self.options.start


def _nearby(
    model: Model, options: Options, whole: Solution, params: Mapping[str, Any]
) -> Vector | None:
    """The maximum, if it is near that of the whole fit and that was an ordinary one."""
    free = whole.coordinates.is_free
    if not free.any():
        return whole.entries
    if not np.isfinite(covariance := whole.covariance[np.ix_(free, free)]).all():
        return None
    standard, root = model.standardised(options.fixed), covariance_root(covariance)
    inner, method = standard.model, Hermite(whole.nodes) if whole.nodes else whole.method
    coordinates = Coordinates(
        model.parameters, options.fixed, inner.scales(), inner.preconditioner()
    )
    position = coordinates.position(standard.from_user(dict(params)), {})
    entries, jacobian = coordinates.natural(position)
    basis = np.linalg.solve((standard.user_entries(coordinates, entries)[1] @ jacobian)[free], root)
    search = search_by(inner, coordinates, method, options.seed)
    search.prepare(position)
    objective = search.objective
    if search.draws:
        objective = replace(objective, batches=whole.draws // search.draws)
    if (point := objective(position)).value == -np.inf:
        return None
    point = lbfgs(objective, point, basis, TOLERANCE, _MOST_STEPS, lambda _: False)
    if not np.linalg.norm(basis.T @ point.gradient) < TOLERANCE:
        return None
    entries = standard.user_entries(coordinates, coordinates.natural(point.position)[0])[0]
    distance = np.linalg.norm(np.linalg.lstsq(root, (entries - whole.entries)[free])[0])
    return entries if distance < NEAR else None
