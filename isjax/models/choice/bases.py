"""Find the base alternative of a person's covariate, as in `income:C(alt)`.

Its columns add up to the covariate, which is the same in all of a task's rows and so cancels.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from isjax.data.formulas.formula import Regressors
from isjax.models.choice.equations import Tastes
from isjax.models.choice.table import Tasks
from isjax.models.columns import residuals_of


class Covariate(NamedTuple):
    # The coefficients of one term, the base's last.
    names: tuple[str, ...]
    # The alternatives' constants that they may repeat.
    constants: tuple[str, ...]


def covariates_in(
    frame: pd.DataFrame, terms: tuple[Regressors, ...], tasks: Tasks
) -> tuple[Covariate, ...]:
    """The terms in which only categories differ within a task, beside something that does not."""
    rows, names = tasks.rows[tasks.rows >= 0], [name for term in terms for name in term.names]
    offered = frame.iloc[rows].reset_index(drop=True)
    attributes = pd.DataFrame(tasks.attributes[rows], columns=names)
    covariates = []
    for term in terms:
        if not term.categorical or len(term.columns) < 2:
            continue
        varying = [k for k in term.columns if _varies(offered[k], tasks.of_row[rows])]
        if not varying or len(varying) == len(term.columns) or set(varying) - term.categorical:
            continue
        levels = offered.groupby(varying, observed=True, sort=False).ngroup().to_numpy()
        others = [k for k in names if k not in term.names]
        constants = [k for k in others if not _varies(attributes[k], levels)]
        in_base = (attributes[constants] == 0).all(axis=1).to_numpy()
        # Without one base among the constants it is the first category, as it would be theirs.
        in_base = in_base & (len(set(levels[in_base])) == 1)
        ordered = sorted(term.names, key=lambda k: attributes[k][~in_base].any())[::-1]
        # The categories of a person add up to the constants, which a number seldom does.
        has_groups = bool(term.categorical - set(varying))
        covariates.append(Covariate(tuple(ordered), tuple(constants) if has_groups else ()))
    return tuple(covariates)


def bases_of(
    covariates: tuple[Covariate, ...],
    tastes: Tastes,
    gaps: Float[np.ndarray, "rivals k"],
    given: Collection[str],
) -> list[str]:
    """The labels to hold at zero. A coefficient in `given` is known, so it serves as a base."""
    bases: list[str] = []
    for names, constants in covariates:
        # A log-normal coefficient cannot be zero.
        if tastes.signs[tastes.names.index(names[0])]:
            continue
        free = [k for k in (*constants, *names) if k not in given]
        is_spare: Bool[np.ndarray, " k"] = residuals_of(
            gaps[:, [tastes.names.index(k) for k in free]]
        ).dependent
        bases += [k for k, spare in zip(free, is_spare, strict=True) if spare and k in names]
    return bases + [k for k in tastes.covariance.labels_of(bases) if k not in given]


def _varies(values: pd.Series, groups: np.ndarray) -> bool:
    return bool((values.groupby(groups).nunique() > 1).any())
