"""Confidence intervals from the profile likelihood.

An end is the value of one entry at which the maximum over the others has fallen by half a
chi-squared quantile. The signed root of twice that fall is nearly linear, so secants find it in a
few steps, as in Bates and Watts (1988), "Nonlinear regression analysis", section 6.1.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isjax.inference.lbfgs import Point, Vector, lbfgs
from isjax.inference.maximum import FAR, STEPS_PER_ROUND, TOLERANCE, error_basis, maximise
from isjax.inference.objective import Objective
from isjax.methods.base import Method
from isjax.methods.hermite import LARGEST_ERROR
from isjax.mle.search import search_by
from isjax.mle.solution import Options
from isjax.models.base import Model
from isjax.parameters.coordinates import Bijection, Coordinates

# An end is found to within this many standard errors.
PRECISION = 0.001
# The first step, in standard errors, shows how the other entries follow.
FIRST_STEP = 0.1
# A logarithm or a logit takes no longer step than the first. A coefficient has no end beyond the
# second, in standard errors.
LONGEST_STEP, FURTHEST = 2.0, 100.0
# A profile that rises by more than this shows that the fit is not the highest maximum.
CLEAR_RISE = 0.05
_MOST_STEPS = 60


class _Step(NamedTuple):
    # The held entry, on its unbounded scale.
    free: float
    # The root of twice the fall. It is infinite where the likelihood cannot be evaluated.
    root: float
    point: Point


class Profile:
    """Of one entry. All its searches share their nodes or their draws, so it is smooth."""

    def __init__(
        self,
        model: Model,
        options: Options,
        method: Method,
        params: Mapping[str, Any],
        label: str,
        error: float,
    ) -> None:
        whole = Coordinates(model.parameters, options.fixed, model.scales())
        place = whole.labels.index(label)
        self.label, self.doubts = label, list[str]()
        self.link, self.estimate = whole.range_of(place), float(whole.flatten(params)[place])
        self._fixed = options.fixed
        standard = model.standardised([*options.fixed, label])
        self._model = inner = standard.model
        self._scales = inner.scales(), inner.preconditioner()
        coordinates = self._holding(self.estimate)
        self._search = search_by(
            inner, coordinates, method, options.seed, options.max_draws or 0, options.integrated
        )
        position = coordinates.position(standard.from_user(dict(params)), {})
        self._search.prepare(position)
        found = self._search.maximum([position])
        self._batches = found.batches or max((options.max_draws or 0) // max(method.draws, 1), 1)
        self._top = self._objective(found.point.position)
        self._basis = self._basis_at(self._top)
        self._centre, self._width = _centre_and_width(self.link, self.estimate, error)

    def end(self, side: int, reach: float) -> float:
        """Below (-1) or above (1) the estimate, where the root is `reach`."""
        bound = self.link.upper if side > 0 else self.link.lower
        last = inside = _Step(self._centre, 0.0, self._top)
        before, outside, is_careful = last, None, False
        free = self._centre + side * FIRST_STEP * self._width
        for _ in range(_MOST_STEPS):
            if outside is None and self._is_far(side, inside.free):
                return bound
            step = self._step(free, before, last, is_careful)
            is_narrow = outside and abs(outside.free - inside.free) < PRECISION * self._width
            if abs(step.root - reach) < PRECISION or is_narrow:
                if outside and is_narrow and math.isinf(outside.root):
                    break
                if is_careful:
                    return self.link.natural(free)
                # Quick searches may have stuck to a bound, or have needed more nodes.
                is_careful, outside = True, None
                step = self._step(free, step, step, is_careful)
                if abs(step.root - reach) < 3 * PRECISION:
                    return self.link.natural(free)
            inside, outside = (step, outside) if step.root < reach else (inside, step)
            if math.isfinite(step.root):
                before, last = last, step
            free = self._next(side, reach, (before, last), inside, outside)
        self.doubts.append(
            f"The {'upper' if side > 0 else 'lower'} end of {self.label} was not found: the "
            f"likelihood cannot be maximised beyond {self.link.natural(inside.free):.4g}."
        )
        return math.nan

    def _next(
        self,
        side: int,
        reach: float,
        latest: tuple[_Step, _Step],
        inside: _Step,
        outside: _Step | None,
    ) -> float:
        before, last = latest
        rise, run = last.root - before.root, last.free - before.free
        secant = last.free + (reach - last.root) * run / rise if rise * run * side > 0 else None
        if outside is not None:
            if secant is not None and (secant - inside.free) * (outside.free - secant) > 0:
                return secant
            return (inside.free + outside.free) / 2
        longest = max(3 * abs(inside.free - self._centre), 2 * reach * self._width)
        longest = longest if self.link.is_linear else LONGEST_STEP
        ahead = longest if secant is None else side * (secant - inside.free)
        return inside.free + side * (ahead if 0 < ahead < longest else longest)

    def _is_far(self, side: int, free: float) -> bool:
        if self.link.is_linear:
            return abs(free - self._centre) > FURTHEST * self._width
        return side * free >= max(FAR, side * self._centre)

    def _step(self, free: float, before: _Step, last: _Step, is_careful: bool) -> _Step:
        """The others start where they were, or on the line through their last two places."""
        search = self._search
        search.coordinates = self._holding(self.link.natural(free))
        starts = [last.point.position]
        if last.free != before.free:
            slope = (last.point.position - before.point.position) / (last.free - before.free)
            starts.append(last.point.position + (free - last.free) * slope)
        point = max(self._objective.at_each(starts, last.point), key=lambda point: point.value)
        if point.value > -np.inf and point.position.size:
            options = self._basis, TOLERANCE, STEPS_PER_ROUND, lambda _: False
            point = lbfgs(self._objective, point, *options)
        if point.value > -np.inf and is_careful:
            point = self._examined(point)
        if (fall := self._top.value - point.value) < -CLEAR_RISE:
            self.doubts.append(
                f"The likelihood is higher with {self.label} at {self.link.natural(free):.4g}, so "
                "the fit is a local maximum. Fit again from there."
            )
        return _Step(free, math.sqrt(2 * max(fall, 0)), point)

    def _examined(self, point: Point) -> Point:
        if not self._search.draws:
            found = self._search.maximum([point.position])
        elif point.position.size:
            found = maximise(self._objective, [point.position], self._batches, lambda *_: False)
        else:
            return point
        if not (found.converged and found.value_error <= LARGEST_ERROR):
            self.doubts.append(f"The profile of {self.label} is rough, so its interval may be off.")
        return found.point if found.point.value > -np.inf else point

    def _basis_at(self, point: Point) -> Vector:
        if not point.position.size:
            return np.eye(0)
        rough = error_basis(self._objective.rough_curvature(point))
        return error_basis(self._objective.curvature(point, rough))

    def _holding(self, value: float) -> Coordinates:
        return Coordinates(self._model.parameters, self._fixed | {self.label: value}, *self._scales)

    @property
    def _objective(self) -> Objective:
        objective = self._search.objective
        return replace(objective, batches=self._batches) if self._search.draws else objective


def _centre_and_width(link: Bijection, estimate: float, error: float) -> tuple[float, float]:
    """On the unbounded scale. An estimate on its bound stands far out."""
    if not link.lower < estimate < link.upper:
        return (-FAR if estimate <= link.lower else FAR), 1.0
    width = error / link.slope(estimate) if 0 < error < math.inf else 1.0
    return link.free(estimate), width if link.is_linear else min(width, 1.0)
