"""Whether one fit's model is a special case of another's, and at which values.

Labels only suggest the values. The proof is that the larger model there has the smaller one's
log-likelihood, so no model has to declare what it contains.
"""

import math
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from isjax.mle.result import Fit
from isjax.mle.solution import Options, solve
from isjax.models.columns import unit_columns
from isjax.parameters.declaration import Parameter

# Two log-likelihoods agree within this, beside four of their errors.
AGREEMENT = 2e-3
# These stand for the open ends of a range, as where a t becomes normal, and for a logit of zero.
HUGE, TINY, NEVER = 1e8, 1e-8, -30.0
MOST_TRIALS = 24

Values = dict[str, float]


class Nesting(NamedTuple):
    """What the smaller model asks of the larger one's free entries."""

    # How many it holds.
    df: int
    # Those that it holds at an end of their range.
    on_boundary: list[str]
    # Those that then have no effect. Correlations do not count, since they stand for covariances.
    idle: list[str]


class _Value(NamedTuple):
    loglik: float
    error: float

    def agrees_with(self, other: "_Value") -> bool:
        return abs(self.loglik - other.loglik) <= AGREEMENT + 4 * math.hypot(
            self.error, other.error
        )


def nesting_of(smaller: Fit, larger: Fit) -> Nesting | None:
    """None if they are not nested."""
    if (count := free_count(larger) - free_count(smaller)) < 1:
        return None
    values = _ordinary_values(smaller)
    is_fitted = list(values.values()) == smaller._entries.tolist()
    target = _Value(smaller.loglik, smaller.loglik_mc_error) if is_fitted else _at(smaller, values)
    trials = islice(_embeddings(smaller, values, larger), MOST_TRIALS)
    for point, held in trials:
        if (value := _at(larger, point)).agrees_with(target):
            owners = _owners(larger)
            on_boundary = [label for label in held if _is_limit(owners[label], point[label])]
            others = [k for k in held if k not in on_boundary and not k.startswith("corr")]
            idle = [k for k in others if on_boundary and _is_idle(larger, point, k, value)]
            return Nesting(count, on_boundary, idle)
    return None


def free_count(fit: Fit) -> int:
    """A coefficient whose column is a combination of the others does not count."""
    regression = fit.model.regression()
    dependent = set(regression.names) - set(regression.present) if regression.names else set()
    return len(set(fit._coordinates.free_labels) - dependent)


def _ordinary_values(fit: Fit) -> Values:
    """The estimates, but none on a boundary, where too many other models would agree."""
    coordinates, entries = fit._coordinates, fit._entries
    if (is_open := coordinates.is_free & np.isnan(np.diag(fit._covariance))).any():
        is_open &= [not link.is_linear for link in coordinates.links]
        entries = np.where(is_open, coordinates.flatten(fit.model.starts()[0]), entries)
    return dict(zip(coordinates.labels, entries.tolist(), strict=True))


def _at(fit: Fit, values: Values) -> _Value:
    method, seed = fit._draws_from
    try:
        options = Options(values, {}, method, seed=seed, integrated=fit._integrated)
        return _Value(*solve(fit.model, options).precise[:2])
    except ValueError:
        return _Value(math.nan, 0.0)


def _embeddings(smaller: Fit, values: Values, larger: Fit) -> Iterator[tuple[Values, list[str]]]:
    """Values for all the larger model's entries, the likeliest first, and those that are held."""
    ours, theirs, free = _owners(smaller), _owners(larger), larger._coordinates.free_labels
    fitted = set(smaller._coordinates.free_labels)
    if not fitted.isdisjoint(larger._coordinates.fixed):
        return
    recoded = _coefficients(smaller, values, larger)
    known = {k: v for k, v in values.items() if k in theirs} | recoded | larger._coordinates.fixed
    taken = set(smaller.model.regression().names if recoded else ())
    lost = [label for label in values if label not in theirs and label not in taken]
    spare = [label for label in theirs if label not in known]
    choices = [
        _places(k, values[k], ours[k], {j: theirs[j] for j in spare}, k in fitted) for k in lost
    ]
    for places in islice(product(*choices), 100 * MOST_TRIALS):
        moved = {place[0]: place[1] for place in places if place}
        if len(moved) < len(list(filter(None, places))):
            continue
        rest = [label for label in spare if label not in moved]
        held = [k for k in free if k in rest or (k in ours and k not in fitted)]
        for nulls in product(*(_nulls(k, theirs[k]) for k in rest)):
            point = known | moved | dict(zip(rest, nulls, strict=True))
            yield {label: point[label] for label in theirs}, held


def _coefficients(smaller: Fit, values: Values, larger: Fit) -> Values:
    """Those that give the same signals, where the regressors are coded in another way."""
    ours, theirs = smaller.model.regression(), larger.model.regression()
    if not ours.names or not theirs.names or len(ours.columns) != len(theirs.columns):
        return {}
    shared = [list(theirs.names).index(name) for name in ours.names if name in theirs.names]
    if len(shared) == len(ours.names) and np.allclose(
        np.sort(ours.columns, axis=0), np.sort(theirs.columns[:, shared], axis=0)
    ):
        return {}
    signals, fixed = ours.columns @ [values[name] for name in ours.names], larger._coordinates.fixed
    signals -= theirs.columns @ [fixed.get(name, 0.0) for name in theirs.names]
    is_free = np.array([name not in fixed for name in theirs.names])
    design, lengths = unit_columns(theirs.columns[:, is_free])
    coefficients = np.linalg.lstsq(design, signals)[0] / lengths
    return dict(zip(np.array(theirs.names)[is_free].tolist(), coefficients.tolist(), strict=True))


def _places(
    label: str, value: float, owner: Parameter, spare: dict[str, Parameter], is_fitted: bool
) -> list[tuple[str, float] | None]:
    """Where an entry with a label of its own may go: `sd[intercept]` to `sd[intercept | g]`, or
    `scale` to the intercept of its logarithm. One that was held may have no place at all."""
    order = sorted(spare, key=lambda other: -SequenceMatcher(None, label, other).ratio())
    ranges = {k: (spare[k].lower, spare[k].upper) for k in order}
    same = [(k, value) for k in order if ranges[k] == (owner.lower, owner.upper)]
    logs = [
        (k, math.log(abs(value))) for k in order if value and ranges[k] == (-math.inf, math.inf)
    ]
    wider = [
        (k, value) for k in order if ranges[k][0] < value < ranges[k][1] and (k, value) not in same
    ]
    return [*[None] * (not is_fitted), *same, *logs, *wider]


def _nulls(label: str, owner: Parameter) -> list[float]:
    """The values at which an entry may drop out of its model."""
    if owner.closed and math.isfinite(owner.lower):
        return [owner.lower]
    if owner.lower < 0 < owner.upper:
        return [NEVER, 0.0] if label.startswith("zero") and "intercept" in label else [0.0]
    if math.isinf(owner.upper):
        return [HUGE, *([TINY, 1.0] if owner.lower == 0 else [])]
    return [(owner.lower + owner.upper) / 2]


def _is_limit(owner: Parameter, value: float) -> bool:
    return value in (owner.lower, owner.upper, HUGE, TINY, NEVER)


def _is_idle(fit: Fit, point: Values, label: str, value: _Value) -> bool:
    """It moves away from its estimate, so that any effect lowers the likelihood."""
    i = fit._coordinates.labels.index(label)
    link, error = fit._coordinates.range_of(i), math.sqrt(fit._covariance[i, i])
    step = 4 * error / link.unit if link.is_linear and error > 0 else 1.0
    side = -1 if fit._entries[i] > point[label] else 1
    moved = link.natural(link.free(point[label]) + side * step)
    return _at(fit, point | {label: moved}).agrees_with(value)


def _owners(fit: Fit) -> dict[str, Parameter]:
    return {label: p for p in fit.model.parameters for label in p.labels}
