"""What a user has to know about a fit, in plain words. The gravest note comes first."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from isjax.inference.lbfgs import Vector
from isjax.inference.maximum import ERROR_SHARE, Maximum
from isjax.mle.search import Precise, Search
from isjax.status import Status

LARGEST_LOGLIK_ERROR = 0.3
_DOUBT = "The Monte Carlo errors cannot be trusted: "
_NO_MAXIMUM = "The search did not reach a maximum, so the estimates cannot be trusted."


class Ending(NamedTuple):
    """Where a search ended, in the user's terms."""

    entries: Vector
    # The labels of the entries that the search saw in another form.
    changed: Collection[str]
    # Those along which the likelihood does not fall.
    flat: list[str]
    # The coefficients with no finite estimate.
    unbounded: list[str]
    # Whether the given start was set aside.
    restarted: bool
    # Why draws took the place of quadrature, or why the maximum may not be the highest.
    fallback: str | None


def notes_on(
    search: Search, maximum: Maximum, precise: Precise, ending: Ending
) -> tuple[tuple[str, ...], str]:
    """The notes, and the verdict on the Monte Carlo errors."""
    doubts = list(_doubts(search, maximum, precise))
    notes = [
        *_on_the_search(search, maximum, ending.unbounded),
        *_on_flat(search, maximum, ending),
        *doubts,
    ]
    if search.draws and maximum.converged and not maximum.error_share <= ERROR_SHARE:
        notes.append(
            f"With {maximum.batches * search.draws:,} draws the Monte Carlo error is still up to "
            f"{maximum.error_share:.0%} of a standard error. Raise max_draws (in the command, "
            "--max-draws)."
        )
    if ending.restarted:
        notes.append("The given start led to a lower maximum on a boundary, so it was set aside.")
    if ending.fallback:
        notes.append(ending.fallback)
    if not maximum.converged and (search.nodes or search.draws):
        return tuple(notes), doubts[0] if doubts else _NO_MAXIMUM
    if search.nodes:
        trusted = "The errors are numerical, not Monte Carlo, and can be trusted."
        return tuple(notes), doubts[0] if doubts else trusted
    if not search.draws:
        return tuple(notes), "The likelihood is exact, so there is no Monte Carlo error."
    return tuple(notes), doubts[0] if doubts else "The Monte Carlo errors can be trusted."


def _doubts(search: Search, maximum: Maximum, precise: Precise) -> Iterator[str]:
    if (
        search.draws
        and maximum.converged
        and precise.loglik - maximum.point.value > search.largest_gap
    ):
        yield (
            f"{_DOUBT}with {maximum.batches * search.draws:,} draws the importance weights "
            "degenerate, so the estimates may be further from the exact maximum than they say. "
            "Use the default method, with a higher max_draws."
        )
    if precise.status != Status.OK:
        yield precise.status.message
    elif search.draws and precise.error > LARGEST_LOGLIK_ERROR:
        yield (
            f"{_DOUBT}the proposal suits these parameters poorly, so the log-likelihood is "
            "probably too low, and its error and the bands too narrow. Look for outliers, "
            "and allow for them with a heavier-tailed family."
        )


def _on_the_search(search: Search, maximum: Maximum, unbounded: list[str]) -> Iterator[str]:
    coordinates = search.coordinates
    entries, _ = coordinates.natural(maximum.point.position)
    params = coordinates.unflatten(entries)
    if unbounded:
        yield (
            f"The estimate of {', '.join(unbounded)} is unbounded, so its standard error is "
            "withheld: some rows can be fitted perfectly, as when a category has only zeros. "
            "Merge or drop such categories, or drop a regressor that separates the outcomes."
        )
    if not maximum.converged:
        runaway = search.model.runaway(params, coordinates.fixed)
        yield runaway or (
            "The search did not reach a maximum, so these values are only where it stopped. "
            "Try other starting values, fix a parameter, or fit a smaller model."
        )
        if runaway is None:
            yield from search.model.cautions(params, coordinates.fixed, converged=False)
        return
    yield from search.model.cautions(params, coordinates.fixed, converged=True)


def _on_flat(search: Search, maximum: Maximum, ending: Ending) -> Iterator[str]:
    entries, changed, flat, unbounded = ending[:4]
    coordinates, redundant = (
        search.coordinates,
        search.model.redundant(search.coordinates.fixed),
    )
    yield from redundant.values()
    for label in (label for label in flat if label not in (*unbounded, *redundant)):
        i, towards = (
            coordinates.labels.index(label),
            maximum.towards[coordinates.free_labels.index(label)],
        )
        if not towards:
            yield (
                f"The data do not identify {label} here, so it has no standard error, and the "
                "other errors take it as known."
            )
            continue
        link, is_upper = coordinates.links[i], towards > 0
        if label in changed and math.isfinite(link.upper - link.lower):
            # A correlation at one end for centred regressors may be at the other for the user's.
            is_upper = entries[i] > 0
        bound = coordinates.bound(i, is_upper, entries)
        if label in changed and entries[i] > 0 and bound == "0":
            bound = "the value at which that effect vanishes at the regressors' means"
        yield (
            f"{label} ended on the boundary: the likelihood is highest as it approaches "
            f"{bound}. It has no standard error, and the other errors take it as known."
        )
