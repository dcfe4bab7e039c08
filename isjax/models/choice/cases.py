"""The tasks that are to be predicted."""

import numpy as np
from jaxtyping import Float, Int

from isjax._numerics.special import softmax
from isjax.models.choice.equations import Tastes
from isjax.models.choice.people import People
from isjax.models.choice.table import Tasks
from isjax.models.panel.base import Cases, UnitDraws


class ChoiceCases(Cases):
    """`people` has a row for each task."""

    def __init__(
        self,
        tastes: Tastes,
        tasks: Tasks,
        units: Int[np.ndarray, " tasks"],
        people: People,
        of: str,
    ) -> None:
        self.tasks, self.index, self.units, self.of = tasks, tasks.labels, units, of
        self.tastes, self.traits = tastes, people.traits
        self.weights = np.ones(len(units)) if people.weights is None else np.asarray(people.weights)
        # An alternative that is not on offer has probability zero, and no utility.
        self.otherwise = np.nan if of == "signal" else 0.0

    def expected(
        self, picked: Int[np.ndarray, " n"], drawn: UnitDraws, slots: Int[np.ndarray, " n"]
    ) -> tuple[Int[np.ndarray, "n width"], Float[np.ndarray, "n width draws"]]:
        return self.given(picked, drawn.effects[slots])

    def given(
        self, picked: Int[np.ndarray, " n"], effects: Float[np.ndarray, "*n k draws"]
    ) -> tuple[Int[np.ndarray, "n width"], Float[np.ndarray, "n width draws"]]:
        rows = self.tasks.rows[picked]
        utilities = self.tasks.attributes[rows] @ self.tastes.in_utility(effects)
        if self.of == "signal":
            return rows, utilities
        lowest = np.finfo(float).min / 2
        return rows, softmax(np.where(rows[..., None] >= 0, utilities, lowest), axis=1)
