"""Read a table of choices, which has a row for each alternative of each task."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from isjax.data.formulas.formula import Regressors, columns_in, evaluate
from isjax.data.groups import as_long_table, ids_in, numbered
from isjax.data.outcomes import Outcomes
from isjax.data.time_index import format_label
from isjax.models.choice.people import People, read_traits, read_weights
from isjax.models.choice.wide import Wide
from isjax.models.observed import row_of
from isjax.models.standardisation import Basis


class Tasks(NamedTuple):
    # The index of the user's table.
    labels: pd.Index
    attributes: Float[np.ndarray, "rows k"]
    alternatives: pd.Index
    # Each task's available rows, padded with -1.
    rows: Int[np.ndarray, "tasks widest"]
    # The id of each task's person.
    people: pd.Index
    # Each row's task, as a place among `ids`.
    of_row: Int[np.ndarray, " rows"]
    ids: pd.Index


class ChoiceReader(NamedTuple):
    """What it takes to read further tasks as the first were read."""

    attributes: tuple[Regressors, ...]
    choice: str
    person: str
    task: str
    alternative: str
    available: str | None
    # Of the attributes, in the standardised form.
    basis: Basis | None = None
    outcomes: Outcomes | None = None
    weights: str | None = None
    # The covariates of class membership, or None without classes; and their basis.
    membership: tuple[Regressors, ...] | None = None
    trait_basis: Basis | None = None
    wide: Wide | None = None

    @property
    def trait_names(self) -> list[str]:
        if self.membership is None:
            return []
        return ["intercept", *(name for term in self.membership for name in term.names)]

    def long(self, data: Any) -> pd.DataFrame:
        frame = as_long_table(data)
        return frame if self.wide is None else self.wide.long(frame)

    def names_people(self, frame: pd.DataFrame) -> bool:
        """The numbers that a wide table's rows were given say nothing of who chose."""
        return self.person in frame and not (self.wide and self.person == self.wide.numbering)

    def people(self, frame: pd.DataFrame, tasks: Tasks, needs_weights: bool = True) -> People:
        of_task, ids = numbered(tasks.people)
        of_row, weights, traits = of_task[tasks.of_row], None, None
        if self.weights is not None and (needs_weights or self._has_weights(frame)):
            weights = read_weights(frame, self.weights, of_row, ids)
        if self.membership is not None:
            traits = read_traits(frame, self.membership, of_row, ids)
            traits = traits if self.trait_basis is None else self.trait_basis.columns(traits)
        return People(weights, traits)

    def _has_weights(self, frame: pd.DataFrame) -> bool:
        return self.weights in frame or bool(columns_in(f"~{self.weights}", list(frame.columns)))

    def with_outcomes(self, frame: pd.DataFrame, tasks: Tasks) -> "ChoiceReader":
        """Of two labels, the one that stands once in each task marks the chosen row."""
        if not isinstance(self.choice, str) or self.choice not in frame:
            return self
        if _is_constant(frame[self.choice], tasks):
            return self
        if (outcomes := Outcomes.of(frame, self.choice, "choice")) is None:
            return self
        marks = outcomes.read(frame, "choice")
        ones, zeros = ((np.bincount(tasks.of_row, marks == k) == 1).sum() for k in (1, 0))
        if zeros > ones and not outcomes.is_evident:
            outcomes = outcomes.swapped()
        elif zeros == ones and not outcomes.is_evident:
            warnings.warn(
                f"Each task has both labels of {self.choice} once, and {outcomes.success!r} is "
                "taken to mark the chosen row. If it does not, code the choice as 1 and 0.",
                stacklevel=3,
            )
        return self._replace(outcomes=outcomes)

    def tasks(self, frame: pd.DataFrame) -> Tasks:
        """Task ids may start again with each person."""
        keys = [self.person] if self.person in frame and self.person != self.task else []
        of_row, ids = numbered(ids_in(frame, [*keys, self.task], "task"))
        alternatives = ids_in(frame, [self.alternative], "alternative")
        places, distinct = numbered(alternatives)
        if (twice := pd.Index(of_row * len(distinct) + places).duplicated()).any():
            raise ValueError(
                f"The alternative {alternatives[twice][0]} is in one task twice, the second time "
                f"{row_of(frame, twice)}. Check that task and person name the right columns."
            )
        attributes = np.hstack([term.matrix(frame) for term in self.attributes])
        is_open = self._is_open(frame, attributes)
        attributes = attributes if self.basis is None else self.basis.columns(attributes)
        order = np.lexsort((places, of_row))
        order = order[is_open[order]]
        sizes = np.bincount(of_row[order], minlength=len(ids))
        rows = np.full((len(ids), max(sizes.max(), 2)), -1)
        rows[of_row[order], np.arange(len(order)) - (sizes.cumsum() - sizes)[of_row[order]]] = order
        people = ids.get_level_values(0)
        return Tasks(frame.index, attributes, alternatives, rows, people, of_row, ids)

    def chosen(self, frame: pd.DataFrame, tasks: Tasks) -> Int[np.ndarray, " tasks"]:
        """The row that each task chose, or -1 where its choice is missing throughout."""
        marks = self._marks(frame, tasks)
        is_chosen, count = marks == 1, len(tasks.ids)
        if (closed := is_chosen & ~np.isin(np.arange(len(frame)), tasks.rows)).any():
            raise ValueError(
                f"The alternative {tasks.alternatives[closed][0]} is chosen "
                f"{row_of(frame, closed)}, where it is not available."
            )
        counts = np.bincount(tasks.of_row[is_chosen], minlength=count)
        is_answered = np.bincount(tasks.of_row[~np.isnan(marks)], minlength=count) > 0
        if (wrong := is_answered & (counts != 1)).any():
            task = int(wrong.argmax())
            raise ValueError(
                f"The task that starts {row_of(frame, tasks.of_row == task)} has {counts[task]} "
                f"chosen alternatives, and needs one ({wrong.sum()} task(s) in all). Choosing "
                "nothing needs a row of its own; a missing answer is NaN in all of a task's rows."
            )
        if not is_answered.any():
            raise ValueError(f"Every value of {self.choice} is missing.")
        chosen = np.full(count, -1)
        chosen[tasks.of_row[is_chosen]] = np.flatnonzero(is_chosen)
        return chosen

    def _marks(self, frame: pd.DataFrame, tasks: Tasks) -> Float[np.ndarray, " rows"]:
        """The choice is 1 in the chosen row, or names the chosen alternative in all of them."""
        if self.outcomes is not None:
            return self.outcomes.read(frame, "choice")
        if isinstance(self.choice, str) and self.choice in frame:
            values = frame[self.choice]
            if (
                _is_constant(values, tasks)
                and values.dropna().isin(tasks.alternatives.unique()).all()
            ):
                is_named = values.astype(object).fillna("").to_numpy() == tasks.alternatives
                return np.where(values.isna(), np.nan, is_named)
        return _zeros_and_ones(frame, self.choice, "choice")

    def _is_open(self, frame: pd.DataFrame, attributes: np.ndarray) -> Bool[np.ndarray, " rows"]:
        is_open = np.ones(len(frame), bool)
        if self.available is not None:
            marks = _zeros_and_ones(frame, self.available, "available")
            if np.isnan(marks).any():
                raise ValueError(f"{self.available} is missing {row_of(frame, np.isnan(marks))}.")
            is_open = marks == 1
        if (absent := np.isnan(attributes) & is_open[:, None]).any():
            row, column = np.argwhere(absent)[0]
            name = [name for term in self.attributes for name in term.names][column]
            raise ValueError(
                f"{name} is missing in row {format_label(frame.index[row])}. If that alternative "
                "is not on offer there, drop the row or mark it 0 in a column named by available."
            )
        return is_open


def _is_constant(values: pd.Series, tasks: Tasks) -> bool:
    return bool((values.groupby(tasks.of_row).nunique() <= 1).all())


def _zeros_and_ones(frame: pd.DataFrame, column: str, role: str) -> Float[np.ndarray, " rows"]:
    if not isinstance(column, str):
        raise TypeError(f"{role} must be a column's name; got {type(column).__name__}.")
    marks = evaluate(column, frame, role)
    if (wrong := ~np.isnan(marks) & (marks != 0) & (marks != 1)).any():
        raise ValueError(
            f"{role} {column!r} must be 0 or 1, or yes or no; got {marks[wrong][0]:g} "
            f"{row_of(frame, wrong)}."
        )
    return marks
