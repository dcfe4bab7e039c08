"""What a user has to know about a fit, in plain words. The gravest note comes first."""

from collections.abc import Iterator

import numpy as np

from isjax.analysis.programs import Precise, Programs
from isjax.inference.maximum import ERROR_SHARE, Maximum
from isjax.status import Status

# Beyond this gap to the precise log-likelihood, the search's weights have collapsed.
LARGEST_GAP = 1.0
LARGEST_LOGLIK_ERROR = 0.3


def notes_on(
    programs: Programs, maximum: Maximum, precise: Precise, restarted: bool
) -> tuple[str, ...]:
    notes = list(_on_the_search(programs, maximum, precise.loglik))
    if precise.status != Status.OK:
        notes.append(precise.status.message)
    elif precise.error > LARGEST_LOGLIK_ERROR:
        notes.append(
            "The proposal suits these parameters poorly, so the log-likelihood is probably too "
            "low, and its Monte Carlo error and the bands too narrow."
        )
    if restarted:
        notes.append("The given start led to a lower maximum on a boundary, so it was set aside.")
    return tuple(notes)


def _on_the_search(programs: Programs, maximum: Maximum, loglik: float) -> Iterator[str]:
    coordinates = programs.coordinates
    entries, _ = coordinates.natural(maximum.point.position)
    params = coordinates.unflatten(entries)
    if not maximum.converged:
        runaway = programs.model.runaway(params, coordinates.fixed)
        yield runaway or (
            "The search did not reach a maximum, so these values are only where it stopped. "
            "Try other starting values, fix a parameter, or fit a smaller model."
        )
        if runaway is None:
            yield from programs.model.cautions(params, coordinates.fixed, converged=False)
        return
    yield from programs.model.cautions(params, coordinates.fixed, converged=True)
    free = np.flatnonzero(coordinates.is_free)
    for i, towards in zip(free[maximum.flat], maximum.towards[maximum.flat], strict=True):
        label = coordinates.labels[i]
        if towards:
            bound = coordinates.bound(i, towards > 0, entries)
            yield (
                f"{label} ended on the boundary: the likelihood is highest as it approaches "
                f"{bound}. It has no standard error, and the other errors take it as known."
            )
        else:
            yield f"The data do not identify {label} here, so it has no standard error."
    draws = maximum.batches * programs.draws
    if loglik - maximum.point.value > LARGEST_GAP:
        yield (
            f"With {draws:,} draws the importance weights degenerate on this series, so the "
            "estimates may be further from the exact maximum than their Monte Carlo errors say."
        )
    if not maximum.error_share <= ERROR_SHARE:
        yield (
            f"With {draws:,} draws the Monte Carlo error is still up to {maximum.error_share:.0%} "
            "of a standard error. Raise max_draws (in the command, --max-draws)."
        )
