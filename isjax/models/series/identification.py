"""Whether the data pin down the diffuse states and the coefficients."""

from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from isjax.models.series.process import LinearProcess

# A column of which the others leave less than this share of its length tells nothing new.
DEPENDENT = 1e-9
# Below this share, a search does better on what is left of the column.
NEARLY_COLLINEAR = 0.1


def null_space(rows: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "d null"]:
    """An orthonormal basis of the combinations of the columns that are zero."""
    triangle = np.linalg.qr(np.vstack([rows, np.zeros((rows.shape[1],) * 2)]), mode="r")
    _, values, directions = np.linalg.svd(triangle)
    return directions[values <= DEPENDENT * values.max(initial=0)].T


def unit_columns(rows: Float[np.ndarray, "n d"]) -> tuple[np.ndarray, Float[np.ndarray, " d"]]:
    """The columns over their lengths, and those. A column of zeros stays as it is."""
    lengths = np.linalg.norm(rows, axis=0)
    lengths = np.where(lengths > 0, lengths, 1)
    return rows / lengths, lengths


def require_proper(process: LinearProcess) -> None:
    """Raise if the flat prior of the diffuse states leaves the likelihood infinite."""
    observed, diffuse = process.observed, np.array(process.matrices.diffuse)
    if not diffuse.any():
        return
    values, trials = np.asarray(observed.values), np.asarray(observed.trials)
    seen, names = ~np.isnan(values), np.array(process.state_names)[diffuse]
    with np.errstate(over="ignore", invalid="ignore"):
        effects, _ = unit_columns(process.signal_effects()[seen])
    if not np.isfinite(effects).all():
        raise ValueError("The diffuse states overflow: the transition is explosive, or not finite.")
    if (unseen := null_space(effects)).size:
        raise ValueError(
            f"The data do not identify the initial value of {_listed(names, unseen)}: it never "
            "reaches an observation, or only together with another term. Remove that term, or "
            "give it an initial variance."
        )
    escapes = np.column_stack(
        [f.escapes(values[:, i], trials[:, i]) for i, f in enumerate(observed.families)]
    )[seen]
    if (direction := _escape(effects, escapes)) is not None:
        raise ValueError(
            f"The model has no mode, and its likelihood is infinite: {_listed(names, direction)} "
            "can go to infinity, because all the observations that it moves are at one end of "
            "their range, such as zero. Give that term an initial variance, or remove it."
        )


def _escape(
    effects: Float[np.ndarray, "n d"], escapes: Float[np.ndarray, " n"]
) -> np.ndarray | None:
    """A direction in which no observation's density falls, if there is one."""
    free = null_space(effects[escapes == 0])
    if not free.size:
        return None
    gains = escapes[escapes != 0, None] * effects[escapes != 0] @ free
    gains = np.unique(np.round(gains / np.abs(gains).max(), 12), axis=0)
    optimize = import_module("scipy.optimize")
    within = optimize.LinearConstraint(gains, 0, 1)
    best = optimize.milp(-gains.sum(axis=0), constraints=within, bounds=(-np.inf, np.inf))
    return free @ best.x[:, None] if best.success and best.fun < -0.5 else None


def _listed(names: Sequence[str] | np.ndarray, directions: np.ndarray) -> str:
    sizes = np.linalg.norm(directions, axis=1)
    involved = [
        str(name) for name, size in zip(names, sizes, strict=True) if size > 1e-6 * sizes.max()
    ]
    return ", ".join(involved[:3]) + (f" and {len(involved) - 3} more" if involved[3:] else "")


class Residuals(NamedTuple):
    """What is left of each column of regressors beside the diffuse states.

    Where that is nearly collinear with earlier columns, it is the combination in `shear`.
    """

    lengths: Float[np.ndarray, " k"]
    shear: Float[np.ndarray, "k k"]
    dependent: Bool[np.ndarray, " k"]


def residuals_of(columns: Float[np.ndarray, "n k"], effects: Float[np.ndarray, "n d"]) -> Residuals:
    count, whole = columns.shape[1], np.linalg.norm(columns, axis=0)
    effects, _ = unit_columns(effects)
    left = columns - effects @ np.linalg.lstsq(effects, columns)[0]
    beside_states, combinations = np.linalg.norm(left, axis=0), np.eye(count)
    absorbed = beside_states <= DEPENDENT * whole
    for j in range(count):
        if np.linalg.norm(left[:, j]) > DEPENDENT * whole[j]:
            slopes = left[:, j] @ left[:, j + 1 :] / (left[:, j] @ left[:, j])
            left[:, j + 1 :] -= np.outer(left[:, j], slopes)
            combinations[:, j + 1 :] -= np.outer(combinations[:, j], slopes)
    alone = np.linalg.norm(left, axis=0)
    dependent = alone <= DEPENDENT * whole
    sheared = (alone < NEARLY_COLLINEAR * beside_states) & ~absorbed
    lengths = np.where(dependent, whole, np.where(sheared, alone, beside_states))
    return Residuals(lengths, np.where(sheared, combinations, np.eye(count)), dependent)
